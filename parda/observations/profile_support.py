"""What a profile says of its own large departures.

The ocean's anomalies are continuous in depth, and fade towards the deep water or come from lifting its layers.
A sensor's offset does neither.
"""

import numpy as np

from parda.kernels import kernel

_ALIKE = 1 / 3  # a departure of this share of another's is part of the same anomaly
_BELOW_THERMOCLINE = 900.0  # metres; a shorter profile may end in the core of an eddy


@kernel
def judge_profiles(
    bounds: np.ndarray, depth: np.ndarray, departure: np.ndarray, suspect: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each level, whether a level beside it shares its anomaly, and whether its profile looks offset."""
    continuous, offset = np.zeros(depth.size, np.bool_), np.zeros(depth.size, np.bool_)
    for p in range(bounds.size - 1):
        top, end = bounds[p], bounds[p + 1]
        for n in range(top, end - 1):
            product = departure[n] * departure[n + 1]
            continuous[n] |= product >= _ALIKE * departure[n] ** 2
            continuous[n + 1] |= product >= _ALIKE * departure[n + 1] ** 2
        deep = min(top + np.searchsorted(depth[top:end], 0.8 * depth[end - 1]), end - 1)
        if 2 * suspect[deep:end].sum() <= end - deep:
            continue
        bottom = np.median(departure[deep:end])
        along = departure[top:end] * np.sign(bottom)
        peak = np.minimum(along[1:], along[:-1]).max()
        fades_up = depth[end - 1] < _BELOW_THERMOCLINE and np.median(along[: 1 + (end - top) // 10]) < _ALIKE * peak
        offset[top:end] = abs(bottom) >= _ALIKE * peak and not fades_up
    return continuous, offset


@kernel
def beyond_heave(bounds: np.ndarray, depth: np.ndarray, value: np.ndarray, background: np.ndarray) -> np.ndarray:
    """How far each value is from all that the background holds within the reach of an eddy's lifting."""
    excess = np.zeros(depth.size)
    for p in range(bounds.size - 1):
        top, end = bounds[p], bounds[p + 1]
        z, expected = depth[top:end], background[top:end]
        low, high = expected.copy(), expected.copy()
        for share in (-1.0, -0.5, 0.5, 1.0):
            lifted = np.interp(z + share * np.minimum(100 + 0.5 * z, 400.0), z, expected)
            low, high = np.minimum(low, lifted), np.maximum(high, lifted)
        excess[top:end] = np.maximum(np.maximum(value[top:end] - high, low - value[top:end]), 0.0)
    return excess


@kernel
def spread_faults(bounds: np.ndarray, departure: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """The levels that are joined to a seed by departures of its sign and at least half its size."""
    reached = np.zeros(departure.size, np.bool_)
    for p in range(bounds.size - 1):
        top, end = bounds[p], bounds[p + 1]
        for first, stop, step in ((top, end, 1), (end - 1, top - 1, -1)):
            fault = 0.0
            for n in range(first, stop, step):
                if seeds[n]:
                    fault = departure[n]
                elif fault and departure[n] / fault >= 0.5:
                    reached[n] = True
                else:
                    fault = 0.0
    return reached
