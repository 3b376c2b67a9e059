"""Vectors of maps that are no variables of the ocean, such as corrections to the surface fluxes."""

import math

import numpy as np

from parda.algebra.spaces import Space
from parda.algebra.vectors import Vector
from parda.grid.geometry import Grid
from parda.parallel.hashing import random_normal


class PlaneSpace(Space):
    """An array of this `shape` of planes at T points, 0 on land."""

    def __init__(self, grid: Grid, shape: tuple[int, ...], name: str) -> None:
        self.grid, self.comm, self.shape, self.name = grid, grid.comm, shape, name
        self.size = math.prod(shape) * grid.tile.size

    def wrap(self, values: np.ndarray) -> "Planes":
        return Planes(self, values)

    def zeros(self) -> "Planes":
        return self.wrap(np.zeros(self.size))

    def random(self, seed: int) -> "Planes":
        noise, cells, area = self.zeros(), self.grid.cells(), math.prod(self.grid.topology.shape)
        for n, plane in enumerate(noise.values.reshape(-1, *cells.shape)):
            plane[...] = np.where(self.grid.levels() > 0, random_normal(cells + n * area, seed), 0.0)
        return noise

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PlaneSpace) and vars(other) == vars(self)

    def __repr__(self) -> str:
        return f"{self.name} {self.shape}"


class Planes(Vector):
    def __init__(self, space: PlaneSpace, values: np.ndarray) -> None:
        super().__init__(space.comm, values)
        self.space = space

    @property
    def planes(self) -> np.ndarray:
        """A view shaped (*shape, ny, nx)."""
        return self.values.reshape(*self.space.shape, *self.space.grid.tile.shape)
