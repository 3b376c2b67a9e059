"""Estimates of the diagonal of B = K D C D Kᵀ, for the background check."""

from collections.abc import Iterable

import numpy as np

from parda.balance.columns import wet_floor
from parda.balance.geostrophy import EQUATORIAL_SCALE, plane_factors
from parda.balance.operator import Balance
from parda.balance.pressure import gradient_spacing
from parda.grid.geometry import Grid
from parda.grid.mesh import EARTH_RADIUS
from parda.grid.variables import VARIABLES
from parda.kernels import inlined, kernel


def balanced_deviations(
    balance: Balance,
    deviations: dict[str, np.ndarray],
    vertical_levels: float,
    lengths_m: tuple[np.ndarray, np.ndarray],
    names: Iterable[str],
) -> dict[str, np.ndarray]:
    """The total standard deviation of each variable in `names`, as float32 fields good to about 30%. Collective.

    `deviations` are those of the controls, and an absent one is 0. All share Gaussian correlations with the
    scale `vertical_levels` and the (zonal, meridional) `lengths_m` at T points. Each column is taken to stand
    in a flat ocean of columns like itself. A variable with no balanced part gets its control's own array.
    """
    grid, settings, names = balance.grid, balance.settings, list(names)

    def control(name: str) -> np.ndarray:
        # Untouched zeros take no memory.
        shape = VARIABLES[name].shape(grid)
        return np.ascontiguousarray(deviations[name], np.float32) if name in deviations else np.zeros(shape, np.float32)

    totals = {name: control(name) for name in names}
    currents = [name for name in names if name in ("u", "v") and settings.velocity]
    height = "ssh" in names and settings.ssh != "none"
    if not (currents or height or "salinity" in names):
        return totals
    temperature, slope = control("temperature"), balance.salinity_slope
    if "salinity" in names and slope is not None:
        totals["salinity"] = _in_quadrature(totals["salinity"], slope, temperature)
    if currents or height:
        surface, head = np.zeros(grid.tile.shape, np.float32), np.zeros(grid.shape, np.float32)
        _pressure_deviations(
            np.asarray(grid.mesh.faces, float),
            grid.levels(),
            wet_floor(grid, "T"),
            0.0 if settings.ssh == "elliptic" else float(settings.reference_depth_m),
            _neighbour_correlation(vertical_levels),
            *balance.expansion,
            np.zeros(grid.shape, np.float32) if slope is None else slope,
            temperature,
            control("salinity"),
            control("ssh"),
            surface,
            head,
        )
        if height:
            totals["ssh"] = surface
        for name in currents:
            gain = current_gain(grid, name, lengths_m)
            levels = grid.levels(VARIABLES[name].point)
            totals[name] = _in_quadrature(totals[name], (gain * (k < levels) for k in range(grid.nz)), head)
    return totals


def current_gain(grid: Grid, name: str, lengths_m: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """σ of the balanced "u" or "v" for one metre of pressure head with these scales. Collective."""
    return _u_gain(grid, lengths_m[1]) if name == "u" else _v_gain(grid, lengths_m[0])


def unbalanced_weights(
    balance: Balance, columns: np.ndarray | slice, floor: np.ndarray, weights: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Kᵀ for temperature, salinity and sea level in some of a tile's columns, as (levels, columns). Collective.

    An elliptic sea level is taken as over a flat floor. The arrays that are given may be overwritten.
    """
    grid, settings, weights = balance.grid, balance.settings, dict(weights)
    if "ssh" in weights:
        faces = grid.mesh.faces[:, None]
        bottom = floor if settings.ssh == "elliptic" else np.minimum(floor, settings.reference_depth_m)
        thickness = np.maximum(np.minimum(faces[1:], bottom) - faces[:-1], 0.0) * (settings.ssh != "none")
        if settings.ssh == "elliptic":
            thickness *= 1 - (faces[:-1] + thickness / 2) / np.maximum(floor, 1e-3)
        thickness *= weights["ssh"]
        alpha, beta = (field.reshape(grid.nz, -1)[:, columns] for field in balance.expansion)
        weights["temperature"] = weights.get("temperature", 0.0) + alpha * thickness
        weights["salinity"] = weights.get("salinity", 0.0) - beta * thickness
    if "salinity" in weights and (slope := balance.salinity_slope) is not None:
        weights["temperature"] += slope.reshape(grid.nz, -1)[:, columns] * weights["salinity"]
    return weights


def _in_quadrature(unbalanced: np.ndarray, gains: Iterable[np.ndarray], source: np.ndarray) -> np.ndarray:
    total = np.empty(source.shape, np.float32)
    for k, gain in enumerate(gains):
        total[k] = np.sqrt(unbalanced[k] ** 2 + (gain * source[k]) ** 2)
    return total


def _neighbour_correlation(scale: float) -> float:
    """The r for which r^|n| has the same sum as the Gaussian. That form lets variances accumulate level by level."""
    total = 1 + 2 * np.exp(-0.5 * (np.arange(1, 6 * scale + 2) / max(scale, 1e-3)) ** 2).sum()
    return float((total - 1) / (total + 1))


def _resolved(length: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """The scale whose true gradients are as large as the C-grid's differences of this one."""
    return np.sqrt(np.square(length, dtype=float) + 1.5 * spacing**2)


def _v_gain(grid: Grid, length: np.ndarray) -> np.ndarray:
    """σ_v for one metre of pressure head."""
    return np.abs(plane_factors(grid.latitude("V"))[0]) / _resolved(length, gradient_spacing(grid, "U"))


def _u_gain(grid: Grid, length: np.ndarray) -> np.ndarray:
    """σ_u for one metre of head. Eqs. 23 and 25 give -u = a G + b ∂G/∂y - c G(0), G being the head's gradient."""
    length, scale = _resolved(length, gradient_spacing(grid, "V")), np.radians(EQUATORIAL_SCALE) * EARTH_RADIUS
    latitude = grid.latitude("U")
    a, b = plane_factors(latitude)

    def with_equator(width: np.ndarray | float) -> np.ndarray:
        """(a + b ∂/∂y) of (1 - s²) exp(-s²/2): both the correction's shape and the correlation of G."""
        s = np.radians(latitude) * EARTH_RADIUS / width
        return (a * (1 - s**2) + b * (s**3 - 3 * s) / width) * np.exp(-(s**2) / 2)

    c = with_equator(scale)
    return np.sqrt(np.maximum(a**2 + 3 * (b / length) ** 2 + c**2 - 2 * c * with_equator(length), 0)) / length


@inlined
def _weights(top: float, base: float, floor: float, reference: float) -> tuple[float, float]:
    """What a cell's δρ/ρ0 adds to the pressure head above it, and below it."""
    thickness = min(base, floor) - top
    if reference == 0:
        # The elliptic equation over a flat floor leaves no depth-mean pressure.
        above = thickness * (1 - (top + thickness / 2) / floor)
    else:
        above = min(thickness, max(reference - top, 0.0))
    return -above, thickness - above


@kernel
def _pressure_deviations(
    faces: np.ndarray,
    levels: np.ndarray,
    floor: np.ndarray,
    reference: float,
    r: float,
    alpha: np.ndarray,
    beta: np.ndarray,
    slope: np.ndarray,
    temperature: np.ndarray,
    salinity: np.ndarray,
    ssh: np.ndarray,
    surface: np.ndarray,
    head: np.ndarray,
) -> None:
    """Deviations of δp / (ρ0 g) at the surface and at each level. A reference depth of 0 means elliptic."""
    nz, ny, nx = head.shape
    density, link_below = np.zeros((2, nz, nx)), np.zeros((2, nz, nx))
    variance_below = np.zeros((nz, nx))
    # Of the sum over the cells passed so far: its variance, and its covariance with each control's next cell.
    variance, link = np.zeros(nx), np.zeros((2, nx))
    for j in range(ny):
        variance[:], link[:] = 0, 0
        for k in range(nz - 1, -1, -1):
            for i in range(nx):
                if k < levels[j, i]:
                    density[0, k, i] = (beta[k, j, i] * slope[k, j, i] - alpha[k, j, i]) * temperature[k, j, i]
                    density[1, k, i] = beta[k, j, i] * salinity[k, j, i]
                    weight = _weights(faces[k], faces[k + 1], floor[j, i], reference)[0]
                    variance_below[k, i] = variance[i]
                    for c in range(2):
                        link_below[c, k, i], term = link[c, i], weight * density[c, k, i]
                        variance[i] += term * (term + 2 * link[c, i])
                        link[c, i] = r * (link[c, i] + term)
        for i in range(nx):
            surface[j, i] = np.sqrt(max(variance[i], 0.0) + ssh[j, i] ** 2)
        variance[:], link[:] = 0, 0
        for k in range(nz):
            for i in range(nx):
                if k < levels[j, i]:
                    upward, weight = _weights(faces[k], faces[k + 1], floor[j, i], reference)
                    total = variance[i] + variance_below[k, i]
                    for c in range(2):
                        own, term = (upward + weight) / 2 * density[c, k, i], weight * density[c, k, i]
                        total += own * (own + 2 * (link[c, i] + link_below[c, k, i]))
                        total += 2 * link[c, i] * link_below[c, k, i]
                        variance[i] += term * (term + 2 * link[c, i])
                        link[c, i] = r * (link[c, i] + term)
                    head[k, j, i] = np.sqrt(max(total, 0.0) + ssh[j, i] ** 2)
