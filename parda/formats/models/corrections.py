"""Adding an increment to the copies of a NetCDF restart's pieces. Ranks share the pieces; all calls are collective."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import netCDF4
import numpy as np

from parda.formats.joined import allow_open_files
from parda.formats.netcdf import Dataset, find_variable, pieces_of
from parda.formats.piece_marks import Piece
from parda.formats.store import writing
from parda.grid.fields import Fields
from parda.grid.geometry import Grid

Arrange = Callable[[np.ndarray], np.ndarray]  # from a plane of the mesh to one of the whole file


class RestartCopies:
    def __init__(self, grid: Grid, opened: list[tuple[Piece, netCDF4.Dataset]], folder: Path) -> None:
        self._grid, self._opened, self._folder = grid, opened, folder

    def add(self, names: Sequence[str], field: np.ndarray, arrange: Arrange) -> None:
        """A 2-D or 3-D tile field, to the last record of each of these variables that the restart has."""
        for k, tile in enumerate(field.reshape(-1, *self._grid.tile.shape)):
            plane = arrange(self._grid.whole(tile))
            with self._grid.comm.together(), writing(self._folder):
                for variable, place in self._variables(names):
                    if plane[place].any():
                        index = (*[-1] * (variable.ndim - field.ndim), *[k] * (field.ndim - 2), ...)
                        variable[index] = variable[index] + plane[place]

    def stretch(self, names: Sequence[str], metres: np.ndarray, levels: np.ndarray) -> None:
        """Share out a plane of the whole file among thicknesses, in proportion, over each column's wet `levels`."""
        with self._grid.comm.together(), writing(self._folder):
            for variable, place in self._variables(names):
                last, wet = [-1] * (variable.ndim - 3), levels[place]
                column = sum(np.where(k < wet, variable[(*last, k)], 0.0) for k in range(wet.max()))
                factor = 1 + np.divide(metres[place], column, out=np.zeros(wet.shape), where=wet > 0)
                for k in range(wet.max()):
                    variable[(*last, k)] = variable[(*last, k)] * np.where(k < wet, factor, 1.0)

    def _variables(self, names: Sequence[str]) -> Iterator[tuple[netCDF4.Variable, tuple[slice, ...]]]:
        for piece, dataset in self._opened:
            for name in names:
                if (variable := find_variable(dataset, name)) is not None:
                    variable.set_auto_mask(False)
                    yield variable, piece.place(variable)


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
