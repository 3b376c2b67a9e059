"""The horizontal correlations of B's components, each made once for all that share its scales. All is collective."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from parda.algebra.spaces import IndexedSpace
from parda.covariance.components import Component
from parda.covariance.horizontal.root import FactorCache, HorizontalRoot
from parda.covariance.horizontal.work import Work
from parda.grid.geometry import Grid
from parda.grid.smoothing import smooth
from parda.grid.variables import VELOCITY
from parda.parallel.topology import Point
from parda.progress import Progress

_SMOOTHING_PASSES = 8


class Roots:
    """On the grid of the control levels."""

    def __init__(self, grid: Grid, cache: FactorCache | None, progress: Progress) -> None:
        self.grid, self._cache, self._progress = grid, cache, progress
        self._made: dict[tuple[Any, ...], tuple[HorizontalRoot, IndexedSpace]] = {}
        self._work = Work()
        self._of_ones: dict[HorizontalRoot, np.ndarray] = {}

    def on(self, grid: Grid) -> "Roots":
        return Roots(grid, self._cache, self._progress)

    def of(self, component: Component) -> tuple[HorizontalRoot, IndexedSpace]:
        """With the space of its noise. One without depth takes the top level of one with, if that came first."""
        grid, scales = self.grid, component.scales
        points: tuple[Point, ...] = ("U", "V") if component.variables == VELOCITY else ("T",)
        by_level = tuple(np.interp(grid.depth, *np.transpose(component.by_depth))) if component.by_depth else None
        kind, depth = (id(scales), points, by_level), grid.nz if component.vertical else 1
        if (kind, depth) not in self._made:
            if (kind, grid.nz) in self._made:
                root = self._made[kind, grid.nz][0].surface()
            else:
                scales = replace(scales, by_level=by_level)
                root = HorizontalRoot(grid, scales, points, depth, self._cache, self._progress, self._work)
            # By way of `of`, so that the space does not keep a forgotten root.
            space = IndexedSpace.deferred(grid.comm, root.size, lambda: self.of(component)[0].keys(), "noise")
            self._made[kind, depth] = root, space
        return self._made[kind, depth]

    def release(self) -> None:
        """Not collective, but all ranks must."""
        self._work.release()
        self._of_ones.clear()

    def forget(self) -> None:
        """They would be made again, with their normalisation from the cache. Not collective, but all ranks must."""
        self.release()
        self._made.clear()

    def correlated(self, component: Component, field: np.ndarray) -> np.ndarray:
        """At each point, the sum over its level of the field times the correlation."""
        values = field.astype(np.float32)
        for _ in self.of(component)[0].correlate(lambda levels: values[levels.start : levels.stop]):
            pass
        return values

    def smoother(self, component: Component | None) -> Callable[[np.ndarray], None]:
        """In place, the mean weighted by a component's correlation; without one, the mean over a cell or two."""

        def smoothed(field: np.ndarray) -> None:
            if component is None:
                smooth(self.grid, field, _SMOOTHING_PASSES)
                return
            if (root := self.of(component)[0]) not in self._of_ones:
                self._of_ones[root] = np.maximum(
                    self.correlated(component, self.grid.mask()[: root.depth]), np.float32(1e-9)
                )
            np.divide(self.correlated(component, field), self._of_ones[root], out=field)

        return smoothed
