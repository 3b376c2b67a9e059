"""The graphs between some coarse ones and the grid, and which of their rows need any work."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parda.covariance.horizontal.partition import GRID, Halvings, Partition
from parda.grid.geometry import Grid
from parda.parallel.topology import Point


def finer(halvings: Halvings) -> Halvings:
    """Blocks become square first. Of a square's two steps the larger is along j, where whole rows are blended."""
    j, i = halvings
    return (j, i - 1) if i >= j else (j - 1, i)


def path(halvings: Halvings) -> list[Halvings]:
    """From a graph to the grid."""
    return [halvings] if halvings == GRID else [halvings, *path(finer(halvings))]


class Rows(NamedTuple):
    """Masks of a tile's rows: two of a graph's own, then two of the next finer graph's."""

    nonzero: np.ndarray  # where its values may be other than 0
    read: np.ndarray  # where they must be right, be it 0
    between: np.ndarray  # where its linear interpolation must be
    written: np.ndarray  # where its interpolation must be


class Tree:
    """Its root is the grid. Not collective."""

    def __init__(self, grid: Grid, point: Point, leaves: Sequence[Halvings]) -> None:
        graphs = sorted({step for leaf in leaves for step in path(leaf)}, key=lambda h: (sum(h), h))
        self.partitions = {halvings: Partition(grid, point, halvings) for halvings in graphs}
        self.coarse = graphs[1:]  # each after the next finer
        self._known: dict[tuple[Halvings, bytes], dict[Halvings, Rows]] = {}

    def rows(self, sources: Sequence[tuple[Halvings, np.ndarray]]) -> dict[Halvings, Rows]:
        """For values that start in some global rows of some graphs."""
        graphs = [h for h in self.coarse if any(h in path(source) for source, _ in sources)]
        cuts = {h: self.partitions[h].cuts[0] for h in (GRID, *graphs)}
        parents = {h: cuts[h].block_of(cuts[finer(h)].bounds[:-1]) for h in graphs}
        spreads = {h: h[0] > finer(h)[0] for h in graphs}
        nonzero, reached = {h: np.zeros(each.blocks, bool) for h, each in cuts.items()}, {}
        for halvings, rows in sources:
            nonzero[halvings] |= rows
        for h in reversed(graphs):
            reached[h] = _widened(_widened(nonzero[h][parents[h]], spreads[h]), spreads[h])
            nonzero[finer(h)] |= reached[h]

        def owned(halvings: Halvings, rows: np.ndarray) -> np.ndarray:
            return rows[cuts[halvings].first : cuts[halvings].stop]

        read, result = {GRID: nonzero[GRID]}, {GRID: Rows(*[owned(GRID, nonzero[GRID])] * 4)}
        for h in graphs:
            # Where branches meet, each adds only to the rows that it reaches.
            written = reached[h] if len(sources) > 1 else read[finer(h)]
            between = _widened(written, spreads[h])
            read[h] = np.zeros(cuts[h].blocks, bool)
            read[h][parents[h][_widened(between, spreads[h])]] = True
            below = owned(finer(h), between), owned(finer(h), written)
            result[h] = Rows(owned(h, nonzero[h]), owned(h, read[h]), *below)
        return result

    def rows_of_one(self, source: Halvings, rows: np.ndarray) -> dict[Halvings, Rows]:
        """The same for one graph, remembered, as all levels' probes ask for much the same."""
        key = source, rows.tobytes()
        if key not in self._known:
            self._known[key] = self.rows([(source, rows)])
        return self._known[key]

    def forget(self) -> None:
        self._known.clear()


def _widened(rows: np.ndarray, spreads: bool) -> np.ndarray:
    """By a row on each side, for a step along j."""
    wider = rows.copy()
    wider[1:] |= spreads & rows[:-1]
    wider[:-1] |= spreads & rows[1:]
    return wider
