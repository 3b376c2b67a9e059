"""What the longest scale makes many profiles share, which is a few vertical modes on a very coarse lattice."""

from functools import reduce

import numpy as np

from parda.covariance.scales import Scales
from parda.grid.geometry import Grid
from parda.parallel.hashing import hashed
from parda.schemes.observed.lattice import Lattice, interpolated
from parda.schemes.observed.markov_fields import gaussians, markov_field
from parda.schemes.observed.profiles import ProfileBlocks

_NODES, _MODES, _SAMPLE = 250, 16, 3000


class AcrossProfiles:
    """(D + V C Vᵀ)⁻¹ by Woodbury's identity, for the `blocks` D and modes V with correlation C. All is collective."""

    def __init__(
        self, grid: Grid, scales: Scales, blocks: ProfileBlocks, sites: np.ndarray, variances: np.ndarray
    ) -> None:
        self._blocks, self._lattice = blocks, Lattice(grid, min(_NODES, grid.comm.count(blocks.firsts.size) // 2))
        modes = _leading_modes(grid, blocks.longest / np.sqrt(variances), sites["order"])
        # Summed in a fixed order, which a matrix product would not keep to.
        values = reduce(np.add, map(np.outer, modes, blocks.longest))
        self._weighted = np.array([blocks(each) for each in values]).reshape(values.shape)
        self._corners = self._lattice.corners(*(sites[axis][blocks.firsts] for axis in "ji"))
        products = np.stack([blocks.totals(each * self._weighted) for each in values]).transpose(2, 0, 1)
        self._products = self._lattice.products(*self._corners, products.reshape(-1, len(values) ** 2))
        self._sea, self._terms = gaussians(self._lattice, {scales: np.ones(grid.tile.shape)})

    def factorise(self, solver: int) -> None:
        """Only rank `solver` does. Not collective."""
        from scipy.linalg import cho_factor
        from scipy.linalg.lapack import dtrttp

        self._factors, count = None, len(self._weighted)
        if self._lattice.grid.comm.rank == solver:
            self._wet = wet = np.flatnonzero(self._sea > 0)
            fields = [markov_field(self._lattice, self._sea, each) for each in self._terms]
            correlation = sum(Z[wet] @ np.linalg.solve(Q.toarray(), Z[wet].T.toarray()) for Z, Q in fields)
            precision = np.linalg.inv(correlation + 1e-3 * np.eye(wet.size))
            matrix, numbers = (
                np.kron(precision, np.eye(count)).reshape(2 * (wet.size, count)),
                np.cumsum(self._sea > 0) - 1,
            )
            rows, columns, sums = self._products
            kept = (self._sea[rows] > 0) & (self._sea[columns] > 0)
            np.add.at(
                matrix.swapaxes(1, 2),
                (numbers[rows[kept]], numbers[columns[kept]]),
                sums[kept].reshape(-1, count, count),
            )
            upper, _ = cho_factor(matrix.reshape(wet.size * count, -1).T, overwrite_a=True, check_finite=False)
            self._factors = dtrttp(upper)[0].astype(np.float32)  # reading it is all that a solve costs
        del self._products

    def gathered(self, residual: np.ndarray) -> np.ndarray:
        return self._lattice.sums(*self._corners, self._blocks.totals(self._weighted * residual).T)

    def fitted(self, gathered: np.ndarray) -> np.ndarray:
        """The modes at the nodes, on the rank that factorised, and zeros on the others. Not collective."""
        from scipy.linalg.lapack import spptrs

        fitted = np.zeros(gathered.shape)
        if self._factors is not None:
            right = gathered[self._wet].reshape(-1, 1)
            solved, _ = spptrs(right.size, self._factors, right)
            fitted[self._wet] = solved.reshape(self._wet.size, -1)
        return fitted

    def weights(self, residual: np.ndarray, fitted: np.ndarray) -> np.ndarray:
        """Not collective."""
        result = self._blocks(residual)
        for weighted, mode in zip(self._weighted, fitted.T, strict=True):
            result -= weighted * interpolated(*self._corners, np.ascontiguousarray(mode))[self._blocks.numbers]
        return result


def _leading_modes(grid: Grid, responses: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """[noise, mode]: what the values tell most of, by a sample that is the same on any tiling."""
    chosen = hashed(orders, 0) % max(grid.comm.count(orders.size) // _SAMPLE, 1) == 0
    parts = zip(*grid.comm.gather_all((orders[chosen], responses[:, chosen])), strict=True)
    orders, sample = (np.concatenate(each, axis=-1) for each in parts)
    sample = np.ascontiguousarray(sample[:, np.argsort(orders)])
    return grid.comm.on_root(lambda: np.linalg.eigh(sample @ sample.T)[1][:, -_MODES:])
