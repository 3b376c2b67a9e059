"""The rows of an operator between graphs that its array kernel gets wrong, as a sparse matrix."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from parda.covariance.horizontal.ghosts import deliver, value_at
from parda.covariance.horizontal.graph import Graph
from parda.kernels import kernel, lean_kernel


class Entries(NamedTuple):
    row: np.ndarray  # a slot of the graph that is written
    column: np.ndarray  # an id in the graph that is read
    weight: np.ndarray


class Patch:
    """All calls are collective."""

    def __init__(self, source: Graph, target: Graph, entries: Entries) -> None:
        lines = target.partition.place(target.ids(entries.row))[1] - target.partition.cuts[0].first
        order = np.lexsort((entries.column, lines * target.size + entries.row))
        row, column = entries.row[order], entries.column[order]
        firsts = np.flatnonzero(np.diff(row, prepend=-1))
        self.slots, self._starts = row[firsts].astype(np.uint32), np.append(firsts, row.size).astype(np.uint32)
        self._weights, self._ghosts = entries.weight[order].astype(np.float32), source.ghosts(column)
        self.lines = np.searchsorted(lines[order][firsts], np.arange(target.shape[1] + 1)).astype(np.uint32)

    @property
    def nbytes(self) -> int:
        return 8 * self.slots.size + 8 * self._weights.size + self.lines.nbytes

    def multiply(self, x: np.ndarray, out: np.ndarray, wanted: np.ndarray, add: bool, unsigned: bool) -> np.ndarray:
        """The values that `out` must have in the `wanted` rows of blocks, for `paste` after the array kernel."""
        values, weights = np.empty(self.slots.size, x.dtype), np.abs(self._weights) if unsigned else self._weights
        rows = self.slots, self.lines, self._starts, self._ghosts.places, weights
        _multiply(*rows, x, self._ghosts.fetch(x), out, wanted, add, values)
        return values

    def paste(self, values: np.ndarray, out: np.ndarray, wanted: np.ndarray) -> None:
        _paste(self.slots, self.lines, wanted, values, out)


def patch_and_adjoint(
    source: Graph, target: Graph, axis: int, rows: np.ndarray, entries: Callable[[np.ndarray], Entries],
    lines: list[np.ndarray],
) -> tuple[Patch, Patch]:  # fmt: skip
    """For an operator whose array kernel is right outside `rows`. Collective.

    `entries` gives any slots' rows. `lines` maps the target's rows and columns to the source's.
    """
    comm, odd = source.partition.grid.comm, entries(rows)
    columns, *incoming = deliver(comm, source.partition.owner(odd.column), odd.column, target.ids(odd.row), odd.weight)
    columns = source.slots(columns)
    # The adjoint is wrong in the columns that those rows use, in those that the kernel takes them to use, and at
    # the tile's ends.
    is_odd = np.zeros(source.size, bool)
    is_odd[columns] = True
    reach = 0 if source is target else 1
    _mark_sources(rows[rows < target.firsts], *lines, axis, reach, is_odd[: source.firsts].reshape(source.shape))
    is_odd[ends(source, axis)] = True
    is_odd &= source.cells > 0
    is_near = np.zeros(target.size, bool)
    firsts = np.flatnonzero(is_odd[: source.firsts])
    begins = np.searchsorted(lines[axis], np.arange(source.shape[axis + 1] + 1))
    _mark_targets(firsts, begins, source.shape, axis, is_near[: target.firsts].reshape(target.shape))
    is_near[rows] = False
    plain = entries(np.flatnonzero(is_near & (target.cells > 0)))
    slots = source.slots(plain.column)
    kept = is_odd[slots]
    parts = (columns, *incoming), (slots[kept], target.ids(plain.row[kept]), plain.weight[kept])
    adjoint = Entries(*map(np.concatenate, zip(*parts, strict=True)))
    return Patch(source, target, odd), Patch(target, source, adjoint)


def in_lines(graph: Graph, axis: int, is_chosen: np.ndarray) -> np.ndarray:
    """The slots of the first nodes in some of a tile's rows (axis 0) or columns."""
    lines = [np.arange(length) for length in graph.shape]
    lines[axis + 1] = np.flatnonzero(is_chosen)
    k, j, i = np.ix_(*lines)
    return ((k * graph.shape[1] + j) * graph.shape[2] + i).ravel()


def ends(graph: Graph, axis: int) -> np.ndarray:
    line = np.arange(graph.shape[axis + 1])
    return in_lines(graph, axis, (line == 0) | (line == line.size - 1))


@kernel
def _mark_sources(
    slots: np.ndarray, rows: np.ndarray, columns: np.ndarray, axis: int, reach: int, marks: np.ndarray
) -> None:
    for slot in slots:
        k, j, i = slot // (rows.size * columns.size), slot // columns.size % rows.size, slot % columns.size
        for step in range(-reach, reach + 1):
            near_j, near_i = j + step * (1 - axis), i + step * axis
            if 0 <= near_j < rows.size and 0 <= near_i < columns.size and min(rows[near_j], columns[near_i]) >= 0:
                marks[k, rows[near_j], columns[near_i]] = True


@kernel
def _mark_targets(slots: np.ndarray, begins: np.ndarray, shape: tuple[int, ...], axis: int, marks: np.ndarray) -> None:
    for slot in slots:
        k, j, i = slot // (shape[1] * shape[2]), slot // shape[2] % shape[1], slot % shape[2]
        if axis:
            marks[k, j, max(begins[i] - 1, 0) : begins[i + 1] + 1] = True
        else:
            marks[k, max(begins[j] - 1, 0) : begins[j + 1] + 1, i] = True


@lean_kernel
def _multiply(
    slots: np.ndarray, lines: np.ndarray, starts: np.ndarray, places: np.ndarray, weights: np.ndarray,
    x: np.ndarray, ghosts: np.ndarray, out: np.ndarray, wanted: np.ndarray, add: bool, values: np.ndarray,
) -> None:  # fmt: skip
    for line in range(wanted.size):
        for n in range(lines[line], lines[line + 1] if wanted[line] else lines[line]):
            total = np.float32(0)
            for m in range(starts[n], starts[n + 1]):
                total += weights[m] * value_at(places[m], x, ghosts)
            values[n] = out[slots[n]] + total if add else total


@lean_kernel
def _paste(slots: np.ndarray, lines: np.ndarray, wanted: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    for line in range(wanted.size):
        for n in range(lines[line], lines[line + 1] if wanted[line] else lines[line]):
            out[slots[n]] = values[n]
