"""Gaussian scales fitted to a surface field's correlations at many distances (Bonekamp et al. 2001, eq. 4).

`estimation` matches the correlation between neighbouring cells. That of a real wind has a sharp peak on a broad
base, for which it gives a much shorter scale. Every call is collective.
"""

import numpy as np

from parda.covariance.local_mean import LocalMean
from parda.covariance.moments import Variance
from parda.grid.geometry import Grid

_LAGS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64])  # cells
_REACH = 4e6  # m
_LENGTHS = np.geomspace(1e3, _REACH, 200)
_SMOOTHING = 0.5  # scales, since diffusion needs maps that vary slowly


class LaggedMoments(Variance):
    """Of a 2-D field at T points, with its covariances at some distances ahead and behind along i and along j."""

    def __init__(self, grid: Grid) -> None:
        super().__init__(grid)
        finest = -grid.comm.largest(-np.minimum(grid.dx(), grid.dy())[grid.levels() > 0])
        self._lags = _LAGS[max(min(_REACH / finest, max(grid.topology.shape) - 1), 1) >= _LAGS]
        self._width = int(self._lags[-1])
        self._products = np.zeros((2, 2, self._lags.size, *grid.tile.shape))

    def fit(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Smoothed maps of the deviation, and of L in metres along i and j; 0 on land."""
        grid, wet = self.grid, self.grid.levels() > 0
        spacings = np.stack([grid.dx(), grid.dy()])
        lengths = np.stack([self._fit_axis(axis) for axis in range(2)])
        mean = LocalMean(grid, _SMOOTHING * lengths / spacings)
        whole = np.where(wet, mean(wet), np.inf)
        x, y = (wet * np.exp(mean(np.log(length)) / whole) for length in lengths)
        return np.sqrt(np.maximum(mean(self.variance()), 0.0) / whole), x, y

    def _accumulate(self, step: np.ndarray) -> None:
        super()._accumulate(step)
        padded = self.grid.halo(self._width).pad(step[0])
        for axis, side, n in np.ndindex(self._products.shape[:3]):
            self._products[axis, side, n] += step[0] * self._shifted(padded, axis, (-1) ** side * self._lags[n])

    def _fit_axis(self, axis: int) -> np.ndarray:
        """Least squares, with each lag weighted by the stretch that it stands for."""
        grid, width = self.grid, self._width
        roots = np.sqrt(grid.halo(width).pad(self.variance() * self.freedom))
        spacing = (grid.dx, grid.dy)[axis]("T", width)
        terms = []
        for side, sign in enumerate((1, -1)):
            cells = np.array([self._shifted(spacing, axis, sign * lag) for lag in range(width + 1)])
            distances = np.cumsum(cells[1:] + cells[:-1], axis=0)[self._lags - 1] / 2
            stretches = np.diff(self._lags, prepend=0)
            for lag, distance, stretch, product in zip(
                self._lags, distances, stretches, self._products[axis, side], strict=True
            ):
                norm = self._shifted(roots, axis, 0) * self._shifted(roots, axis, sign * lag)
                weight = stretch * (norm > 0) * ((distance <= _REACH) | (lag == 1))
                terms.append((weight, product / np.where(norm > 0, norm, 1.0), distance**2 / 2))
        best, least = np.zeros(grid.tile.shape), np.full(grid.tile.shape, np.inf)
        for length in _LENGTHS:
            misfit = sum(weight * (r - np.exp(-square / length**2)) ** 2 for weight, r, square in terms)
            best[misfit < least] = length
            least = np.minimum(least, misfit)
        # Shorter scales all fit alike, and would drag their neighbours' mean down.
        return np.maximum(best, self._shifted(spacing, axis, 0) / 2)

    def _shifted(self, padded: np.ndarray, axis: int, lag: int) -> np.ndarray:
        (ny, nx), i, j = self.grid.tile.shape, self._width + lag * (axis == 0), self._width + lag * (axis == 1)
        return padded[j : j + ny, i : i + nx]
