"""What a background's columns look like: vertical gradients and the mixed layer. Nothing here is collective."""

import numpy as np

from parda.grid.fields import State
from parda.grid.geometry import Grid
from parda.grid.seawater import REFERENCE_DENSITY, level_pressures, potential_density
from parda.kernels import kernel

STRONG_MIXING = 5e-4  # m²/s, Ricci et al. 2005
# The mixed layer ends where potential density exceeds that at 10 m by 0.03 kg/m³ (de Boyer Montégut et al. 2004).
_REFERENCE_DEPTH = 10.0
_DENSITY_STEP = 0.03
_GRAVITY_BY_HEAT_CAPACITY = 9.81 / 3992  # K/m


def vertical_gradient(grid: Grid, field: np.ndarray, k: int) -> np.ndarray:
    """d field / d depth per metre at level k of a T field, as a float64 plane.

    It is the mean of the differences above and below the cell (Ricci et al. 2005, section 3.1): one-sided at
    the surface and the floor, and 0 in one-level columns and on land.
    """
    above, below = max(k - 1, 0), min(k + 1, grid.nz - 1)
    up = 1 / (grid.depth[k] - grid.depth[above]) if above < k else 0.0
    down = 1 / (grid.depth[below] - grid.depth[k]) if below > k else 0.0
    out = np.empty(grid.tile.shape)
    _gradient(field[above], field[k], field[below], float(up), float(down), grid.levels(), k, out)
    return out


def mixed_layer_levels(state: State) -> np.ndarray:
    """(ny, nx) count of the cells in the mixed layer: 0 on land, and at least the top cell elsewhere.

    They are those joined to the surface by strong mixing, or by nearly equal density if the state has no mixing.
    """
    grid = state.grid
    levels = grid.levels().ravel()
    pressures = level_pressures(grid)

    def density(k: int, columns: np.ndarray) -> np.ndarray:
        temperature, salinity = (state[name][k].ravel()[columns] for name in ("temperature", "salinity"))
        return potential_density(temperature, state.temperature_kind, salinity, state.salinity_kind, pressures[k])

    first = 0 if state.mixing is not None else max(int(np.sum(grid.depth <= _REFERENCE_DEPTH)) - 1, 0)
    counts = np.minimum(levels, first + 1)
    columns = np.flatnonzero(levels > first + 1)
    limit = np.zeros(levels.size)
    if state.mixing is None:
        limit[columns] = density(first, columns) + _DENSITY_STEP
    for k in range(first + 1, grid.nz):
        columns = columns[k < levels[columns]]
        if state.mixing is None:
            columns = columns[density(k, columns) < limit[columns]]
        else:
            columns = columns[state.mixing[k].ravel()[columns] > STRONG_MIXING]
        counts[columns] = k + 1
    return counts.reshape(grid.tile.shape)


def density_below_surface(state: State, alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """Δρ(z) = ρ0 Σ max(-α ΔT + β ΔS, 0) over the steps from 10 m down to z: kg/m³ at T points, float32.

    It is 0 down to 10 m, never falls with depth, and stays constant below the floor. In-situ temperature first
    loses its adiabatic rise, g α T / c_p per metre.
    """
    grid, out = state.grid, np.zeros(state.grid.shape, np.float32)
    lapse = _GRAVITY_BY_HEAT_CAPACITY * (state.temperature_kind == "in-situ")
    depth = np.asarray(grid.depth, float)
    _sum_steps(state["temperature"], state["salinity"], alpha, beta, depth, grid.levels(), lapse, out)
    return out


@kernel
def _sum_steps(
    t: np.ndarray,
    s: np.ndarray,
    alpha: np.ndarray,
    beta: np.ndarray,
    depth: np.ndarray,
    levels: np.ndarray,
    lapse: float,
    out: np.ndarray,
) -> None:
    for k in range(1, depth.size):
        dz = depth[k] - depth[k - 1]
        scale = REFERENCE_DENSITY * min(max((depth[k] - _REFERENCE_DEPTH) / dz, 0.0), 1.0)
        for j in range(out.shape[1]):
            for i in range(out.shape[2]):
                a, b = 0.5 * (alpha[k, j, i] + alpha[k - 1, j, i]), 0.5 * (beta[k, j, i] + beta[k - 1, j, i])
                warming = np.float64(t[k, j, i]) - t[k - 1, j, i] - lapse * a * (t[k, j, i] + 273.15) * dz
                step = b * (np.float64(s[k, j, i]) - s[k - 1, j, i]) - a * warming
                out[k, j, i] = out[k - 1, j, i] + (scale * step if (k < levels[j, i]) & (step > 0) else 0.0)


@kernel
def _gradient(
    above: np.ndarray,
    here: np.ndarray,
    below: np.ndarray,
    up: float,
    down: float,
    levels: np.ndarray,
    k: int,
    out: np.ndarray,
) -> None:
    share = 0.5 if k > 0 else 1.0
    for j in range(out.shape[0]):
        for i in range(out.shape[1]):
            upper = (np.float64(here[j, i]) - above[j, i]) * up
            lower = (np.float64(below[j, i]) - here[j, i]) * down
            value = share * (upper + lower) if k + 1 < levels[j, i] else upper
            out[j, i] = value if k < levels[j, i] else 0.0
