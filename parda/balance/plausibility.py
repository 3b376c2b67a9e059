"""Water that an increment makes unstable or impossible: counting it, and limiting the increment.

Each check is a margin that sound water keeps above zero. A cell is at fault if the increment takes its margin
below zero, or further below than the background's already was.
"""

from collections.abc import Iterator
from typing import NamedTuple

import gsw
import numpy as np

from parda.balance.deviations import balanced_deviations
from parda.balance.operator import Balance
from parda.errors import RunError
from parda.grid import seawater
from parda.grid.fields import Fields, State
from parda.kernels import kernel

__all__ = ["balanced_deviations", "check_increment", "limit_increment"]

_WARMEST, _SALTIEST = 40.0, 50.0
# The shortfall that counts as a fault, in kg/m³, kelvin or salinity. The limiter leaves half as much.
_TOLERANCE = {"inversions": 1e-4, "below_freezing": 1e-4, "negative_salinity": 0.0, "too_warm": 1e-4, "too_salty": 1e-4}
_NEGLIGIBLE = 2e-5  # δT and δS this small in two cells cannot add up to an inversion
_NEVER_FROZEN = 0.1  # °C of any kind
_BATCH_POINTS = 1 << 17
_MOST_ROUNDS = 20


def check_increment(state: State, increment: Fields) -> dict[str, int]:
    """Counts over all ranks of new `inversions` between two cells, and of cells newly `below_freezing`, of
    `negative_salinity`, `too_warm` (40 °C), `too_salty` (50) or `not_finite`. Collective.
    """
    counts = dict.fromkeys([*_TOLERANCE, "not_finite"], 0)
    for fault, columns in _faults(state, increment):
        counts[fault] += columns.size
    return dict(zip(counts, state.grid.comm.reduce(list(counts.values()), "sum").tolist(), strict=True))


def limit_increment(state: State, increment: Fields, balance: Balance) -> int:
    """Shrink δT and δS, by one factor in each cell, just enough that `check_increment` finds nothing.

    Sea level and currents lose what balanced the part removed. Returns the cells changed on all ranks. Collective.
    """
    grid = state.grid
    at_fault = np.zeros(grid.tile.size, bool)
    with grid.comm.together():
        for fault, columns in _faults(state, increment):
            if fault == "not_finite" and columns.size:
                raise RunError("The increment is not finite, so it cannot be limited. Run `parda check` on the case.")
            at_fault[columns] = True
    if not grid.comm.any(at_fault.any()):
        return 0
    columns = np.flatnonzero(at_fault)
    changed = 0
    with balance.rebalancing(increment):
        for batch in np.array_split(columns, columns.size * grid.nz // _BATCH_POINTS + 1):
            changed += _limit_columns(state, increment, batch)
    return grid.comm.count(changed)


class _Water(NamedTuple):
    """Some cells' temperature and salinity, of the state's kinds, and their pressure."""

    state: State
    temperature: np.ndarray
    salinity: np.ndarray
    pressure: np.ndarray | float

    def teos10(self) -> tuple[np.ndarray, np.ndarray]:
        absolute = seawater.absolute_salinity(self.salinity, self.state.salinity_kind)
        kind = self.state.temperature_kind
        return absolute, seawater.conservative_temperature(self.temperature, kind, absolute, self.pressure)

    def margins(self) -> dict[str, np.ndarray]:
        cold = self.temperature < _NEVER_FROZEN
        freezing = np.zeros(cold.shape)
        pressure = np.broadcast_to(self.pressure, cold.shape)[cold]
        freezing[cold] = seawater.freezing_point(
            self.state.temperature_kind, self.salinity[cold], self.state.salinity_kind, pressure
        )
        return {
            "below_freezing": self.temperature - freezing,
            "negative_salinity": self.salinity,
            "too_warm": _WARMEST - self.temperature,
            "too_salty": _SALTIEST - self.salinity,
        }


def _columns(source: State | Fields, grid_shape: tuple[int, ...]) -> list[np.ndarray]:
    """T and S as (levels, columns) views. An increment without salinity gets a read-only zero."""
    names = source.values if isinstance(source, State) else source.names
    shape = (grid_shape[0], grid_shape[1] * grid_shape[2])
    return [
        source[n].reshape(shape) if n in names else np.broadcast_to(0.0, shape) for n in ("temperature", "salinity")
    ]


def _faults(state: State, increment: Fields) -> Iterator[tuple[str, np.ndarray]]:
    """Level by level, each kind of fault with the tile's flat columns that have it."""
    grid = state.grid
    (t, s), (dt, ds) = _columns(state, grid.shape), _columns(increment, grid.shape)
    levels, pressures = grid.levels().ravel(), seawater.level_pressures(grid)

    def background(k: int, at: np.ndarray) -> _Water:
        return _Water(state, t[k][at].astype(float), s[k][at].astype(float), pressures[k])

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
        doubtful = (temperature < _NEVER_FROZEN) | (temperature > _WARMEST) | (salinity < 0) | (salinity > _SALTIEST)
        at = np.flatnonzero(wet & finite & doubtful & (moved_here | (salinity < 0)))
        for fault, margin in _Water(state, temperature[at], salinity[at], pressures[k]).margins().items():
            short = margin < -_TOLERANCE[fault]
            before = background(k, at[short]).margins()[fault]
            yield fault, at[short][margin[short] < before - _TOLERANCE[fault]]

        moved_below = moved(k + 1)
        pairs_below = (k + 1 < levels) & (moved_here | moved_below)
        at = np.flatnonzero(pairs | pairs_below)
        lower[0][at], lower[1][at] = _Water(state, temperature[at], salinity[at], pressures[k]).teos10()
        if pairs.any():
            at, between = np.flatnonzero(pairs), (pressures[k - 1] + pressures[k]) / 2
            margin = gsw.rho(lower[0][at], lower[1][at], between) - gsw.rho(upper[0][at], upper[1][at], between)
            short = margin < -_TOLERANCE["inversions"]
            at = at[short]
            before = gsw.rho(*background(k, at).teos10(), between) - gsw.rho(*background(k - 1, at).teos10(), between)
            yield "inversions", at[margin[short] < before - _TOLERANCE["inversions"]]
        lower, upper, moved_here, pairs = upper, lower, moved_below, pairs_below


def _limit_columns(state: State, increment: Fields, columns: np.ndarray) -> int:
    """Limit these whole columns, and count the cells changed."""
    grid = state.grid
    views = _columns(increment, grid.shape)
    levels, pressures = grid.levels().ravel()[columns], seawater.level_pressures(grid)[:, None]
    wet, between = np.arange(grid.nz)[:, None] < levels, (pressures[1:] + pressures[:-1]) / 2
    t, s = (np.where(wet, field[:, columns], 10.0).astype(float) for field in _columns(state, grid.shape))
    dt, ds = (view[:, columns] for view in views)
    factor = np.ones(wet.shape)

    def densities(water: _Water) -> tuple[np.ndarray, np.ndarray]:
        """Of the cells above and below each interface, at its pressure."""
        absolute, conservative = water.teos10()
        return gsw.rho(absolute[:-1], conservative[:-1], between), gsw.rho(absolute[1:], conservative[1:], between)

    background = _Water(state, t, s, pressures)
    margins, (above, below) = background.margins(), densities(background)
    # Each round takes the margins as linear in the factors. They nearly are, so a few rounds settle it.
    at = np.arange(columns.size)
    for done in range(_MOST_ROUNDS):
        water = _Water(state, t[:, at] + (factor * dt)[:, at], s[:, at] + (factor * ds)[:, at], pressures)
        shrink, unsound = np.ones((grid.nz, at.size)), np.zeros(at.size, bool)
        for fault, after in water.margins().items():
            before = margins[fault][:, at]
            room, loss = np.maximum(before, 0), before - after
            short = loss > room + 0.75 * _TOLERANCE[fault]
            share = (1 - 1e-6) * (room[short] + _TOLERANCE[fault] / 2) / loss[short]
            shrink[short] = np.minimum(shrink[short], share)
            unsound |= short.any(0)
        upper, lower = (new - old[:, at] for new, old in zip(densities(water), (above, below), strict=True))
        _stabilise(levels[at], (below - above)[:, at], upper, lower, _TOLERANCE["inversions"], shrink, unsound)
        # The first and longest step stops short, since the curvature of density could carry it too far.
        factor[:, at] *= shrink if done else 1 - 0.9 * (1 - shrink)
        at = at[unsound]
        if at.size == 0:
            break
    factor[:, at] = 0
    for view, values in zip(views, (dt, ds), strict=True):
        if view.flags.writeable:
            view[:, columns] = factor * values
    return int(np.count_nonzero(wet & (factor < 1) & ((dt != 0) | (ds != 0))))


@kernel
def _stabilise(
    levels: np.ndarray,
    stability: np.ndarray,
    upper: np.ndarray,
    lower: np.ndarray,
    tolerance: float,
    shrink: np.ndarray,
    unsound: np.ndarray,
) -> None:
    """Lower `shrink` until the density gained above each interface, less that gained below, fits its stability.

    Taking weight from a cell can upset only the interface above it, and giving weight back only the one below.
    So one sweep up and one down are enough.
    """
    for n in range(levels.size):
        interfaces = levels[n] - 1
        for step in range(2 * interfaces):
            rising = step < interfaces
            k = interfaces - 1 - step if rising else step - interfaces
            heavier, lighter = shrink[k, n] * upper[k, n], -shrink[k + 1, n] * lower[k, n]
            room = max(stability[k, n], 0.0) + tolerance / 2
            if heavier + lighter <= room + tolerance / 4 or (rising and heavier <= 0):
                continue
            unsound[n] = True
            if heavier > 0 and lighter > 0:
                shrink[k, n] *= room / (heavier + lighter)
                shrink[k + 1, n] *= room / (heavier + lighter)
            elif heavier > 0:
                shrink[k, n] *= (room - lighter) / heavier
            else:
                shrink[k + 1, n] *= (room - heavier) / lighter
