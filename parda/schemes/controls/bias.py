"""Variational bias correction (Dee 2005): y = H x + b, with b a sensor's offset and a smooth field."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from parda.algebra.operators import Diagonal, Operator
from parda.algebra.spaces import IndexedSpace, Space
from parda.algebra.vectors import Vector
from parda.covariance.horizontal.root import HorizontalRoot
from parda.parallel.sums import exact_sums_by_group
from parda.schemes.parts import Control, Solution


@dataclass
class Offsets(Control):
    """One for each sensor, on the first rank. `conclude` writes all the biases.

    Their changes have no mean under the weights `held`, which add up to 1 or are all 0.
    """

    sigmas: np.ndarray
    held: np.ndarray
    conclude: Callable[[Solution], dict[str, Any]]
    output_files: tuple[str, ...]
    name = target = "bias offsets"

    def __post_init__(self) -> None:
        self.handed_on = self.output_files

    def root(self, seen: Space) -> Operator:
        return WithoutMean(seen, self.held[: seen.size]) @ Diagonal(seen, self.sigmas[: seen.size])

    def identity(self) -> dict[str, Any]:
        return {self.name: (self.sigmas.tolist(), self.held.tolist())}

    def facts(self) -> dict[str, str]:
        return {"biases": f"of {self.sigmas.size} sensor(s)"}

    def write(self, solution: Solution) -> dict[str, Any]:
        return self.conclude(solution)


class WithoutMean(Operator):
    """x - wᵀx in the entries that have a weight w. Those are all on one rank."""

    keeps_argument = True

    def __init__(self, space: Space, weights: np.ndarray) -> None:
        self.domain = self.range = space
        self._weights = weights

    def forward(self, x: Vector) -> Vector:
        return x.like(x.values - (self._weights > 0) * math.fsum(self._weights * x.values))

    def adjoint(self, y: Vector) -> Vector:
        return y.like(y.values - self._weights * math.fsum(y.values[self._weights > 0]))


class BiasField(Control):
    """δb = σ C^½ v in each column, in the units of the variable."""

    def __init__(self, name: str, correlation: HorizontalRoot, sigma: float, length_km: float) -> None:
        self.name = self.target = name
        self._correlation, self._sigma, self._length_km = correlation, sigma, length_km

    def root(self, seen: Space) -> Operator:
        return Diagonal(seen, self._sigma) @ _Correlated(self._correlation, seen)

    def identity(self) -> dict[str, Any]:
        return {self.name: (self._sigma, self._length_km)}


class _Correlated(Operator):
    keeps_argument = True

    def __init__(self, root: HorizontalRoot, columns: Space) -> None:
        self._root, self.domain, self.range = root, IndexedSpace(columns.comm, root.keys(), "noise"), columns

    def forward(self, x: Vector) -> Vector:
        self._root.forward(x.values, [field := np.empty((1, *self._root.grid.tile.shape))])
        return self.range.wrap(field.ravel())

    def adjoint(self, y: Vector) -> Vector:
        self._root.adjoint([y.values.reshape(1, *self._root.grid.tile.shape)], (x := self.domain.zeros()).values)
        return x


class Lookup(Operator):
    """Each value takes the entry that its number names, or 0 for -1. With `is_shared` the first rank has them all."""

    keeps_argument = True

    def __init__(self, entries: Space, values: Space, numbers: np.ndarray, is_shared: bool) -> None:
        self.domain, self.range, self._is_shared = entries, values, is_shared
        self._rows = np.flatnonzero(numbers >= 0)
        self._numbers, self._count = (
            numbers[self._rows],
            entries.comm.count(entries.size) if is_shared else entries.size,
        )

    def forward(self, x: Vector) -> Vector:
        y = self.range.zeros()
        y.values[self._rows] = (x.comm.broadcast(x.values) if self._is_shared else x.values)[self._numbers]
        return y

    def adjoint(self, y: Vector) -> Vector:
        if self._is_shared:
            sums = exact_sums_by_group(y.comm, y.values[self._rows], self._numbers, self._count)
        else:
            sums = np.bincount(self._numbers, y.values[self._rows], self._count).astype(float)
        return self.domain.wrap(sums[: self.domain.size])
