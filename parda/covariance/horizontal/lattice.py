"""A colouring of the grid in which cells of one colour are far apart."""

import numpy as np

from parda.parallel.topology import Topology


class Lattice:
    """Cells of one colour are at least their rows' spacings apart, across the seam and the fold too.

    Rows form bands, each cut into blocks, and a cell's colour is its place in its block. Bands with short scales
    have small blocks and few colours, so a few rows of small cells do not set the cost of all. With a fold the
    bands run up the western half of the grid, over the fold, and down the eastern half.
    """

    def __init__(self, topology: Topology, x_spacing: np.ndarray, y_spacing: np.ndarray) -> None:
        self._ny, self._nx = topology.shape
        self._rows, self._length = np.arange(self._ny), self._nx  # each line's row, and the lines' length
        if topology.fold:
            self._rows, self._length = np.r_[self._rows, self._rows[::-1]], -(-self._nx // 2)
        x_spacing, y_spacing = x_spacing[self._rows], y_spacing[self._rows]
        self._place, self._blocks, self._reach = np.zeros((3, self._rows.size), int)
        start = 0
        while start < self._rows.size:
            # The impulses of the next band must be far enough too, so look at its first rows as well.
            height = y_spacing[start]
            while (needed := y_spacing[start : start + 3 * height // 2].max()) > height:
                height = needed
            band = slice(start, min(start + height, self._rows.size))
            around = slice(max(start - height // 4, 0), band.stop + height // 4)
            self._place[band] = np.arange(band.stop - start)
            self._blocks[band] = max(self._length // x_spacing[around].max(), 1)
            self._reach[band] = y_spacing[around].max() * 3 // 5 + 1
            start += height
        self._widths = -(-self._length // self._blocks)

    def colour(self, cells: np.ndarray) -> np.ndarray:
        j, i = np.divmod(cells, self._nx)
        is_eastern, i = np.divmod(i, self._length)
        line = np.where(is_eastern, 2 * self._ny - 1 - j, j)
        blocks = self._blocks[line]
        block_start = -(-(i * blocks // self._length) * self._length // blocks)
        return self._place[line] * self._length + i - block_start

    def felt_rows(self, colour: int, rows: np.ndarray) -> np.ndarray:
        """Which of a column of global rows respond to the impulses of a colour."""
        place, column = divmod(colour, self._length)
        lines = np.flatnonzero((self._place == place) & (column < self._widths))
        return (np.abs(rows - self._rows[lines]) <= self._reach[lines]).any(axis=1)
