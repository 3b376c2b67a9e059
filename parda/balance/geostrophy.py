"""Currents in m/s from the pressure gradient, on the f-plane and the β-plane (Weaver et al. 2005, eqs. 23 and 24)."""

import numpy as np

from parda.grid.geometry import Grid
from parda.grid.mesh import EARTH_RADIUS, GRAVITY, ROTATION_RATE
from parda.kernels import inlined, kernel
from parda.parallel.topology import Point

EQUATORIAL_SCALE = 1.55  # degrees: L_β and L_p
EQUATORIAL_BAND = 5 * EQUATORIAL_SCALE  # beyond it the Gaussians are below 4e-6, and are left out


def plane_factors(latitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """g W_f / f, which goes to 0 at the equator, and g W_β / β."""
    exponent = -0.5 * (latitude / EQUATORIAL_SCALE) ** 2
    f = 2 * ROTATION_RATE * np.sin(np.radians(latitude))
    beta = 2 * ROTATION_RATE * np.cos(np.radians(latitude)) / EARTH_RADIUS
    f_plane = -GRAVITY * np.expm1(exponent) / np.where(f == 0, 1.0, f)
    return f_plane, np.where(np.abs(latitude) < EQUATORIAL_BAND, GRAVITY * np.exp(exponent) / beta, 0.0)


class Geostrophy:
    """One component: u from the gradients G on the four V faces around it, or v from those on the U faces.

        u = -g (W_f/f G + W_β/β ∂G/∂y),    v = g W_f/f G,    G = ∇δp / (ρ0 g)

    G is the mean over those faces that are wet, and ∂G/∂y takes only pairs of wet faces. The methods that
    take gradients exchange halos, and are collective.
    """

    def __init__(self, grid: Grid, point: Point) -> None:
        faces: Point = "V" if point == "U" else "U"
        self._halo, self._face_halo = grid.halo(1, point), grid.halo(1, faces)
        # Where, in padded planes, the four faces around a velocity point begin, and the reverse.
        self._corner = (0, 1) if point == "U" else (1, 0)
        self._levels, self._face_levels = grid.levels(point), grid.levels(faces)
        self._wet_faces = grid.wet_levels(faces, 1)
        f_plane, beta_plane = plane_factors(grid.latitude(point))
        if point == "U":
            # Along a j axis turned from north, f grows by β cos θ. Past 60° the term fades instead of growing.
            cosine = grid.halo(1).pad(np.cos(grid.angle()), vector=True)
            cosine = (cosine[1:-1, 1:-1] + cosine[1:-1, 2:]) / 2
            f_plane, beta_plane = -f_plane, -2 * beta_plane * cosine / np.maximum(cosine**2, 0.25) / grid.dy("U")
        else:
            beta_plane[:] = 0
        self._mean = self._halo.pad(f_plane.astype(np.float32))
        self._slope = self._halo.pad(beta_plane.astype(np.float32), vector=True)

    def add(self, chunk: np.ndarray, gradient: np.ndarray, sign: float, velocity: np.ndarray) -> None:
        self._face_halo.fill(gradient, vector=True)
        _add(self._levels, self._wet_faces, *self._corner, self._mean, self._slope, chunk, gradient, sign, velocity)

    def adjoint(self, chunk: np.ndarray, velocity: np.ndarray, spare: np.ndarray, gradient: np.ndarray) -> None:
        """Write the gradient's adjoint: the transposed stencil, gathered at each face."""
        _share_among_faces(self._levels, self._wet_faces, *self._corner, chunk, velocity, spare)
        self._halo.fill(spare, vector=True)
        corner = self._corner[::-1]
        _gather(self._face_levels, self._wet_faces, *corner, self._mean, self._slope, chunk, spare, gradient)


@inlined
def _one_over_count(k: int, south: np.ndarray, north: np.ndarray, i: int) -> float:
    count = (1.0 * (k < south[i]) + 1.0 * (k < south[i + 1])) + (1.0 * (k < north[i]) + 1.0 * (k < north[i + 1]))
    return 1.0 / max(count, 1.0)


@kernel
def _add(
    levels: np.ndarray,
    wet: np.ndarray,
    dj: int,
    di: int,
    mean: np.ndarray,
    slope: np.ndarray,
    chunk: np.ndarray,
    gradient: np.ndarray,
    sign: float,
    velocity: np.ndarray,
) -> None:
    for n, k in enumerate(chunk):
        for j in range(levels.shape[0]):
            south, north = gradient[n, j + dj, di:], gradient[n, j + dj + 1, di:]
            wet_south, wet_north = wet[j + dj, di:], wet[j + dj + 1, di:]
            out = velocity[k, j]
            for i in range(levels.shape[1]):
                west, east = north[i] - south[i], north[i + 1] - south[i + 1]
                west = west if k < min(wet_south[i], wet_north[i]) else 0.0
                east = east if k < min(wet_south[i + 1], wet_north[i + 1]) else 0.0
                total = (south[i] + south[i + 1]) + (north[i] + north[i + 1])
                value = mean[j + 1, i + 1] * total + slope[j + 1, i + 1] * (west + east)
                value *= sign * _one_over_count(k, wet_south, wet_north, i)
                out[i] += value if k < levels[j, i] else 0.0


@kernel
def _share_among_faces(
    levels: np.ndarray, wet: np.ndarray, dj: int, di: int, chunk: np.ndarray, velocity: np.ndarray, shares: np.ndarray
) -> None:
    for n, k in enumerate(chunk):
        for j in range(levels.shape[0]):
            wet_south, wet_north = wet[j + dj, di:], wet[j + dj + 1, di:]
            for i in range(levels.shape[1]):
                value = velocity[k, j, i] * _one_over_count(k, wet_south, wet_north, i)
                shares[n, j + 1, i + 1] = value if k < levels[j, i] else 0.0


@kernel
def _gather(
    levels: np.ndarray,
    wet: np.ndarray,
    dj: int,
    di: int,
    mean: np.ndarray,
    slope: np.ndarray,
    chunk: np.ndarray,
    shares: np.ndarray,
    gradient: np.ndarray,
) -> None:
    for n, k in enumerate(chunk):
        for j in range(levels.shape[0]):
            south, north = shares[n, j + dj, di:], shares[n, j + dj + 1, di:]
            mean_south, mean_north = mean[j + dj, di:], mean[j + dj + 1, di:]
            slope_south, slope_north = slope[j + dj, di:], slope[j + dj + 1, di:]
            for i in range(levels.shape[1]):
                value = mean_south[i] * south[i] + mean_south[i + 1] * south[i + 1]
                value += mean_north[i] * north[i] + mean_north[i + 1] * north[i + 1]
                before = slope_south[i] * south[i] + slope_south[i + 1] * south[i + 1]
                after = slope_north[i] * north[i] + slope_north[i + 1] * north[i + 1]
                value += (before if k < wet[j, i + 1] else 0.0) - (after if k < wet[j + 2, i + 1] else 0.0)
                gradient[n, j + 1, i + 1] = value if k < levels[j, i] else 0.0
