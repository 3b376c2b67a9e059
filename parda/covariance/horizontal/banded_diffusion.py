"""Scalar diffusion whose polynomial is only as long as each band of rows needs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from parda.covariance.horizontal.chebyshev import clenshaw_sweeps
from parda.covariance.horizontal.scalar_diffusion import ScalarDiffusion, tolerance
from parda.covariance.scales import Scales
from parda.grid.geometry import Grid

_LEAST_ROWS = 4  # of a band, in halo widths: each repeats that many rows of its neighbours' work


class _Band(NamedTuple):
    start: int  # rows, counted from the tile's first
    stop: int
    sweeps: np.ndarray
    stretch: float
    is_within: np.ndarray  # for each padded row


class BandedDiffusion(ScalarDiffusion):
    """Eddies span several cells in the tropics and one elsewhere, where half the sweeps will do.

    Each band's rows of H are those of its own polynomial, so H is symmetric only to their tolerance.
    """

    probe_spacing, probe_margin = 2.9, 1.6  # less than usual, as a root has already widened its short scales

    def __init__(self, grid: Grid, scales: Scales, within: np.ndarray) -> None:
        """Collective."""
        super().__init__(grid, scales, within=within)
        bounds, first = np.zeros(grid.topology.ny), grid.tile.j0
        bounds[first : grid.tile.j1] = self.row_bounds
        bounds = maximum_filter1d(grid.comm.reduce(bounds, "max"), 2 * self.width + 3)
        stretches = 2.0 ** np.floor(np.log2(self.bound / np.maximum(bounds, self.bound / 64)))
        cells, _ = grid.topology.source(grid.tile.indices(self.width)[0].ravel(), np.array(1 % grid.topology.nx))
        rows = cells // grid.topology.nx
        ends = np.flatnonzero(np.diff(maximum_filter1d(within.any(axis=1), 2 * self.width + 1), prepend=0, append=0))
        self.rows = [range(*pair) for pair in ends.reshape(-1, 2).tolist()]
        self._bands = []
        for start, stop, stretch in _bands(stretches, _LEAST_ROWS * self.width):
            bound = self.bound / stretch
            sweeps = clenshaw_sweeps(bound, scales.shape, tolerance(bound))
            self._bands.append(_Band(start - first, stop - first, sweeps, stretch, (start <= rows) & (rows < stop)))

    def diffuse_plane(self, k: int, padded: np.ndarray, out: Sequence[np.ndarray], rows: range) -> None:
        for band in self._bands:
            if part := range(max(band.start, rows.start), min(band.stop, rows.stop)):
                self.diffuse_rows(k, padded[0], out[0], part, band.sweeps.astype(padded.dtype), band.stretch)

    def diffuse_plane_adjoint(self, k: int, padded: np.ndarray, out: Sequence[np.ndarray], rows: range) -> None:
        written = rows.start
        for band in self._bands:
            reach, sweeps = len(band.sweeps), band.sweeps.astype(padded.dtype)
            if part := range(max(band.start - reach, rows.start), min(band.stop + reach, rows.stop)):
                self.diffuse_rows(k, padded[0], out[0], part, sweeps, band.stretch, band.is_within, written)
                written = max(written, part.stop)


def _bands(stretches: np.ndarray, least: int) -> list[tuple[int, int, float]]:
    """Runs of rows, after each short one has joined a costlier neighbour."""
    stretches = stretches.copy()
    while True:
        starts = np.flatnonzero(np.diff(stretches, prepend=0))
        stops, values = np.append(starts[1:], stretches.size), stretches[starts]
        n = int(np.argmin(stops - starts))
        if starts.size == 1 or stops[n] - starts[n] >= least:
            return list(zip(starts.tolist(), stops.tolist(), values.tolist(), strict=True))
        beside = [m for m in (n - 1, n + 1) if 0 <= m < starts.size]
        if costlier := [m for m in beside if values[m] < values[n]]:
            stretches[starts[n] : stops[n]] = values[costlier].max()
        else:  # a narrow peak grows instead
            stretches[max(starts[n] - 1, 0) : stops[n] + 1] = values[n]
