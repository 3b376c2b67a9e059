"""Rectangular tiles that hold about equal numbers of wet cells, and not too much land."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from parda.errors import InputError
from parda.kernels import kernel

_LAND_COST = 0.15  # an iteration's time for any point, wet or not, over what a wet one adds
_MOST_WET = 1.095  # a rank's wet cells over the mean
_SPARE_SHARES = (0.07, 0.05, 0.03)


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
    """One tile for each rank, by recursive bisection of the work. `levels` counts each column's wet cells."""

    def __init__(self, levels: np.ndarray, count: int) -> None:
        ny, nx = levels.shape
        if count > ny * nx:
            raise InputError(f"The grid has {ny * nx} columns, too few for {count} ranks. Use fewer ranks.")
        self.shape = (ny, nx)
        self.tiles = _balanced_tiles(levels, count) if count > 1 else [Tile(0, ny, 0, nx)]
        self.bounds = np.array([(t.j0, t.j1, t.i0, t.i1) for t in self.tiles])
        # Along each row in turn, the flat cell at which each tile begins, and its rank.
        j0, j1, i0, _ = self.bounds.T
        starts = np.concatenate([np.arange(*rows) * nx + i for *rows, i in zip(j0, j1, i0, strict=True)])
        order = np.argsort(starts)
        self._starts, self._ranks = starts[order], np.repeat(np.arange(count, dtype=np.int32), j1 - j0)[order]
        self._row_starts = np.searchsorted(self._starts, np.arange(ny + 1) * nx)

    def owner(self, cell: np.ndarray) -> np.ndarray:
        """The rank that holds each flat global cell; any rank for -1."""
        ranks = np.zeros(np.shape(cell), np.int32)
        if len(self.tiles) > 1:
            cells = np.array(cell, np.int64, order="C").reshape(-1)
            _find_owners(cells, self.shape[1], self._row_starts, self._starts, self._ranks, ranks.reshape(-1))
        return ranks

    def local_index(self, cell: np.ndarray, width: int = 0) -> np.ndarray:
        """Each flat global cell's flat index in its owner's tile, padded by `width`."""
        j, i = np.divmod(cell, self.shape[1])
        j0, _, i0, i1 = self.bounds.T[:, self.owner(cell)]
        return (j - j0 + width) * (i1 - i0 + 2 * width) + i - i0 + width


@kernel
def _find_owners(
    cells: np.ndarray, width: int, row_starts: np.ndarray, starts: np.ndarray, ranks: np.ndarray, out: np.ndarray
) -> None:
    low = 0
    for n, cell in enumerate(cells):
        # Cells mostly come in order, and so often lie in the same run as the one before.
        if cell < starts[low] or (low + 1 < starts.size and cell >= starts[low + 1]):
            row = min(max(cell // width, 0), row_starts.size - 2)
            low, high = row_starts[row], row_starts[row + 1]
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if starts[middle] <= cell else (low, middle)
        out[n] = ranks[low]


def _balanced_tiles(levels: np.ndarray, count: int) -> list[Tile]:
    """The tiles that heed land most while no rank has too many wet cells.

    Land takes as much memory as sea and some of its time. By wet cells alone, one tile of a thousand would cover
    Asia, with fifty times the mean area.
    """
    whole, limit = Tile(0, levels.shape[0], 0, levels.shape[1]), _MOST_WET * levels.sum() / count
    failed = []
    for weights in _weightings(levels):
        work = np.empty(levels.shape, weights.dtype)
        for row, depths in zip(work, levels, strict=True):  # all at once would take a plane of 64-bit indices
            row[:] = weights[depths]
        tiles = _bisect(work, whole, count)
        if max(levels[tile.slices].sum() for tile in tiles) <= limit:
            return tiles
        failed.append(tiles)
    # Tiles so small that one more row breaks the limit: the first weighting that aimed to keep it.
    return failed[1]


def _weightings(levels: np.ndarray) -> Iterator[np.ndarray]:
    """Work by a column's number of wet cells, in whole numbers so that every rank cuts alike.

    First by the time that it takes, which suits large tiles, since each has its share of land. Then by wet cells,
    with land and shallows counted as deep as the spare share of the ranks allows.
    """
    depths = np.arange(int(levels.max()) + 1)
    columns = sum(np.bincount(row, minlength=depths.size) for row in levels)
    unit = max(20_000 // depths.size, 1)
    cells = unit * depths
    yield (cells + max(round(_LAND_COST * cells[-1]), 1)).astype(np.min_scalar_type(2 * cells[-1] + 1))
    floors = np.arange(1, cells[-1] // 4 + 2)
    totals = np.array([columns @ np.maximum(cells, floor) for floor in floors])
    for share in _SPARE_SHARES:
        floor = int(np.searchsorted(totals, (1 + share) * (columns @ cells)))
        yield np.maximum(cells, max(floor, 1)).astype(np.min_scalar_type(cells[-1] + 1))


def _bisect(work: np.ndarray, box: Tile, count: int) -> list[Tile]:
    if count == 1:
        return [box]
    cuts = [cut for axis in (0, 1) if (cut := _best_cut(work, box, count, axis))]
    _, first, second, share = min(cuts, key=lambda cut: cut[0])
    return _bisect(work, first, share) + _bisect(work, second, count - share)


def _best_cut(work: np.ndarray, box: Tile, count: int, axis: int) -> tuple[float, Tile, Tile, int] | None:
    """The cost, both halves and the first half's ranks, for the best cut across one axis."""
    length, breadth = box.shape if axis == 0 else box.shape[::-1]
    if length == 1:
        return None
    running = np.cumsum(work[box.slices].sum(axis=1 - axis, dtype=np.int64))
    position = np.arange(1, length)
    before = running[:-1] / running[-1]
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
