"""H B Hᵀ for temperature, salinity and sea level, without fields on the model's levels.

Satellites see one weighted sum down every column, so K P σ V shrinks to a stored response for each component. Profiles
see many depths, but in few columns. Only the horizontal correlations are then applied to the whole sea.
"""

import numpy as np

from parda.covariance.components import Component
from parda.covariance.multiscale import MultiscaleError
from parda.kernels import lean_kernel
from parda.observations import ObservingSystem
from parda.observations.errors import kinds_of

SURFACE_VARIABLES = ("temperature", "salinity", "ssh")
_COLUMNS = 4096  # summed at once, so that the sums stay in the cache


def surface_kinds(sites: np.ndarray) -> np.ndarray:
    """For each site, the place of its variable in `SURFACE_VARIABLES` if it is at the surface, or else -1."""
    kinds = kinds_of(sites, ("sst", "salinity", "ssh")).astype(int)
    return np.where((kinds < len(SURFACE_VARIABLES)) & (sites["depth"] <= 0), kinds, -1)


class ObservedCovariance:
    """On the system's assimilated set, in the given precision. Making and calling it are collective."""

    def __init__(self, covariance: MultiscaleError, system: ObservingSystem, precision: type[np.floating]) -> None:
        grid, samplers, size = covariance.grid, system.H.samplers, covariance.grid.tile.size
        self.covariance, self._precision, self._clock = covariance, precision, grid.comm.clock
        kinds = surface_kinds(system.sites)
        at_surface = [name for n, name in enumerate(SURFACE_VARIABLES) if grid.comm.any((kinds == n).any())]
        # By variable and component, down to the last level that matters.
        self.responses = {name: covariance.surface_responses(name, precision) for name in at_surface}

        is_deep = np.zeros(size, bool)
        for name, sampler in samplers.items():
            places = sampler.places()
            is_deep[places[places >= size * (name in at_surface)] % size] = True
        self._columns = np.flatnonzero(is_deep)
        self._in_columns = covariance.in_columns(self._columns)
        self._tracers = [name for name in covariance.space.names if name != "ssh"]
        # A variable's values are its surface plane, and then all levels of those columns.
        numbers = np.cumsum(is_deep) - 1

        def moved(places: np.ndarray, has_plane: bool) -> np.ndarray:
            k, column = np.divmod(places, size)
            return np.where(has_plane & (k == 0), column, size + k * self._columns.size + numbers[column])

        self._samplers = {
            name: sampler.moved(lambda places, name=name: moved(places, name in at_surface))  # type: ignore[misc]
            for name, sampler in samplers.items()
        }
        self._roots = {each.name: covariance.roots.of(each)[0] for each in covariance.components}

    def __call__(self, y: np.ndarray) -> np.ndarray:
        grid, size = self.covariance.grid, self.covariance.grid.tile.size
        values = {name: np.zeros(size + grid.nz * self._columns.size) for name in self.covariance.space.names}
        below = {name: values[name][size:].reshape(grid.nz, -1) for name in self._tracers}
        with self._clock.section("observations"):
            for name, sampler in self._samplers.items():
                sampler.add_adjoint(y, values[name])
        with self._clock.section("vertical diffusion"):
            noise = self._in_columns.adjoint(dict(below))
        planes = {name: values[name][:size].astype(self._precision) for name in self.responses}
        sums = {name: np.zeros(size, self._precision) for name in planes}
        work = np.empty((self.covariance.chosen.size, size), self._precision)
        for component in self.covariance.components:
            self._correlate(component, planes, noise.get(component.name), sums, work)
        with self._clock.section("vertical diffusion"):
            self._in_columns.forward(noise, below)
        with self._clock.section("observations"):
            result = np.zeros(y.size)
            for name, sampler in self._samplers.items():
                values[name][:size] = sums.get(name, 0.0)
                sampler.add_samples(values[name], result)
        return result

    def _correlate(
        self,
        component: Component,
        planes: dict[str, np.ndarray],
        in_columns: np.ndarray | None,
        sums: dict[str, np.ndarray],
        work: np.ndarray,
    ) -> None:
        """Add one component's part to the `sums`, and overwrite its noise `in_columns`."""
        root = self._roots[component.name]
        responses = {name: each[component.name] for name, each in self.responses.items() if component.name in each}

        def fill(levels: range) -> np.ndarray:
            part, filled = work[: len(levels)], 0
            with self._clock.section("vertical diffusion"):
                for name, response in responses.items():
                    _spread(rows := response[levels.start : levels.stop], planes[name], filled, part)
                    filled = max(filled, len(rows))
                part[filled:] = 0.0
                if in_columns is not None:
                    part[:, self._columns] += in_columns[levels.start : levels.stop]
            return part.reshape(len(levels), *root.grid.tile.shape)

        for levels in root.correlate(fill):
            with self._clock.section("vertical diffusion"):
                for name, response in responses.items():
                    _collect(response[levels.start : levels.stop], work, sums[name])
                if in_columns is not None:
                    in_columns[levels.start : levels.stop] = work[: len(levels), self._columns]


@lean_kernel
def _spread(response: np.ndarray, plane: np.ndarray, filled: int, out: np.ndarray) -> None:
    for k in range(len(response)):
        weights, target = response[k], out[k]
        for i in range(plane.size):
            target[i] = (target[i] if k < filled else np.float32(0)) + weights[i] * plane[i]


@lean_kernel
def _collect(response: np.ndarray, noise: np.ndarray, sums: np.ndarray) -> None:
    for first in range(0, sums.size, _COLUMNS):
        total = sums[first : first + _COLUMNS]
        for k in range(len(response)):
            weights, values = response[k, first:], noise[k, first:]
            for i in range(total.size):
                total[i] += weights[i] * values[i]
