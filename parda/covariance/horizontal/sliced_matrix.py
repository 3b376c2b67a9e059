"""A graph's sparse matrix in slices of eight nodes, for vector arithmetic (sliced ELLPACK).

In open water the neighbours of eight nodes on one side are again eight nodes in a row, and one load fetches them.
Where they are not, each sweep first copies them to such a row behind the nodes.
"""

import numpy as np

from parda.covariance.lanes import LANES, broadcast, load, round_up, store, times, times_plus
from parda.kernels import kernel, lean_kernel

_SIDES = 4


class SlicedMatrix:
    """Each node adds its terms in the order of its sides, and then of its other edges, so any tiling has its bits."""

    def __init__(
        self, diagonal: np.ndarray, nodes: np.ndarray, sides: np.ndarray, others: np.ndarray, weights: np.ndarray
    ) -> None:
        """With an entry for each edge in the last four."""
        self.size, slices = diagonal.size, round_up(diagonal.size) // LANES
        self._weights = np.zeros((slices, 1 + _SIDES, LANES), np.float32)
        neighbours = np.full((slices, _SIDES, LANES), -1, np.int32)
        is_extra = _fill(diagonal, nodes, sides, others, weights, self._weights, neighbours)
        self._firsts, self._scattered = _rows(neighbours)
        self._extra = nodes[is_extra].astype(np.uint32), others[is_extra].astype(np.uint32), weights[is_extra]

    @property
    def nbytes(self) -> int:
        return sum(each.nbytes for each in (self._weights, self._firsts, self._scattered, *self._extra))

    def polynomial(self, sweeps: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Clenshaw's recurrence on x, in its precision."""
        work = np.zeros((3, (len(self._firsts) + 2) * LANES + self._scattered.size), x.dtype)
        work[2, LANES : LANES + self.size] = x
        _sweep(work, sweeps.astype(x.dtype), self._weights.reshape(-1), self._firsts, self._scattered, *self._extra)
        return work[(len(sweeps) - 1) % 2, LANES : LANES + self.size]


@kernel
def _fill(
    diagonal: np.ndarray, nodes: np.ndarray, sides: np.ndarray, others: np.ndarray, weights: np.ndarray,
    sliced: np.ndarray, neighbours: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """Returns which edges found their side taken."""
    for n in range(diagonal.size):
        sliced[n // LANES, _SIDES, n % LANES] = diagonal[n]
    is_extra = np.ones(nodes.size, np.bool_)
    for m in range(nodes.size):
        at, lane, side = nodes[m] // LANES, nodes[m] % LANES, sides[m]
        if side < _SIDES and neighbours[at, side, lane] < 0:
            neighbours[at, side, lane], sliced[at, side, lane], is_extra[m] = others[m], weights[m], False
    return is_extra


@kernel
def _rows(neighbours: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each slice's neighbours on each side begin in a padded vector, and the places to copy from."""
    firsts, count = np.zeros((len(neighbours), _SIDES), np.uint32), 0
    scattered = np.empty(neighbours.size, np.uint32)
    for at in range(len(neighbours)):
        for side in range(_SIDES):
            first, is_row = 0, True
            for lane in range(LANES):
                if neighbours[at, side, lane] >= 0:
                    wanted = LANES + neighbours[at, side, lane] - lane
                    is_row, first = is_row and first in (0, wanted), wanted
            firsts[at, side] = first if is_row else (len(neighbours) + 2) * LANES + count
            if not is_row:
                for lane in range(LANES):
                    scattered[count + lane] = LANES + neighbours[at, side, lane]
                count += LANES
    return firsts, scattered[:count].copy()


@lean_kernel
def _sweep(
    work: np.ndarray, sweeps: np.ndarray, weights: np.ndarray, firsts: np.ndarray, scattered: np.ndarray,
    nodes: np.ndarray, others: np.ndarray, extra: np.ndarray,
) -> None:  # fmt: skip
    x = work[2]
    for s in range(len(sweeps)):
        old, new = work[2 if s == 0 else (s - 1) % 2], work[s % 2]
        copies = old[(len(firsts) + 2) * LANES :]
        for m in range(scattered.size):
            copies[m] = old[scattered[m]]
        a, b, c = broadcast(sweeps[s, 0]), broadcast(sweeps[s, 1]), broadcast(sweeps[s, 2])
        for at in range(len(firsts)):
            here, entry = (at + 1) * LANES, at * (1 + _SIDES) * LANES
            total = times(load(weights, entry + _SIDES * LANES), load(old, here))
            for side in range(_SIDES):
                total = times_plus(load(weights, entry + side * LANES), load(old, np.int64(firsts[at, side])), total)
            store(new, here, times_plus(a, total, times_plus(b, load(new, here), times(c, load(x, here)))))
        old, new = old[LANES:], new[LANES:]
        for m in range(nodes.size):
            new[nodes[m]] += sweeps[s, 0] * (extra[m] * old[others[m]])
