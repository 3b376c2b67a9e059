"""Finding, from one piece of a NetCDF file that a model wrote by rank or tile, all the others."""

import functools
import glob
import re
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path

import netCDF4

from parda.errors import InputError
from parda.formats.piece_marks import Piece, piece_in, side_by_side

Opener = Callable[[Path], AbstractContextManager[netCDF4.Dataset]]
_LAST_NUMBER = re.compile(r"\d+(?=\D*$|\.nc4$)")
_RANKS_FOLDER = re.compile(r"(.*_)\d{4}")  # mnc_use_outdir gives each rank one


def pieces_beside(first: Piece, opener: Opener) -> tuple[Piece, ...]:
    """All pieces of the same file, found by their names. Any that is missing is an error."""
    folder, name = first.path.absolute().parent, _pattern(first.path)
    paths = sorted(first.path.parent.glob(name))
    if len(paths) < first.total and (ranks := _RANKS_FOLDER.fullmatch(folder.name)):
        paths = sorted(folder.parent.glob(f"{glob.escape(ranks[1])}[0-9][0-9][0-9][0-9]/{name}"))
    paths = [path for path in paths if family(path) == family(first.path)] or [first.path]
    pieces = _read_pieces(tuple(paths), tuple(path.stat().st_ctime_ns for path in paths), opener)
    first = next((piece for piece in pieces if piece.path.absolute() == first.path.absolute()), first)
    if not first.total <= len(pieces) == len({tuple(piece.spans.values()) for piece in pieces}):
        raise InputError(
            f"{first.path} is one of {first.total:,} pieces of the grid, but {len(pieces):,} are beside it as {name}. "
            "Put them all in its folder, each once, or join them first."
        )
    sizes = {name: span.whole for name, span in first.spans.items()}
    for piece in pieces:
        fits = all(0 <= span.start <= span.whole - span.size for span in piece.spans.values())
        if not fits or piece.total != first.total or {name: span.whole for name, span in piece.spans.items()} != sizes:
            raise InputError(f"{piece.path} and {first.path} are not pieces of one grid. Keep each run in its folder.")
    return pieces


def family(path: Path) -> tuple[str, ...]:
    """What the pieces of one file share: their path, without the numbers of the rank or tile."""
    folder = path.absolute().parent
    ranks = _RANKS_FOLDER.fullmatch(folder.name) if re.search(r"\.t\d+\.nc$", path.name) else None
    return str(folder.parent), ranks[1] if ranks else folder.name, _pattern(path)


def _pattern(path: Path) -> str:
    return _LAST_NUMBER.sub("*", glob.escape(path.name), count=1)


@functools.lru_cache(16)
def _read_pieces(paths: tuple[Path, ...], stamps: tuple[int, ...], opener: Opener) -> tuple[Piece, ...]:
    """Every variable asks, so headers are read again only when the files change."""
    pieces = []
    for path in paths:
        with opener(path) as dataset:
            pieces.append(piece_in(path, dataset))
    found = tuple(filter(None, pieces))
    return side_by_side(found) if found and all(piece.partition for piece in found) else found
