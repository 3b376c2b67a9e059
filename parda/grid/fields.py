"""The two ways of holding the ocean's variables: a state, and a vector of increments."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from parda.algebra.operators import Operator
from parda.algebra.spaces import Space
from parda.algebra.vectors import Vector
from parda.grid.geometry import Grid
from parda.grid.layers import Layers
from parda.parallel.hashing import random_normal

TemperatureKind = Literal["potential", "conservative", "in-situ"]
SalinityKind = Literal["practical", "absolute"]


class FieldSpace(Space):
    """Fields of some of a grid's variables; by default, of all."""

    def __init__(self, grid: Grid, names: Iterable[str] | None = None) -> None:
        self.grid, self.comm = grid, grid.comm
        self.names = grid.variables.arranged(grid.variables if names is None else names)
        self.places: dict[str, slice] = {}
        self.size = 0
        for name in self.names:
            first, self.size = self.size, self.size + math.prod(grid.variables[name].shape(grid))
            self.places[name] = slice(first, self.size)

    def wrap(self, values: np.ndarray) -> "Fields":
        return Fields(self.grid, self.names, values)

    def random(self, seed: int) -> "Fields":
        return Fields.random(self.grid, self.names, seed)

    def union(self, other: Space) -> Space:
        if isinstance(other, FieldSpace) and other.grid is self.grid:
            return FieldSpace(self.grid, (*self.names, *other.names))
        return super().union(other)

    def take(self, x: Vector) -> "Fields":
        assert isinstance(x, Fields)
        if self.names and set(self.names) <= set(x.names):
            run = slice(x.space.places[self.names[0]].start, x.space.places[self.names[-1]].stop)
            if run.stop - run.start == self.size:
                return self.wrap(x.values[run])
        return x.as_variables(self.names)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FieldSpace) and other.grid is self.grid and other.names == self.names

    def __repr__(self) -> str:
        return f"fields of {', '.join(self.names) or 'nothing'}"


class Fields(Vector):
    """Increments or controls of some of the variables, as views `fields[name]` of one vector."""

    def __init__(self, grid: Grid, names: Iterable[str] | None = None, values: np.ndarray | None = None) -> None:
        """All zero, unless `values` gives the memory."""
        self.grid, self.space = grid, FieldSpace(grid, names)
        self.names = self.space.names
        super().__init__(grid.comm, np.zeros(self.space.size) if values is None else values)

    @classmethod
    def random(cls, grid: Grid, names: Iterable[str] | None = None, seed: int = 0) -> "Fields":
        """Unit white noise at the unknowns, the same on any tiling."""
        noise = cls(grid, names)
        cells, area = grid.cells(), grid.topology.ny * grid.topology.nx
        for name in noise.names:
            first = grid.variables.number(name) * grid.nz
            levels = grid.levels(grid.variables[name].point)
            for k, plane in enumerate(noise[name].reshape(-1, *grid.tile.shape)):
                plane[k < levels] = random_normal(cells[k < levels] + (first + k) * area, seed)
        return noise

    def __getitem__(self, name: str) -> np.ndarray:
        return self.values[self.space.places[name]].reshape(self.grid.variables[name].shape(self.grid))

    def __setitem__(self, name: str, values: np.ndarray | float) -> None:
        self[name][...] = values

    def __contains__(self, name: str) -> bool:
        return name in self.space.places

    def or_zeros(self, name: str) -> np.ndarray:
        """An absent variable reads as a read-only zero field that takes no memory."""
        return self[name] if name in self else np.broadcast_to(0.0, self.grid.variables[name].shape(self.grid))

    def as_variables(self, names: Iterable[str]) -> "Fields":
        """A copy with just these variables; those that this one lacks are zero."""
        result = Fields(self.grid, names)
        for name in set(result.names) & set(self.names):
            result[name] = self[name]
        return result


class OnVariables(Operator):
    """An operator that works in place on whatever variables it is given, for just these."""

    def __init__(self, operator: Operator, space: FieldSpace) -> None:
        self._operator = operator
        self.domain = self.range = space

    def forward(self, x: Fields) -> Fields:
        return self._operator.forward(x)

    def adjoint(self, y: Fields) -> Fields:
        return self._operator.adjoint(y)

    def __repr__(self) -> str:
        return repr(self._operator)


@dataclass
class State:
    """The ocean at one time. Arrays are float32 or float64 tile fields, 0 on land.

    `values` has temperature and salinity; a variable that is absent is zero.
    """

    grid: Grid
    values: dict[str, np.ndarray]
    temperature_kind: TemperatureKind = "potential"
    salinity_kind: SalinityKind = "practical"
    # Vertical diffusivity in m²/s at each cell's top face, if the model gave it.
    mixing: np.ndarray | None = field(default=None, repr=False)
    # Where the model's levels differ by column: the state on them, from which `values` were interpolated.
    own: "State | None" = field(default=None, repr=False)
    layers: Layers | None = field(default=None, repr=False)

    @classmethod
    def on_layers(
        cls, layers: Layers, values: dict[str, np.ndarray], kinds: tuple[TemperatureKind, SalinityKind]
    ) -> "State":
        """From fields on the model's own levels, the state on z levels that carries them. Collective."""
        on_z = {name: layers.to_z(name, field) for name, field in values.items()}
        return cls(layers.grid, on_z, *kinds, own=cls(layers.own, values, *kinds), layers=layers)

    def __getitem__(self, name: str) -> np.ndarray:
        """An absent variable reads as a read-only zero field that takes no memory."""
        if name in self.values:
            return self.values[name]
        return np.broadcast_to(0.0, self.grid.variables[name].shape(self.grid))

    def plus(self, increment: Fields) -> "State":
        values = self.values | {name: self[name] + self._change(name, increment[name]) for name in increment.names}
        own = self.own and self.own.plus(self._interpolated(increment))
        return State(self.grid, values, self.temperature_kind, self.salinity_kind, self.mixing, own, self.layers)

    def on_own_levels(self, increment: Fields) -> Fields:
        """What the model gets of an increment, in each variable's own units and within its bounds. Collective."""
        result = self._interpolated(increment)
        if declared := [name for name in result.names if name in self.grid.variables.declared]:
            result = result.as_variables(result.names) if result is increment else result
            for name in declared:
                result[name] = (self.own or self)._change(name, result[name])
        return result

    def _change(self, name: str, increment: np.ndarray) -> np.ndarray:
        variables = self.grid.variables
        return variables[name].change(self[name], increment) if name in variables.declared else increment

    def _interpolated(self, increment: Fields) -> Fields:
        if self.layers is None:
            return increment
        result = Fields(self.layers.own, increment.names)
        for name in result.names:
            result[name] = self.layers.to_own(name, increment[name])
        return result
