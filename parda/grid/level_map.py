"""The maps between z levels and a model's own, as operators."""

from collections.abc import Callable, Iterable
from typing import Self

import numpy as np

from parda.algebra.operators import Operator
from parda.grid.fields import Fields, FieldSpace
from parda.grid.layers import Brackets, Layers, interpolated
from parda.parallel.topology import Point


class LevelMap(Operator):
    """y_k = (1 - w_k) x_upper + w_k x_lower in each column, at each variable's own points. Surface fields pass."""

    keeps_argument = True
    domain: FieldSpace
    range: FieldSpace

    def __init__(self, source: FieldSpace, target: FieldSpace, brackets: Callable[[Point], Brackets]) -> None:
        self.domain, self.range, self._brackets = source, target, brackets

    @classmethod
    def to_own(cls, layers: Layers, names: Iterable[str] | None = None) -> Self:
        """What the model gets of an increment. H holds the rows of it that observations see."""
        return cls(FieldSpace(layers.grid, names), FieldSpace(layers.own, names), layers.own_brackets)

    @classmethod
    def to_z(cls, layers: Layers, names: Iterable[str] | None = None) -> Self:
        return cls(FieldSpace(layers.own, names), FieldSpace(layers.grid, names), layers.z_brackets)

    def forward(self, x: Fields) -> Fields:
        y = Fields(self.range.grid, self.range.names)
        for name in y.names:
            y[name] = interpolated(y.grid, name, x[name], self._brackets)
        return y

    def adjoint(self, y: Fields) -> Fields:
        x, columns = Fields(self.domain.grid, self.domain.names), np.arange(self.domain.grid.tile.size)
        for name in x.names:
            quantity = x.grid.variables[name]
            if not quantity.has_depth:
                x[name] = y[name]
                continue
            flat = x[name].reshape(x.grid.nz, -1)
            for plane, (bracket, wet) in zip(y[name], self._brackets(quantity.point), strict=True):
                values = np.where(wet, plane.ravel(), 0.0)
                flat[bracket.upper, columns] += (1 - bracket.weight) * values
                flat[bracket.lower, columns] += bracket.weight * values
        return x
