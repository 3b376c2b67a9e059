"""What B takes from a background: its vertical coordinate, and where its errors are large. All is collective.

Arrays are float32 (control levels, columns). Each pattern is smooth in the stretched depth, which keeps increments
stable, and over an eddy's width, which keeps their currents smooth where these are second derivatives.
"""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from parda.balance import Balance
from parda.covariance.components import Pattern
from parda.covariance.levels import LevelInterpolation
from parda.covariance.rossby import first_mode
from parda.covariance.stretching import smooth_down_columns, stretched_depth
from parda.grid.fronts import horizontal_gradients
from parda.grid.geometry import Grid
from parda.grid.mesh import GRAVITY
from parda.grid.seawater import REFERENCE_DENSITY
from parda.grid.stratification import density_below_surface, vertical_gradient


class Rule(NamedTuple):
    """σ² = (deep + upper exp(-z / fading))² + (heave ∂x/∂z)² + (sway |∇x|)², each of the last two up to `largest`.

    The first term is what the fluxes and the mixing get wrong; the others are errors of position, in metres.
    """

    deep: float
    upper: float
    fading: float
    heave: float
    sway: float
    largest: float

    def floor(self, depth: np.ndarray) -> np.ndarray:
        return self.deep + self.upper * np.exp(-depth / self.fading)


RULES = {
    "temperature": Rule(deep=0.04, upper=0.6, fading=600, heave=15, sway=60e3, largest=1.5),
    "salinity": Rule(deep=0.015, upper=0.15, fading=250, heave=8, sway=150e3, largest=1.5),
}
Smoother = Callable[[np.ndarray], None]  # a horizontal mean of a float32 field of the control levels, in place
_DISPLACEMENT_METRES = 30.0
_FREEZING, _NEAR_FREEZING = -1.9, 3.0  # °C and K
_SMOOTHING = 0.25  # of the stretched depth
_MIXED, _STRATIFIED = 0.03, 0.18  # kg/m³ since 10 m, between which a displacement comes to matter


class Patterns:
    """On the grid of the `chosen` levels. `smooth` averages over an eddy."""

    def __init__(self, balance: Balance, grid: Grid, chosen: np.ndarray, smooth: Smoother) -> None:
        self._balance, self._grid, self._chosen, self._smooth = balance, grid, chosen, smooth
        self._made: dict[tuple[str, ...], np.ndarray] = {}

    @property
    def steps(self) -> np.ndarray:
        """The stretched depth between each level and the one above."""
        return self._coordinate[0]

    @property
    def interpolation(self) -> LevelInterpolation:
        return self._coordinate[1]

    def of(self, pattern: Pattern, leader: str, name: str, smooth: Smoother) -> np.ndarray:
        """What a unit of noise makes of temperature or of the unbalanced salinity, in the `leader`'s component.

        `smooth` averages over that component's scale. `leader` is "spice" for salinity that temperature compensates.
        """
        if (key := (pattern, leader, name)) not in self._made:
            if pattern == "displaced":
                made = self._displaced(name)
            elif pattern == "smoothed":
                # Else a value far from a front would be magnified on its way there.
                made = self.of("sharp", leader, name, smooth).copy()
                smooth(made.reshape(self._grid.shape))
            elif leader == "spice":
                made = self._spice(name)
            elif leader != name:
                made = -self._slope * self.of(pattern, leader, leader, smooth)
            else:
                made = self._floor(name) if pattern == "flat" else self._by_rule(name)
            self._made[key] = made
        return self._made[key]

    def keep_only(self, used: Iterable[np.ndarray]) -> None:
        """Others were steps on the way. Not collective, but all ranks must."""
        identities = set(map(id, used))
        self._made = {key: each for key, each in self._made.items() if id(each) in identities}
        vars(self).pop("_gained", None)

    def _by_rule(self, name: str) -> np.ndarray:
        rule, grid, variance = RULES[name], self._grid, self._gradient(name)
        for m, front in enumerate(horizontal_gradients(grid, self._balance.state[name][self._chosen])):
            heaved, swayed = (
                np.minimum(x, rule.largest) for x in (np.abs(rule.heave * variance[m]), rule.sway * front)
            )
            variance[m] = rule.floor(grid.depth[m]) ** 2 + heaved**2 + swayed**2
        smooth_down_columns(_flat(variance), self.steps, grid.levels().ravel(), _SMOOTHING)
        self._smooth(variance)
        return _flat(np.sqrt(np.maximum(variance, rule.deep**2, out=variance), out=variance))

    def _floor(self, name: str) -> np.ndarray:
        """The first term of a rule alone, for errors too wide to know of fronts."""
        floor = np.repeat(RULES[name].floor(self._grid.depth).astype(np.float32)[:, None], self._grid.tile.size, 1)
        if name == "temperature":
            # Ice holds water near its freezing point, whatever the rest of the basin does.
            room = np.clip((self._balance.state[name][self._chosen] - _FREEZING) / _NEAR_FREEZING, 0, 1).astype("f4")
            self._smooth(room)
            floor *= _flat(room) ** 2
        smooth_down_columns(floor, self.steps, self._grid.levels().ravel(), _SMOOTHING)
        return floor

    def _spice(self, name: str) -> np.ndarray:
        """δT = (β/α) δS leaves density as it is. In cold or fresh water that is too much, and δT fades beyond σ_T."""
        salt = self.of("sharp", "salinity", "salinity", self._smooth)
        if name == "salinity":
            return salt - self._slope * self.of("sharp", "spice", "temperature", self._smooth)
        heat, spice = self.of("sharp", name, name, self._smooth), np.empty_like(salt)
        for m, k in enumerate(self._chosen):
            alpha, beta = (each[k].ravel() for each in self._balance.expansion)
            alpha, density = np.maximum(alpha, 0), beta * salt[m]
            spice[m] = density * alpha / np.maximum(alpha**2 + (density / (2 * heat[m])) ** 2, 1e-20)
        return spice

    def _displaced(self, name: str) -> np.ndarray:
        """The change when the first baroclinic mode sinks."""
        change = self._gradient(name)
        change *= -_DISPLACEMENT_METRES * self._mode
        if name == "salinity":  # a halocline does not move so far, and temperatures would set its salinity
            np.clip(change, -RULES[name].largest, RULES[name].largest, out=change)
        smooth_down_columns(_flat(change), self.steps, self._grid.levels().ravel(), _SMOOTHING)
        change *= np.clip((self._gained - _MIXED) / (_STRATIFIED - _MIXED), 0, 1).reshape(change.shape)
        self._smooth(change)
        return _flat(change)

    @property
    def _slope(self) -> np.ndarray:
        slope = self._balance.salinity_slope
        assert slope is not None
        return _flat(slope[self._chosen])

    @cached_property
    def _gained(self) -> np.ndarray:
        """Density since the surface, in kg/m³."""
        return _flat(density_below_surface(self._balance.state, *self._balance.expansion))[self._chosen]

    @cached_property
    def _coordinate(self) -> tuple[np.ndarray, LevelInterpolation]:
        state, chosen, grid = self._balance.state, self._chosen, self._grid
        gained = _flat(density_below_surface(state, *self._balance.expansion))
        stretched, self._gained = stretched_depth(gained, state.grid.depth), gained[chosen]
        del gained
        # The mean of the roots, so that one shallow mixed layer does not cut off those around it.
        roots = np.sqrt(np.maximum(np.diff(stretched[chosen], axis=0, prepend=np.float32(0)), 0))
        self._smooth(roots.reshape(grid.shape))
        return roots**2, LevelInterpolation.along(stretched, chosen, state.grid.levels().ravel())

    @property
    def _mode(self) -> np.ndarray:
        grid, mode = self._grid, np.zeros(self._grid.shape, np.float32)
        jumps = np.diff(self._gained, axis=0).reshape(-1, *grid.tile.shape) * (GRAVITY / REFERENCE_DENSITY)
        first_mode(grid, jumps, mode)
        return mode

    def _gradient(self, name: str) -> np.ndarray:
        """Per metre down; for salinity, without the part that the balance gives."""
        grid, chosen, state = self._grid, self._chosen, self._balance.state
        gradient, field = np.empty(grid.shape, np.float32), state[name][chosen]
        for m in range(grid.nz):
            gradient[m] = vertical_gradient(grid, field, m)
        if name == "salinity" and (slope := self._balance.salinity_slope) is not None:
            gradient -= slope[chosen] * self._gradient("temperature")
        return gradient


def _flat(field: np.ndarray) -> np.ndarray:
    return field.reshape(len(field), -1)
