"""From the bytes of a table to columns of text: encodings, line ends, quotes and limits."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import repeat
from pathlib import Path
from typing import NamedTuple

import numpy as np

from parda.errors import InputError
from parda.formats.netcdf import first_bytes
from parda.settings.held import open_bytes, size_of

_MAX_LINE_CHARACTERS = 65_536
MAX_LINES = 50_000_000
MAX_BYTES = 8 * 2**30
_BLOCK_CHARACTERS = 2**19
_BLOCK_LINES = 50_000
_BLOCK_CELLS = 2**20
_MAX_LINES_IN_CELL = 20

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# A byte that is not UTF-8 is decoded to a lone surrogate; it is then taken as Windows-1252.
_REPAIRS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def clean(cell: str) -> str:
    """A cell as its writer saw it: composed accents, ordinary spaces, no padding."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_REPAIRS)).replace("\xa0", " ").replace("\u200b", "")
    return cell.strip()


def distinct(cells: Sequence[str]) -> tuple[list[str], np.ndarray]:
    """The different cells in order of appearance, and each cell's place among them."""
    places = {cell: place for place, cell in enumerate(dict.fromkeys(cells))}
    return list(places), np.fromiter(map(places.__getitem__, cells), np.intp, len(cells))


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > 0.7 * len(high_bytes):
            return encoding
    return "utf-8"


def check_size(path: Path, values_on_a_line: int = 1) -> None:
    """Refuse a table past the limits before any row is parsed."""
    size = size_of(path)
    cure = "Split it into several files, or thin it."
    if size > MAX_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_BYTES // 2**30} GiB for a table. {cure}")
    most = MAX_LINES // values_on_a_line
    if size > most:
        line_ends = np.zeros(2, np.int64)
        with open_bytes(path) as file:
            while (block := np.frombuffer(file.read(2**20), "u1")).size:
                line_ends += [np.count_nonzero(block == end) for end in b"\n\r"]
                if line_ends.max() > most:
                    each = f" of {values_on_a_line} values" * (values_on_a_line > 1)
                    raise InputError(f"{path} has more than the limit of {most:,} lines{each}. {cure}")


class Lines(NamedTuple):
    first: int  # the number of the first line, from 1
    lines: list[str]
    unfinished: bool  # the last of them ends the file without a line end


def line_blocks(path: Path, most: int = _BLOCK_LINES) -> Iterator[Lines]:
    """The file's lines, a bounded number at a time."""
    encoding = _encoding(first_bytes(path))
    first = 1
    with io.TextIOWrapper(open_bytes(path), encoding, "surrogateescape" if encoding == "utf-8" else "replace") as file:
        while text := file.read(_BLOCK_CHARACTERS):
            text += file.readline(_MAX_LINE_CHARACTERS + 1)
            lines = text.removesuffix("\n").split("\n")
            if max(map(len, lines)) > _MAX_LINE_CHARACTERS:
                number = next(n for n, line in enumerate(lines, first) if len(line) > _MAX_LINE_CHARACTERS)
                raise InputError(
                    f"{path}, line {number}, is longer than the limit of {_MAX_LINE_CHARACTERS:,} characters. "
                    "Check that the file is a table with one observation on each line."
                )
            for junk in "\0\ufeff\x1a":
                if junk in text:
                    lines = [line.replace(junk, "") for line in lines]
            for start in range(0, len(lines), most):
                last = start + most >= len(lines)
                yield Lines(first + start, lines[start : start + most], last and text[-1] != "\n")
            first += len(lines)


def split_line(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":  # any run of blanks, but units stay with their title
        return re.findall(r"\S+(?: [(\[][^()\[\]]{1,40}[)\]])?", line)
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


class Dialect(NamedTuple):
    delimiter: str
    width: int  # cells in the header
    needed: int  # a row may stop after this many
    skip: int  # lines above the data
    field: int = 0  # the width of a cell, where blanks part the cells unless a number fills its own
    end: str = ""  # the line that must follow the data
    next_table: tuple[str, ...] = ()  # how a line begins if another file has been joined on


class Rows(NamedTuple):
    numbers: np.ndarray  # the line on which each begins
    columns: Sequence[Sequence[str]]
    broken: np.ndarray  # rows that do not fit the header; their cells are empty


def row_blocks(path: Path, layout: Dialect) -> Iterator[Rows]:
    """The rows below the header, as columns. Comment lines come out as empty rows."""
    held: list[str] = []
    next_line, has_ended = 0, False
    for first, lines, unfinished in line_blocks(path, min(_BLOCK_LINES, _BLOCK_CELLS // layout.width)):
        next_line = first + len(lines)
        skipped = min(max(layout.skip + 1 - first, 0), len(lines))
        lines = held + lines[skipped:]
        start = next_line - len(lines)
        if layout.next_table and any(line.startswith(layout.next_table) for line in lines):
            raise InputError(f"{path} holds more than one file, joined together. Give each apart.")
        if layout.end:
            stop = 0 if has_ended else next((n for n, line in enumerate(lines) if layout.end in line[:12]), None)
            lines, has_ended, unfinished = lines[:stop], stop is not None, unfinished and stop is None
        if layout.delimiter == " ":
            lines = [_with_tabs(line, layout) for line in lines]
        held = _join_quoted_lines(lines, layout, final=unfinished or has_ended)
        if lines:
            yield _split(lines, start, layout, unfinished)
    if held:
        _join_quoted_lines(held, layout, final=True)
        yield _split(held, next_line - len(held), layout, unfinished=False)
    if layout.end and not has_ended:
        raise InputError(f"{path} has no line {layout.end}, so it may be cut off. Copy it again, or add that line.")


def _with_tabs(line: str, layout: Dialect) -> str:
    cells = line.replace('"', "").split()
    if len(cells) < layout.width and layout.field and len(line.rstrip()) == layout.field * layout.width:
        cells = [line[start : start + layout.field].strip() for start in range(0, len(line.rstrip()), layout.field)]
    return "\t".join(cells)


def _join_quoted_lines(lines: list[str], layout: Dialect, final: bool) -> list[str]:
    """Join, in place, lines broken inside a quoted cell. Remove and return those that await the next block.

    Lines are joined only if that makes one sound row, so a stray quote spoils no line but its own.
    """
    if '"' not in "".join(lines):
        return []
    odd = [place for place, line in enumerate(lines) if line.count('"') % 2]
    joined_up_to = -1
    for opening, closing in zip(odd, [*odd[1:], None], strict=False):
        if opening <= joined_up_to:
            continue
        if closing is None:
            if not final and len(lines) - opening < _MAX_LINES_IN_CELL:
                held = lines[opening:]
                del lines[opening:]
                return held
        elif closing - opening < _MAX_LINES_IN_CELL:
            row = "\n".join(lines[opening : closing + 1])
            try:
                (cells,) = csv.reader([row], delimiter=layout.delimiter, skipinitialspace=True, strict=True)
            except csv.Error:
                continue
            if len(cells) == layout.width:
                lines[opening : closing + 1] = [row, *repeat("", closing - opening)]
                joined_up_to = closing
    return []


def _split(lines: list[str], first: int, layout: Dialect, unfinished: bool) -> Rows:
    delimiter, width = layout.delimiter.replace(" ", "\t"), layout.width
    numbers = np.arange(first, first + len(lines))
    text = delimiter.join(lines)
    if '"' not in text and set(map(str.count, lines, repeat(delimiter))) == {width - 1}:
        cells = text.split(delimiter)
        return Rows(numbers, [cells[column::width] for column in range(width)], np.zeros(len(lines), bool))

    numbers = numbers[np.fromiter(map(bool, lines), bool, len(lines))]
    lines = list(filter(None, lines))
    try:
        rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        rows = []
    if len(rows) != len(lines):  # a stray quote swallowed its successors
        rows = [split_line(line, delimiter) for line in lines]

    broken = np.zeros(len(rows), bool)
    empty = [""] * width
    for place in np.flatnonzero(np.fromiter(map(len, rows), np.intp, len(rows)) != width):
        row = rows[place]
        # A short last line without a line end may have been cut in the middle of a number.
        shortest = width if unfinished and place == len(rows) - 1 else layout.needed
        if len(row) >= shortest and not "".join(row[width:]).strip():
            rows[place] = (row + empty)[:width]
        else:
            rows[place] = empty
            content = clean("".join(row))
            broken[place] = bool(content) and not content.startswith(("#", "//", "```"))
    return Rows(numbers, list(zip(*rows, strict=True)) or [()] * width, broken)
