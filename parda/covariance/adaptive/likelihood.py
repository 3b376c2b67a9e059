"""The most probable factors f_c, given blocks of departures d ~ N(0, C₀ + Σ f_c² C_c) and a prior on log f.

The prior lets all factors move together most freely, and next those of one variable. So what the data cannot tell
follows what they can: a good forecast of temperature is taken to be good in salinity and currents too.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from parda.covariance.adaptive.sample import KINDS

# Standard deviations of log f: common to all, common to one variable, and each one's own.
_COMMON, _OF_A_VARIABLE, _OWN = 0.7, 0.35, 0.5
_OWN_BY_ENDING = {"basin": 0.8, "displacement": 0.35}
_LEAST = -6.0  # of log f
_OUTLIER, _ROUNDS = 4.5, 2
_MOST_STEPS, _LONGEST_STEP, _SETTLED = 25, 1.0, 0.5
_NUGGET = 1e-6
# The weight of the departures' own sizes. The ocean is rougher than Gaussians are, and the likelihood alone would make
# up for that with variances several times too large, with which an analysis overshoots between the data.
_ALONE = 0.5


@dataclass(frozen=True)
class Block:
    """`matrices[n]` is C_c for `names[n]`. `kinds` says which departures are of the same variable."""

    departures: np.ndarray
    kinds: np.ndarray
    fixed: np.ndarray
    names: list[str]
    matrices: np.ndarray

    def part(self, kept: np.ndarray) -> "Block":
        if kept.all():
            return self
        matrices = self.matrices.compress(kept, 1).compress(kept, 2)
        return Block(self.departures[kept], self.kinds[kept], self.fixed[kept][:, kept], self.names, matrices)

    def inverse(self, factors: Mapping[str, float]) -> tuple[np.ndarray, float]:
        """Of the covariance, with half the logarithm of its determinant."""
        from scipy.linalg.lapack import dpotrf, dpotri

        covariance = self.fixed + np.tensordot([factors[name] ** 2 for name in self.names], self.matrices, 1)
        diagonal = covariance.diagonal().copy()
        # Correlations whose scales vary are positive definite only nearly.
        for nugget in _NUGGET * 10.0 ** np.arange(9):
            np.fill_diagonal(covariance, diagonal * (1 + nugget))
            root, failed = dpotrf(covariance, lower=True)
            if not failed:
                break
        lower = dpotri(root, lower=True)[0]
        return lower + np.tril(lower, -1).T, float(np.log(root.diagonal()).sum())


def most_probable(
    blocks: Sequence[Block], variables: Mapping[str, str], given: Mapping[str, float]
) -> tuple[dict[str, float], int]:
    """The factors named in `variables`, each with the variable that it belongs to, and the count of outliers.

    A departure that the others of its block predict badly is dropped, and the fit is made again.
    """
    names = [name for name in variables if name not in given]
    if not names:
        return {}, 0
    groups = np.array([variables[name] for name in names])
    own = [_OWN_BY_ENDING.get(name.rpartition("_")[2], _OWN) for name in names]
    precision = np.linalg.inv(_COMMON**2 + _OF_A_VARIABLE**2 * (groups[:, None] == groups) + np.diag(np.square(own)))
    logarithms, outliers = np.zeros(len(names)), 0
    for done in range(1, _ROUNDS + 1):
        ceilings = np.array([_ceiling(blocks, name, variables[name]) for name in names])
        logarithms = _minimum(partial(_cost, blocks, names, given, precision), logarithms, ceilings)
        found = dict(zip(names, np.exp(logarithms).tolist(), strict=True))
        if done == _ROUNDS:
            break
        before, blocks = _count(blocks), _without_outliers(blocks, {**given, **found})
        outliers += before - _count(blocks)
        if before == _count(blocks):
            break
    return found, outliers


def _ceiling(blocks: Sequence[Block], name: str, variable: str) -> float:
    """The log f at which this one term would be as large as all of its variable's departures.

    Beyond that a long scale serves the likelihood as a polynomial, and extrapolates as wildly.
    """
    kinds = [KINDS.index(kind) for kind in KINDS if kind == variable or (kind, variable) == ("sst", "temperature")]
    observed = explained = 0.0
    for block in blocks:
        if name in block.names:
            variances = block.matrices[block.names.index(name)].diagonal()
            rows = np.isin(block.kinds, kinds) & (variances > 0)
            observed, explained = observed + np.sum(block.departures[rows] ** 2), explained + variances[rows].sum()
    return max(np.log(max(observed, 1e-300) / explained) / 2 + 0.1, _LEAST) if explained else -_LEAST


def _cost(
    blocks: Sequence[Block], names: list[str], given: Mapping[str, float], precision: np.ndarray, logarithms: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """Minus the logarithm of the posterior, its gradient, and the average information in place of its Hessian."""
    factors = {**given, **dict(zip(names, np.exp(logarithms).tolist(), strict=True))}
    gradient, information = precision @ logarithms, precision.copy()
    total = logarithms @ gradient / 2
    for block in blocks:
        inverse, half_logarithm = block.inverse(factors)
        weights = inverse @ block.departures
        total += weights @ block.departures / 2 + half_logarithm
        free = [n for n, name in enumerate(block.names) if name not in given]
        places = [names.index(block.names[n]) for n in free]
        squares = np.exp(2 * logarithms[places])
        images = (block.matrices @ weights)[free] * squares[:, None]
        gradient[places] += squares * np.tensordot(block.matrices, inverse, 2)[free] - images @ weights
        information[np.ix_(places, places)] += 2 * images @ inverse @ images.T
        # Each departure once more, as if it were alone.
        parts = block.matrices.diagonal(0, 1, 2) * np.square([factors[name] for name in block.names])[:, None]
        variances = block.fixed.diagonal() + parts.sum(axis=0)
        shares, misfits = parts[free] / variances, block.departures**2 / variances
        total += _ALONE * np.sum(np.log(variances) + misfits) / 2
        gradient[places] += _ALONE * shares @ (1 - misfits)
        information[np.ix_(places, places)] += 2 * _ALONE * shares @ shares.T
    return total, gradient, information


def _minimum(
    cost: Callable[[np.ndarray], tuple[float, np.ndarray, np.ndarray]], start: np.ndarray, ceilings: np.ndarray
) -> np.ndarray:
    """Newton's method within bounds, with a step that is halved until the cost falls."""
    x = np.minimum(start, ceilings)
    value, gradient, curvature = cost(x)
    for _ in range(_MOST_STEPS):
        free, step = ~(((x >= ceilings) & (gradient < 0)) | ((x <= _LEAST) & (gradient > 0))), np.zeros(x.size)
        # Where a term matters little, the gradient's own size is the larger part of the curvature.
        damped = curvature + np.diag(np.abs(gradient)) / _LONGEST_STEP
        step[free] = -np.linalg.solve(damped[np.ix_(free, free)], gradient[free])
        for share in (1.0, 0.4, 0.1):
            trial = np.clip(x + share * step, _LEAST, ceilings)
            if (found := cost(trial))[0] < value:
                break
        else:
            break
        x, gain, (value, gradient, curvature) = trial, value - found[0], found
        if gain < _SETTLED:
            break
    return x


def _count(blocks: Sequence[Block]) -> int:
    return sum(block.departures.size for block in blocks)


def _without_outliers(blocks: Sequence[Block], factors: Mapping[str, float]) -> list[Block]:
    misses = []
    for block in blocks:
        inverse = block.inverse(factors)[0]
        misses.append(np.abs(inverse @ block.departures) / np.sqrt(inverse.diagonal()))
    every, kinds = np.concatenate(misses), np.concatenate([block.kinds for block in blocks])
    limits = np.zeros(kinds.max() + 1)
    for kind in np.unique(kinds):
        # Outliers have inflated the fitted variances, but hardly the median.
        limits[kind] = _OUTLIER * max(1.4826 * np.median(every[kinds == kind]), 0.85)
    kept = [miss <= limits[block.kinds] for block, miss in zip(blocks, misses, strict=True)]
    return [block.part(rows) for block, rows in zip(blocks, kept, strict=True) if rows.any()]
