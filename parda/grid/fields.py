"""The ocean's variables, and the two ways of holding them: a state, and a vector of increments."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from parda.algebra.vectors import Vector
from parda.grid.geometry import Grid
from parda.parallel.hashing import random_normal
from parda.parallel.topology import Point

TemperatureKind = Literal["potential", "conservative", "in-situ"]
SalinityKind = Literal["practical", "absolute"]


class Quantity(NamedTuple):
    point: Point
    has_depth: bool
    units: str
    description: str

    @property
    def is_vector(self) -> bool:
        return self.point != "T"

    def shape(self, grid: Grid) -> tuple[int, ...]:
        return grid.shape if self.has_depth else grid.tile.shape

    def mask(self, grid: Grid) -> np.ndarray:
        return grid.mask(self.point) if self.has_depth else grid.levels(self.point) > 0


# In the order of the balance: each variable's balanced part depends on those before it.
VARIABLES = {
    "temperature": Quantity("T", True, "degC", "temperature"),
    "salinity": Quantity("T", True, "1e-3", "salinity"),
    "ssh": Quantity("T", False, "m", "sea surface height"),
    "u": Quantity("U", True, "m s-1", "velocity along the grid's x axis, on the east face"),
    "v": Quantity("V", True, "m s-1", "velocity along the grid's y axis, on the north face"),
}


class Fields(Vector):
    """Increments or controls of some of the variables, as views `fields[name]` of one vector."""

    def __init__(self, grid: Grid, names: Iterable[str] = VARIABLES) -> None:
        """All zero."""
        self.grid = grid
        self.names = tuple(names)
        sizes = [math.prod(VARIABLES[name].shape(grid)) for name in self.names]
        ends = np.cumsum(sizes)
        self._parts = {name: slice(end - n, end) for name, n, end in zip(self.names, sizes, ends, strict=True)}
        super().__init__(grid.comm, np.zeros(sum(sizes)))

    @classmethod
    def random(cls, grid: Grid, names: Iterable[str] = VARIABLES, seed: int = 0) -> "Fields":
        """Unit white noise at the unknowns, the same on any tiling."""
        noise = cls(grid, names)
        cells, area = grid.cells(), grid.topology.ny * grid.topology.nx
        for name in noise.names:
            first = list(VARIABLES).index(name) * grid.nz
            levels = grid.levels(VARIABLES[name].point)
            for k, plane in enumerate(noise[name].reshape(-1, *grid.tile.shape)):
                plane[k < levels] = random_normal(cells[k < levels] + (first + k) * area, seed)
        return noise

    def __getitem__(self, name: str) -> np.ndarray:
        return self.values[self._parts[name]].reshape(VARIABLES[name].shape(self.grid))

    def __setitem__(self, name: str, values: np.ndarray | float) -> None:
        self[name][...] = values

    def __contains__(self, name: str) -> bool:
        return name in self._parts

    def as_variables(self, names: Iterable[str]) -> "Fields":
        """A copy with just these variables; those that this one lacks are zero."""
        result = Fields(self.grid, names)
        for name in set(result.names) & set(self.names):
            result[name] = self[name]
        return result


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

    def __getitem__(self, name: str) -> np.ndarray:
        """An absent variable reads as a read-only zero field that takes no memory."""
        if name in self.values:
            return self.values[name]
        return np.broadcast_to(0.0, VARIABLES[name].shape(self.grid))

    def plus(self, increment: Fields) -> "State":
        values = self.values | {name: self[name] + increment[name] for name in increment.names}
        return State(self.grid, values, self.temperature_kind, self.salinity_kind, self.mixing)
