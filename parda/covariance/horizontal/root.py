"""The square root of a horizontal correlation."""

import copy
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from parda.covariance.horizontal.normalisation import normalisation
from parda.covariance.horizontal.scalar_diffusion import ScalarDiffusion
from parda.covariance.horizontal.vector_diffusion import VectorDiffusion
from parda.covariance.scales import Scales
from parda.grid.geometry import Grid
from parda.parallel.topology import Point
from parda.progress import Progress


class FactorCache(Protocol):
    """Tile fields kept between runs. Both calls are collective."""

    def load(self, key: str, out: np.ndarray) -> bool: ...

    def save(self, key: str, factors: np.ndarray) -> None: ...


class HorizontalRoot:
    """From a flat control to fields at `points`, so that root rootᵀ has unit variance at every wet point."""

    def __init__(
        self, grid: Grid, scales: Scales, points: tuple[Point, ...], depth: int,
        cache: FactorCache | None, progress: Progress,
    ) -> None:  # fmt: skip
        """Collective."""
        self.grid, self.points, self.depth = grid, points, depth
        self._diffusion = (ScalarDiffusion if len(points) == 1 else VectorDiffusion)(grid, scales)
        self._planes = self._diffusion.new_planes()
        self._factors = np.zeros((len(points), depth, *grid.tile.shape), np.float32)
        normalisation(self._diffusion, self._factors, progress.advance)

    @property
    def size(self) -> int:
        return int(np.count_nonzero(self._factors))

    def keys(self) -> np.ndarray:
        planes = np.arange(len(self.points) * self.depth).reshape(-1, self.depth, 1, 1)
        return (planes * self.grid.topology.ny * self.grid.topology.nx + self.grid.cells())[self._factors > 0]

    def homes(self) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(self.size, int), np.flatnonzero(self._factors)

    def forward(self, control: np.ndarray, fields: Sequence[np.ndarray]) -> None:
        values = np.zeros(self._factors.shape)
        values[self._factors > 0] = control
        self._diffusion.apply(list(values), self._planes)
        for field, value, factor in zip(fields, values, self._factors, strict=True):
            np.multiply(value, factor, out=field)

    def adjoint(self, fields: Sequence[np.ndarray], control: np.ndarray) -> None:
        values = np.stack(fields) * self._factors
        self._diffusion.apply(list(values), self._planes)
        control[:] = values[self._factors > 0]

    def surface(self) -> "HorizontalRoot":
        top = copy.copy(self)
        top.depth, top._factors = 1, self._factors[:, :1]
        return top

    def expected_bytes(self) -> int:
        return self._factors.nbytes

    def describe(self) -> str:
        return f"degree {len(self._diffusion.sweeps)} on the grid itself"
