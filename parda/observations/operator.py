"""The linear observation operator, for an increment that persists and for one that evolves."""

import copy

import numpy as np

from parda.algebra.operators import Operator
from parda.algebra.vectors import Vector
from parda.grid.fields import Fields, FieldSpace
from parda.observations.interpolation import Interpolation


class ObservationOperator(Operator):
    """y = H δx: increments at the sites. An increment is the same in every kind of temperature or salinity.

    Neither direction changes its argument, and each returns a buffer that its next call reuses.
    """

    keeps_argument = True
    domain: FieldSpace

    def __init__(self, interpolation: Interpolation) -> None:
        self._grid, self.variables = interpolation.grid, interpolation.variables
        self.domain, self.range = FieldSpace(self._grid, self.variables), interpolation.space
        self.samplers = interpolation.samplers()
        self._y = np.zeros(interpolation.size)
        self._workspace: Fields | None = None

    def on(self, space: FieldSpace) -> "ObservationOperator":
        """For an increment of just these variables. Not collective."""
        other = copy.copy(self)
        other.domain, other.variables, other._workspace = space, space.names, None
        return other

    def forward(self, x: Fields) -> Vector:
        """A variable that `x` lacks counts as zero."""
        with self._grid.comm.clock.section("observations"):
            self._y.fill(0.0)
            for name, sampler in self.samplers.items():
                if name in x:
                    sampler.add_samples(x[name], self._y)
        return Vector(self._grid.comm, self._y)

    def adjoint(self, y: Vector) -> Fields:
        with self._grid.comm.clock.section("observations"):
            if self._workspace is None:
                self._workspace = Fields(self._grid, self.variables)
            else:
                self._workspace.values.view(np.uint8).fill(0)  # as bytes, so that numpy calls memset
        self.add_adjoint(y, self._workspace)
        return self._workspace

    def add_adjoint(self, y: Vector, fields: Fields) -> None:
        """fields += Hᵀ y."""
        with self._grid.comm.clock.section("observations"):
            for name, sampler in self.samplers.items():
                if name in fields:
                    sampler.add_adjoint(y.values, fields[name])

    def release(self) -> None:
        """Free the adjoint's workspace until it is next needed. Not collective."""
        self._workspace = None


class TimedOperator:
    """y = Σₙ Hₙ δxₙ over the states of a trajectory. `forward` and `adjoint` are collective."""

    def __init__(self, interpolation: Interpolation, times: np.ndarray) -> None:
        self._clock = interpolation.grid.comm.clock
        self.size, self.variables, self.range = interpolation.size, interpolation.variables, interpolation.space
        schedule = interpolation.in_time(times)
        self._samplers = [dict(schedule.samplers(index)) for index in range(len(times))]

    def needs(self, index: int) -> bool:
        """Whether any rank's observations need this state."""
        return bool(self._samplers[index])

    def forward(self, index: int, fields: Fields, y: Vector) -> None:
        """y += Hₙ fields."""
        with self._clock.section("observations"):
            for name, sampler in self._samplers[index].items():
                if name in fields:
                    sampler.add_samples(fields[name], y.values)

    def adjoint(self, index: int, y: Vector, fields: Fields) -> None:
        """fields += Hₙᵀ y."""
        with self._clock.section("observations"):
            for name, sampler in self._samplers[index].items():
                if name in fields:
                    sampler.add_adjoint(y.values, fields[name])
