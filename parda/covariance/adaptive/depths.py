"""How the departures' size changes with depth, against what the prior expects."""

import numpy as np

_DEPTHS = (0.0, 30.0, 80.0, 170.0, 320.0, 560.0, 950.0, 1600.0, 2700.0)  # evenly spaced in log(z + 50 m)
_WIDTH = 0.4  # in that logarithm
_PRIOR_VALUES = 20  # the prior weighs as much as so many values at each depth
_GROSS = 5.0  # medians


def depth_factors(depth: np.ndarray, ratios: np.ndarray) -> list[tuple[float, float]]:
    """From departures over their expected sizes. The factors' mean square over these values is about 1."""
    logarithm, sizes = np.log(np.maximum(depth, 0) + 50), np.abs(ratios)
    distances = np.log(np.array(_DEPTHS)[:, None] + 50) - logarithm
    nearest = np.abs(distances).argmin(axis=0)
    limits = [_GROSS * np.median(sizes[nearest == n]) if n in nearest else 0.0 for n in range(len(_DEPTHS))]
    kept = sizes <= np.maximum(limits, np.median(sizes))[nearest]
    weights, squares = np.exp(-((distances[:, kept] / _WIDTH) ** 2) / 2), sizes[kept] ** 2
    mean = max(squares.mean(), 1e-300)
    factors = np.sqrt((weights @ squares / mean + _PRIOR_VALUES) / (weights.sum(axis=1) + _PRIOR_VALUES))
    return [(z, float(f"{factor:.3g}")) for z, factor in zip(_DEPTHS, factors, strict=True)]
