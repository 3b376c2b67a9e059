"""The water of a few levels as a graph: a node is a connected piece of water within a block.

A block's first node is the piece that holds its deepest column. First nodes, and the edges between those of one
tile, are arrays. Lists hold the rest: a block's other pieces, and edges to them or across a tile's side, the seam
or the fold.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from parda.covariance.horizontal.ghosts import Ghosts, deliver
from parda.covariance.horizontal.partition import PIECE_BITS, PIECE_MASK, Partition
from parda.kernels import kernel

# The side of a node by which an edge leaves. Both ends of an edge across the fold face north.
SOUTH, NORTH, WEST, EAST, FOLD = range(5)
AXIS_OF_SIDE = np.array([0, 0, 1, 1, 0])
NO_COLUMN = np.iinfo(np.int64).max


class Edges(NamedTuple):
    """Each edge is listed at both its ends."""

    node: np.ndarray
    side: np.ndarray
    other: np.ndarray  # the id at the far end
    faces: np.ndarray  # how many open faces of the grid it stands for

    def where(self, chosen: np.ndarray) -> "Edges":
        return Edges(*(column[chosen] for column in self))


def joined(parts: list[Edges]) -> Edges:
    return Edges(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))


@dataclass
class Graph:
    """One rank's nodes. Their values lie in slots: a (levels, rows, columns) array of first nodes, then the others."""

    partition: Partition
    top: int  # the first level
    levels: int
    others: np.ndarray  # sorted ids of the nodes that are not first in their block
    cells: np.ndarray  # by slot, how many wet cells a node has; 0 for a dry block
    deepest: np.ndarray  # by slot, least for the deepest column; modulo the grid's size, that column's flat index
    faces: np.ndarray  # [axis, k, j, i]: open faces between a first node and the next one in the tile
    listed: Edges  # by slot, in order

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.levels, *self.partition.shape

    @property
    def firsts(self) -> int:
        return self.faces[0].size

    @property
    def size(self) -> int:
        return self.firsts + self.others.size

    def ids(self, slots: np.ndarray) -> np.ndarray:
        return _ids(slots.astype(np.int64, copy=False), self._frame(), self.others)

    def slots(self, ids: np.ndarray) -> np.ndarray:
        """Of nodes that this rank owns."""
        return _slots(ids, self._frame(), self.others)

    def ghosts(self, ids: np.ndarray) -> Ghosts:
        """Collective."""
        return Ghosts(self.partition.grid.comm, ids, self.partition.owner(ids), self.slots)

    def edges(self, slots: np.ndarray) -> Edges:
        """All edges of some slots, in an order that no tiling changes. `node` counts along `slots`."""
        faces = self.faces.reshape(2, -1)
        return Edges(*_edges(slots, self.ids(slots), self._frame(), faces, *self.listed))

    def edges_anywhere(self, ids: np.ndarray) -> Edges:
        """The same for nodes of any rank. Collective."""
        comm = self.partition.grid.comm
        asked, number, rank = deliver(
            comm, self.partition.owner(ids), ids, np.arange(ids.size), np.full(ids.size, comm.rank)
        )
        found = self.edges(self.slots(asked))
        answer = Edges(*deliver(comm, rank[found.node], number[found.node], *found[1:]))
        return answer.where(np.argsort(answer.node, kind="stable"))

    def _frame(self) -> tuple[int, ...]:
        rows, columns = self.partition.cuts
        return self.top, rows.first, columns.first, *self.shape, *self.partition.whole


def finest_graph(partition: Partition, levels: range) -> Graph:
    """The grid itself."""
    grid, wet = partition.grid, partition.grid.levels(partition.point)
    k = np.array(levels, np.int16)[:, None, None]
    is_wet = k < wet
    faces = np.zeros((2, *is_wet.shape), np.int32)
    faces[0, :, :-1], faces[1, :, :, :-1] = is_wet[:, :-1] & is_wet[:, 1:], is_wet[..., :-1] & is_wet[..., 1:]
    deepest = np.where(is_wet, (grid.nz - wet.astype(np.int64)) * grid.mesh.levels.size + grid.cells(), NO_COLUMN)
    listed = _edges_out_of_the_tile(partition, wet, k.ravel())
    cells = is_wet.ravel().astype(np.int32)
    return Graph(partition, levels.start, len(levels), np.empty(0, np.int64), cells, deepest.ravel(), faces, listed)


def _edges_out_of_the_tile(partition: Partition, wet: np.ndarray, levels: np.ndarray) -> Edges:
    grid, point, tile = partition.grid, partition.point, partition.grid.tile
    is_rim = np.ones(tile.shape, bool)
    is_rim[1:-2, 1:-1] = False  # two rows in the north, where the fold's duplicates are
    place = np.flatnonzero(is_rim & (wet > levels[0]))
    j, i = np.divmod(place, tile.shape[1])
    parts = []
    for side, (dj, di) in {SOUTH: (-1, 0), NORTH: (1, 0), WEST: (0, -1), EAST: (0, 1)}.items():
        beyond = tile.j0 + j + dj, tile.i0 + i + di
        cell, mirrored = grid.topology.source(*beyond, point)
        leaves = (j + dj < 0) | (j + dj >= tile.shape[0]) | (i + di < 0) | (i + di >= tile.shape[1])
        counts = np.where(mirrored, side == NORTH, leaves) & (cell != (tile.j0 + j) * grid.topology.nx + tile.i0 + i)
        shared = np.minimum(wet[j, i], grid.mesh.shallowest(grid.mesh.levels, *beyond, point)) * counts
        k, n = np.nonzero(levels[:, None] < shared)
        other = partition.name(levels[k], *np.divmod(cell[n], grid.topology.nx))
        parts.append(Edges(k * tile.size + place[n], np.where(mirrored[n], FOLD, side), other, np.ones(n.size, int)))
    edges = joined(parts)
    return edges.where(np.argsort(edges.node, kind="stable"))


@kernel
def _ids(slots: np.ndarray, frame: tuple[int, ...], others: np.ndarray) -> np.ndarray:
    top, j0, i0, levels, ny, nx, rows, columns = frame
    ids = np.empty(slots.size, np.int64)
    for n, slot in enumerate(slots):
        if slot >= levels * ny * nx:
            ids[n] = others[slot - levels * ny * nx]
        else:
            line = slot // nx
            k = line // ny
            ids[n] = (((top + k) * rows + j0 + line - k * ny) * columns + i0 + slot - line * nx) << PIECE_BITS
    return ids


@kernel
def _slots(ids: np.ndarray, frame: tuple[int, ...], others: np.ndarray) -> np.ndarray:
    top, j0, i0, levels, ny, nx, rows, columns = frame
    slots = np.empty(ids.size, np.int64)
    for n, name in enumerate(ids):
        if name & PIECE_MASK:
            slots[n] = levels * ny * nx + _first_at_least(others, name)
        else:
            block = name >> PIECE_BITS
            line = block // columns
            k = line // rows
            slots[n] = ((k - top) * ny + line - k * rows - j0) * nx + block - line * columns - i0
    return slots


@kernel
def _first_at_least(ordered: np.ndarray, value: int) -> int:
    low, high = 0, ordered.size
    while low < high:
        middle = (low + high) // 2
        if ordered[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def _edges(
    slots: np.ndarray, ids: np.ndarray, frame: tuple[int, ...], faces: np.ndarray,
    listed_slot: np.ndarray, listed_side: np.ndarray, listed_other: np.ndarray, listed_faces: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:  # fmt: skip
    begins, room, at = np.empty(slots.size, np.int64), 4 * slots.size, 0
    for n, slot in enumerate(slots):
        if (at > 0 and listed_slot[at - 1] >= slot) or (at < listed_slot.size and listed_slot[at] < slot):
            at = _first_at_least(listed_slot, slot)
        begins[n] = at
        while at < listed_slot.size and listed_slot[at] == slot:
            at += 1
        room += at - begins[n]
    node, code, length = np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room, np.int64)
    count = 0
    for n, slot in enumerate(slots):
        first = count
        if slot < faces.shape[1]:
            for side in range(4):
                axis, way = side // 2, 2 * (side % 2) - 1
                behind = slot - (way < 0) * (1 if axis else frame[5])
                if behind >= 0 and faces[axis, behind] > 0:
                    code[count] = (ids[n] + way * ((1 if axis else frame[7]) << PIECE_BITS)) * 8 + side
                    length[count] = faces[axis, behind]
                    count += 1
        at = begins[n]
        while at < listed_slot.size and listed_slot[at] == slot:
            code[count], length[count] = listed_other[at] * 8 + listed_side[at], listed_faces[at]
            count, at = count + 1, at + 1
        for m in range(first, count):
            node[m] = n
            while m > first and code[m - 1] > code[m]:
                code[m - 1], code[m], length[m - 1], length[m] = code[m], code[m - 1], length[m], length[m - 1]
                m -= 1
    return node[:count], code[:count] & 7, code[:count] >> 3, length[:count]
