"""Find a table's header, and learn from it the format, the separator and the columns."""

import re
from collections.abc import Callable
from pathlib import Path

from parda.errors import InputError
from parda.formats.observations import table_exchange, table_odv, table_seabird
from parda.formats.observations.reading import Reading
from parda.formats.observations.table_choice import REQUIRED, Header, choose_long, choose_wide
from parda.formats.observations.table_sheet import COMMENTS, MAX_COLUMNS, Sheet, cells_of, titles_of
from parda.formats.observations.table_text import Dialect, clean, line_blocks, split_line
from parda.formats.observations.table_titles import LABELS, LONG, WIDE, Vocabulary, identify, looks_like_units, squeezed

_MAX_TITLE_LINES, _MAX_COMMENT_LINES, _MAX_CHARACTERS = 200, 20_000, 2**22
_MAX_TITLES_TRIED = 10_000
_DELIMITERS = ",;\t|"
_COORDINATES = {"time", "date", "longitude", "latitude", "depth", "pressure"}
_SAMPLE_ROWS = 50


def find_header(path: Path, reading: Reading) -> Header | None:
    """The header among the first lines; None if no line resembles one."""
    lines = _first_lines(path)
    if not lines:
        return None
    for module in (table_seabird, table_exchange):
        if module.recognises(lines):
            return choose_wide(module.sheet(path, lines, reading), reading)

    candidates = [number for number, line in enumerate(lines) if not line.startswith(COMMENTS)][: _MAX_TITLE_LINES + 1]
    candidates = sorted({*candidates, *range(min(len(lines), _MAX_TITLE_LINES + 1))})
    long = _search(lines, candidates, LONG, _DELIMITERS, reading, lambda meanings: len(meanings) > 2)
    if long and _names_variables(long_sheet := _sheet(path, lines, *long, LONG, reading), lines, reading):
        return choose_long(long_sheet, reading)
    wide = _search(lines, candidates, WIDE, _DELIMITERS, reading, lambda found: _is_wide(found, reading))
    if not long and not wide:
        if spaced := _search(lines, candidates, LONG, " ", reading, lambda meanings: meanings >= set(REQUIRED)):
            return choose_long(_sheet(path, lines, *spaced, LONG, reading), reading)
        wide = _search(
            lines, candidates, WIDE, " ", reading, lambda found: _is_wide(found, reading) and "latitude" in found
        )
    if not long and not wide and (len(lines) > _MAX_COMMENT_LINES or sum(map(len, lines)) > _MAX_CHARACTERS):
        raise InputError(
            f"{path} has no known header within the limit of {_MAX_COMMENT_LINES:,} comments and "
            f"{_MAX_CHARACTERS:,} characters. If it is a table, remove the lines above its header."
        )
    if not wide:
        return choose_long(long_sheet, reading) if long else None
    sheet, preamble = _sheet(path, lines, *wide, WIDE, reading), lines[: wide[0]]
    if table_odv.recognises(preamble, [column.title for column in sheet.columns]):
        table_odv.adapt(sheet, preamble, reading)
    else:
        sheet.take_constants(preamble, reading)
    return choose_wide(sheet, reading)


def _first_lines(path: Path) -> list[str]:
    lines: list[str] = []
    plain = size = 0
    for line in (line for block in line_blocks(path) for line in block.lines):
        lines.append(line)
        plain, size = plain + (not line.startswith(COMMENTS)), size + len(line)
        if plain > _MAX_TITLE_LINES + _SAMPLE_ROWS or len(lines) > _MAX_COMMENT_LINES + plain or size > _MAX_CHARACTERS:
            break
    return lines


def _is_wide(meanings: set[str], reading: Reading) -> bool:
    return bool(meanings & reading.measured.keys() and meanings & _COORDINATES)


def _search(
    lines: list[str],
    candidates: list[int],
    vocabulary: Vocabulary,
    delimiters: str,
    reading: Reading,
    suffices: Callable[[set[str]], bool],
) -> tuple[int, str] | None:
    """The line with the most known titles, and its delimiter."""
    best: tuple[float, int, str] = (0, 0, "")
    known: dict[str, str] = {}
    for number in candidates:
        line = lines[number]
        for delimiter in delimiters if not line.startswith("//") or vocabulary is LONG else ():
            titles = split_line(line, delimiter)[:MAX_COLUMNS] if delimiter in line else []
            for title in titles:
                if title not in known and len(known) < _MAX_TITLES_TRIED and re.search(r"[^\W\d_]", title):
                    known[title] = identify(0, table_odv.bare(clean(title)), vocabulary, reading).meaning
            meanings = set(map(known.get, titles, [""] * len(titles))) - {"", "skip"}
            # A comment may list the columns too, or be the header itself.
            score = len(meanings) - 0.5 * line.startswith(COMMENTS)
            if score > best[0] and suffices(meanings):
                best = (score, number, delimiter)
        if vocabulary is LONG and best[0] > len(REQUIRED) - 1:
            break
    return best[1:] if best[2] else None


def _sheet(
    path: Path, lines: list[str], number: int, delimiter: str, vocabulary: Vocabulary, reading: Reading
) -> Sheet:
    titles = titles_of(path, number, lines[number].lstrip("#% ") if delimiter == " " else lines[number], delimiter)
    layout = Dialect(delimiter, len(titles), len(titles), number + 1)
    columns = [identify(place, title, vocabulary, reading) for place, title in enumerate(titles)]
    sheet = Sheet("table", f"{path}, line {number + 1}", layout, columns)
    below = [cell.strip("()[]") for cell in cells_of(lines, number + 1, layout)]
    if _is_units_row(below, sheet, reading):
        sheet.layout = layout._replace(skip=number + 2)
        sheet.columns = [each._replace(units=each.units or below[each.place].strip("-")) for each in columns]
    sheet.first_row = cells_of(lines, sheet.layout.skip, layout)
    return sheet


def _is_units_row(cells: list[str], sheet: Sheet, reading: Reading) -> bool:
    def under(*meanings: str) -> list[str]:
        columns = [column for column in sheet.columns if column.meaning in meanings]
        return [
            cells[column.place]
            for column in columns
            if column.rank == min(c.rank for c in columns if c.meaning == column.meaning)
        ]

    if any(re.search(r"\d", cell) for cell in under("longitude", "latitude") or under("depth", "pressure")):
        return False
    if any(squeezed(cell) not in ("", "text", "string", "name", "none") for cell in under("variable")):
        return False
    if any(re.fullmatch(r"-?\d\d+[.,]\d+", cell) for cell in under(*reading.measured)):
        return False
    return any(cell == "-" or looks_like_units(cell) for cell in cells)


def _names_variables(sheet: Sheet, lines: list[str], reading: Reading) -> bool:
    """Whether it has values by row. ODV's `Type` and ERDDAP's `obs` only look so."""
    columns = [column for column in sheet.columns if column.meaning == "variable"]
    if not columns or not sheet.has("value"):
        return False
    place = min(columns, key=lambda column: column.rank).place
    numbers = range(sheet.layout.skip, sheet.layout.skip + _SAMPLE_ROWS)
    labels = {cells_of(lines, number, sheet.layout)[place] for number in numbers}
    is_weak = squeezed(sheet.columns[place].name) == "type"
    return not is_weak or any(
        squeezed(label) in LABELS or reading.meaning(label) or reading.declared_as(label) for label in labels
    )
