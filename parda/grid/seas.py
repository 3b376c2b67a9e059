"""The connected bodies of water, from the world ocean to one-cell lakes."""

import numpy as np

from parda.grid.geometry import Grid
from parda.grid.mesh import Mesh


class Seas:
    """Which sea each of a tile's columns belongs to, and area means over seas. All calls are collective."""

    def __init__(self, grid: Grid) -> None:
        self._comm = grid.comm
        self._wet = grid.levels() > 0
        self.count, labels = _label(grid.mesh, grid.tile.slices)
        self.labels = np.where(self._wet, labels, -1)  # (ny, nx); -1 on land
        self._sea = labels[self._wet]
        area = grid.area()[self._wet]
        self._share = area / self._totals(area)
        cells = grid.cells()
        lowest = np.full(self.count, grid.mesh.levels.size)
        np.minimum.at(lowest, self._sea, cells[self._wet])
        self.anchors = np.isin(cells, grid.comm.reduce(lowest, "min"))  # true at one column of each sea

    def without_mean(self, field: np.ndarray) -> np.ndarray:
        """The (ny, nx) field less its area mean in each sea."""
        values = field[self._wet]
        return self._plane(values - self._totals(self._share * values))

    def without_mean_adjoint(self, field: np.ndarray) -> np.ndarray:
        """The adjoint of `without_mean`, which leaves a zero sum in each sea."""
        values = field[self._wet]
        return self._plane(values - self._share * self._totals(values))

    def _totals(self, values: np.ndarray) -> np.ndarray:
        """For each wet column, the sum over its sea."""
        return self._comm.reduce(np.bincount(self._sea, values, self.count).astype(float), "sum")[self._sea]

    def _plane(self, values: np.ndarray) -> np.ndarray:
        plane = np.zeros(self._wet.shape)
        plane[self._wet] = values
        return plane


def _label(mesh: Mesh, slices: tuple[slice, slice]) -> tuple[int, np.ndarray]:
    """The number of seas, and the sea of each wet column in a part of the mesh."""
    from scipy import ndimage, sparse
    from scipy.sparse.csgraph import connected_components

    topology = mesh.topology
    pieces, count = ndimage.label(mesh.levels > 0)
    # The seam and the fold join pieces: pair cells at the edges with their eastern and northern neighbours,
    # and with their other names.
    rows, columns = np.arange(topology.ny), np.arange(topology.nx)
    j = np.concatenate([rows, np.full(topology.nx, topology.ny - 1)])
    i = np.concatenate([np.full(topology.ny, topology.nx - 1), columns])
    here = np.tile(pieces[j, i], 3)
    there = np.concatenate([topology.sample(pieces, j + dj, i + di) for dj, di in ((0, 0), (0, 1), (1, 0))])
    joined = (here > 0) & (there > 0)
    links = sparse.coo_matrix((np.ones(joined.sum()), (here[joined] - 1, there[joined] - 1)), (count, count))
    seas, sea_of_piece = connected_components(links, directed=False)
    return seas, np.append(-1, sea_of_piece)[pieces[slices]]
