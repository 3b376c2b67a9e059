"""From a graph to the next coarser, whose blocks are twice as long on one axis."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from parda.covariance.horizontal.ghosts import deliver
from parda.covariance.horizontal.graph import AXIS_OF_SIDE, FOLD, NO_COLUMN, Edges, Graph, joined
from parda.covariance.horizontal.partition import PIECE_MASK, Partition
from parda.kernels import kernel
from parda.parallel.route import Route


class Halving:
    """Nodes that touch within a coarser block have one parent. All calls are collective.

    Most nodes are plain: first in their block, with a parent that is first too, and on the same rank. Arrays deal
    with those, and lists with the `strays`.
    """

    def __init__(self, fine: Graph, partition: Partition) -> None:
        self.fine, self._partition, self._comm = fine, partition, partition.grid.comm
        self.axis = int(partition.halvings[1] > fine.partition.halvings[1])
        # Along each axis, the parent's place in the coarser tile; negative if another rank has it.
        self.lines = [
            coarser.block_of(finer.bounds[finer.owned]) - coarser.first
            for finer, coarser in zip(fine.partition.cuts, partition.cuts, strict=True)
        ]
        self._pieces = np.zeros(fine.size, np.int32)
        tangled = self._tangled()
        self._pieces[tangled] = self._label(tangled)
        is_foreign = partition.owner(self._blocks_above(fine.ids(tangled))) != self._comm.rank
        self.strays = tangled[(self._pieces[tangled] > 0) | (tangled >= fine.firsts) | is_foreign]
        self.coarse = self._merged()

    def parents(self, ids: np.ndarray) -> np.ndarray:
        return self._blocks_above(ids) + self.fine.ghosts(ids).read(self._pieces)

    def _blocks_above(self, ids: np.ndarray) -> np.ndarray:
        k, *place = self.fine.partition.place(ids)
        place[self.axis] = self._partition.cuts[self.axis].block_of(
            self.fine.partition.cuts[self.axis].bounds[place[self.axis]]
        )
        return self._partition.name(k, *place)

    def _tangled(self) -> np.ndarray:
        """The slots in coarser blocks that may hold several pieces, or that lie on several ranks."""
        fine, (rows, columns) = self.fine, self._partition.cuts
        pieces = np.zeros((fine.levels, *self._partition.shape), np.int8)
        cells = fine.cells[: fine.firsts].reshape(fine.shape)
        _count_pieces(cells, fine.faces[self.axis], *self.lines, self.axis, pieces)
        above = self._blocks_above(fine.others)
        k, j, i = self._partition.place(above[self._partition.owner(above) == self._comm.rank])
        pieces[k - fine.top, j - rows.first, i - columns.first] = 2
        finer, coarser = fine.partition.cuts[self.axis], self._partition.cuts[self.axis]
        if coarser.bounds[coarser.stop] > finer.bounds[finer.stop]:
            np.moveaxis(pieces, self.axis + 1, 0)[-1:] = 2
        is_tangled = np.ones(fine.size, bool)
        _find_tangled(cells, *self.lines, pieces, is_tangled[: fine.firsts].reshape(fine.shape))
        return np.flatnonzero(is_tangled)

    def _label(self, slots: np.ndarray) -> np.ndarray:
        """Each one's parent's number in its block, worked out by the block's owner."""
        ids, edges = self.fine.ids(slots), self.fine.edges(slots)
        above = self._blocks_above(ids)
        owners = self._partition.owner(above)
        edges = edges.where((edges.side // 2 == self.axis) & (edges.side % 2 == 1))
        edges = edges.where(self._blocks_above(edges.other) == above[edges.node])
        ends = deliver(self._comm, owners[edges.node], ids[edges.node], edges.other)
        route = Route(self._comm, owners)
        ids, above, deepest = route.send(np.column_stack([ids, above, self.fine.deepest[slots]])).T
        order = np.argsort(ids, kind="stable")
        pairs = tuple(order[np.searchsorted(ids[order], end)] for end in ends)
        count, piece = connected_components(
            sparse.csr_array((np.ones(ends[0].size), pairs), shape=(ids.size,) * 2), directed=False
        )
        block, key = np.zeros(count, np.int64), np.full(count, NO_COLUMN)
        block[piece] = above
        np.minimum.at(key, piece, deepest)
        order = np.lexsort((key, block))
        numbers = np.empty(count, np.int32)
        numbers[order] = np.arange(count) - np.searchsorted(block[order], block[order])
        return route.reply(numbers[piece])

    def _merged(self) -> Graph:
        fine, partition = self.fine, self._partition
        parents = self.parents(fine.ids(self.strays))
        parents, stray_cells, stray_deepest = deliver(
            self._comm, partition.owner(parents), parents, fine.cells[self.strays], fine.deepest[self.strays]
        )
        others = np.unique(parents[parents & PIECE_MASK > 0])
        faces = np.zeros((2, fine.levels, *partition.shape), np.int32)
        size = faces[0].size + others.size
        cells, deepest = np.zeros(size, np.int32), np.full(size, NO_COLUMN)
        coarse = Graph(partition, fine.top, fine.levels, others, cells, deepest, faces, fine.listed)
        is_stray = np.zeros(fine.size, bool)
        is_stray[self.strays] = True
        _merge_plain(fine.cells, fine.deepest, fine.faces, is_stray, *self.lines, cells, deepest, faces)
        slots = coarse.slots(parents)
        np.add.at(cells, slots, stray_cells)
        np.minimum.at(deepest, slots, stray_deepest)
        coarse.listed = self._add_edges(coarse, joined([fine.listed, *self._array_edges_of_strays(is_stray)]))
        return coarse

    def _array_edges_of_strays(self, is_stray: np.ndarray) -> list[Edges]:
        fine, parts = self.fine, []
        strays = self.strays[self.strays < fine.firsts]
        for axis, stride in enumerate((fine.shape[2], 1)):
            faces, before = fine.faces[axis].ravel(), strays[strays >= stride] - stride
            behind = np.concatenate([strays, before[~is_stray[before]]])
            behind = behind[faces[behind] > 0]
            ahead, side = behind + stride, np.full(behind.size, 2 * axis)
            parts += [Edges(behind, side + 1, fine.ids(ahead), faces[behind])]
            parts += [Edges(ahead, side, fine.ids(behind), faces[behind])]
        return parts

    def _add_edges(self, coarse: Graph, edges: Edges) -> Edges:
        """Put finer edges into the coarser graph's arrays where they fit, and return the others."""
        partition = self._partition
        edges = Edges(self.parents(self.fine.ids(edges.node)), edges.side, self.parents(edges.other), edges.faces)
        edges = edges.where(edges.node != edges.other)
        edges = Edges(*deliver(self._comm, partition.owner(edges.node), *edges))
        axis, way = AXIS_OF_SIDE[edges.side], 2 * (edges.side % 2) - 1
        (_, j, i), (_, other_j, other_i) = partition.place(edges.node), partition.place(edges.other)
        fits = (np.where(axis, other_i - i, other_j - j) == way) & (edges.side != FOLD)
        fits &= ((edges.node | edges.other) & PIECE_MASK == 0) & (partition.owner(edges.other) == self._comm.rank)
        edges, onward = edges._replace(node=coarse.slots(edges.node)), fits & (way > 0)
        where = axis[onward] * coarse.firsts + edges.node[onward]
        np.add.at(coarse.faces.reshape(-1), where, edges.faces[onward].astype(np.int32))
        edges = edges.where(~fits)
        edges = edges.where(np.lexsort((edges.other, edges.node * 8 + edges.side)))
        is_new = np.diff(edges.node * 8 + edges.side, prepend=-1) | np.diff(edges.other, prepend=-1)
        firsts = np.flatnonzero(is_new)
        return edges.where(firsts)._replace(faces=np.add.reduceat(edges.faces, firsts))


@kernel
def _count_pieces(
    cells: np.ndarray, faces: np.ndarray, rows: np.ndarray, columns: np.ndarray, axis: int, pieces: np.ndarray
) -> None:
    """A block's first nodes lie in a line, so they make as many pieces as they outnumber their edges."""
    for k in range(len(cells)):
        for j, row in enumerate(rows):
            for i, column in enumerate(columns):
                if cells[k, j, i] > 0 and row >= 0 and column >= 0:
                    goes_on = faces[k, j, i] > 0 and (columns[i + 1] == column if axis else rows[j + 1] == row)
                    pieces[k, row, column] += not goes_on


@kernel
def _find_tangled(
    cells: np.ndarray, rows: np.ndarray, columns: np.ndarray, pieces: np.ndarray, is_tangled: np.ndarray
) -> None:
    for k in range(len(cells)):
        for j, row in enumerate(rows):
            for i, column in enumerate(columns):
                is_tangled[k, j, i] = cells[k, j, i] > 0 and (row < 0 or column < 0 or pieces[k, row, column] > 1)


@kernel
def _merge_plain(
    cells: np.ndarray, deepest: np.ndarray, faces: np.ndarray, is_stray: np.ndarray, rows: np.ndarray,
    columns: np.ndarray, coarse_cells: np.ndarray, coarse_deepest: np.ndarray, coarse_faces: np.ndarray,
) -> None:  # fmt: skip
    _, levels, ny, nx = coarse_faces.shape
    for k in range(levels):
        for j, row in enumerate(rows):
            for i, column in enumerate(columns):
                slot, parent = (k * rows.size + j) * columns.size + i, (k * ny + row) * nx + column
                if cells[slot] == 0 or is_stray[slot]:
                    continue
                coarse_cells[parent] += cells[slot]
                coarse_deepest[parent] = min(coarse_deepest[parent], deepest[slot])
                if faces[0, k, j, i] > 0 and rows[j + 1] != row and not is_stray[slot + columns.size]:
                    coarse_faces[0, k, row, column] += faces[0, k, j, i]
                if faces[1, k, j, i] > 0 and columns[i + 1] != column and not is_stray[slot + 1]:
                    coarse_faces[1, k, row, column] += faces[1, k, j, i]
