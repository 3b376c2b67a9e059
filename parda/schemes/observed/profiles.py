"""(H B Hᵀ + R)⁻¹ within each column of the grid, as if no other were observed."""

from itertools import pairwise

import numpy as np

from parda.covariance.columns import depth_weights
from parda.covariance.multiscale import MultiscaleError
from parda.covariance.scales import Scales
from parda.kernels import kernel
from parda.observations.records import Variable
from parda.observations.sites import run_starts

_MOST_VALUES = 160  # in a block; a column with more has several
_BATCH = 1 << 13


class ProfileBlocks:
    """For some of a rank's sites, with their error variances. Nothing is collective once B has been built.

    `longest` has each value's responses to the components with these `scales`. `numbers` has its block, and `firsts`
    each block's first value.
    """

    def __init__(
        self, covariance: MultiscaleError, sites: np.ndarray, variances: np.ndarray, scales: Scales | None
    ) -> None:
        grid = covariance.grid
        names = [each.name for each in covariance.components if each.scales is scales]
        self._order = np.lexsort((sites["order"], sites["time"], sites["cell"]))
        sites, variances = sites[self._order], variances[self._order]
        is_first = run_starts(sites["cell"])
        within = np.arange(sites.size) - np.maximum.accumulate(np.arange(sites.size) * is_first)
        self._bounds = np.append(np.flatnonzero(within % _MOST_VALUES == 0), sites.size)
        sizes = np.diff(self._bounds)
        self.firsts, self.numbers = self._order[self._bounds[:-1]], np.empty(sites.size, int)
        self.numbers[self._order] = np.repeat(np.arange(sizes.size), sizes)
        self._starts = np.append(0, np.cumsum(sizes * (sizes + 1) // 2))
        self._roots = np.empty(self._starts[-1], np.float32)
        cuts = np.unique(np.append(np.searchsorted(self._bounds, np.arange(0, sites.size, _BATCH)), sizes.size))
        longest = []
        for first, last in pairwise(cuts if sites.size else [0, 0]):
            rows = slice(self._bounds[first], self._bounds[last])
            columns, is_salt = grid.tile_columns(sites["cell"][rows]), sites["variable"][rows] == Variable.SALINITY
            at_depth = depth_weights(grid.depth, grid.levels().ravel()[columns], sites["depth"][rows])
            weights = {"temperature": at_depth * ~is_salt, "salinity": at_depth * is_salt}
            found = covariance.in_columns(columns).adjoint(
                {n: x for n, x in weights.items() if n in covariance.space.names}
            )
            responses = np.concatenate([np.empty((0, columns.size)), *found.values()])
            bounds, roots = self._bounds[first : last + 1] - rows.start, self._roots[self._starts[first] :]
            _factorise(responses, variances[rows], bounds, roots)
            longest.append(np.concatenate([responses[:0], *(found[n] for n in names if n in found)], dtype=np.float32))
        self.longest = np.concatenate(longest, axis=1)[:, np.argsort(self._order)]

    def totals(self, values: np.ndarray) -> np.ndarray:
        """From rows with an entry for each value, rows with the sum over each block."""
        return np.array([np.bincount(self.numbers, row, self.firsts.size) for row in values], float)

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        values, result = residual[self._order], np.empty(residual.size)
        _solve(self._roots, self._bounds, values)
        result[self._order] = values
        return result


@kernel
def _factorise(responses: np.ndarray, variances: np.ndarray, bounds: np.ndarray, roots: np.ndarray) -> None:
    """Each block's upper Cholesky factor, packed by rows. LAPACK's rounding could depend on where a block lies."""
    matrix = np.empty((_MOST_VALUES, _MOST_VALUES))
    at = 0
    for block in range(bounds.size - 1):
        first, size = bounds[block], bounds[block + 1] - bounds[block]
        for a in range(size):
            row = matrix[a][a:size]
            row[:] = 0.0
            for m in range(len(responses)):
                own, others = responses[m, first + a], responses[m, first + a :]
                if own != 0:
                    for b in range(row.size):
                        row[b] += own * others[b]
            row[0] += variances[first + a]
            for c in range(a):
                above = matrix[c, a:]
                for b in range(row.size):
                    row[b] -= above[0] * above[b]
            pivot = max(row[0], variances[first + a])
            row[0] = pivot
            for b in range(row.size):
                row[b] /= np.sqrt(pivot)
                roots[at + b] = row[b]
            at += row.size


@kernel
def _solve(roots: np.ndarray, bounds: np.ndarray, values: np.ndarray) -> None:
    at = 0
    for block in range(bounds.size - 1):
        x = values[bounds[block] : bounds[block + 1]]
        for a in range(x.size):
            row, rest = roots[at:], x[a:]
            rest[0] /= row[0]
            for b in range(1, rest.size):
                rest[b] -= row[b] * rest[0]
            at += rest.size
        back = at
        for a in range(x.size - 1, -1, -1):
            back -= x.size - a
            row, rest, total = roots[back:], x[a:], 0.0
            for b in range(1, rest.size):
                total += row[b] * rest[b]
            rest[0] = (rest[0] - total) / row[0]
