"""The margins that sound water keeps above zero, in cells and in whole columns."""

from typing import NamedTuple

import gsw
import numpy as np

from parda.grid import seawater
from parda.grid.fields import Fields, State

WARMEST, SALTIEST = 40.0, 50.0
# The shortfall that counts as a fault, in kg/m³, kelvin or salinity. The limiters leave less.
TOLERANCE = {"inversions": 1e-4, "below_freezing": 1e-4, "negative_salinity": 0.0, "too_warm": 1e-4, "too_salty": 1e-4}
NEVER_FROZEN = 0.1  # °C of any kind


class Water(NamedTuple):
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
        cold = self.temperature < NEVER_FROZEN
        freezing = np.zeros(cold.shape)
        pressure = np.broadcast_to(self.pressure, cold.shape)[cold]
        freezing[cold] = seawater.freezing_point(
            self.state.temperature_kind, self.salinity[cold], self.state.salinity_kind, pressure
        )
        return {
            "below_freezing": self.temperature - freezing,
            "negative_salinity": self.salinity,
            "too_warm": WARMEST - self.temperature,
            "too_salty": SALTIEST - self.salinity,
        }


class Columns:
    """Whole columns of a background and of its increments `dt` and `ds`, copied as (levels, columns) arrays."""

    def __init__(self, state: State, increment: Fields, columns: np.ndarray) -> None:
        grid = state.grid
        self._state, self._columns, self._views = state, columns, by_column(increment, grid.shape)
        self.levels, self.pressures = grid.levels().ravel()[columns], seawater.level_pressures(grid)[:, None]
        self.wet = np.arange(grid.nz)[:, None] < self.levels
        self.between = (self.pressures[1:] + self.pressures[:-1]) / 2
        self.t, self.s = (np.where(self.wet, x[:, columns], 10.0).astype(float) for x in by_column(state, grid.shape))
        self.dt, self.ds = (np.ascontiguousarray(view[:, columns], float) for view in self._views)
        self.background = Water(state, self.t, self.s, self.pressures)

    def analysis(self, at: np.ndarray, factor: np.ndarray | float = 1.0) -> Water:
        t, s = self.t[:, at] + factor * self.dt[:, at], self.s[:, at] + factor * self.ds[:, at]
        return Water(self._state, t, s, self.pressures)

    def densities(self, absolute: np.ndarray, conservative: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the cells above and below each interface, at its pressure."""
        p = self.between
        return gsw.rho(absolute[:-1], conservative[:-1], p), gsw.rho(absolute[1:], conservative[1:], p)

    def put_back(self) -> int:
        """Write `dt` and `ds` into the increment, and count the cells that this changes."""
        changed = np.zeros(self.wet.shape, bool)
        for view, values in zip(self._views, (self.dt, self.ds), strict=True):
            if view.flags.writeable:
                changed |= view[:, self._columns] != values
                view[:, self._columns] = values
        return int(np.count_nonzero(changed))


def by_column(source: State | Fields, grid_shape: tuple[int, ...]) -> list[np.ndarray]:
    """T and S as (levels, columns) views. An increment without salinity gets a read-only zero."""
    names = source.values if isinstance(source, State) else source.names
    shape = (grid_shape[0], grid_shape[1] * grid_shape[2])
    return [
        source[n].reshape(shape) if n in names else np.broadcast_to(0.0, shape) for n in ("temperature", "salinity")
    ]
