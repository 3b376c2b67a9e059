"""Mending columns by shrinking δT and δS, by one factor in each cell. It always succeeds, but loses heat and salt."""

import numpy as np

from parda.balance.water import TOLERANCE, Columns
from parda.kernels import kernel

_MOST_ROUNDS = 20


def shrink_columns(columns: Columns, at: np.ndarray) -> None:
    """Shrink the increments of the columns `at` just enough."""
    factor, margins = np.ones(columns.wet.shape), columns.background.margins()
    above, below = columns.densities(*columns.background.teos10())
    # Each round takes the margins as linear in the factors. They nearly are, so a few rounds settle it.
    for done in range(_MOST_ROUNDS):
        water = columns.analysis(at, factor[:, at])
        shrink, unsound = np.ones((len(factor), at.size)), np.zeros(at.size, bool)
        for fault, after in water.margins().items():
            before = margins[fault][:, at]
            room, loss = np.maximum(before, 0), before - after
            short = loss > room + 0.75 * TOLERANCE[fault]
            share = (1 - 1e-6) * (room[short] + TOLERANCE[fault] / 2) / loss[short]
            shrink[short] = np.minimum(shrink[short], share)
            unsound |= short.any(0)
        upper, lower = (
            new - old[:, at] for new, old in zip(columns.densities(*water.teos10()), (above, below), strict=True)
        )
        _stabilise(columns.levels[at], (below - above)[:, at], upper, lower, TOLERANCE["inversions"], shrink, unsound)
        # The first and longest step stops short, since the curvature of density could carry it too far.
        factor[:, at] *= shrink if done else 1 - 0.9 * (1 - shrink)
        at = at[unsound]
        if at.size == 0:
            break
    factor[:, at] = 0
    columns.dt *= factor
    columns.ds *= factor


@kernel
def _stabilise(
    levels: np.ndarray,
    stability: np.ndarray,
    upper: np.ndarray,
    lower: np.ndarray,
    tolerance: float,
    shrink: np.ndarray,
    unsound: np.ndarray,
) -> None:
    """Lower `shrink` until the density gained above each interface, less that gained below, fits its stability.

    Taking weight from a cell can upset only the interface above it, and giving weight back only the one below.
    So one sweep up and one down are enough.
    """
    for n in range(levels.size):
        interfaces = levels[n] - 1
        for step in range(2 * interfaces):
            rising = step < interfaces
            k = interfaces - 1 - step if rising else step - interfaces
            heavier, lighter = shrink[k, n] * upper[k, n], -shrink[k + 1, n] * lower[k, n]
            room = max(stability[k, n], 0.0) + tolerance / 2
            if heavier + lighter <= room + tolerance / 4 or (rising and heavier <= 0):
                continue
            unsound[n] = True
            if heavier > 0 and lighter > 0:
                shrink[k, n] *= room / (heavier + lighter)
                shrink[k + 1, n] *= room / (heavier + lighter)
            elif heavier > 0:
                shrink[k, n] *= (room - lighter) / heavier
            else:
                shrink[k + 1, n] *= (room - heavier) / lighter
