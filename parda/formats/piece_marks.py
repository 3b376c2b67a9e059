"""How NEMO and XIOS, MITgcm's mnc, FMS, CROCO and UCLA's ROMS mark a file as one rank's or tile's piece of a grid."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import netCDF4
import numpy as np

from parda.errors import InputError

_PARTITIONS = ("partition", "partition_ucla")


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
    total: int
    spans: dict[str, Span]  # by the name of each dimension that is split
    gap: float = 0.0  # the value where the model ran no rank, because all is land
    partition: tuple[int, ...] = ()  # ROMS's. Until `side_by_side` has read it, spans have only their size

    def place(self, variable: netCDF4.Variable) -> tuple[slice, ...]:
        """Of its variable's planes in whole ones, with the halos."""
        sizes = zip(variable.dimensions[-2:], variable.shape[-2:], strict=True)
        spans = (self.spans.get(name) or Span(0, size, size) for name, size in sizes)
        return tuple(slice(span.start, span.start + span.size) for span in spans)


def piece_in(path: Path, dataset: netCDF4.Dataset) -> Piece | None:
    """None if the file holds the whole grid."""
    names = set(dataset.ncattrs())
    try:
        if {"DOMAIN_size_global", "DOMAIN_size_local", "DOMAIN_number_total"} <= names:
            piece = _of_nemo(path, dataset)
        elif {"tile_number", "sNx", "sNy", "Nx", "Ny"} <= names:
            piece = _of_mitgcm(path, dataset)
        elif name := next((name for name in _PARTITIONS if name in names), None):
            return _of_roms(path, dataset, np.ravel(dataset.getncattr(name)))
        else:
            piece = _of_fms(path, dataset)
    except (ValueError, TypeError, AttributeError, ZeroDivisionError):
        raise InputError(
            f"{path} does not say rightly which piece of the grid it is. Use the model's own file."
        ) from None
    return piece if piece.total > 1 and any(span.size < span.whole for span in piece.spans.values()) else None


def side_by_side(pieces: Sequence[Piece]) -> tuple[Piece, ...]:
    """ROMS's pieces do not overlap, and their places follow from the sizes of them all.

    CROCO's `partition` is (column, row, columns, rows), and UCLA's (rank, ranks, first xi, first eta).
    """
    marks = [piece.partition for piece in pieces]
    is_croco = len({each[2:] for each in marks}) == 1 and all(i < m and j < n for i, j, m, n in marks)
    total = marks[0][2] * marks[0][3] if is_croco else marks[0][1]
    spans: list[dict[str, Span]] = [{} for _ in pieces]
    for name in pieces[0].spans:
        along = [each[name.startswith("eta_") + 2 * (not is_croco)] for each in marks]
        sizes = [piece.spans[name].size if name in piece.spans else 0 for piece in pieces]
        widths = dict(zip(along, sizes, strict=True))
        starts = {own: sum(width for place, width in widths.items() if place < own) for own in widths}
        for found, own, size in zip(spans, along, sizes, strict=True):
            found[name] = Span(starts[own], size, sum(widths.values()))
    return tuple(Piece(piece.path, max(total, 2), own) for piece, own in zip(pieces, spans, strict=True))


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
    return Piece(path, int(dataset.DOMAIN_number_total), spans)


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
    return Piece(path, across * up, spans)


def _of_fms(path: Path, dataset: netCDF4.Dataset) -> Piece:
    """An axis states the first and last index of the whole, and then its own."""
    spans = {}
    for name, dimension in dataset.dimensions.items():
        mark = np.ravel(getattr(dataset.variables.get(name), "domain_decomposition", ()))
        if mark.size == 4:
            first, last, own_first, own_last = map(int, mark)
            spans[name] = Span(own_first - first, own_last - own_first + 1, last - first + 1)
            if spans[name].size != len(dimension):  # joined or cut since
                return Piece(path, 1, {})
    return Piece(path, max(int(np.ravel(getattr(dataset, "NumFilesInSet", 1))[0]), 2) if spans else 1, spans, np.nan)


def _of_roms(path: Path, dataset: netCDF4.Dataset, partition: np.ndarray) -> Piece | None:
    marks = tuple(partition[:4].tolist())
    sizes = {name: len(each) for name, each in dataset.dimensions.items() if name.startswith(("xi_", "eta_"))}
    if not sizes or partition.dtype.kind not in "iu" or len(marks) < 4 or marks in ((0, 0, 1, 1), (0, 1, 1, 1)):
        return None
    return Piece(path, 0, {name: Span(0, size, 0) for name, size in sizes.items()}, partition=marks)
