"""The errors of the stress, estimated from a wind series (Bonekamp et al. 2001, section 3.2). All is collective."""

import functools
import itertools
from collections.abc import Iterator

import numpy as np

from parda.covariance.forcing_error import FluxError
from parda.covariance.lagged_fit import LaggedMoments
from parda.covariance.scales import Scales
from parda.grid.geometry import Grid
from parda.model.forcing import Series

_SHARE_OF_CHANGE = 0.2  # the error's deviation over that of the wind's change from one interval to the next


class WindChanges:
    """The differences between a series' means over consecutive intervals, as (2, ny, nx) tile fields.

    Records that are about an interval apart, or more, count as such means already. Intervals that lack more than
    half of their records are left out.
    """

    def __init__(self, series: Series, interval: int) -> None:
        self._series, times = series, series.times
        usual = np.median(np.diff(times)) if times.size > 1 else interval
        if usual > interval / 1.5:
            numbers = np.cumsum(np.r_[0, np.where(np.diff(times) < 1.5 * usual, 1, 2)])
        else:
            numbers = (times - times[0]) // interval
        present, starts = np.unique(numbers, return_index=True)
        groups = zip(present.tolist(), np.split(times, starts[1:]), strict=True)
        self._groups = {number: group for number, group in groups if 2 * group.size * usual >= interval}

    def __len__(self) -> int:
        return sum(number + 1 in self._groups for number in self._groups)

    def __iter__(self) -> Iterator[np.ndarray]:
        means = ((number, self._mean(group)) for number, group in self._groups.items())
        for (number, mean), (following, next_mean) in itertools.pairwise(means):
            if following == number + 1:
                yield next_mean - mean

    def _mean(self, times: np.ndarray) -> np.ndarray:
        return functools.reduce(np.add, map(self._series, times)) / times.size


def estimate_stress_errors(grid: Grid, changes: WindChanges, max_cells: float | None = None) -> list[FluxError]:
    """For the eastward and the northward stress: a share of the changes' deviation, and their Gaussian scales."""
    components, turn = (LaggedMoments(grid), LaggedMoments(grid)), np.exp(1j * grid.angle())
    for along_x, along_y in changes:
        change = (along_x + 1j * along_y) * turn
        components[0].add(change.real)
        components[1].add(change.imag)
    fits = [moments.fit() for moments in components]
    return [FluxError(_SHARE_OF_CHANGE * sigma, Scales.along_axes(grid, x, y, max_cells)) for sigma, x, y in fits]
