"""The connected bodies of water, from the world ocean to one-cell lakes."""

import numpy as np

from parda.grid.geometry import Grid


class Seas:
    """Which sea each of a tile's columns belongs to, and area means over seas. All calls are collective."""

    def __init__(self, grid: Grid) -> None:
        self._comm = grid.comm
        self._wet = grid.levels() > 0
        self.count, labels = _label(grid)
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


def _label(grid: Grid) -> tuple[int, np.ndarray]:
    """The number of seas, and the sea of each of the tile's wet columns. Seas are in the order of their first cells."""
    from scipy import ndimage, sparse
    from scipy.sparse.csgraph import connected_components

    # A tile's own pieces of sea are named by their first cells, counted from 1.
    pieces, _ = ndimage.label(grid.wet_levels("T", 0) > 0)
    numbers, firsts = np.unique(pieces, return_index=True)
    names = np.where(numbers > 0, grid.cells().ravel()[firsts] + 1, 0)
    here = names[np.searchsorted(numbers, pieces)]
    # Tiles' edges, the seam and the fold join pieces: pair cells with their eastern and northern neighbours, and
    # with their other names.
    padded = grid.halo(1).pad(here.astype(float)).astype(np.int64)
    pairs = []
    for there in (padded[1:-1, 1:-1], padded[1:-1, 2:], padded[2:, 1:-1]):
        joined = (here > 0) & (there > 0) & (here != there)
        pairs.append(np.stack([here[joined], there[joined]]))
    everyone = grid.comm.gather_all((names[names > 0], np.unique(np.hstack(pairs), axis=1)))
    names = np.sort(np.concatenate([each for each, _ in everyone]))
    one, other = np.searchsorted(names, np.hstack([each for _, each in everyone]))
    links = sparse.coo_matrix((np.ones(one.size), (one, other)), (names.size, names.size))
    seas, sea_of_piece = connected_components(links, directed=False)
    return seas, np.append(-1, sea_of_piece)[np.searchsorted(names, here, side="right")]
