"""Interpolation from a graph to the next finer, over edges only, so that nothing crosses land."""

import numpy as np

from parda.covariance.horizontal import stencils
from parda.covariance.horizontal.graph import AXIS_OF_SIDE, FOLD, Edges, Graph
from parda.covariance.horizontal.halving import Halving
from parda.covariance.horizontal.partition import Cuts
from parda.covariance.horizontal.patches import Entries, Patch, ends, in_lines, patch_and_adjoint

# An opening of less than this part of a node's breadth counts for less, or a bay would sway the sea outside it.
_NARROW = 0.5


def added_variance(halvings: int) -> float:
    """The second moment, in cells², that interpolating through so many halvings adds to a correlation."""
    return 2 * sum((1.25 if step else 0.75) * 4**step for step in range(halvings))


class Interpolation:
    """Linear along the halved axis, then smoothed by [¼ ½ ¼] unless the blocks are down to one cell. Collective.

    Repeated, it tends to a quartic B-spline, which has the smooth first and second derivatives that currents need.
    Values lie in a graph's slots. Sets of rows are masks of the tile's rows.
    """

    def __init__(self, halving: Halving, open_levels: np.ndarray) -> None:
        """`open_levels` is shared with the levels above, and comes to count these too."""
        fine, coarse, axis = halving.fine, halving.coarse, halving.axis
        self._axis, self._top, self._open = axis, fine.top, open_levels
        self._fine, self._coarse = fine.shape, coarse.shape
        lines = halving.lines[axis]
        self._skipped = int(np.count_nonzero(lines < 1)) - 2 if lines.max(initial=0) > 0 else 0
        for faces in fine.faces[axis]:
            open_levels += faces > 0  # an edge between first nodes that is open on one level is so on all above

        finer, coarser = fine.partition.cuts[axis], coarse.partition.cuts[axis]
        listed = fine.listed.node[AXIS_OF_SIDE[fine.listed.side] == axis]
        always = np.concatenate([listed, np.arange(fine.firsts, fine.size), ends(fine, axis), _at_narrows(fine, axis)])

        def odd_rows(is_odd_line: np.ndarray, *more: np.ndarray) -> np.ndarray:
            is_odd = np.zeros(fine.size, bool)
            is_odd[np.concatenate([always, in_lines(fine, axis, is_odd_line), *more])] = True
            slots = np.flatnonzero(is_odd)
            return slots[fine.cells[slots] > 0]

        def from_parents(slots: np.ndarray) -> Entries:
            entries = _blend(fine, axis, slots, linear)
            return _summed(entries._replace(column=halving.parents(entries.column)))

        linear = _linear_weights(finer, coarser)
        parent, is_upper = np.divmod(np.arange(lines.size) - self._skipped, 2)
        is_odd_line = (linear[:, finer.owned] != 0.25 * np.array([1 - is_upper, is_upper])).any(axis=0)
        next_parent = parent + 2 * is_upper - 1
        is_odd_line |= (parent != lines) | (np.minimum(parent, next_parent) < 0) | (next_parent >= coarser.owned.size)
        # A stray's parent is not where the array kernel looks for it, nor is it for the stray's neighbours.
        edges = fine.edges(halving.strays)
        beside = edges.other[AXIS_OF_SIDE[edges.side] == axis]
        beside = fine.slots(beside[fine.partition.owner(beside) == fine.partition.grid.comm.rank])
        rows = odd_rows(is_odd_line, halving.strays, beside)
        self._patches = [patch_and_adjoint(coarse, fine, axis, rows, from_parents, halving.lines)]
        if finer.halvings:
            weights, same = _smoothing_weights(finer), [np.arange(length) for length in fine.partition.shape]
            rows = odd_rows((weights[:, finer.owned] != 0.25).any(axis=0))
            self._patches.append(
                patch_and_adjoint(fine, fine, axis, rows, lambda s: _summed(_blend(fine, axis, s, weights)), same)
            )

    @property
    def nbytes(self) -> int:
        return sum(patch.nbytes for pair in self._patches for patch in pair)

    def forward(
        self, x: np.ndarray, out: np.ndarray, work: np.ndarray, between: np.ndarray, rows: np.ndarray, add: bool,
        is_variance: bool = False,
    ) -> None:  # fmt: skip
        """Into some `rows`, by way of the rows `between` of `work`. A variance keeps its sign across the fold."""
        smooths = len(self._patches) > 1
        linear, wanted, add_now = (work, between, False) if smooths else (out, rows, add)
        patch = self._patches[0][0]
        values = patch.multiply(x, linear, wanted, add_now, is_variance)
        arrays = _firsts(x, self._coarse), _firsts(linear, self._fine)
        stencils.split(*arrays, self._open, self._top, wanted, self._axis, self._skipped, add_now)
        patch.paste(values, linear, wanted)
        if smooths:
            self._smooth(self._patches[1][0], work, out, rows, add, is_variance)

    def add_squares(self, x: np.ndarray, rows: np.ndarray, total: np.ndarray) -> None:
        """Of the last step's result, to the grid's (levels, ny, nx)."""
        patch, row = self._patches[0][0], np.zeros(total.shape[2], x.dtype)
        patched = patch.slots, patch.lines, patch.multiply(x, x, rows, False, False)
        stencil = self._open, self._top, rows, self._axis, self._skipped
        stencils.add_squared_split(_firsts(x, self._coarse), total, *stencil, *patched, row)

    def adjoint(self, y: np.ndarray, out: np.ndarray, work: np.ndarray, between: np.ndarray, rows: np.ndarray) -> None:
        """Into some of the coarser graph's `rows`. y must be 0 on land."""
        if len(self._patches) > 1:
            self._smooth(self._patches[1][1], y, work, between, False, False)
            y = work
        patch = self._patches[0][1]
        arrays = _firsts(y, self._fine), _firsts(out, self._coarse)
        stencils.merge(*arrays, self._open, self._top, rows, self._axis, self._skipped)
        patch.paste(patch.multiply(y, out, rows, False, False), out, rows)

    def clear(self, out: np.ndarray, rows: np.ndarray) -> None:
        """Zero some of the finer graph's rows, and all its nodes that are not first in their block."""
        firsts = _firsts(out, self._fine)
        firsts[:, rows], out[firsts.size :] = 0.0, 0.0

    def _smooth(
        self, patch: Patch, x: np.ndarray, out: np.ndarray, rows: np.ndarray, add: bool, is_variance: bool
    ) -> None:
        values = patch.multiply(x, out, rows, add, is_variance)
        stencils.smooth(_firsts(x, self._fine), _firsts(out, self._fine), self._open, self._top, rows, self._axis, add)
        patch.paste(values, out, rows)


def _firsts(values: np.ndarray, shape: tuple[int, int, int]) -> np.ndarray:
    return values[: shape[0] * shape[1] * shape[2]].reshape(shape)


def _linear_weights(finer: Cuts, coarser: Cuts) -> np.ndarray:
    """[behind or ahead, block]: the weight of the next parent on that side. It is ¼ or 0 where widths are even."""
    parent = coarser.block_of(finer.bounds[:-1])
    offset = finer.centres - coarser.centres[parent]
    behind = np.append(coarser.widths[[0, -1]].mean(), coarser.gaps[:-1])
    return np.maximum([-offset / behind[parent], offset / coarser.gaps[parent]], 0.0)


def _smoothing_weights(cuts: Cuts) -> np.ndarray:
    """[behind or ahead, block]: ¼, or beside the last block what leaves a slope as it is."""
    ahead = np.where(np.isfinite(cuts.gaps), cuts.gaps, cuts.widths)
    gaps = np.array([np.append(cuts.widths[[0, -1]].mean(), ahead[:-1]), ahead]) / 2**cuts.halvings
    weights = 0.5 / (gaps * gaps.sum(axis=0))
    return weights / np.maximum(weights.sum(axis=0) / 0.75, 1)


def _at_narrows(graph: Graph, axis: int) -> np.ndarray:
    """The slots of first nodes with a narrow edge in the arrays."""
    if _NARROW * np.diff(graph.partition.cuts[1 - axis].bounds).max() <= 1:
        return np.empty(0, int)
    cuts, faces = graph.partition.cuts[axis], graph.faces[axis]
    widths = np.diff(cuts.bounds)[cuts.owned].reshape((1, -1) if axis else (-1, 1))
    least = _NARROW * _firsts(graph.cells, graph.shape) / widths
    behind = np.roll(faces, 1, axis + 1)
    return np.flatnonzero((faces > 0) & (faces < least) | (behind > 0) & (behind < least))


def _blend(graph: Graph, axis: int, slots: np.ndarray, weights: np.ndarray) -> Entries:
    """Rows that take a weight from each open side, shared among its edges by their faces, and the rest from self."""
    edges, ids = graph.edges(slots), graph.ids(slots)
    edges = edges.where(AXIS_OF_SIDE[edges.side] == axis)
    is_ahead = (edges.side % 2) | (edges.side == FOLD)
    side = 2 * edges.node + is_ahead
    line = graph.partition.place(ids)[axis + 1][edges.node]
    least = _NARROW * graph.cells[slots][edges.node] / np.diff(graph.partition.cuts[axis].bounds)[line]
    shares = weights[is_ahead, line] * edges.faces / np.maximum(np.bincount(side, edges.faces)[side], least)
    rest = 1 - np.bincount(edges.node, shares, slots.size)
    used = shares > 0
    shares = shares * signs(graph, edges)
    return Entries(
        np.append(slots, slots[edges.node[used]]), np.append(ids, edges.other[used]), np.append(rest, shares[used])
    )


def signs(graph: Graph, edges: Edges) -> np.ndarray:
    """A component of a vector changes sign across the fold."""
    return np.where((edges.side == FOLD) & (graph.partition.point != "T"), -1.0, 1.0)


def _summed(entries: Entries) -> Entries:
    """With one entry for each row and column."""
    order = np.lexsort((entries.column, entries.row))
    row, column = entries.row[order], entries.column[order]
    is_new = (np.diff(row, prepend=-1) | np.diff(column, prepend=-1)) != 0
    return Entries(row[is_new], column[is_new], np.bincount(np.cumsum(is_new) - 1, entries.weight[order]))
