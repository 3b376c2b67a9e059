"""Horizontal diffusion of a velocity, by the vector Laplacian (Weaver et al. 2005, appendix)."""

from collections.abc import Sequence

import numpy as np

from parda.covariance.horizontal.chebyshev import clenshaw_sweeps
from parda.covariance.horizontal.diffusion import HorizontalDiffusion
from parda.covariance.scales import Scales
from parda.grid.geometry import Grid
from parda.kernels import inlined, lean_kernel

# Tighter than for scalars: a current in a dead end nearly vanishes, and normalising it magnifies the error.
_TOLERANCE = 1e-4
_PIECE_ROWS = 4


class VectorDiffusion(HorizontalDiffusion):
    """A = (divᵀ div + curlᵀ curl) / 2 on (u, v), with distances measured in local scales.

    Divergence and vorticity are smoothed separately. In open water each component has the scalar's Gaussian;
    at a coast the flow turns along it and slips freely, which correlates u with v. The components are weighted
    by the root of their cell's area, which makes A symmetric.
    """

    points = ("U", "V")
    probe_spacing = 4.0

    def __init__(self, grid: Grid, scales: Scales) -> None:
        super().__init__(grid, scales)
        # Gershgorin's rule on div divᵀ and curl curlᵀ, whose spectra together are that of 2A.
        centre, corner, u, v = self._metrics(1)
        wet_u, wet_v = grid.wet_levels("U", 1) > 0, grid.wet_levels("V", 1) > 0
        across, along = u**2 * wet_u, wet_v / v**2
        divergence = centre * ((across + np.roll(across, 1, 1)) + (along + np.roll(along, 1, 0)))
        vorticity = corner * ((v**2 + np.roll(v, -1, 1) ** 2) + (u**-2 + np.roll(u, -1, 0) ** -2))
        rows = [divergence[1:-1, 1:-1][grid.levels("T") > 0], vorticity[1:-1, 1:-1][grid.levels("F") > 0]]
        bound = grid.comm.largest(np.concatenate(rows), default=1e-3)
        self.sweeps = clenshaw_sweeps(bound, scales.shape, _TOLERANCE)
        self.width = len(self.sweeps) + 1

        centre, corner, u, v = self._metrics(self.width)
        self._weights = np.array([centre * 2 / bound, corner * 2 / bound, u, 1 / u, v, 1 / v], np.float32).reshape(
            6, -1
        )
        levels = np.stack([grid.wet_levels(point, self.width) for point in ("U", "V", "F")])
        levels[..., [0, -1]] = 0  # parts the rows of the flat planes, too far out to be felt in the tile
        self._levels = levels.reshape(3, -1)
        rows_with_water = np.flatnonzero(levels.any(axis=(0, 2)))  # beyond a wall a wide halo is all land
        self._sea = (int(rows_with_water[0]), int(rows_with_water[-1]) + 1) if rows_with_water.size else (0, 0)
        self._wet, self._wet_level = np.zeros(self._levels.shape, np.float32), -1
        self._work = {np.dtype(kind): np.zeros((3, 2, centre.size), kind) for kind in (np.float32, np.float64)}

    def _metrics(self, width: int) -> tuple[np.ndarray, ...]:
        """The inverse area at T and F points, and the root of the aspect ratio at U and V points."""
        cells = self.grid.halo(width + 1).pad(np.stack(self.scales.in_cells(self.grid)))
        cells = np.where(cells > 0, cells, 1.0)
        here, east, north, far = cells[:, 1:-1, 1:-1], cells[:, 1:-1, 2:], cells[:, 2:, 1:-1], cells[:, 2:, 2:]
        u, v, corner = here + east, here + north, ((here + far) + (east + north)) / 4
        return here[0] * here[1], corner[0] * corner[1], np.sqrt(u[0] / u[1]), np.sqrt(v[0] / v[1])

    def diffuse_plane(self, k: int, padded: np.ndarray, out: Sequence[np.ndarray], rows: range) -> None:
        if k != self._wet_level:
            self._wet[:], self._wet_level = k < self._levels, k
        width, work = self.width, self._work[padded.dtype]
        sweeps, span = self.sweeps.astype(padded.dtype), (rows.start, rows.stop + 2 * width)
        _sweeps(padded.reshape(2, -1), *span, *self._sea, padded.shape[2], sweeps, self._weights, self._wet, work)
        for result, plane in zip(work[(len(sweeps) - 1) % 2].reshape(padded.shape), out, strict=True):
            np.add(result[rows.start + width : rows.stop + width, width:-width], 0.0, out=plane[rows.start : rows.stop])


@lean_kernel
def _sweeps(
    x: np.ndarray, first: int, last: int, south: int, north: int, nx: int, sweeps: np.ndarray,
    weights: np.ndarray, wet: np.ndarray, work: np.ndarray,
) -> None:  # fmt: skip
    """Clenshaw's recurrence on flat planes. Rows outside `south` to `north` have no water, and stay 0 in `work`."""
    centre, corner, ru, su, rv, sv = weights[0], weights[1], weights[2], weights[3], weights[4], weights[5]
    div, curl = work[2, 0], work[2, 1]
    for s in range(len(sweeps)):
        old, new = x if s == 0 else work[(s - 1) % 2], work[s % 2]
        u, v = old[0], old[1]
        begin, end = max(first + s + 1, south) * nx, min(last - s - 1, north) * nx
        # In pieces that stay in cache, each of which needs a row more of divergence and of vorticity.
        for at in range(begin, end, _PIECE_ROWS * nx):
            to = min(at + _PIECE_ROWS * nx, end)
            ahead, behind = (at, at - nx) if at == begin else (at + nx, at)
            _divergence(div[ahead : to + nx], ahead, nx, centre[ahead:], ru, u, sv, v)
            _vorticity(curl[behind:to], behind, nx, corner[behind:], wet[2, behind:], su, u, rv, v)
            _advance(
                new[0, at:to],
                at,
                sweeps[s],
                u,
                x[0],
                wet[0],
                ru,
                div[at:],
                div[at + 1 :],
                su,
                curl[at:],
                curl[at - nx :],
            )
            _advance(
                new[1, at:to],
                at,
                sweeps[s],
                v,
                x[1],
                wet[1],
                sv,
                div[at:],
                div[at + nx :],
                rv,
                curl[at - 1 :],
                curl[at:],
            )


@inlined
def _divergence(
    out: np.ndarray, at: int, nx: int, scale: np.ndarray, ru: np.ndarray, u: np.ndarray, sv: np.ndarray, v: np.ndarray
) -> None:
    for i in range(out.size):
        n, west, south = np.uint64(at + i), np.uint64(at + i - 1), np.uint64(at + i - nx)
        out[i] = scale[i] * ((ru[n] * u[n] - ru[west] * u[west]) + (sv[n] * v[n] - sv[south] * v[south]))


@inlined
def _vorticity(
    out: np.ndarray, at: int, nx: int, scale: np.ndarray, wet: np.ndarray,
    su: np.ndarray, u: np.ndarray, rv: np.ndarray, v: np.ndarray,
) -> None:  # fmt: skip
    for i in range(out.size):
        n, east, north = np.uint64(at + i), np.uint64(at + i + 1), np.uint64(at + i + nx)
        out[i] = scale[i] * wet[i] * ((rv[east] * v[east] - rv[n] * v[n]) - (su[north] * u[north] - su[n] * u[n]))


@inlined
def _advance(
    new: np.ndarray, at: int, sweep: np.ndarray, old: np.ndarray, x: np.ndarray, wet: np.ndarray,
    along: np.ndarray, div_behind: np.ndarray, div_ahead: np.ndarray,
    across: np.ndarray, curl_left: np.ndarray, curl_right: np.ndarray,
) -> None:  # fmt: skip
    """new = a S old + b new + c x for one component. Left and right are as seen looking along it."""
    a, b, c = sweep[0], sweep[1], sweep[2]
    for i in range(new.size):
        n = np.uint64(at + i)
        pull = along[n] * (div_ahead[i] - div_behind[i]) + across[n] * (curl_right[i] - curl_left[i])
        new[i] = wet[n] * (a * (old[n] + old[n] + pull) + b * new[i] + c * x[n])
