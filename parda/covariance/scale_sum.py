"""D F for a sum of components: (δT, δS_U, δη_U, δu_U, δv_U) = P Σ_c σ_c V_c H_c v_c, in each variable's units.

H_c correlates each control level horizontally, V_c each column vertically, and P interpolates to the model's levels.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from parda.algebra.blocks import BlockSpace, BlockVector
from parda.algebra.operators import Operator
from parda.algebra.spaces import IndexedSpace
from parda.covariance.horizontal.root import HorizontalRoot
from parda.covariance.levels import LevelInterpolation
from parda.covariance.loadings import Loading
from parda.grid.fields import Fields, FieldSpace
from parda.grid.geometry import Grid
from parda.grid.variables import VELOCITY


@dataclass(frozen=True)
class Part:
    """A component as it is applied. A velocity's two variables each have their own noise, and others share one."""

    root: HorizontalRoot
    space: IndexedSpace
    loadings: Mapping[str, Loading]  # by variable


class ScaleSum(Operator):
    """From a block for each part to new fields. `interpolations` has P for the variables that need one."""

    keeps_argument = True
    domain: BlockSpace
    range: FieldSpace

    def __init__(
        self, space: FieldSpace, parts: Mapping[str, Part], interpolations: Mapping[str, LevelInterpolation]
    ) -> None:
        self.parts, self._interpolations, self._clock = parts, interpolations, space.comm.clock
        self.domain, self.range = BlockSpace(space.comm, {name: part.space for name, part in parts.items()}), space

    def forward(self, x: BlockVector) -> Fields:
        return self.summed(x)()

    def summed(self, x: BlockVector) -> Callable[[], Fields]:
        """All of `forward` but P, which is returned as a call that needs neither the parts nor x."""
        result, grid = self.range.zeros(), self.range.grid
        assert isinstance(result, Fields)
        sums = {name: self._on_control_levels(result, name) for name in self._loaded}
        work = self._work()
        for name, part in self.parts.items():
            noise = _noise(work, part)
            part.root.forward(x[name].values, [each.reshape(-1, *grid.tile.shape) for each in noise])
            with self._clock.section("vertical diffusion"):
                for n, (variable, loading) in enumerate(part.loadings.items()):
                    if variable in self._at_faces(part):
                        loading.add(_to_faces(grid, variable, noise[0]), sums[variable])
                    elif variable in sums:
                        loading.add(noise[n % len(noise)], sums[variable])
        return partial(_interpolated, self._interpolations, sums, result)

    def adjoint(self, y: Fields) -> BlockVector:
        grid = self.range.grid
        sums = {name: self._on_control_levels(y, name) for name in self._loaded}
        with self._clock.section("vertical diffusion"):
            for name in sums.keys() & self._interpolations.keys():
                self._interpolations[name].adjoint(y[name].reshape(grid.nz, -1), sums[name])
        result, work = self.domain.zeros(), self._work()
        for name, part in self.parts.items():
            noise = _noise(work, part)
            with self._clock.section("vertical diffusion"):
                at_faces = self._at_faces(part)
                loadings_adjoint({n: x for n, x in part.loadings.items() if n not in at_faces}, sums, noise)
                for variable in at_faces:
                    part.loadings[variable].adjoint(sums[variable], more := np.empty_like(noise[0]))
                    noise[0] += _from_faces(grid, variable, more)
            part.root.adjoint([each.reshape(-1, *grid.tile.shape) for each in noise], result[name].values)
        return result

    @property
    def _loaded(self) -> list[str]:
        return [name for name in self.range.names if any(name in part.loadings for part in self.parts.values())]

    def _at_faces(self, part: Part) -> list[str]:
        """The currents of a part whose noise is at T points."""
        return [name for name in VELOCITY if name in part.loadings and len(part.root.points) == 1]

    def _on_control_levels(self, fields: Fields, name: str) -> np.ndarray:
        """The field itself if they are the model's levels, and else zeros."""
        columns = fields.grid.tile.size
        if name in self._interpolations:
            return np.zeros((self._interpolations[name].chosen.size, columns))
        return fields[name].reshape(-1, columns)

    def _work(self) -> np.ndarray:
        planes = max((len(part.root.points) * part.root.depth for part in self.parts.values()), default=0)
        return np.empty((planes, self.range.grid.tile.size))


def _interpolated(interpolations: Mapping[str, LevelInterpolation], sums: dict[str, np.ndarray], out: Fields) -> Fields:
    with out.comm.clock.section("vertical diffusion"):
        for name in sums.keys() & interpolations.keys():
            interpolations[name].forward(sums.pop(name), out[name].reshape(out.grid.nz, -1))
    return out


def loadings_adjoint(
    loadings: Mapping[str, Loading], fields: Mapping[str, np.ndarray], noise: Sequence[np.ndarray]
) -> None:
    """Overwrite one part's noise from fields on the control levels. A variable that is absent is zero."""
    done: set[int] = set()
    for n, (variable, loading) in enumerate(loadings.items()):
        if variable not in fields:
            continue
        target = noise[n % len(noise)]
        if n % len(noise) in done:
            loading.adjoint(fields[variable], more := np.empty_like(target))
            target += more
        else:
            loading.adjoint(fields[variable], target)
        done.add(n % len(noise))
    for n in set(range(len(noise))) - done:
        noise[n][:] = 0.0


def _noise(work: np.ndarray, part: Part) -> list[np.ndarray]:
    count = len(part.root.points)
    return np.split(work[: count * part.root.depth], count)


def _to_faces(grid: Grid, variable: str, noise: np.ndarray) -> np.ndarray:
    """The mean of the two cells beside each face. Collective."""
    padded = grid.halo(1).pad(noise.reshape(-1, *grid.tile.shape))
    return (noise + (padded[:, 1:-1, 2:] if variable == "u" else padded[:, 2:, 1:-1]).reshape(noise.shape)) / 2


def _from_faces(grid: Grid, variable: str, values: np.ndarray) -> np.ndarray:
    """The adjoint of `_to_faces`. Collective."""
    padded = grid.halo(1, grid.variables[variable].point).pad(values.reshape(-1, *grid.tile.shape))
    behind = padded[:, 1:-1, :-2] if variable == "u" else padded[:, :-2, 1:-1]
    return (padded[:, 1:-1, 1:-1] + behind).reshape(values.shape) / 2
