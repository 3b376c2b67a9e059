"""Adding an increment to the copies of a NetCDF restart's pieces. Ranks share the pieces; all calls are collective."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from itertools import product
from pathlib import Path
from typing import NamedTuple

import netCDF4
import numpy as np

from parda.formats.gridded.file_bands import fetch_file_bands, short_bands
from parda.formats.gridded.layout import FileLayout
from parda.formats.joined import allow_open_files
from parda.formats.netcdf import Dataset, compressed_chunks, find_variable, pieces_of
from parda.formats.piece_marks import Piece
from parda.formats.store import writing
from parda.grid.fields import Fields
from parda.grid.geometry import Grid
from parda.parallel.bands import shared_rows
from parda.parallel.topology import Point


class _Part(NamedTuple):
    """Rows of a variable in one piece, and their columns in the whole file."""

    variable: netCDF4.Variable
    rows: slice
    columns: slice


class RestartCopies:
    def __init__(self, grid: Grid, opened: list[tuple[Piece, netCDF4.Dataset]], folder: Path) -> None:
        self._grid, self._opened, self._folder = grid, opened, folder

    def add(
        self, names: Sequence[str], field: np.ndarray, layout: FileLayout, point: Point = "T", behind: bool = False
    ) -> None:
        """A 2-D or 3-D tile field, to the last record of each of these variables that the restart has.

        Its currents lie `behind` if they begin at the grid's west or south face.
        """
        bands, parts = self._bands(names, layout)

        def write(k: int, n: int, band: np.ndarray) -> None:
            band = np.c_[band[:, -1], band] if behind and point == "U" else band
            with writing(self._folder):
                for variable, rows, columns in parts[n]:
                    if (change := band[:, columns]).any():
                        index = (*[-1] * (variable.ndim - field.ndim), *[k] * (field.ndim - 2), rows, slice(None))
                        old = variable[index]
                        variable[index] = np.where(change != 0, old + change, old)

        fetch_file_bands(self._grid, layout, field, bands, write, point, behind and point == "V")

    def grow(self, names: Sequence[str], share: np.ndarray, layout: FileLayout) -> None:
        """Multiply all of each of these variables by 1 plus a tile's plane."""
        bands, parts = self._bands(names, layout)

        def write(_: int, n: int, band: np.ndarray) -> None:
            with writing(self._folder):
                for variable, rows, columns in parts[n]:
                    variable[..., rows, :] = variable[..., rows, :] * (1 + band[:, columns])

        fetch_file_bands(self._grid, layout, share, bands, write)

    def stretch(self, names: Sequence[str], metres: np.ndarray, layout: FileLayout) -> None:
        """Share out a tile's plane among thicknesses, in proportion, over each column's wet levels."""
        bands, parts = self._bands(names, layout)

        def write(_: int, n: int, band: np.ndarray) -> None:
            levels = layout.band_to_file(self._grid.mesh.levels[layout.mesh_rows(bands[n])], bands[n])
            with writing(self._folder):
                for variable, rows, columns in parts[n]:
                    last, wet = [-1] * (variable.ndim - 3), levels[:, columns]
                    column = sum(np.where(k < wet, variable[(*last, k, rows)], 0.0) for k in range(wet.max()))
                    factor = 1 + np.divide(band[:, columns], column, out=np.zeros(wet.shape), where=wet > 0)
                    for k in range(wet.max()):
                        variable[(*last, k, rows)] = variable[(*last, k, rows)] * np.where(k < wet, factor, 1.0)

        fetch_file_bands(self._grid, layout, metres, bands, write)

    def _bands(self, names: Sequence[str], layout: FileLayout) -> tuple[list[slice], list[list[_Part]]]:
        """The whole file's rows that this rank's pieces hold of these variables, and what lies in each band."""
        parts: dict[tuple[int, int], list[_Part]] = {}
        with self._grid.comm.together(), writing(self._folder):
            for (piece, dataset), name in product(self._opened, names):
                if (variable := find_variable(dataset, name)) is not None:
                    variable.set_auto_mask(False)
                    y, x = piece.place(variable)
                    for rows in short_bands(y, layout.shape[0], compressed_chunks(variable)[-2]):
                        part = _Part(variable, shared_rows(rows, y)[1], x)
                        parts.setdefault((rows.start, rows.stop), []).append(part)
        return [slice(*rows) for rows in parts], list(parts.values())


def open_copies(
    pieces: Sequence[Piece], copies: Mapping[Path, Path], stack: ExitStack
) -> list[tuple[Piece, netCDF4.Dataset]]:
    """For editing. Not collective."""
    allow_open_files(len(pieces))
    return [(piece, stack.enter_context(Dataset(copies[piece.path], "r+"))) for piece in pieces]


@contextmanager
def restart_copies(grid: Grid, original: Path, copies: Mapping[Path, Path]) -> Iterator[RestartCopies]:
    """`original` is the restart, or any of its pieces."""
    comm, folder = grid.comm, next(iter(copies.values())).parent
    mine = comm.on_root(lambda: pieces_of(original))[comm.rank :: comm.size]
    with ExitStack() as stack:
        with comm.together(), writing(folder):
            opened = open_copies(mine, copies, stack)
        yield RestartCopies(grid, opened, folder)
        with comm.together(), writing(folder):
            stack.close()


def transport(increment: Fields, name: str) -> tuple[np.ndarray, np.ndarray]:
    """∫ δu dz or ∫ δv dz in m²/s on z levels, and the depth of water on those faces."""
    grid = increment.grid
    floor, total = grid.floor(grid.variables[name].point), np.zeros(grid.tile.shape)
    for top, base, plane in zip(grid.mesh.faces, grid.mesh.faces[1:], increment[name], strict=False):
        total += plane * np.maximum(np.minimum(base, floor) - top, 0.0)
    return total, floor
