"""(H B Hᵀ + R)⁻¹ for one variable at the surface, roughly.

Dense data under long scales make eigenvalues of 10⁴ and more. With B modelled on a coarse lattice, Woodbury's
identity needs one sparse factorisation, whose size does not grow with the grid's.
"""

from collections.abc import Mapping

import numpy as np

from parda.covariance.multiscale import MultiscaleError
from parda.covariance.scales import Scales
from parda.schemes.observed.lattice import Lattice, interpolated
from parda.schemes.observed.markov_fields import gaussians, markov_field
from parda.schemes.observed.responses import Response

_NODES = 30_000


class SurfaceModel:
    """For some of each rank's sites. All is collective."""

    def __init__(
        self,
        covariance: MultiscaleError,
        responses: Mapping[str, Response],
        sites: np.ndarray,
        variances: np.ndarray,
    ) -> None:
        self._lattice = lattice = Lattice(covariance.grid, _NODES)
        self._corners = lattice.corners(sites["j"], sites["i"])
        by_scale: dict[Scales, np.ndarray] = {}
        for component in covariance.components:
            for level in responses[component.name].levels() if component.name in responses else ():
                by_scale[component.scales] = (
                    by_scale.get(component.scales, 0.0) + level.reshape(lattice.grid.tile.shape) ** 2
                )
        self._sea, self._gaussians = gaussians(lattice, by_scale)
        # What is too fine for the lattice is left to the iterations. Its eigenvalues are centred on the others'.
        density = lattice.sums(*self._corners, 1 / variances) / np.maximum(self._sea, 0.3)
        unresolved = sum(
            each.sigma**2
            * 2
            * np.pi
            * each.lengths.prod(axis=0)
            * np.exp(-((np.pi * each.lengths.min(axis=0)) ** 2) / 2)
            for each in self._gaussians
        )
        self._precision = 1 / (variances * interpolated(*self._corners, np.sqrt(1 + density * unresolved)))
        self._products = lattice.products(*self._corners, self._precision)

    def factorise(self, solver: int) -> None:
        """Only rank `solver` does. Not collective."""
        from scipy import sparse
        from scipy.sparse.linalg import splu

        self._factors, (rows, columns, sums) = None, self._products
        if self._lattice.grid.comm.rank == solver and self._gaussians:
            products = sparse.csr_matrix((sums, (rows, columns)), 2 * (self._lattice.size,))
            parts = [markov_field(self._lattice, self._sea, each) for each in self._gaussians]
            self._to_nodes = Z = sparse.hstack([to_nodes for to_nodes, _ in parts], "csr")
            matrix = sparse.block_diag([precision for _, precision in parts]) + Z.T @ products @ Z
            self._factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        del self._products

    def gathered(self, residual: np.ndarray) -> np.ndarray:
        return self._lattice.sums(*self._corners, self._precision * residual)

    def fitted(self, gathered: np.ndarray) -> np.ndarray:
        """The model's analysis at the nodes, on the rank that factorised, and zeros on the others. Not collective."""
        if self._factors is None:
            return np.zeros(gathered.size)
        return self._to_nodes @ self._factors.solve(self._to_nodes.T @ gathered)

    def weights(self, residual: np.ndarray, fitted: np.ndarray) -> np.ndarray:
        """Not collective."""
        return self._precision * (residual - interpolated(*self._corners, fitted))
