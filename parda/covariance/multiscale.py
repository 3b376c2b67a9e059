"""B as a sum of components, each with its own horizontal and vertical scale."""

import copy
import gc
import weakref
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from typing import Any, Self

import numpy as np

from parda.algebra.operators import Operator
from parda.algebra.vectors import Vector
from parda.balance.columns import wet_floor
from parda.balance.deviations import current_gain
from parda.covariance.background_error import BackgroundError
from parda.covariance.columns import ColumnRoot
from parda.covariance.components import Component, Factors
from parda.covariance.correlation import StandardDeviations
from parda.covariance.deviations import deviation_fields
from parda.covariance.horizontal.root import FactorCache
from parda.covariance.levels import LevelInterpolation, control_levels
from parda.covariance.loadings import Diffused, Loading, Markov, Mode, level_covariance
from parda.covariance.patterns import RULES, Patterns
from parda.covariance.roots import Roots
from parda.covariance.scale_sum import Part, ScaleSum
from parda.covariance.scales import Scales
from parda.grid.fields import Fields, FieldSpace, State
from parda.grid.variables import VELOCITY
from parda.heap import return_free_memory
from parda.progress import Progress
from parda.settings.balance import BalanceSettings

_COLUMNS = 1 << 11  # whose responses are found at once, within the cache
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
        is_smooth = all((c.is_adaptive or c.is_default) and c.follows_stratification for c in components if c.vertical)
        self.chosen = control_levels(state.grid.depth) if is_smooth else np.arange(state.grid.nz)
        self.roots = Roots(state.grid.on_levels(self.chosen), cache, progress or Progress())
        self._modulation: Mapping[str, np.ndarray] = {}
        self._floor = wet_floor(state.grid, "T")
        super().__init__(state, balance)

    def with_factors(self, factors: Factors) -> Self:
        return self._with(factors=factors)

    def with_components(self, components: Sequence[Component]) -> Self:
        return self._with(all_components=components)

    def modulated(self, ratios: Mapping[str, np.ndarray]) -> Self:
        """With a further factor on some unbalanced variables, as (control levels, columns)."""
        return self._with(_modulation=ratios)

    def on_all_levels(self) -> Self:
        if self.chosen.size == self.grid.nz:
            return self
        other = self._with(chosen=np.arange(self.grid.nz), roots=self.roots.on(self.grid))
        other._forget_state()
        return other

    @property
    def components(self) -> list[Component]:
        return [component for component in self.all_components if component.touches(self.space.names)]

    def is_declared(self, component: Component) -> bool:
        """Whether it is of one of the case's own variables, whose errors are independent of all others."""
        return component.touches(self.grid.variables.declared)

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

    def last_increment(self, control: Vector) -> Fields:
        interpolated = self._sum(FieldSpace(self.grid)).summed(control)  # type: ignore[arg-type]
        self._loadings.clear()
        self.roots.forget()
        gc.collect()  # compiling a kernel leaves cycles that hold its callers' arrays
        self.release()
        return self.balance.forward(interpolated())

    def total_deviations(self, names: Sequence[str]) -> dict[str, np.ndarray]:
        """Exact for temperature and salinity. For the rest each column stands in a flat ocean of its like."""
        for component in self.components:  # first, so that what it takes to make them is free for the result
            for name in component.variables:
                self._loading(component, name)
        self.release()
        totals = {name: self._deviation(name, is_total=True) for name in names if name != "ssh"}
        if not {"ssh", *VELOCITY} & set(names):
            return totals
        heights = self._sea_level_variances()
        if "ssh" in names:
            totals["ssh"] = np.sqrt(sum((each for _, each in heights), np.zeros(self.grid.tile.shape, np.float32)))
        for name in [name for name in names if name in VELOCITY and self.balance.settings.velocity]:
            # A member's currents come from its own eddies, not from its localisation.
            widths = [(self.eddies if c.is_member else c.scales, each) for c, each in heights]
            top = sum(current_gain(self.grid, name, (width.x, width.y)) ** 2 * each for width, each in widths)
            for k, plane in enumerate(totals[name]):
                balanced = top * np.exp(-2 * self.grid.depth[k] / _CURRENTS_FADE)
                plane[:] = np.sqrt(plane**2 + balanced * (k < self.grid.levels(self.grid.variables[name].point)))
        return totals

    def in_columns(self, columns: np.ndarray | slice) -> ColumnRoot:
        """For temperature, salinity and sea level. Collective until it has been called once."""
        components = [each for each in self.components if each.variables != VELOCITY and not self.is_declared(each)]
        loadings = {c.name: {n: self._loading(c, n) for n in c.variables if n not in VELOCITY} for c in components}
        return ColumnRoot(self.balance, loadings, self._interpolation("temperature"), columns, self._floor)

    def surface_responses(self, name: str) -> Iterator[tuple[slice, str, np.ndarray]]:
        """Of a variable at the surface to each component's noise, a few columns at a time, down to the last level."""
        grid = self.grid
        # Errors are built from the surface down, unless they are diffused.
        reach = grid.depth[-1 if name == "ssh" and self.balance.settings.ssh == "elliptic" else 0]
        reach = max(reach, self.balance.settings.reference_depth_m * (name == "ssh"))
        felt = int(np.searchsorted(self.chosen, np.searchsorted(grid.mesh.faces, reach) - 1)) + 1
        is_diffused = {c.name: c.is_diffused for c in self.all_components}
        for first in range(0, max(grid.tile.size, 1), _COLUMNS):
            part, count = slice(first, first + _COLUMNS), min(_COLUMNS, grid.tile.size - first)
            weights = {name: np.zeros((1 if name == "ssh" else grid.nz, count))}
            weights[name][0] = 1.0
            if name == "salinity":
                weights["temperature"] = np.zeros((grid.nz, count))
            for key, each in self.in_columns(part).adjoint(weights).items():
                yield part, key, each if is_diffused[key] else each[:felt]

    def top_deviations(self, name: str) -> dict[str, np.ndarray]:
        """By component, σ in each column of a variable's first level."""
        return {c.name: self._loading(c, name).deviation(0) for c in self.components if name in c.variables}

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

    def release(self) -> None:
        self.roots.release()
        self.patterns.keep_only(each.sigma for each in self._loadings.values())
        return_free_memory()

    def identity(self) -> Any:
        fingerprint, described = self.grid.fingerprint, []
        for each in self.components:
            sigma = fingerprint(*each.sigma.values()) if isinstance(each.sigma, dict) else each.sigma
            scales = fingerprint(each.scales.x, each.scales.y), each.scales.shape, each.vertical, each.by_depth
            described.append((each.name, each.variables, sigma, each.amplitude, scales))
        return described, self.factors.as_keys(), self.grid.fingerprint(*self._modulation.values())

    def describe(self) -> list[str]:
        wet, comm, described = self.grid.levels() > 0, self.grid.comm, []
        for component in [each for each in self.components if not each.is_member]:
            both = np.array([component.scales.x[wet], component.scales.y[wet]]) / 1e3
            ends = dict.fromkeys(f"{km:,.0f}" for km in (-comm.largest(-both), comm.largest(both)))
            described.append(f"{component.name.replace('_', ' ')} (L {' to '.join(ends)} km)")
        return described + ["an ensemble"] * any(each.is_member for each in self.components)

    def expected_sizes(self) -> tuple[int, int]:
        grid, deep = self.grid, [each for each in self.components if each.vertical and not each.is_member]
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

    def _with(self, **changes: Any) -> Self:
        other = copy.copy(self)
        vars(other).update(changes, _loadings={}, _others=weakref.WeakValueDictionary())
        vars(other).pop("_metres", None)
        return other

    @cached_property
    def _metres(self) -> np.ndarray:
        """From each control level to the one above, in every column."""
        return np.repeat(np.diff(self.roots.grid.depth, prepend=0).astype(np.float32)[:, None], self.grid.tile.size, 1)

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
            sigma = self._sigma(component, name)
            sigma = sigma * self._modulation[name] if name in self._modulation else sigma
            common = sigma, gain, grid.levels(quantity.point).ravel()
            if vertical is None or not quantity.has_depth:
                loading: Loading = Mode(*common)
            elif vertical.unit == "levels":
                loading = Diffused(*common, vertical.length)
            elif vertical.unit == "metres":
                loading = Markov(*common, self._metres, vertical.length)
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
        if component.is_member:
            return np.asarray(given)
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
        variances = defaultdict[str, np.ndarray](lambda: np.empty(self.grid.tile.shape, np.float32))
        for part, key, each in self.on(["ssh"]).surface_responses("ssh"):
            variances[key].reshape(-1)[part] = reduce(np.add, np.square(each, dtype=np.float32))
        return [(c, variances[c.name]) for c in self.all_components if c.name in variances]
