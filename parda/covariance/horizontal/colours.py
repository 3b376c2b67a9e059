"""A colouring of a graph in which nodes of one colour are far apart, so that they can be probed at once."""

import numpy as np

from parda.covariance.horizontal.lattice import Lattice
from parda.covariance.horizontal.partition import PIECE_MASK, Partition
from parda.kernels import kernel
from parda.parallel.topology import Topology


class Colouring:
    """First nodes take their block's colour on a lattice. A block's other nodes need colours of their own."""

    def __init__(self, partition: Partition, spacings: np.ndarray, is_probed: np.ndarray) -> None:
        """`spacings[axis, row]` is in blocks; `is_probed` is a global plane of blocks."""
        self._partition, self._spacings, topology = partition, spacings, partition.grid.topology
        lattice = Lattice(Topology(*partition.whole, topology.periodic, topology.fold), spacings[1], spacings[0])
        self._probed = np.flatnonzero(is_probed)
        used, self._colours = np.unique(lattice.colour(self._probed), return_inverse=True)
        self._rows = np.zeros((used.size, partition.whole[0]), bool)
        self._rows[self._colours, self._probed // partition.whole[1]] = True

    def __call__(
        self, ids: np.ndarray, is_alone: np.ndarray, is_owned: np.ndarray, levels: range
    ) -> tuple[np.ndarray, np.ndarray]:
        """The nodes' colours, and [colour, level, global row]: where there are such nodes. Collective."""
        partition, topology = self._partition, self._partition.grid.topology
        colours = self._colours[np.searchsorted(self._probed, partition.block(ids))]
        is_other = (ids & PIECE_MASK > 0) & ~is_alone  # a pond that touches nothing can have any colour
        others = np.sort(np.concatenate(partition.grid.comm.gather_all(ids[is_other & is_owned])))
        edges = (*partition.whole, topology.periodic, topology.fold is not None)
        k, j, i = partition.place(others)
        more = len(self._rows) + _first_free_colours(k, j, i, self._spacings, *edges)
        colours[is_other] = more[np.searchsorted(others, ids[is_other])]
        rows = np.zeros((more.max(initial=len(self._rows) - 1) + 1, len(levels), partition.whole[0]), bool)
        rows[: len(self._rows)], rows[more, k - levels.start, j] = self._rows[:, None], True
        return colours, rows


@kernel
def _first_free_colours(
    k: np.ndarray, j: np.ndarray, i: np.ndarray, spacings: np.ndarray, ny: int, nx: int, periodic: bool, fold: bool
) -> np.ndarray:
    """Each node in turn takes the first colour that no earlier one near it has."""
    colours, seen_by = np.zeros(k.size, np.int64), np.full(k.size + 1, -1)
    for n in range(k.size):
        rows, columns = spacings[0, j[n]], spacings[1, j[n]]
        m = n - 1
        while m >= 0 and k[m] == k[n] and j[n] - j[m] < rows:
            apart = abs(i[n] - i[m])
            if fold and 2 * ny - 2 - j[n] - j[m] < rows:
                apart = min(apart, abs(nx - 1 - i[n] - i[m]) - 1)
            if apart < columns or (periodic and nx - abs(i[n] - i[m]) < columns):
                seen_by[colours[m]] = n
            m -= 1
        while seen_by[colours[n]] == n:
            colours[n] += 1
    return colours
