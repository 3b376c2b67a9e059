"""Smoothing the maps that are estimated from samples. Every call is collective."""

import numpy as np

from parda.covariance.horizontal.scalar_diffusion import ScalarDiffusion
from parda.covariance.scales import Scales
from parda.grid.geometry import Grid

WIDEST_FILTER = 20.0  # cells; it bounds the halo


class LocalMean:
    """A Gaussian average within each level's coasts, whose deviation is so many cells along i and j."""

    def __init__(self, grid: Grid, cells: np.ndarray) -> None:
        x, y = np.sqrt(2) * np.clip(cells, 0.01, WIDEST_FILTER)
        self._diffusion = ScalarDiffusion(grid, Scales(x * grid.dx(), y * grid.dy()), cut=1e-8)
        self._planes, self._root = self._diffusion.new_planes(), np.sqrt(grid.area())

    def __call__(self, field: np.ndarray) -> np.ndarray:
        """Of a 2-D or 3-D field at T points."""
        result = field * self._root
        self._diffusion.apply([result.reshape(-1, *self._root.shape)], self._planes)
        return result / self._root
