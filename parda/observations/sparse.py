"""A sparse matrix from one tiled field to values at sites, with the same bits on any tiling.

A site's owner holds its row and sums the terms in their fixed order; the few cells that lie on other tiles are
sent to it. In the adjoint each cell's owner adds the terms in the global order of their sites. No halo is needed.
"""

import copy
from collections.abc import Callable, Iterable

import numpy as np

from parda.grid.geometry import Grid
from parda.kernels import kernel
from parda.observations.stencils import Terms
from parda.parallel.route import Route

_REMOTE = np.dtype([("row", "i8"), ("owner", "i8"), ("index", "i8"), ("weight", "f8"), ("order", "i8")])


class SparseRows:
    """Row r gives entry `targets[r]` of the result; `orders` increase. Making one is not collective."""

    def __init__(
        self, grid: Grid, targets: np.ndarray, orders: np.ndarray, chunks: Iterable[Terms], most_terms: int = 8
    ) -> None:
        self.comm = grid.comm
        self.targets = targets.astype(np.uint32)
        self.orders = np.ascontiguousarray(orders)
        tile_sizes = np.array([tile.size for tile in grid.tiling.tiles])
        narrow = np.int32 if max(grid.nz * tile_sizes.max(), most_terms * targets.size) < 2**31 else np.int64
        self.starts = np.zeros(targets.size + 1, narrow)
        # Room for the most terms that there can be; the pages that stay unwritten take no memory.
        index, weight = np.empty(most_terms * targets.size, narrow), np.empty(most_terms * targets.size)
        remote = [np.empty(0, _REMOTE)]
        row = filled = 0
        for terms in chunks:
            ends = np.cumsum(terms.counts)
            owner = grid.tiling.owner(terms.cell)
            places = terms.level * tile_sizes[owner] + grid.tiling.local_index(terms.cell)
            away = np.flatnonzero(owner != self.comm.rank)
            table = np.empty(away.size, _REMOTE)
            table["row"] = row + np.searchsorted(ends, away, side="right")
            table["owner"], table["index"], table["weight"] = owner[away], places[away], terms.weight[away]
            table["order"] = self.orders[table["row"]]
            remote.append(table)
            places[away] = -1
            index[filled : filled + places.size], weight[filled : filled + places.size] = places, terms.weight
            self.starts[row + 1 : row + 1 + ends.size] = filled + ends
            row, filled = row + ends.size, filled + places.size
        self.index: np.ndarray = index[:filled]  # -1 for a cell on another tile
        self.weight = weight[:filled]
        self.remote = np.concatenate(remote)

    def unsigned(self) -> "SparseRows":
        """The matrix of absolute weights."""
        twin = copy.copy(self)
        twin.weight = np.abs(self.weight)
        twin.remote = self.remote.copy()
        twin.remote["weight"] = np.abs(self.remote["weight"])
        return twin


class Sampler:
    """Some rows of a matrix, in increasing order and each with a factor, ready to apply. All calls are collective."""

    def __init__(self, matrix: SparseRows, rows: np.ndarray, factors: np.ndarray) -> None:
        self._matrix = matrix
        self._rows, self._factors = rows.astype(np.uint32), np.ascontiguousarray(factors, float)
        place = np.searchsorted(rows, matrix.remote["row"])
        chosen = np.append(rows, -1)[place] == matrix.remote["row"]
        remote = matrix.remote[chosen]
        self._remote_targets, self._remote_factors = matrix.targets[remote["row"]], self._factors[place[chosen]]
        self._route = Route(matrix.comm, remote["owner"])
        guests = self._route.send(remote)
        self._has_traffic = bool(remote.size or guests.size)
        self._guest_index = guests["index"].copy()
        # Other ranks' terms in this tile's cells, in global order, and how many of our rows come before each.
        self._guest_queue = np.argsort(guests["order"], kind="stable")
        self._guest_turn = np.searchsorted(matrix.orders[rows], guests["order"][self._guest_queue])
        self._guest_weight = guests["weight"].copy()

    def places(self) -> np.ndarray:
        """Those that any rank's rows read in this rank's flat field, with repeats. Not collective."""
        return np.concatenate([self._matrix.index[self._matrix.index >= 0], self._guest_index])

    def moved(self, new_places: Callable[[np.ndarray], np.ndarray]) -> "Sampler":
        """For a field that is laid out in another way. Not collective."""
        twin, index = copy.copy(self), self._matrix.index
        twin._matrix, twin._guest_index = copy.copy(self._matrix), new_places(self._guest_index)
        twin._matrix.index = np.where(index < 0, index, new_places(np.maximum(index, 0))).astype(index.dtype)
        return twin

    def add_samples(self, field: np.ndarray, y: np.ndarray) -> None:
        """y += A field."""
        flat, matrix = field.reshape(-1), self._matrix
        ghosts = self._route.reply(flat[self._guest_index].astype(float)) if self._has_traffic else _NONE
        _gather(self._rows, self._factors, matrix.targets, matrix.starts, matrix.index, matrix.weight, flat, ghosts, y)

    def add_adjoint(self, y: np.ndarray, field: np.ndarray) -> None:
        """field += Aᵀ y."""
        assert field.flags.c_contiguous
        matrix, guests = self._matrix, _NONE
        if self._has_traffic:
            guests = self._guest_weight * self._route.send(self._remote_factors * y[self._remote_targets])
        own = (self._rows, self._factors, matrix.targets, matrix.starts, matrix.index, matrix.weight)
        _scatter(*own, y, self._guest_queue, self._guest_turn, self._guest_index, guests, field.reshape(-1))


_NONE = np.empty(0)


@kernel
def _gather(
    rows: np.ndarray,
    factors: np.ndarray,
    targets: np.ndarray,
    starts: np.ndarray,
    index: np.ndarray,
    weight: np.ndarray,
    field: np.ndarray,
    ghosts: np.ndarray,
    y: np.ndarray,
) -> None:
    ghost = 0
    for n in range(rows.size):
        row = rows[n]
        total = 0.0
        for term in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            if index[term] >= 0:
                total += weight[term] * field[np.uint64(index[term])]
            else:
                total += weight[term] * ghosts[ghost]
                ghost += 1
        y[targets[row]] += factors[n] * total


@kernel
def _scatter(
    rows: np.ndarray,
    factors: np.ndarray,
    targets: np.ndarray,
    starts: np.ndarray,
    index: np.ndarray,
    weight: np.ndarray,
    y: np.ndarray,
    queue: np.ndarray,
    turn: np.ndarray,
    guest_index: np.ndarray,
    guests: np.ndarray,
    field: np.ndarray,
) -> None:
    begin = 0
    for guest in range(queue.size + 1):
        end = turn[guest] if guest < queue.size else rows.size
        for n in range(np.uint64(begin), np.uint64(end)):
            row = rows[n]
            value = factors[n] * y[targets[row]]
            for term in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                if index[term] >= 0:
                    field[np.uint64(index[term])] += weight[term] * value
        if guest < queue.size:
            field[guest_index[queue[guest]]] += guests[queue[guest]]
        begin = end
