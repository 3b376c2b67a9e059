"""NetCDF files that hold one rank's or one tile's piece of a grid, as NEMO, XIOS and MITgcm's mnc write them."""

import functools
import glob
import re
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import NamedTuple

import netCDF4
import numpy as np

from parda.errors import InputError

Opener = Callable[[Path], AbstractContextManager[netCDF4.Dataset]]
_NUMBER = re.compile(r"(_|\.t)\d{3,}(\.nc4?)$")
_RANKS_FOLDER = re.compile(r"(.*_)\d{4}")  # mnc_use_outdir gives each rank one


class Span(NamedTuple):
    """A piece along one dimension."""

    start: int
    size: int
    whole: int
    halos: tuple[int, int] = (0, 0)  # at its two ends; a neighbour holds their true values

    @property
    def own(self) -> slice:
        """Within the piece. The grid's outer halos belong to it."""
        inner = self.start > 0, self.start + self.size < self.whole
        return slice(self.halos[0] * inner[0], self.size - self.halos[1] * inner[1])


class Piece(NamedTuple):
    path: Path
    number: int  # from 0
    total: int
    spans: dict[str, Span]  # by the name of each dimension that is split


def piece_in(path: Path, dataset: netCDF4.Dataset) -> Piece | None:
    """None if the file holds the whole grid."""
    names = set(dataset.ncattrs())
    try:
        if {"DOMAIN_size_global", "DOMAIN_size_local", "DOMAIN_number_total"} <= names:
            piece = _of_nemo(path, dataset)
        elif {"tile_number", "sNx", "sNy", "Nx", "Ny"} <= names:
            piece = _of_mitgcm(path, dataset)
        else:
            return None
    except (ValueError, TypeError, AttributeError, ZeroDivisionError):
        raise InputError(
            f"{path} does not say rightly which piece of the grid it is. Use the model's own file."
        ) from None
    return piece if piece.total > 1 and any(span.size < span.whole for span in piece.spans.values()) else None


def pieces_beside(first: Piece, opener: Opener) -> tuple[Piece, ...]:
    """All pieces of the same file, found by their names. Any that is missing is an error."""
    folder, name = first.path.absolute().parent, _pattern(first.path)
    paths = sorted(first.path.parent.glob(name))
    if len(paths) < first.total and (ranks := _RANKS_FOLDER.fullmatch(folder.name)):
        paths = sorted(folder.parent.glob(f"{glob.escape(ranks[1])}[0-9][0-9][0-9][0-9]/{name}"))
    paths = [path for path in paths if family(path) == family(first.path)] or [first.path]
    pieces = _read_pieces(tuple(paths), tuple(path.stat().st_ctime_ns for path in paths), opener)
    if sorted(piece.number for piece in pieces) != list(range(first.total)):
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
    return _NUMBER.sub(r"\1*\2", glob.escape(path.name))


@functools.lru_cache(16)
def _read_pieces(paths: tuple[Path, ...], stamps: tuple[int, ...], opener: Opener) -> tuple[Piece, ...]:
    """Every variable asks, so headers are read again only when the files change."""
    pieces = []
    for path in paths:
        with opener(path) as dataset:
            pieces.append(piece_in(path, dataset))
    return tuple(filter(None, pieces))


def _of_nemo(path: Path, dataset: netCDF4.Dataset) -> Piece:
    def pair(name: str) -> list[int]:
        x, y = np.ravel(dataset.getncattr(f"DOMAIN_{name}")) if f"DOMAIN_{name}" in dataset.ncattrs() else (0, 0)
        return [int(x), int(y)]

    first, size, whole = pair("position_first"), pair("size_local"), pair("size_global")
    halos = list(zip(pair("halo_size_start"), pair("halo_size_end"), strict=True))
    spans = {
        name: Span(first[axis] - 1, size[axis], whole[axis], halos[axis])
        for name, dimension in dataset.dimensions.items()
        for axis, letters in enumerate(("x|lon", "y|lat"))
        if re.fullmatch(rf"({letters})(_.*)?", name) and len(dimension) == size[axis]
    }
    return Piece(path, int(getattr(dataset, "DOMAIN_number", 0)), int(dataset.DOMAIN_number_total), spans)


def _of_mitgcm(path: Path, dataset: netCDF4.Dataset) -> Piece:
    sizes = {"X": (int(dataset.sNx), int(dataset.Nx)), "Y": (int(dataset.sNy), int(dataset.Ny))}
    across, up = (whole // size for size, whole in sizes.values())
    number = int(dataset.tile_number) - 1
    places = {"X": number % across, "Y": number // across}
    spans = {
        name: Span(places[axis] * size, size + faces, whole + faces)
        for axis, (size, whole) in sizes.items()
        for faces, name in enumerate((axis, f"{axis}p1"))
        if name in dataset.dimensions and len(dataset.dimensions[name]) == size + faces
    }
    return Piece(path, number, across * up, spans)
