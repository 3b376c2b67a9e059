"""The scales at which F Fᵀ has the samples' correlations between neighbouring cells. All of it is collective."""

from collections.abc import Sequence

import numpy as np
from scipy.special import digamma

from parda.covariance.local_mean import WIDEST_FILTER, LocalMean
from parda.covariance.moments import Moments
from parda.covariance.shapes import Shape
from parda.covariance.vertical import VerticalDiffusion
from parda.parallel.sums import exact_dots, exact_sum

_SHORTEST, _LONGEST = 0.2, 100.0  # cells or levels, between which a scale is sought
_COAST = 0.7  # scales. Nearer than this to a coast, correlations across it say little about the scale.
_COASTAL_WEIGHT = 1e-5
_TYPICAL_WEIGHT = 0.01  # of the liveliest level's links; it decides where there are none


def horizontal_cells(components: Sequence[Moments], smoothing: float, shape: Shape) -> np.ndarray:
    """(2, ny, nx): L in cells along i and j, from all levels, averaged over `smoothing` times itself.

    What is averaged is Fisher's z = atanh r, whose sampling error is the same at any correlation. It is nearly
    log(2 L / spacing), so the spacing's own variation is taken out first.
    """
    grid = components[0].grid
    lengths, typical = np.geomspace(_SHORTEST, _LONGEST, 80), np.ones(2)
    spacing = np.log(np.stack([grid.dx(), grid.dy()]))
    cells, by_level = np.ones(spacing.shape), _level_weights(components)
    # The width of the average and of the coastal strip depend on the answer, which a few rounds settle.
    for is_local in (False, True, True):
        sums, weights = _pooled_links(components, by_level, cells)
        totals = np.array([[exact_sum(grid.comm, axis) for axis in part] for part in (sums, weights)])
        overall = totals[0] / np.maximum(totals[1], 1e-300)
        z = np.broadcast_to(overall[:, None, None], cells.shape)
        if is_local:
            mean = LocalMean(grid, smoothing * cells)
            near = np.array([[mean(axis) for axis in part] for part in (sums + weights * spacing, weights)])
            z = (near[0] - near[1] * spacing + _TYPICAL_WEIGHT * z) / (near[1] + _TYPICAL_WEIGHT)
        for axis, aspect in enumerate(typical[::-1] / typical):
            table = np.arctanh(_neighbour_correlation(lengths, aspect, shape))
            cells[axis], typical[axis] = (np.interp(at, table, lengths) for at in (z[axis], overall[axis]))
    return cells


def vertical_levels(components: Sequence[Moments]) -> float:
    """The one L, in levels, at which the columns' mean correlation between neighbouring levels is the samples'."""
    from scipy.optimize import brentq

    grid, depth = components[0].grid, components[0].depth
    total, counts = np.zeros(grid.tile.shape), np.zeros((depth, depth + 1), np.int64)  # by level and column height
    by_level = _level_weights(components)
    weights = np.minimum(by_level[:-1], by_level[1:])
    for moments in components:
        for k in range(depth - 1):
            r = moments.vertical_correlations(k)
            known = ~np.isnan(r)
            unbiased = r * (1 + (1 - r**2) / (2 * (moments.freedom - 1)))
            total += np.where(known, weights[k] * unbiased, 0.0)
            counts[k] += np.bincount(grid.levels(moments.point)[known], minlength=depth + 1)
    counts, observed = grid.comm.reduce(counts, "sum"), exact_sum(grid.comm, total)

    def excess(length: float) -> float:
        diffusion, expected = VerticalDiffusion(np.zeros(0), depth, length), 0.0
        for n in np.flatnonzero(counts.any(axis=0)):
            rows = diffusion.matrix(n)
            rows /= np.sqrt(np.sum(rows**2, axis=1, keepdims=True))
            expected += np.sum(weights[: n - 1] * counts[: n - 1, n] * np.sum(rows[:-1] * rows[1:], axis=1))
        return expected - observed

    longest = min(depth, _LONGEST)  # beyond it a column moves as one
    if excess(_SHORTEST) >= 0:
        return 0.0
    return float(longest if excess(longest) <= 0 else brentq(excess, _SHORTEST, longest, xtol=1e-3))


def _neighbour_correlation(cells: np.ndarray, aspect: float, shape: Shape) -> np.ndarray:
    """In open water, from the five-point Laplacian's spectrum, if L across the axis is `aspect` times L along it."""
    u = (np.arange(48) + 0.5) / 48
    waves, widths = np.pi * u**3, u**2  # closest where long scales have their power
    eigenvalues = np.add.outer(1 - np.cos(waves), aspect**2 * (1 - np.cos(waves)))
    power = np.sum(shape.spectrum(np.multiply.outer(cells**2, eigenvalues)) * widths, axis=2) * widths
    return np.sum(power * np.cos(waves), axis=1) / np.sum(power, axis=1)


def _level_weights(components: Sequence[Moments]) -> np.ndarray:
    """Each level's deviation over the largest, since a quiet abyss may hold little but a file's rounding."""
    grid, depth = components[0].grid, components[0].depth
    variances = np.sum([moments.variance().reshape(depth, -1) for moments in components], axis=0)
    wet = np.maximum([np.count_nonzero(grid.mesh.levels > k) for k in range(depth)], 1)
    deviations = np.sqrt(exact_dots(grid.comm, [(plane, np.ones(plane.size)) for plane in variances]) / wet)
    return deviations / max(deviations.max(), 1e-300)


def _pooled_links(
    components: Sequence[Moments], by_level: np.ndarray, cells: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each column's weighted sum of unbiased z along i and j, and its sum of weights."""
    sums, weights = np.zeros((2, *cells.shape))
    for moments in components:
        bias = (digamma(moments.freedom / 2) - digamma((moments.freedom - 1) / 2)) / 2
        offshore = _offshore_levels(moments, cells)
        for k in range(moments.depth):
            r = moments.horizontal_correlations(k)
            weight = np.where(np.isnan(r), 0.0, by_level[k] * np.where(k < offshore, 1.0, _COASTAL_WEIGHT))
            r = np.clip(np.nan_to_num(r), -1 + 1e-6, 1 - 1e-6)
            sums += weight * (np.arctanh(r) - bias * r)
            weights += weight
    return sums, weights


def _offshore_levels(moments: Moments, cells: np.ndarray) -> np.ndarray:
    """(2, ny, nx): on how many levels a link along i or j has open water ahead of it and behind it."""
    grid, (ny, nx) = moments.grid, moments.grid.tile.shape
    needed = np.ceil(_COAST * np.minimum(cells, WIDEST_FILTER)).astype(int)
    width = int(needed.max())
    wet = grid.wet_levels(moments.point, width)
    levels = np.full(cells.shape, grid.nz)
    for offset in range(1 - width, width + 1):
        at = width + offset
        there = np.stack([wet[width : width + ny, at : at + nx], wet[at : at + ny, width : width + nx]])
        levels = np.where(max(offset, 1 - offset) <= needed, np.minimum(levels, there), levels)
    return levels
