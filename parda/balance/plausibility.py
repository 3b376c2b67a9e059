"""Counting the water that an increment makes unstable or impossible.

A cell is at fault if the increment takes one of its margins below zero, or further below than the background's was.
"""

from collections.abc import Iterator

import gsw
import numpy as np

from parda.balance.water import NEVER_FROZEN, SALTIEST, TOLERANCE, WARMEST, Water, by_column
from parda.grid import seawater
from parda.grid.fields import Fields, State

STRONG_INVERSION = 0.03  # kg/m³, the step that ends a mixed layer
_NEGLIGIBLE = 2e-5  # δT and δS this small in two cells cannot add up to an inversion


def check_increment(state: State, increment: Fields) -> dict[str, int]:
    """Counts over all ranks of new `inversions` between two cells, of the `strong_inversions` among them, and of cells
    newly `below_freezing`, of `negative_salinity`, `too_warm` (40 °C), `too_salty` (50) or `not_finite`.
    Collective.
    """
    counts = dict.fromkeys(["inversions", "strong_inversions", *TOLERANCE, "not_finite"], 0)
    for fault, columns in faults(state, increment):
        counts[fault] += columns.size
    return dict(zip(counts, state.grid.comm.reduce(list(counts.values()), "sum").tolist(), strict=True))


def faults(state: State, increment: Fields) -> Iterator[tuple[str, np.ndarray]]:
    """Level by level, each kind of fault with the tile's flat columns that have it."""
    grid = state.grid
    (t, s), (dt, ds) = by_column(state, grid.shape), by_column(increment, grid.shape)
    levels, pressures = grid.levels().ravel(), seawater.level_pressures(grid)

    def background(k: int, at: np.ndarray) -> Water:
        return Water(state, t[k][at].astype(float), s[k][at].astype(float), pressures[k])

    def moved(k: int) -> np.ndarray:
        if k == grid.nz:
            return np.zeros(levels.size, bool)
        return (k < levels) & ((np.abs(dt[k]) > _NEGLIGIBLE) | (np.abs(ds[k]) > _NEGLIGIBLE))

    # Absolute Salinity and Conservative Temperature of the analysis, at this level and the one above.
    lower, upper = np.zeros((2, 2, levels.size))
    moved_here, pairs = moved(0), np.zeros(levels.size, bool)
    for k in range(levels.max()):
        wet, temperature, salinity = k < levels, t[k] + dt[k], s[k] + ds[k]
        finite = np.isfinite(temperature + salinity)
        yield "not_finite", np.flatnonzero(wet & ~finite)
        doubtful = (temperature < NEVER_FROZEN) | (temperature > WARMEST) | (salinity < 0) | (salinity > SALTIEST)
        at = np.flatnonzero(wet & finite & doubtful & (moved_here | (salinity < 0)))
        for fault, margin in Water(state, temperature[at], salinity[at], pressures[k]).margins().items():
            short = margin < -TOLERANCE[fault]
            before = background(k, at[short]).margins()[fault]
            yield fault, at[short][margin[short] < before - TOLERANCE[fault]]

        moved_below = moved(k + 1)
        pairs_below = (k + 1 < levels) & (moved_here | moved_below)
        at = np.flatnonzero(pairs | pairs_below)
        lower[0][at], lower[1][at] = Water(state, temperature[at], salinity[at], pressures[k]).teos10()
        if pairs.any():
            at, between = np.flatnonzero(pairs), (pressures[k - 1] + pressures[k]) / 2
            margin = gsw.rho(lower[0][at], lower[1][at], between) - gsw.rho(upper[0][at], upper[1][at], between)
            short = margin < -TOLERANCE["inversions"]
            at = at[short]
            before = gsw.rho(*background(k, at).teos10(), between) - gsw.rho(*background(k - 1, at).teos10(), between)
            yield "inversions", at[margin[short] < before - TOLERANCE["inversions"]]
            yield "strong_inversions", at[margin[short] < np.minimum(before, 0) - STRONG_INVERSION]
        lower, upper, moved_here, pairs = upper, lower, moved_below, pairs_below
