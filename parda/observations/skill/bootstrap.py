"""Scores with intervals. A platform's values share their errors, so it is platforms that are resampled."""

from typing import Any

import numpy as np

FEWEST_PLATFORMS = 5
_RESAMPLES = 2_000
_QUANTILES = (0.025, 0.975)


def scores(platforms: np.ndarray, departures: np.ndarray, parda: np.ndarray, oi: np.ndarray) -> dict[str, Any]:
    """RMS(residuals) / RMS(departures) of each method, and parda's less the OI's in the same resamples.

    Each has its `score` and its 95% `interval`. That is None with few platforms, and both are if no departure differs
    from 0.
    """
    names, platform = np.unique(platforms, return_inverse=True)
    squares = np.stack([np.bincount(platform, column**2) for column in (departures, parda, oi)], axis=1)
    random = np.random.default_rng(0)
    drawn = [squares[random.integers(names.size, size=names.size)].sum(axis=0) for _ in range(_RESAMPLES)]
    sums = np.array([squares.sum(axis=0), *drawn])
    sums = sums[sums[:, 0] > 0]
    ours, theirs = np.sqrt(sums[:, 1:] / sums[:, :1]).T
    rms = float(np.sqrt(np.mean(departures**2)))
    entry: dict[str, Any] = {"platforms": names.size, "values": departures.size, "rms_departure": rms}
    for name, each in (("parda", ours), ("oi", theirs), ("difference", ours - theirs)):
        has_interval = each.size and names.size >= FEWEST_PLATFORMS
        entry[name] = {
            "score": float(each[0]) if each.size else None,
            "interval": np.quantile(each[1:], _QUANTILES).tolist() if has_interval else None,
        }
    return entry
