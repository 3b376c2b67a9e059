"""Horizontal diffusion of a velocity, by the vector Laplacian (Weaver et al. 2005, appendix)."""

from collections.abc import Sequence

import numpy as np

from parda.covariance.chebyshev import clenshaw_sweeps
from parda.covariance.diffusion import HorizontalDiffusion
from parda.covariance.scales import Scales
from parda.grid.geometry import Grid
from parda.kernels import kernel

# Tighter than for scalars: a current in a dead end nearly vanishes, and normalising it magnifies the error.
TOLERANCE = 1e-4


class VectorDiffusion(HorizontalDiffusion):
    """A = (divᵀ div + curlᵀ curl) / 2 on (u, v), with distances measured in local scales.

    Divergence and vorticity are smoothed separately. In open water each component has the scalar's Gaussian;
    at a coast the flow turns along it and slips freely, which correlates u with v. The components are weighted
    by the root of their cell's area, which makes A symmetric.
    """

    points = ("U", "V")
    probe_spacing = 4.0
    probe_precision = np.float64

    def __init__(self, grid: Grid, scales: Scales) -> None:
        super().__init__(grid, scales)
        # Gershgorin's rule on div divᵀ and curl curlᵀ, whose spectra together are that of 2A.
        centre, corner, u, v = self._metrics(1)
        wet_u, wet_v = grid.wet_levels("U", 1) > 0, grid.wet_levels("V", 1) > 0
        across, along = u**2 * wet_u, wet_v / v**2
        divergence = centre * ((across + np.roll(across, 1, 1)) + (along + np.roll(along, 1, 0)))
        vorticity = corner * ((v**2 + np.roll(v, -1, 1) ** 2) + (u**-2 + np.roll(u, -1, 0) ** -2))
        rows = [divergence[1:-1, 1:-1][grid.levels("T") > 0], vorticity[1:-1, 1:-1][grid.levels("F") > 0]]
        bound = grid.team.largest(np.concatenate(rows), default=1e-3)
        self.sweeps = clenshaw_sweeps(bound, scales.mixture, TOLERANCE)
        self.width = len(self.sweeps) + 1

        centre, corner, u, v = self._metrics(self.width)
        self._weights = np.stack([centre * 2 / bound, corner * 2 / bound, u, 1 / u, v, 1 / v])
        self._levels = np.stack([grid.wet_levels(point, self.width) for point in ("U", "V", "F")])
        self._work = np.zeros((3, 2, *centre.shape))

    def _metrics(self, width: int) -> tuple[np.ndarray, ...]:
        """The inverse area at T and F points, and the root of the aspect ratio at U and V points."""
        cells = self.grid.halo(width + 1).pad(np.stack(self.scales.in_cells(self.grid)))
        cells = np.where(cells > 0, cells, 1.0)
        here, east, north, far = cells[:, 1:-1, 1:-1], cells[:, 1:-1, 2:], cells[:, 2:, 1:-1], cells[:, 2:, 2:]
        u, v, corner = here + east, here + north, ((here + far) + (east + north)) / 4
        return here[0] * here[1], corner[0] * corner[1], np.sqrt(u[0] / u[1]), np.sqrt(v[0] / v[1])

    def diffuse_plane(self, k: int, padded: np.ndarray, out: Sequence[np.ndarray], rows: range) -> None:
        width, old = self.width, padded
        for s, (a, b, c) in enumerate(self.sweeps):
            new = self._work[s % 2]
            span = (rows.start + s + 1, rows.stop + 2 * width - s - 1)
            _sweep(k, *span, a, b, c, padded, old, new, self._weights, self._levels, self._work[2])
            old = new
        for result, plane in zip(old, out, strict=True):
            np.add(result[rows.start + width : rows.stop + width, width:-width], 0.0, out=plane[rows.start : rows.stop])


@kernel
def _sweep(
    k: int, first: int, last: int, a: float, b: float, c: float, x: np.ndarray, old: np.ndarray, new: np.ndarray,
    weights: np.ndarray, levels: np.ndarray, work: np.ndarray,
) -> None:  # fmt: skip
    """new = a S old + b new + c x, on rows first <= j < last."""
    centre, corner, ru, ru_inverse, rv, rv_inverse = (
        weights[0],
        weights[1],
        weights[2],
        weights[3],
        weights[4],
        weights[5],
    )
    u, v, div, curl = old[0], old[1], work[0], work[1]
    nx = u.shape[1]
    for j in range(first, last + 1):
        south = j - 1
        for i in range(nx - 1):
            zonal = ru[j, i + 1] * u[j, i + 1] - ru[j, i] * u[j, i]
            meridional = rv_inverse[j, i + 1] * v[j, i + 1] - rv_inverse[south, i + 1] * v[south, i + 1]
            div[j, i + 1] = centre[j, i + 1] * (zonal + meridional)
        for i in range(nx - 1):
            zonal = rv[south, i + 1] * v[south, i + 1] - rv[south, i] * v[south, i]
            meridional = ru_inverse[j, i] * u[j, i] - ru_inverse[south, i] * u[south, i]
            curl[south, i] = corner[south, i] * (zonal - meridional) * (k < levels[2, south, i])
    for j in range(first, last):
        for i in range(nx - 1):
            pull = ru[j, i] * (div[j, i + 1] - div[j, i]) - ru_inverse[j, i] * (curl[j, i] - curl[j - 1, i])
            value = a * (2 * u[j, i] + pull) + b * new[0, j, i] + c * x[0, j, i]
            new[0, j, i] = value * (k < levels[0, j, i])
        for i in range(nx - 1):
            n = i + 1
            pull = rv_inverse[j, n] * (div[j + 1, n] - div[j, n]) + rv[j, n] * (curl[j, n] - curl[j, i])
            value = a * (2 * v[j, n] + pull) + b * new[1, j, n] + c * x[1, j, n]
            new[1, j, n] = value * (k < levels[1, j, n])
