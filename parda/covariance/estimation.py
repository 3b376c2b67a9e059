"""B's parameters, and the variance that the balance explains, from samples that come one at a time.

    moments = Moments(grid)
    for sample in samples:  # 2-D or 3-D tile fields
        moments.add(sample)
    found = estimate(moments)

The samples' mean is removed. Everything is collective, and gives the same bits on any rank count.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from parda.balance import Balance
from parda.covariance.fitting import horizontal_cells, vertical_levels
from parda.covariance.local_mean import LocalMean
from parda.covariance.moments import Moments, Variance
from parda.covariance.shapes import GAUSSIAN, Shape
from parda.grid.fields import Fields
from parda.grid.variables import VARIABLES
from parda.parallel.sums import exact_dots, exact_sums_by_group

__all__ = ["FEWEST_SAMPLES", "Estimate", "ExplainedVariance", "Moments", "Share", "estimate"]

FEWEST_SAMPLES = 3  # two differ from their mean by one pattern, whose correlations are all ±1
_NOISE = 0.03  # the relative sampling error that smoothing leaves in a deviation
_MOST_SMOOTHING = 3.0  # scales


@dataclass(frozen=True)
class Estimate:
    """Tile fields. `Scales(x, y)` gives F the samples' correlations."""

    sigmas: tuple[np.ndarray, ...]  # for each component, in its samples' shape and units; 0 on land
    x: np.ndarray  # L in metres along i, at T points
    y: np.ndarray  # along j
    vertical_levels: float  # 0 for a 2-D field

    @property
    def sigma(self) -> np.ndarray:
        """That of a scalar."""
        (only,) = self.sigmas
        return only


def estimate(*components: Moments, shape: Shape = GAUSSIAN, smoothing: float | None = None) -> Estimate:
    """The deviations of one or more fields, and the scales that they share, for correlations of a given shape.

    Variances are averaged over `smoothing` local scales; 0 leaves them raw. By default it is what leaves a
    sampling error of 3% if the samples are independent: 1.6 scales for 50 of them.
    """
    grid, freedom = components[0].grid, components[0].freedom
    assert freedom + 1 >= FEWEST_SAMPLES
    if smoothing is None:
        # Averaging over s scales divides a deviation's squared error, 1 / (2 freedom), by 1 + 4 s².
        smoothing = min(np.sqrt(max(1 / (2 * freedom * _NOISE**2) - 1, 0)) / 2, _MOST_SMOOTHING)
    cells = horizontal_cells(components, max(1.25 * smoothing, 1.0), shape)
    mean = LocalMean(grid, smoothing * cells)
    sigmas = tuple(_deviation(moments, mean) for moments in components)
    return Estimate(sigmas, cells[0] * grid.dx(), cells[1] * grid.dy(), vertical_levels(components))


def _deviation(moments: Moments, mean: LocalMean) -> np.ndarray:
    wet = (np.arange(moments.depth)[:, None, None] < moments.grid.levels(moments.point)).reshape(moments.shape)
    variance = np.maximum(mean(moments.variance()), 0.0)
    return np.sqrt(np.divide(variance, mean(wet), out=np.zeros(wet.shape), where=wet))


@dataclass(frozen=True)
class Share:
    """1 - (mean variance of the unbalanced part) / (that of the whole). NaN where the whole does not vary."""

    total: float  # the means are over the volume
    by_level: np.ndarray  # over each level's area; sea level has one


class ExplainedVariance:
    """How much of each variable's variance the balance explains (Weaver et al. 2005, section 4.1 and fig. 1)."""

    def __init__(self, balance: Balance, names: Iterable[str] = VARIABLES) -> None:
        self.balance = balance
        self.whole = {name: Variance(balance.grid, VARIABLES[name].point) for name in names}
        self.unbalanced = {name: Moments(balance.grid, VARIABLES[name].point) for name in self.whole}

    def add(self, sample: Fields, balance: Balance | None = None) -> None:
        """Take in a sample, which is overwritten by K⁻¹ of it. A difference may bring its own state's balance."""
        for name, variance in self.whole.items():
            variance.add(sample[name])
        (balance or self.balance).inverse(sample)
        for name, moments in self.unbalanced.items():
            moments.add(sample[name])

    def new_mean(self) -> None:
        """The samples that follow have a mean of their own."""
        for part in (*self.whole.values(), *self.unbalanced.values()):
            part.new_mean()

    def shares(self, max_depth: float = np.inf, max_latitude: float = 90.0) -> dict[str, Share]:
        """For each variable but temperature (fig. 1a). The paper's totals stop at 1000 m and at 65°."""
        grid, shares = self.balance.grid, {}
        for name, variances, thickness in self._variances(max_depth):
            point = VARIABLES[name].point
            area = grid.area(point) * (np.abs(grid.latitude(point)) <= max_latitude)
            whole, rest = (exact_dots(grid.comm, [(plane, area) for plane in field]) for field in variances)
            total = _explained(np.sum(whole * thickness), np.sum(rest * thickness))
            shares[name] = Share(float(total), _explained(whole, rest))
        return shares

    def by_latitude(self, edges: np.ndarray, max_depth: float = np.inf) -> dict[str, np.ndarray]:
        """The share over the volume between each two of these rising latitudes (fig. 1b)."""
        grid, shares = self.balance.grid, {}
        for name, variances, thickness in self._variances(max_depth):
            point = VARIABLES[name].point
            area, bands = grid.area(point), np.digitize(grid.latitude(point), edges)
            columns = (sum(dz * plane for dz, plane in zip(thickness, field, strict=True)) for field in variances)
            whole, rest = (exact_sums_by_group(grid.comm, area * part, bands, len(edges) + 1) for part in columns)
            shares[name] = _explained(whole, rest)[1:-1]
        return shares

    def _variances(self, max_depth: float) -> Iterator[tuple[str, list[np.ndarray], np.ndarray]]:
        """A name, its whole and unbalanced variances by level, and the levels' weights."""
        grid = self.balance.grid
        for name in (name for name in self.whole if name != "temperature"):
            variances = [part[name].variance().reshape(-1, *grid.tile.shape) for part in (self.whole, self.unbalanced)]
            thickness = grid.thickness * (grid.depth <= max_depth) if VARIABLES[name].has_depth else np.ones(1)
            yield name, variances, thickness


def _explained(whole: np.ndarray, rest: np.ndarray) -> np.ndarray:
    return 1 - rest / np.where(whole > 0, whole, np.nan)
