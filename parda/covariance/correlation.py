"""F, the square root of the correlations, and D, the standard deviations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from parda.algebra.operators import Operator
from parda.covariance.horizontal.diffusion import HorizontalDiffusion
from parda.covariance.vertical import VerticalDiffusion
from parda.grid.fields import Fields, FieldSpace
from parda.grid.geometry import Grid


@dataclass(frozen=True)
class Block:
    """One control's part of F = (Λv V)(Λh H): a scalar, or both components of the velocity.

    Λh gives each level unit variance and the levels are independent until V mixes them, so F Fᵀ has a unit
    diagonal whatever the relief.
    """

    names: tuple[str, ...]
    horizontal: HorizontalDiffusion
    planes: np.ndarray  # its work space
    vertical: Sequence[VerticalDiffusion]
    inner: Sequence[np.ndarray]  # Λh
    outer: Sequence[np.ndarray] = ()  # Λv, times the standard deviations if D has been folded in

    def with_outer(self, grid: Grid, sigmas: Mapping[str, np.ndarray] | None) -> "Block":
        outer = []
        for name, point, vertical, inner in zip(
            self.names, self.horizontal.points, self.vertical, self.inner, strict=True
        ):
            factor, levels = np.empty_like(inner), np.minimum(grid.levels(point), len(inner))
            for k, by_levels in enumerate(vertical.normalisation()):
                factor[k] = by_levels[levels]
            if sigmas is not None:
                factor *= sigmas[name]
            outer.append(factor)
        return replace(self, outer=outer)

    def smooth_levels(self, x: Fields) -> None:
        self.horizontal.apply([x[name].reshape(self.inner[0].shape) for name in self.names], self.planes)

    def smooth_columns(self, x: Fields, before: Sequence[np.ndarray], after: Sequence[np.ndarray]) -> None:
        with x.comm.clock.section("vertical diffusion"):
            for name, vertical, first, last in zip(self.names, self.vertical, before, after, strict=True):
                vertical.apply(x[name], first, last)


class Correlation(Operator):
    """F, block-diagonal and dimensionless, in place on Fields. A variable without a control becomes zero."""

    def __init__(self, grid: Grid, blocks: Sequence[Block], sigmas: Mapping[str, np.ndarray] | None = None) -> None:
        self.grid = grid
        self.blocks = blocks
        self.domain = self.range = FieldSpace(grid)
        self.is_plain = sigmas is None
        # A plain F is seldom applied, so its factors wait until it is.
        self._ready = None if self.is_plain else [block.with_outer(grid, sigmas) for block in blocks]

    def forward(self, x: Fields) -> Fields:
        for block in self._blocks_of(x):
            block.smooth_levels(x)
            block.smooth_columns(x, block.inner, block.outer)
        return x

    def adjoint(self, y: Fields) -> Fields:
        for block in self._blocks_of(y):
            block.smooth_columns(y, block.outer, block.inner)
            block.smooth_levels(y)
        return y

    def _blocks_of(self, x: Fields) -> list[Block]:
        for name in set(x.names).difference(*(block.names for block in self.blocks)):
            x[name] = 0.0
        if self._ready is None:
            self._ready = [block.with_outer(self.grid, None) for block in self.blocks]
        return [block for block in self._ready if block.names[0] in x]


class StandardDeviations(Operator):
    """D, diagonal, in each variable's units, in place on Fields. A variable without a control becomes zero."""

    def __init__(self, space: FieldSpace, fields: Mapping[str, np.ndarray]) -> None:
        self.domain = self.range = space
        self.fields = fields

    def forward(self, x: Fields) -> Fields:
        for name in x.names:
            x[name] *= self.fields.get(name, 0.0)
        return x

    def adjoint(self, y: Fields) -> Fields:
        return self.forward(y)
