"""The grid cut into blocks by global index, and the names of the pieces of water in them."""

from typing import NamedTuple

import numpy as np

from parda.grid.geometry import Grid
from parda.parallel.topology import Point

# A node's id is the flat index of its (level, row, column) of blocks, then its number within the block.
PIECE_BITS = 20
PIECE_MASK = (1 << PIECE_BITS) - 1

# How many times the grid has been halved along j and along i.
Halvings = tuple[int, int]
GRID: Halvings = (0, 0)


class Cuts(NamedTuple):
    """Blocks along one axis. The one farthest from a fold takes the remainder, and is ½ to 1½ times as wide."""

    halvings: int
    bounds: np.ndarray  # each block's first cell, and the axis's length
    widths: np.ndarray  # in cells; a fold's pivot row counts half on each side
    gaps: np.ndarray  # cells from each block's centre to the next, across the seam or fold; infinite at a wall
    first: int  # this rank's blocks are those that begin in its tile
    stop: int

    @property
    def blocks(self) -> int:
        return self.bounds.size - 1

    @property
    def centres(self) -> np.ndarray:
        return self.bounds[:-1] + self.widths / 2

    @property
    def owned(self) -> np.ndarray:
        return np.arange(self.first, self.stop)

    def block_of(self, cells: np.ndarray) -> np.ndarray:
        return np.repeat(np.arange(self.blocks), np.diff(self.bounds))[cells]


def block_count(cells: int, halvings: int) -> int:
    return max((cells + (1 << halvings) // 2) >> halvings, 1)


class Partition:
    """Blocks of 2^halvings cells. They nest, and only their owners depend on the tiling."""

    def __init__(self, grid: Grid, point: Point, halvings: Halvings) -> None:
        self.grid, self.point, self.halvings = grid, point, halvings
        self.cuts = self._cuts(0), self._cuts(1)
        self.whole = self.cuts[0].blocks, self.cuts[1].blocks
        self.shape = self.cuts[0].stop - self.cuts[0].first, self.cuts[1].stop - self.cuts[1].first

    @property
    def is_short_ring(self) -> bool:
        """Whether so few blocks go round the seam that a scale as long as the whole row is cheap."""
        return self.grid.topology.periodic and self.halvings[1] > 0 and self.whole[1] <= 24

    def name(self, k: np.ndarray, j: np.ndarray, i: np.ndarray) -> np.ndarray:
        """The id of the first node in each block."""
        return ((k.astype(np.int64) * self.whole[0] + j) * self.whole[1] + i) << PIECE_BITS

    def block(self, ids: np.ndarray) -> np.ndarray:
        """Each node's flat index in a global plane of blocks."""
        return (ids >> PIECE_BITS) % (self.whole[0] * self.whole[1])

    def place(self, ids: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each node's level, and its global row and column of blocks."""
        rest, i = np.divmod(ids >> PIECE_BITS, self.whole[1])
        return *np.divmod(rest, self.whole[0]), i

    def owner(self, ids: np.ndarray) -> np.ndarray:
        if self.grid.comm.size == 1:
            return np.zeros(ids.size, np.int32)
        _, j, i = self.place(ids)
        return self.grid.tiling.owner(self.cuts[0].bounds[j] * self.grid.topology.nx + self.cuts[1].bounds[i])

    def _cuts(self, axis: int) -> Cuts:
        topology, halvings = self.grid.topology, self.halvings[axis]
        cells, owned = topology.shape[axis], self.grid.tile.slices[axis]
        bounds = np.append(np.arange(block_count(cells, halvings)) << halvings, cells)
        has_fold = axis == 0 and topology.fold is not None
        if has_fold:
            bounds = cells - bounds[::-1]
        widths = np.diff(bounds).astype(float)
        if has_fold and halvings:
            mirrored, _ = topology.mirror(np.array(cells), np.array(0), self.point)
            widths[-1] -= (cells - 1 - mirrored) / 2
        gaps = (widths + np.roll(widths, -1)) / 2
        if not (axis and topology.periodic):
            gaps[-1] = widths[-1] if has_fold else np.inf
        first, stop = np.searchsorted(bounds[:-1], [owned.start, owned.stop])
        return Cuts(halvings, bounds, widths, gaps, int(first), int(stop))
