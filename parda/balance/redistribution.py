"""Mending columns by moving heat and salt within them, so that Σ dz δT and Σ dz δS stay."""

import gsw
import numpy as np

from parda.balance.water import TOLERANCE, Columns
from parda.grid.seawater import GRAMS_PER_UNIT
from parda.kernels import inlined, kernel

_MOST_ROUNDS = 30
_INVERSION = 0.75 * TOLERANCE["inversions"]
_ROUNDING = 1e-10  # kg/m³


def redistribute(columns: Columns, thickness: np.ndarray, has_salinity: bool) -> np.ndarray:
    """Mend the increments in place, and return the columns that are still at fault.

    Each round takes density as linear about the latest analysis. It nearly is, so a few rounds settle it.
    """
    background, grams = columns.background, GRAMS_PER_UNIT[columns.background.state.salinity_kind]
    above, below = columns.densities(*background.teos10())
    least_step = np.minimum(below - above, 0)
    least = {fault: np.minimum(margin, 0) for fault, margin in background.margins().items()}
    bounds = {"below_freezing": (columns.dt, 1.0), "too_warm": (columns.dt, -1.0)}
    if has_salinity:
        bounds = {"negative_salinity": (columns.ds, 1.0), "too_salty": (columns.ds, -1.0)} | bounds
    at = np.arange(columns.levels.size)
    for _ in range(_MOST_ROUNDS):
        water = columns.analysis(at)
        absolute, conservative = water.teos10()
        above, below = columns.densities(absolute, conservative)
        slack = below - above - least_step[:, at]
        unstable = ((slack < -_INVERSION) & columns.wet[1:, at]).any(0)
        outside, margins = np.zeros(at.size, bool), water.margins()
        for fault, (values, sign) in bounds.items():
            room = margins[fault] - least[fault][:, at]
            short = ((room < -0.75 * TOLERANCE[fault]) & columns.wet[:, at]).any(0)
            _spill(at[short], columns.levels, thickness, np.ascontiguousarray(room[:, short]), sign, values)
            outside |= short
        # Where water has just been spilt, the slack is out of date.
        now = unstable & ~outside
        means = ((x[1:, now] + x[:-1, now]) / 2 for x in (absolute, conservative))
        by_salinity, by_temperature, _ = gsw.rho_first_derivatives(*means, columns.between)
        linear = np.stack([slack[:, now].T, by_temperature.T, grams * by_salinity.T], axis=1)
        _restratify(at[now], columns.levels, thickness, np.ascontiguousarray(linear), columns.dt, columns.ds)
        at = at[unstable | outside]
        if at.size == 0:
            break
    return at


@kernel
def _spill(
    at: np.ndarray, levels: np.ndarray, dz: np.ndarray, room: np.ndarray, sign: float, values: np.ndarray
) -> None:
    """Bring cells whose `room` is negative to their limit, at the cost of the next cells that have some.

    Room grows with `sign` times the value. If the column has too little, all cells at fault get the same share.
    """
    for m, n in enumerate(at):
        wanted = spare = 0.0
        for k in range(levels[n]):
            wanted += dz[k, n] * max(-room[k, m], 0.0)
            spare += dz[k, n] * max(room[k, m], 0.0)
        share, debt = min(spare / wanted, 1.0), 0.0
        for step in range(2 * levels[n]):
            k = step if step < levels[n] else 2 * levels[n] - 1 - step
            if room[k, m] < 0:
                # A hair more, so that rounding leaves no salinity just below zero.
                change, room[k, m] = -share * room[k, m] + 1e-13, 0.0
            else:
                change = -min(debt / dz[k, n], room[k, m] - min(room[k, m], 1e-13))
                room[k, m] += change
            values[k, n] += sign * change
            debt = max(debt + dz[k, n] * change, 0.0)


@kernel
def _restratify(
    at: np.ndarray, levels: np.ndarray, dz: np.ndarray, linear: np.ndarray, dt: np.ndarray, ds: np.ndarray
) -> None:
    """Minimise Σ dz (ΔT²/w_T + ΔS²/w_S) so that no interface's slack is negative.

    `linear` has each column's slack, ∂ρ/∂T and ∂ρ/∂S at the interfaces. At the minimum, λ (w_T ∂ρ/∂T, w_S ∂ρ/∂S)
    flows down through each interface, with λ = 0 wherever slack is left. So nothing leaves the column.
    """
    nz = dz.shape[0]
    matrix, work, flux, change = np.zeros((2, nz)), np.zeros((2, nz)), np.zeros(nz), np.zeros((2, nz))
    for m, n in enumerate(at):
        slack, by_t, by_s, last = linear[m, 0], linear[m, 1], linear[m, 2], levels[n] - 1
        # Whichever increment jumps at the inversions is to blame. Even a uniform one can be, as α changes.
        w_t = w_s = 0.0
        for k in range(last):
            if slack[k] < -_INVERSION:
                w_t += (dt[k + 1, n] - dt[k, n]) ** 2 + 1e-4 * dt[k, n] ** 2
                w_s += (ds[k + 1, n] - ds[k, n]) ** 2 + 1e-4 * ds[k, n] ** 2
        for k in range(last):
            matrix[0, k] = (w_t * by_t[k] ** 2 + w_s * by_s[k] ** 2) * (1 / dz[k, n] + 1 / dz[k + 1, n])
            matrix[1, k] = -(w_t * by_t[k] * by_t[k - 1] + w_s * by_s[k] * by_s[k - 1]) / dz[k, n] if k else 0.0
        matrix[1, last] = 0.0
        _pool(matrix, slack, last, work, flux)
        cost = whole = 0.0
        for k in range(last + 1):
            for v, (weight, by, values) in enumerate(((w_t, by_t, dt), (w_s, by_s, ds))):
                inflow = (flux[k - 1] * by[k - 1] if k else 0.0) - (flux[k] * by[k] if k < last else 0.0)
                change[v, k] = weight * inflow / dz[k, n]
                if weight > 0:
                    cost += dz[k, n] * change[v, k] ** 2 / weight
                    whole += dz[k, n] * values[k, n] ** 2 / weight
        # Near the temperature of maximum density, heat alone might have to move more than the whole increment.
        if cost <= whole:
            for k in range(last + 1):
                dt[k, n] += change[0, k]
                ds[k, n] += change[1, k]


@inlined
def _pool(matrix: np.ndarray, slack: np.ndarray, size: int, work: np.ndarray, flux: np.ndarray) -> None:
    """Find λ with slack + A λ ≥ 0, by pooling adjacent violators. A's diagonal and subdiagonal are in `matrix`."""
    pooled, ratio = work[0], work[1]
    pooled[:], flux[:] = 0.0, 0.0
    while True:
        grown = False
        for k in range(size):
            left = slack[k] + (matrix[1, k] * flux[k - 1] if k else 0.0) + matrix[1, k + 1] * flux[k + 1]
            if not pooled[k] and left < -_ROUNDING:
                pooled[k], grown = 1.0, True
        if not grown:
            return
        carried = before = 0.0
        for k in range(size):
            pivot = matrix[0, k] - matrix[1, k] * before
            carried = flux[k] = (-slack[k] - matrix[1, k] * carried) / pivot if pooled[k] else 0.0
            before = ratio[k] = matrix[1, k + 1] / pivot if pooled[k] else 0.0
        for k in range(size - 2, -1, -1):
            flux[k] -= ratio[k] * flux[k + 1]
