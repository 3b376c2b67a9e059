"""H B Hᵀ for temperature, salinity and sea level, without fields on the model's levels.

Satellites see one weighted sum down every column, so K P σ V shrinks to a stored response for each component. Profiles
see many depths, but in few columns. Only the horizontal correlations are then applied to the whole sea.
"""

import numpy as np

from parda.algebra.blocks import BlockVector
from parda.covariance.components import Component
from parda.covariance.multiscale import MultiscaleError
from parda.kernels import lean_kernel
from parda.observations import ObservingSystem
from parda.observations.errors import kinds_of
from parda.schemes.observed.responses import Response, surface_responses

SURFACE_VARIABLES = ("temperature", "salinity", "ssh")


def surface_kinds(sites: np.ndarray) -> np.ndarray:
    """For each site, the place of its variable in `SURFACE_VARIABLES` if it is at the surface, or else -1."""
    kinds = kinds_of(sites, ("sst", "salinity", "ssh")).astype(int)
    return np.where((kinds < len(SURFACE_VARIABLES)) & (sites["depth"] <= 0), kinds, -1)


class ObservedCovariance:
    """On the system's assimilated set, in the given precision; 0 for other variables than B's.

    Making and calling it are collective.
    """

    def __init__(self, covariance: MultiscaleError, system: ObservingSystem, precision: type[np.floating]) -> None:
        grid, size = covariance.grid, covariance.grid.tile.size
        samplers = {name: each for name, each in system.H.samplers.items() if name in covariance.space.names}
        self.covariance, self._precision, self._clock = covariance, precision, grid.comm.clock
        kinds = surface_kinds(system.sites)
        at_surface = [name for n, name in enumerate(SURFACE_VARIABLES) if grid.comm.any((kinds == n).any())]
        self.responses = {name: surface_responses(covariance, name, precision) for name in at_surface}

        is_deep, deepest = np.zeros(size, bool), [0]
        for name, sampler in samplers.items():
            places = sampler.places()
            deepest.append(places.max(initial=0) // max(size, 1))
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
        self._work = np.empty((covariance.chosen.size, size), precision)  # only the levels of one chunk are touched
        # Noise acts downwards from its own level, unless it is diffused.
        felt = int(np.searchsorted(covariance.chosen, grid.comm.largest(np.array(deepest)))) + 1
        self._depths = {
            each.name: None
            if each.is_diffused
            else max([felt, *(len(x.shape) for x in self._responses(each).values())])
            for each in covariance.components
        }

    def __call__(self, y: np.ndarray) -> np.ndarray:
        size, (values, below, noise) = self.covariance.grid.tile.size, self._transposed(y)
        planes = {name: values[name][:size].astype(self._precision) for name in self.responses}
        sums = {name: np.zeros(size, self._precision) for name in planes}
        for component in self.covariance.components:
            self._correlate(component, planes, noise.get(component.name), sums)
        with self._clock.section("vertical diffusion"):
            self._in_columns.forward(noise, below)
        with self._clock.section("observations"):
            result = np.zeros(y.size)
            for name, sampler in self._samplers.items():
                values[name][:size] = sums.get(name, 0.0)
                sampler.add_samples(values[name], result)
        return result

    def adjoint(self, y: np.ndarray, control: BlockVector) -> None:
        """Overwrite the control with Uᵀ Hᵀ y, in double precision. It uses up the responses, to make room."""
        size, (values, _, noise) = self.covariance.grid.tile.size, self._transposed(y)
        planes = {name: values[name][:size] for name in self.responses}
        for component in self.covariance.components:
            root = self._roots[component.name]
            field = np.empty((root.depth, *root.grid.tile.shape))
            scaled, levels = self._scaled(component, planes), range(root.depth)
            self._fill(component, scaled, noise.get(component.name), levels, field.reshape(root.depth, size))
            for each in self.responses.values():
                each.pop(component.name, None)
            root.adjoint([field], control[component.name].values)
            del field

    def _transposed(self, y: np.ndarray) -> tuple[dict[str, np.ndarray], ...]:
        """Hᵀ y by variable; views of its part in the observed columns; and what each component makes of that."""
        grid, size = self.covariance.grid, self.covariance.grid.tile.size
        values = {name: np.zeros(size + grid.nz * self._columns.size) for name in self.covariance.space.names}
        below = {name: values[name][size:].reshape(grid.nz, -1) for name in self._tracers}
        with self._clock.section("observations"):
            for name, sampler in self._samplers.items():
                sampler.add_adjoint(y, values[name])
        with self._clock.section("vertical diffusion"):
            return values, below, self._in_columns.adjoint(dict(below))

    def _responses(self, component: Component) -> dict[str, Response]:
        return {name: each[component.name] for name, each in self.responses.items() if component.name in each}

    def _scaled(self, component: Component, planes: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        return {name: response.scale * planes[name] for name, response in self._responses(component).items()}

    def _fill(
        self, component: Component, scaled: dict[str, np.ndarray], in_columns: np.ndarray | None, levels: range,
        out: np.ndarray,
    ) -> None:  # fmt: skip
        filled = 0
        with self._clock.section("vertical diffusion"):
            for name, response in self._responses(component).items():
                filled = response.spread(levels, scaled[name], filled, out)
            out[filled:] = 0.0
            if in_columns is not None:
                _add_to_columns(in_columns[levels.start : levels.stop], self._columns, out)

    def _correlate(
        self,
        component: Component,
        planes: dict[str, np.ndarray],
        in_columns: np.ndarray | None,
        sums: dict[str, np.ndarray],
    ) -> None:
        """Add one component's part to the `sums`, and overwrite its noise `in_columns`."""
        root, work, scaled = self._roots[component.name], self._work, self._scaled(component, planes)
        collected = {name: np.zeros_like(plane) for name, plane in scaled.items()}

        def fill(levels: range) -> np.ndarray:
            self._fill(component, scaled, in_columns, levels, part := work[: len(levels)])
            return part.reshape(len(levels), *root.grid.tile.shape)

        for levels in root.correlate(fill, self._depths[component.name]):
            with self._clock.section("vertical diffusion"):
                for name, response in self._responses(component).items():
                    response.collect(levels, work, collected[name])
                if in_columns is not None:
                    _take_columns(work, self._columns, in_columns[levels.start : levels.stop])
        for name, plane in self._scaled(component, collected).items():
            sums[name] += plane


@lean_kernel
def _add_to_columns(values: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
    for k in range(len(values)):
        for n in range(columns.size):
            out[k, np.uint64(columns[n])] += values[k, n]


@lean_kernel
def _take_columns(values: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
    for k in range(len(out)):
        for n in range(columns.size):
            out[k, n] = values[k, np.uint64(columns[n])]
