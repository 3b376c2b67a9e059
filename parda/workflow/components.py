"""From the case's covariance keys to its B. Every call is collective."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from parda.covariance.background_error import BackgroundError
from parda.covariance.classic import ClassicError
from parda.covariance.components import Component, Factors, Vertical
from parda.covariance.declared import default_deviation
from parda.covariance.multiscale import MultiscaleError
from parda.covariance.ocean_scales import PRIORS, coupled, ocean_scales
from parda.covariance.scales import UNCAPPED, Scales
from parda.errors import InputError
from parda.grid.fields import State
from parda.progress import Progress
from parda.settings import covariance as schema
from parda.settings.case import Case
from parda.settings.variables import ICE, DeclaredSettings
from parda.storage.cache import DiskCache
from parda.workflow.controls import CONTROLS, given_scales, read_controls, read_sigma
from parda.workflow.error_maps import tell_of_cap
from parda.workflow.inputs import CaseDomain


def background_error(
    case: Case, domain: CaseDomain, state: State, variables: Sequence[str], progress: Progress
) -> BackgroundError:
    """With the controls that these variables feel. The files of the others are still checked."""
    cache = DiskCache(domain.grid, case.covariance.cache, progress)
    if case.defaults == "classic":
        controls = read_controls(domain, case.covariance, variables, progress)
        return ClassicError(state, controls, case.balance, cache, progress)
    reader = _Reader(domain, case.covariance, progress)
    components = [each for key in CONTROLS for each in reader.components(key)]
    if case.balance.salinity:
        components = coupled(components)
    for name in domain.grid.variables.declared:
        if name in variables:
            components += reader.declared(name, case.variables[name], state)
    components = [each for each in components if each.touches(variables)]
    covariance = MultiscaleError(state, components, reader.ocean["eddy"], case.balance, cache, progress)
    return covariance.with_factors(Factors.from_keys(case.covariance.factors))


class _Reader:
    def __init__(self, domain: CaseDomain, settings: schema.CovarianceSettings, progress: Progress) -> None:
        self._domain, self._settings, self._progress = domain, settings, progress
        self._cap = settings.max_cells or UNCAPPED
        self._of_temperature: dict[str, Scales] = {}

    @cached_property
    def ocean(self) -> dict[str, Scales]:
        return ocean_scales(self._domain.grid, self._domain.eddy_radius, self._cap)

    def components(self, key: str) -> list[Component]:
        """Temperature's must be asked for first."""
        keys = getattr(self._settings, key)
        if keys.scales:
            return [self._given(key, n, each) for n, each in enumerate(keys.scales)]
        sigma, scales = self._sigma(key, keys, f"covariance.{key}"), self._scales(key)
        if keys.sigma == 0:
            return []
        is_auto, by_depth = keys.sigma == "auto", self._by_depth(key, keys)
        priors = [PRIORS.get(name, PRIORS["eddy"]) for name in scales]
        amplitudes = np.array([prior.sea_level if key == "ssh" else prior.tracers for prior in priors])
        if not is_auto or list(scales) != list(PRIORS):
            amplitudes /= np.linalg.norm(amplitudes)
        components = []
        for (name, each), prior, amplitude in zip(scales.items(), priors, amplitudes.tolist(), strict=True):
            vertical = self._vertical(key, keys, prior.vertical)
            component = Component(
                f"{key}_{name}".rstrip("_"), CONTROLS[key], each, sigma, amplitude, vertical, by_depth
            )
            components.append(replace(component, pattern=prior.pattern) if is_auto and vertical else component)
        if key == "temperature" and is_auto and "eddy" in scales and components[0].follows_stratification:
            eddies = components[0]
            components.append(replace(eddies, name="displacement", amplitude=1.0, vertical=None, pattern="displaced"))
        return components

    def declared(self, name: str, keys: DeclaredSettings, state: State) -> list[Component]:
        """Of one of the case's own variables. By default ice has the eddies' scale, and a tracer the broad one too."""
        label, grid, components = f"variables.{name}", state.grid, []
        tables: Sequence[schema.Scale | schema.Control] = keys.scales or [keys] * (keys.sigma != 0)
        for number, each in enumerate(tables):
            table = f"{label}.scales.{number}" if keys.scales else label
            if each.lengths_given:
                ending = str(number + 1) if keys.scales else ""
                scales = {ending: given_scales(self._domain, each, name, table, self._cap, self._progress)}
            else:
                scales = {ending: self.ocean[ending] for ending in ("eddy", "broad")[: 1 if name == ICE else 2]}
            sigma = self._sigma(name, each, table)
            if is_default := each.sigma == "auto":
                sigma = {name: default_deviation(state, name)}
                if not grid.comm.any(sigma[name].any()):
                    raise InputError.shared(
                        f"{label}: the background is 0 everywhere. Give its error in {label}.sigma."
                    )
            vertical = self._vertical(name, each if each.vertical_given else keys, PRIORS["eddy"].vertical)
            common = sigma, len(scales) ** -0.5, vertical if grid.variables[name].has_depth else None
            components += [
                Component(
                    f"{name}_{ending}".rstrip("_"),
                    (name,),
                    _shaped(lengths, each),
                    *common,
                    each.length_by_depth or keys.length_by_depth,
                    is_default=is_default,
                )
                for ending, lengths in scales.items()
            ]
        return components

    def _given(self, key: str, number: int, keys: schema.Scale) -> Component:
        label, whole = f"covariance.{key}.scales.{number}", getattr(self._settings, key)
        scales = _shaped(given_scales(self._domain, keys, key, label, self._cap, self._progress), keys)
        if key == "temperature":
            self._of_temperature[str(number + 1)] = scales
        vertical = self._vertical(key, keys if keys.vertical_given else whole, PRIORS["eddy"].vertical)
        by_depth = self._by_depth(key, keys if keys.length_by_depth else whole)
        sigma = self._sigma(key, keys, label)
        return Component(f"{key}_{number + 1}", CONTROLS[key], scales, sigma, 1.0, vertical, by_depth)

    def _scales(self, key: str) -> dict[str, Scales]:
        """By the ending of each component's name. What a control does not give is temperature's."""
        keys, first = getattr(self._settings, key), self._settings.temperature
        if keys.lengths_given:
            found = {"": given_scales(self._domain, keys, key, f"covariance.{key}", self._cap, self._progress)}
        elif self._of_temperature and (first.scales or first.lengths_given or first.mixture or first.matern):
            found = self._of_temperature
        elif keys.mixture or keys.matern:
            found = {"": self.ocean["broad"]}
        else:
            found = {"": self.ocean["eddy"]} if key == "velocity" else self.ocean
            if key == "temperature":
                tell_of_cap(self.ocean["basin"], "longest", self._progress)
        found = {name: _shaped(scales, keys) for name, scales in found.items()}
        if key == "temperature":
            self._of_temperature = found
        return found

    def _sigma(self, key: str, keys: schema.Control | schema.Scale, label: str) -> float | str | dict[str, np.ndarray]:
        if isinstance(keys.sigma, float | int | str):
            return keys.sigma
        return {name: read_sigma(self._domain, key, name, keys.sigma, label) for name in CONTROLS.get(key, (key,))}

    def _vertical(self, key: str, keys: schema.Lengths, default: float) -> Vertical | None:
        if key == "ssh":
            return None
        keys = keys if keys.vertical_given else self._settings.temperature
        if keys.vertical_levels is not None:
            return Vertical(keys.vertical_levels, "levels")
        if keys.vertical_m is None or isinstance(keys.vertical_m, str):
            return Vertical(default)
        return Vertical(keys.vertical_m, "metres") if keys.vertical_m else Vertical(0.0, "levels")

    def _by_depth(self, key: str, keys: schema.Lengths) -> Sequence[tuple[float, float]] | None:
        inherits = not keys.lengths_given and key != "ssh"
        return keys.length_by_depth or (self._settings.temperature.length_by_depth if inherits else None)


def _shaped(scales: Scales, keys: schema.Lengths) -> Scales:
    """The very same scales if the keys give no shape, so that their correlation is shared."""
    if not (keys.mixture or keys.matern):
        return scales
    return replace(scales, mixture=keys.mixture or scales.mixture, matern=keys.matern or scales.matern)
