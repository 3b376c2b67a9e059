"""The T-S balance, δS_B = (∂S/∂T) δT at T points (Weaver et al. 2005, eq. 17; Ricci et al. 2005, section 3.1)."""

import numpy as np

from parda.balance.density import Expansion
from parda.grid.fields import Fields, State
from parda.grid.geometry import Grid
from parda.grid.smoothing import smooth, smooth_over
from parda.grid.stratification import STRONG_MIXING, density_below_surface, mixed_layer_levels, vertical_gradient
from parda.kernels import inlined, kernel

_STEEPEST_SLOPE = 1.0  # salinity units per kelvin; beyond it lies a barrier layer
_WEAKEST_GRADIENT = 1e-3  # K/m
_STEEP_SLOPE = 0.7  # where the smooth slope begins to fade
_MIXED, _STRATIFIED = 0.03, 0.18  # kg/m³ denser than at 10 m: between them the smooth slope sets in
_SMOOTHING_PASSES = 32  # a spread of three cells, chosen on Argo profiles
_BLOCK = 128


class SalinityBalance:
    """Making it is collective; applying it is not."""

    def __init__(self, grid: Grid, slope: np.ndarray, smoothing_km: float | tuple[float, float] | None) -> None:
        self.slope = slope
        if smoothing_km is None:
            smooth(grid, slope, _SMOOTHING_PASSES)
        else:
            smooth_over(grid, slope, *1e3 * np.broadcast_to(smoothing_km, 2))
        # Land and the deep ocean, more than half of a global grid, have no slope and need not be read.
        self._flat = self.slope.reshape(-1)
        self._blocks = _blocks_in_use(self._flat)

    def add(self, fields: Fields, sign: float) -> None:
        self._shear(sign, fields["temperature"], fields["salinity"])

    def add_adjoint(self, fields: Fields) -> None:
        self._shear(1.0, fields["salinity"], fields["temperature"])

    def _shear(self, sign: float, source: np.ndarray, target: np.ndarray) -> None:
        _add_product(self._blocks, sign, self._flat, source.reshape(-1), target.reshape(-1))


def smooth_slope(state: State, expansion: Expansion) -> np.ndarray:
    """γ <w T_z S_z> / <w T_z²> per kelvin, where <> is a short vertical mean and γ fades from 1 to 0.

    w = 1 / (|T_z| + 0.001 K/m) keeps the steepest water from lending its slope to the rest.
    A slope that jumps with depth gives δS a step where δT has none, and that step can overturn a column.
    """
    grid, depth = state.grid, np.asarray(state.grid.depth, float)
    # The mean is two-way exponential, 10 m + 8% of the depth wide. It integrates over each step between levels
    # exactly, so it does not depend on their spacing.
    decay = np.exp(-np.diff(np.log(10 + 0.08 * depth), prepend=0.0) * 2 / 0.08)
    # Under this gradient, in K/m, a typical δT would mean that water had moved by hundreds of metres.
    weak = np.maximum(2e-3, 8e-3 * np.exp(-depth / 600))
    slope = density_below_surface(state, *expansion)
    _regress(state["temperature"], state["salinity"], grid.levels(), depth, decay, weak, slope)
    if state.mixing is not None:
        for plane, mixing in zip(slope, state.mixing, strict=True):
            plane[mixing > STRONG_MIXING] = 0
    return slope


def local_slope(state: State) -> np.ndarray:
    """S_z / T_z of each cell, or 0 where it says nothing of how water moves; tapered in the mixed layer."""
    grid = state.grid
    slope = np.zeros(grid.shape, np.float32)
    for k in range(grid.levels().max()):
        temperature, salinity = (vertical_gradient(grid, state[name], k) for name in ("temperature", "salinity"))
        _ratio(salinity, temperature, slope[k])
        if state.mixing is not None:
            slope[k][state.mixing[k] > STRONG_MIXING] = 0
    _taper(slope, mixed_layer_levels(state), grid.levels(), np.asarray(grid.depth, float))
    return slope


@kernel
def _regress(
    t: np.ndarray,
    s: np.ndarray,
    levels: np.ndarray,
    depth: np.ndarray,
    decay: np.ndarray,
    weak: np.ndarray,
    out: np.ndarray,
) -> None:
    """`out` comes holding the density below the surface. Step k lies above level k."""
    nz, ny, nx = out.shape
    # w T_z S_z, w T_z², T_z² and 1: of each step, and their sums over the water above and below a level.
    steps, above, below = np.zeros((nz, 4, nx)), np.zeros((nz, 4, nx)), np.zeros((4, nx))
    for j in range(ny):
        for k in range(1, nz):
            per_metre, share = 1 / (depth[k] - depth[k - 1]), 1 - decay[k]
            for i in range(nx):
                wet = k < levels[j, i]
                t_z = (np.float64(t[k, j, i]) - t[k - 1, j, i]) * per_metre if wet else 0.0
                s_z = (np.float64(s[k, j, i]) - s[k - 1, j, i]) * per_metre if wet else 0.0
                weight = share / (abs(t_z) + _WEAKEST_GRADIENT)
                steps[k, 0, i], steps[k, 1, i] = weight * min(t_z, 0.0) * s_z, weight * t_z * t_z
                steps[k, 2, i], steps[k, 3, i] = share * t_z * t_z, share * wet
            for n in range(4):
                for i in range(nx):
                    above[k, n, i] = decay[k] * above[k - 1, n, i] + steps[k, n, i]
        below[:] = 0
        for k in range(nz - 1, -1, -1):
            for i in range(nx):
                slope = (above[k, 0, i] + below[0, i]) / (above[k, 1, i] + below[1, i])
                gradient = np.sqrt((above[k, 2, i] + below[2, i]) / (above[k, 3, i] + below[3, i]))
                fade = _ramp(gradient, weak[k] / 2, weak[k]) * _ramp(abs(slope), _STEEPEST_SLOPE, _STEEP_SLOPE)
                fade *= _ramp(out[k, j, i], _MIXED, _STRATIFIED)
                out[k, j, i] = fade * slope if (k < levels[j, i]) & (gradient > weak[k] / 2) else 0.0
            for n in range(4):
                for i in range(nx):
                    below[n, i] = decay[k] * below[n, i] + steps[k, n, i]


@inlined
def _ramp(value: float, zero_at: float, one_at: float) -> float:
    return min(max((value - zero_at) * (1 / (one_at - zero_at)), 0.0), 1.0)


@kernel
def _ratio(salinity: np.ndarray, temperature: np.ndarray, out: np.ndarray) -> None:
    for j in range(out.shape[0]):
        for i in range(out.shape[1]):
            slope = salinity[j, i] / temperature[j, i]
            usable = (abs(temperature[j, i]) >= _WEAKEST_GRADIENT) & (abs(slope) <= _STEEPEST_SLOPE)
            out[j, i] = slope if usable else 0.0


@kernel
def _taper(slope: np.ndarray, mixed: np.ndarray, levels: np.ndarray, depth: np.ndarray) -> None:
    """In the mixed layer, fall linearly from the value just below it to 0 at the surface."""
    for j in range(mixed.shape[0]):
        for i in range(mixed.shape[1]):
            base = mixed[j, i]
            per_metre = slope[base, j, i] / depth[base] if 0 < base < levels[j, i] else 0.0
            for k in range(base):
                slope[k, j, i] = per_metre * depth[k]


@kernel
def _blocks_in_use(slope: np.ndarray) -> np.ndarray:
    used = np.zeros((slope.size + _BLOCK - 1) // _BLOCK, np.bool_)
    for n in range(slope.size):
        used[n // _BLOCK] |= slope[n] != 0
    return used


@kernel
def _add_product(used: np.ndarray, sign: float, slope: np.ndarray, source: np.ndarray, target: np.ndarray) -> None:
    for block in range(used.size):
        if used[block]:
            part = slice(block * _BLOCK, (block + 1) * _BLOCK)
            m, x, y = slope[part], source[part], target[part]
            for n in range(m.size):
                # Adding zero could change a zero's sign, and blocks differ from one tiling to another.
                y[n] = y[n] + sign * m[n] * x[n] if m[n] != 0 else y[n]
