"""B as a sum of components, each with its own horizontal and vertical scale."""

import copy
import weakref
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from parda.algebra.operators import Operator
from parda.algebra.vectors import Vector
from parda.balance.deviations import current_gain, unbalanced_weights
from parda.covariance.background_error import BackgroundError
from parda.covariance.components import Component, Factors
from parda.covariance.correlation import StandardDeviations
from parda.covariance.deviations import deviation_fields
from parda.covariance.horizontal.root import FactorCache
from parda.covariance.levels import LevelInterpolation, control_levels
from parda.covariance.loadings import Diffused, Loading, Markov, Mode, level_covariance
from parda.covariance.patterns import RULES, Patterns
from parda.covariance.roots import Roots
from parda.covariance.scale_sum import Part, ScaleSum, loadings_adjoint
from parda.covariance.scales import Scales
from parda.grid.fields import Fields, FieldSpace, State
from parda.grid.variables import VELOCITY
from parda.progress import Progress
from parda.settings.balance import BalanceSettings

_COLUMNS = 1 << 14  # whose sea level's variance is found at once
_CURRENTS_FADE = 1500.0  # m, over which the error of balanced currents is taken to fall by e


class MultiscaleError(BackgroundError):
    """`eddies` are the scales over which patterns are smoothed, if a component has them."""

    def __init__(
        self,
        state: State,
        components: Sequence[Component],
        eddies: Scales,
        balance: BalanceSettings,
        cache: FactorCache | None = None,
        progress: Progress | None = None,
    ) -> None:
        self.all_components, self.eddies, self.factors = components, eddies, Factors()
        # Only what follows the stratification is sure to be smooth between the control levels.
        is_smooth = all(c.is_adaptive and c.follows_stratification for c in components if c.vertical)
        self.chosen = control_levels(state.grid.depth) if is_smooth else np.arange(state.grid.nz)
        self.roots = Roots(state.grid.on_levels(self.chosen), cache, progress or Progress())
        super().__init__(state, balance)

    def with_factors(self, factors: Factors) -> Self:
        other = copy.copy(self)
        other.factors, other._loadings, other._others = factors, {}, weakref.WeakValueDictionary()
        return other

    @property
    def components(self) -> list[Component]:
        return [component for component in self.all_components if component.touches(self.space.names)]

    @property
    def D(self) -> StandardDeviations:
        names = [name for name in self.space.names if any(name in c.variables for c in self.components)]
        return StandardDeviations(self.space, {name: self._deviation(name) for name in names})

    @property
    def DF(self) -> ScaleSum:
        return self._sum(self.space)

    @property
    def F(self) -> Operator:
        inverses = {name: 1 / np.where(sigma > 0, sigma.astype(float), np.inf) for name, sigma in self.D.fields.items()}
        return StandardDeviations(self.space, inverses) @ self.DF

    def increment(self, control: Vector) -> Fields:
        return self.balance.forward(self._sum(FieldSpace(self.grid)).forward(control))  # type: ignore[arg-type]

    def total_deviations(self, names: Sequence[str]) -> dict[str, np.ndarray]:
        """Exact for temperature and salinity. For the rest each column stands in a flat ocean of its like."""
        totals = {name: self._deviation(name, is_total=True) for name in names if name != "ssh"}
        if not {"ssh", *VELOCITY} & set(names):
            return totals
        heights = self._sea_level_variances()
        if "ssh" in names:
            totals["ssh"] = np.sqrt(sum((each for _, each in heights), np.zeros(self.grid.tile.shape, np.float32)))
        for name in [name for name in names if name in VELOCITY and self.balance.settings.velocity]:
            top = sum(current_gain(self.grid, name, (c.scales.x, c.scales.y)) ** 2 * each for c, each in heights)
            for k, plane in enumerate(totals[name]):
                balanced = top * np.exp(-2 * self.grid.depth[k] / _CURRENTS_FADE)
                plane[:] = np.sqrt(plane**2 + balanced * (k < self.grid.levels(self.grid.variables[name].point)))
        return totals

    def responses(self, columns: np.ndarray | slice, weights: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """How a weighted sum of temperature, salinity and sea level down each column depends on each component's noise.

        `weights`, which are overwritten, and the results are (levels, columns). The covariance of two sums is the
        product of their responses, times the horizontal correlation, summed over levels and components.
        """
        weights = unbalanced_weights(self.balance, columns, weights)
        for name in weights:
            if interpolation := self._interpolation(name):
                gathered = np.empty((self.chosen.size, weights[name].shape[1]))
                interpolation.at(columns).adjoint(weights[name], gathered)
                weights[name] = gathered
        responses = {}
        for component in self.all_components:
            if component.touches(weights):
                shape = (self.chosen.size if component.vertical else 1, weights["temperature"].shape[1])
                loadings = {
                    name: self._loading(component, name).at(columns) for name in component.variables if name in weights
                }
                responses[component.name] = np.empty(shape)
                loadings_adjoint(loadings, weights, [responses[component.name]])
        return responses

    def stretched_depth(self, columns: np.ndarray, depth: np.ndarray) -> np.ndarray:
        """At a depth in each of these columns."""
        steps, depths = self.patterns.steps, self.roots.grid.depth
        place, stretched = np.interp(depth, depths, np.arange(depths.size)), np.zeros(depth.size)
        rows = np.flatnonzero(place > 0)
        for m in range(1, depths.size):
            stretched[rows] += steps[m, columns[rows]] * np.minimum(place[rows] - (m - 1), 1)
            rows = rows[place[rows] > m]
        return stretched

    @property
    def adapts_anything(self) -> bool:
        return any(each.is_adaptive for each in self.all_components)

    def adapts(self, name: str) -> bool:
        return any(each.is_adaptive and each.variables[0] == name for each in self.all_components)

    def identity(self) -> Any:
        fingerprint, described = self.grid.fingerprint, []
        for each in self.components:
            sigma = fingerprint(*each.sigma.values()) if isinstance(each.sigma, dict) else each.sigma
            scales = fingerprint(each.scales.x, each.scales.y), each.scales.shape, each.vertical, each.by_depth
            described.append((each.name, each.variables, sigma, each.amplitude, scales))
        return described, self.factors.as_keys()

    def describe(self) -> list[str]:
        wet, comm, described = self.grid.levels() > 0, self.grid.comm, []
        for component in self.components:
            both = np.array([component.scales.x[wet], component.scales.y[wet]]) / 1e3
            ends = dict.fromkeys(f"{km:,.0f}" for km in (-comm.largest(-both), comm.largest(both)))
            described.append(f"{component.name.replace('_', ' ')} (L {' to '.join(ends)} km)")
        return described

    def expected_sizes(self) -> tuple[int, int]:
        grid, deep = self.grid, [component for component in self.components if component.vertical]
        points, control_points = grid.nz * grid.tile.size, self.chosen.size * grid.tile.size
        variables = {name for component in deep for name in component.variables}
        # Most controls live on coarse graphs, and together come to about one for each wet cell.
        entries = int(self.roots.grid.levels().sum()) * len(variables)
        roots = len({(id(component.scales), len(component.variables)) for component in deep})
        on_control_levels = 4 * roots + 4 * 8 + 8 * (1 + len(variables) * (control_points < points))
        on_model_levels = 4 * 3 + 4 * (1 - control_points / max(points, 1))  # α, β, ∂S/∂T and P
        return entries, int(on_control_levels * control_points + on_model_levels * points) + 8 * (
            entries + self.space.size
        )

    def _forget_state(self) -> None:
        self._loadings: dict[tuple[str, str], Loading] = {}
        eddies = (c for c in self.all_components if c.scales is self.eddies and c.vertical and c.variables != VELOCITY)
        self.patterns = Patterns(self.balance, self.roots.grid, self.chosen, self.roots.smoother(next(eddies, None)))

    def _sum(self, space: FieldSpace) -> ScaleSum:
        for component in self.components:  # first, so that those without depth can use their top level
            if component.vertical:
                self.roots.of(component)
        parts = {
            c.name: Part(
                *self.roots.of(c), {name: self._loading(c, name) for name in c.variables if name in space.names}
            )
            for c in self.components
        }
        loaded = sorted({name for part in parts.values() for name in part.loadings})
        return ScaleSum(space, parts, {name: each for name in loaded if (each := self._interpolation(name))})

    def _interpolation(self, name: str) -> LevelInterpolation | None:
        quantity = self.grid.variables[name]
        if self.chosen.size == self.grid.nz or not quantity.has_depth:
            return None
        return replace(self.patterns.interpolation, levels=self.grid.levels(quantity.point).ravel())

    def _loading(self, component: Component, name: str) -> Loading:
        if (key := (component.name, name)) not in self._loadings:
            grid, quantity, vertical = self.roots.grid, self.grid.variables[name], component.vertical
            gain = np.full(grid.nz if quantity.has_depth else 1, component.amplitude)
            if component.is_adaptive:
                gain *= self.factors.of(component.name) * self.factors.at_depths(
                    component.variables[0], grid.depth[: gain.size]
                )
            common = self._sigma(component, name), gain, grid.levels(quantity.point).ravel()
            if vertical is None:
                loading: Loading = Mode(*common)
            elif vertical.unit == "levels":
                loading = Diffused(*common, vertical.length)
            elif vertical.unit == "metres":
                metres = np.diff(grid.depth, prepend=0).astype(np.float32)
                loading = Markov(*common, np.repeat(metres[:, None], grid.tile.size, 1), vertical.length)
            else:
                loading = Markov(*common, self.patterns.steps, vertical.length)
            self._loadings[key] = loading
        return self._loadings[key]

    def _sigma(self, component: Component, name: str) -> np.ndarray:
        sigma, grid = component.sigma, self.grid
        if component.is_adaptive and name in RULES:
            leader = "spice" if component.variables == ("salinity", "temperature") else component.variables[0]
            return self.patterns.of(component.pattern, leader, name, self.roots.smoother(component))
        given = sigma[name] if isinstance(sigma, dict) else sigma
        if not isinstance(given, str) and np.ndim(given) < 3:
            wet = grid.levels(grid.variables[name].point) > 0
            return (np.asarray(given, np.float32) * wet).reshape(1, -1)
        field = deviation_fields(self.state, {name: given})[name].reshape(-1, grid.tile.size)
        return field[self.chosen] if len(field) > self.chosen.size else field

    def _deviation(self, name: str, is_total: bool = False) -> np.ndarray:
        """Of the unbalanced variable; or, if `is_total`, with the salinity that balances temperature."""
        grid, quantity = self.grid, self.grid.variables[name]
        slope = self.balance.salinity_slope if is_total and name == "salinity" else None
        interpolation, levels = self._interpolation(name), grid.levels(quantity.point)

        def covariance(first: str, second: str) -> Any:
            pairs = [
                (self._loading(c, first), self._loading(c, second))
                for c in self.all_components
                if first in c.variables and second in c.variables
            ]
            return level_covariance(pairs, interpolation, grid.tile.shape)

        own, result = covariance(name, name), np.empty((grid.nz if quantity.has_depth else 1, *grid.tile.shape), "f4")
        if slope is not None:
            temperature, cross = covariance("temperature", "temperature"), covariance("temperature", name)
        for k, plane in enumerate(result):
            variance = own(k) if slope is None else own(k) + slope[k] * (slope[k] * temperature(k) + 2 * cross(k))
            plane[:] = np.sqrt(np.maximum(variance, 0)) * (k < levels)
        return result if quantity.has_depth else result[0]

    def _sea_level_variances(self) -> list[tuple[Component, np.ndarray]]:
        size = self.grid.tile.size
        variances: dict[str, np.ndarray] = {}
        for first in range(0, max(size, 1), _COLUMNS):
            count = min(_COLUMNS, size - first)
            for name, each in self.responses(slice(first, first + count), {"ssh": np.ones((1, count))}).items():
                variances.setdefault(name, np.zeros(size, np.float32))[first : first + count] = sum(
                    np.square(each, out=each)
                )
        return [
            (c, variances[c.name].reshape(self.grid.tile.shape)) for c in self.all_components if c.name in variances
        ]
