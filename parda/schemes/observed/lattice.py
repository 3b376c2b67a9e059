"""A coarse lattice over the whole grid, and sums onto it that have the same bits on any tiling."""

from itertools import combinations_with_replacement

import numpy as np

from parda.grid.geometry import Grid
from parda.kernels import kernel

_LEAST_STEP = 1.5  # cells
_BITS = 36  # of the largest term that a sum keeps


class Lattice:
    """Evenly spaced nodes, with a bilinear function each. It heeds the seam, but not the fold."""

    def __init__(self, grid: Grid, most_nodes: int) -> None:
        (ny, nx), self.grid, self.is_periodic = grid.topology.shape, grid, grid.topology.periodic
        step = max(np.sqrt(ny * nx / most_nodes), _LEAST_STEP)
        self.shape = max(int(ny / step), 1) + 1, max(int(nx / step), 3) + (not self.is_periodic)
        self.size, self.spacing = self.shape[0] * self.shape[1], (ny / (self.shape[0] - 1), nx / self._spans)

    def corners(self, j: np.ndarray, i: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The four nodes around each fractional index of the grid, and their weights, as (places, 4)."""
        y, x = (j + 0.5) / self.spacing[0], (i + 0.5) / self.spacing[1]
        y = np.clip(y, 0, self.shape[0] - 1 - 1e-9)
        x = x % self._spans if self.is_periodic else np.clip(x, 0, self._spans - 1e-9)
        row, column = y.astype(np.int32), x.astype(np.int32)
        north, east = y - row, x - column
        nodes = [(row + dj) * self.shape[1] + (column + di) % self.shape[1] for dj in (0, 1) for di in (0, 1)]
        weights = [a * b for a in (1 - north, north) for b in (1 - east, east)]
        return np.stack(nodes, axis=1), np.stack(weights, axis=1).astype(np.float32)

    def sums(self, nodes: np.ndarray, weights: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Σ weight × value at each node, over all ranks. `values` may have a second axis. Collective."""
        comm, totals = self.grid.comm, np.zeros((self.size, *values.shape[1:]), np.int64)
        table = values if values.ndim == 2 else values[:, None]
        units = 2.0 ** (np.frexp(comm.reduce(np.abs(table).max(axis=0, initial=0.0), "max"))[1] - _BITS)
        _add_rounded(nodes, weights, np.ascontiguousarray(table / units), totals.reshape(self.size, -1))
        return comm.reduce(totals, "sum") * units

    def means(self, fields: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The sea's share of each node's area, and the means of some tile fields over that sea. Collective."""
        j, i = np.nonzero(self.grid.levels())
        corners = self.corners(j + self.grid.tile.j0, i + self.grid.tile.i0)
        sums = self.sums(*corners, np.transpose([np.ones(j.size), *(each[j, i] for each in fields)])).T
        sea, sums = sums[0], sums[1:]
        means = np.where(sea > 0, sums / np.maximum(sea, 1e-9), sums.sum(axis=1, keepdims=True) / sea.sum())
        return np.minimum(sea / np.prod(self.spacing), 1), means

    def products(self, nodes: np.ndarray, weights: np.ndarray, values: np.ndarray) -> list[np.ndarray]:
        """Rows, columns and entries that add up to Zᵀ diag(values) Z, for the interpolation Z. Collective."""
        row, column = np.divmod(np.arange(self.size), self.shape[1])
        around = [
            np.minimum(row + dj, self.shape[0] - 1) * self.shape[1] + (column + di) % self.shape[1]
            for dj in (0, 1)
            for di in (0, 1)
        ]
        entries, first = [], np.ascontiguousarray(nodes[:, :1])
        for a, b in combinations_with_replacement(range(4), 2):
            sums = self.sums(first, weights[:, a, None].astype(float) * weights[:, b, None], values)
            entries += [(around[a], around[b], sums), (around[b], around[a], sums)][: 1 + (a != b)]
        return [np.concatenate(each) for each in zip(*entries, strict=True)]

    @property
    def _spans(self) -> int:
        return self.shape[1] - (not self.is_periodic)


@kernel
def _add_rounded(nodes: np.ndarray, weights: np.ndarray, values: np.ndarray, totals: np.ndarray) -> None:
    for n in range(len(values)):
        for corner in range(nodes.shape[1]):
            for m in range(values.shape[1]):
                totals[nodes[n, corner], m] += np.int64(np.rint(weights[n, corner] * values[n, m]))


@kernel
def interpolated(nodes: np.ndarray, weights: np.ndarray, field: np.ndarray) -> np.ndarray:
    values = np.zeros(len(nodes))
    for n in range(values.size):
        for corner in range(nodes.shape[1]):
            values[n] += weights[n, corner] * field[nodes[n, corner]]
    return values
