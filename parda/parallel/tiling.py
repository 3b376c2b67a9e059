"""Rectangular tiles that hold about equal numbers of wet cells."""

from dataclasses import dataclass

import numpy as np

from parda.errors import InputError


@dataclass(frozen=True)
class Tile:
    """Rows j0 <= j < j1 and columns i0 <= i < i1 of the global grid."""

    j0: int
    j1: int
    i0: int
    i1: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.j1 - self.j0, self.i1 - self.i0

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.j0, self.j1), slice(self.i0, self.i1)

    def indices(self, width: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Global j as a column and i as a row, for the tile and a halo around it."""
        return np.arange(self.j0 - width, self.j1 + width)[:, None], np.arange(self.i0 - width, self.i1 + width)


class Tiling:
    """One tile for each rank, by recursive bisection of the work."""

    def __init__(self, work: np.ndarray, count: int) -> None:
        ny, nx = work.shape
        if count > ny * nx:
            raise InputError(f"The grid has {ny * nx} columns, too few for {count} ranks. Use fewer ranks.")
        table = np.zeros((ny + 1, nx + 1), np.int64)
        np.cumsum(np.cumsum(work, 0, dtype=np.int64), 1, out=table[1:, 1:])
        self.shape = (ny, nx)
        self.tiles = _bisect(table, Tile(0, ny, 0, nx), count)
        self._bounds = np.array([(t.j0, t.j1, t.i0, t.i1) for t in self.tiles])
        self._ranks = np.empty(ny * nx, np.int32)
        for rank, tile in enumerate(self.tiles):
            self._ranks.reshape(ny, nx)[tile.slices] = rank

    def owner(self, cell: np.ndarray) -> np.ndarray:
        """The rank that holds each flat global cell."""
        return self._ranks[cell]

    def local_index(self, cell: np.ndarray, width: int = 0) -> np.ndarray:
        """Each flat global cell's flat index in its owner's tile, padded by `width`."""
        j, i = np.divmod(cell, self.shape[1])
        j0, _, i0, i1 = self._bounds.T[:, self.owner(cell)]
        return (j - j0 + width) * (i1 - i0 + 2 * width) + i - i0 + width


def _bisect(table: np.ndarray, box: Tile, count: int) -> list[Tile]:
    if count == 1:
        return [box]
    cuts = [cut for axis in (0, 1) if (cut := _best_cut(table, box, count, axis))]
    _, first, second, share = min(cuts, key=lambda cut: cut[0])
    return _bisect(table, first, share) + _bisect(table, second, count - share)


def _best_cut(table: np.ndarray, box: Tile, count: int, axis: int) -> tuple[float, Tile, Tile, int] | None:
    """The cost, both halves and the first half's ranks, for the best cut across one axis."""
    length, breadth = box.shape if axis == 0 else box.shape[::-1]
    if length == 1:
        return None
    corner = table[box.j0 : box.j1 + 1, box.i0 : box.i1 + 1]
    running = corner[:, -1] - corner[:, 0] if axis == 0 else corner[-1] - corner[0]
    running = (running - running[0]).astype(float)
    if running[-1] == 0:
        running = np.arange(length + 1.0)
    position = np.arange(1, length)
    before = running[1:-1] / running[-1]
    # Each half takes the number of ranks nearest to its share of the work, and a column at least for each.
    share = np.clip(np.rint(before * count), 1, count - 1)
    share = np.clip(share, count - (length - position) * breadth, position * breadth)
    imbalance = np.maximum(before / share, (1 - before) / (count - share)) * count
    # Halos are redundant work, so a long cut or a lopsided one has to pay for itself in balance.
    cost = imbalance + 0.02 * breadth / length + 0.05 * np.abs(share / count - 0.5)
    best = int(np.argmin(cost))
    cut = int(position[best])
    if axis == 0:
        halves = Tile(box.j0, box.j0 + cut, box.i0, box.i1), Tile(box.j0 + cut, box.j1, box.i0, box.i1)
    else:
        halves = Tile(box.j0, box.j1, box.i0, box.i0 + cut), Tile(box.j0, box.j1, box.i0 + cut, box.i1)
    return float(cost[best]), *halves, int(share[best])
