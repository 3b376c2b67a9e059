"""Noise diffused on the grid itself, where the scale is too short for a coarser graph."""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import maximum_filter

from parda.covariance.horizontal.banded_diffusion import BandedDiffusion
from parda.covariance.horizontal.diffusion import HorizontalDiffusion
from parda.covariance.horizontal.normalisation import variances
from parda.covariance.horizontal.shares import REACH, Share
from parda.covariance.horizontal.vector_diffusion import VectorDiffusion
from parda.covariance.horizontal.work import Work
from parda.covariance.scales import Scales
from parda.grid.geometry import Grid
from parda.kernels import lean_kernel
from parda.parallel.topology import Point


class GridNoise:
    """x = g H v, with v in the share's own columns and g what brings open water to the Gaussian's variance.

    Values are (component, levels, ny, nx). All calls but `size` and `homes` are collective.
    """

    def __init__(self, grid: Grid, points: tuple[Point, ...], share: Share, work: Work) -> None:
        along_j, along_i = share.diffusion_lengths()
        scales = Scales(along_i * grid.dx(), along_j * grid.dy())
        self.diffusion: HorizontalDiffusion = (
            BandedDiffusion(grid, scales, _within_reach(grid, share))
            if len(points) == 1
            else VectorDiffusion(grid, scales)
        )
        # Along an axis, smoothing over less than a cell leaves the noise nearly as it was.
        spread = np.sqrt(2 * np.pi * share.cells**2 + np.exp(-2 * np.pi * share.cells**2)).prod(axis=0)
        self.amplitude = np.sqrt(share.variance * spread).astype(np.float32)
        self._is_own, self._work, self._padded = share.noise, work, self.diffusion.new_planes().shape
        self._levels = np.stack([grid.levels(point) * share.noise for point in points]).astype(np.int16)

    @property
    def nbytes(self) -> int:
        return 42 * int(np.prod(self._padded))

    def size(self, levels: range) -> int:
        return int(np.clip(self._levels - levels.start, 0, len(levels)).sum())

    def homes(self, levels: range) -> tuple[np.ndarray, np.ndarray]:
        """Each control value's component, and its flat index in the tile's (nz, ny, nx)."""
        is_control = np.array(levels)[:, None, None] < self._levels[:, None]
        component, place = np.nonzero(is_control.reshape(len(is_control), -1))
        return component, place + levels.start * self.amplitude.size

    def forward(self, control: np.ndarray, top: int, out: np.ndarray) -> None:
        """H v, without g."""
        _expand(control, self._levels, top, out)
        self.diffusion.apply(list(out), self._planes(out.dtype), top)

    def adjoint(self, y: np.ndarray, top: int, control: np.ndarray) -> None:
        """It overwrites y."""
        self.diffusion.apply(list(y), self._planes(y.dtype), top, adjoint=True)
        _compress(y, self._levels, top, control)

    def variances(self, levels: range) -> Iterator[np.ndarray]:
        return (variance * self.amplitude**2 for variance in variances(self.diffusion, levels, self._is_own))

    def _planes(self, dtype: np.dtype) -> np.ndarray:
        return self._work.array(self._padded, int(np.prod(self._padded)), dtype).reshape(self._padded)


def _within_reach(grid: Grid, share: Share) -> np.ndarray:
    """The columns that the share's noise can reach. Collective."""
    longest = grid.comm.reduce(share.cells.max(axis=(1, 2), where=share.noise, initial=0.0), "max")
    reach = (REACH * np.minimum(longest, grid.topology.shape) + 2).astype(int)
    halo = grid.halo(int(reach.max()))
    return maximum_filter(halo.pad(share.noise.astype(np.int32)), 2 * reach + 1)[halo.interior] > 0


@lean_kernel
def _expand(control: np.ndarray, levels: np.ndarray, top: int, out: np.ndarray) -> None:
    n = 0
    for component in range(len(out)):
        for k in range(out.shape[1]):
            for j in range(out.shape[2]):
                row, target = levels[component, j], out[component, k, j]
                for i in range(row.size):
                    if top + k < row[i]:
                        target[i] = control[np.uint64(n)]
                        n += 1
                    else:
                        target[i] = 0.0


@lean_kernel
def _compress(values: np.ndarray, levels: np.ndarray, top: int, control: np.ndarray) -> None:
    n = 0
    for component in range(len(values)):
        for k in range(values.shape[1]):
            for j in range(values.shape[2]):
                row, source = levels[component, j], values[component, k, j]
                for i in range(row.size):
                    if top + k < row[i]:
                        control[np.uint64(n)] = source[i]
                        n += 1
