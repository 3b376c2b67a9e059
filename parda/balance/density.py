"""Linearised density, δρ/ρ0 = -α δT + β δS at T points (Weaver et al. 2005, eq. 18), a few levels at a time."""

from typing import NamedTuple

import numpy as np

from parda.grid.fields import Fields
from parda.kernels import kernel


class Expansion(NamedTuple):
    """α = -(1/ρ0) ∂ρ/∂T and β = (1/ρ0) ∂ρ/∂S. Both are 0 where there is no unknown."""

    alpha: np.ndarray
    beta: np.ndarray

    def density(self, fields: Fields, chunk: np.ndarray, padded: np.ndarray) -> None:
        """Write δρ/ρ0 at the levels `chunk` into the interior of planes with a halo of one cell."""
        _density(self.alpha, self.beta, fields["temperature"], fields["salinity"], chunk, padded)

    def add_density_adjoint(self, fields: Fields, k: int, plane: np.ndarray) -> None:
        """The adjoint at one level, from a plane without a halo."""
        _add_adjoint(self.alpha[k], self.beta[k], plane, fields["temperature"][k], fields["salinity"][k])


@kernel
def _density(
    alpha: np.ndarray,
    beta: np.ndarray,
    temperature: np.ndarray,
    salinity: np.ndarray,
    chunk: np.ndarray,
    out: np.ndarray,
) -> None:
    for n, k in enumerate(chunk):
        for j in range(alpha.shape[1]):
            for i in range(alpha.shape[2]):
                out[n, j + 1, i + 1] = beta[k, j, i] * salinity[k, j, i] - alpha[k, j, i] * temperature[k, j, i]


@kernel
def _add_adjoint(
    alpha: np.ndarray, beta: np.ndarray, density: np.ndarray, temperature: np.ndarray, salinity: np.ndarray
) -> None:
    for j in range(alpha.shape[0]):
        for i in range(alpha.shape[1]):
            temperature[j, i] -= alpha[j, i] * density[j, i]
            salinity[j, i] += beta[j, i] * density[j, i]
