"""The share that each state of a trajectory has in each observation."""

import numpy as np

from parda.observations.records import NO_TIME


class TimeWeights:
    """Weights of a trajectory that is linear between `times` and constant beyond them.

    An instant takes the trajectory's value, a value with a period its mean over that period, and one without a
    time the first state. Each row's weights sum to 1.
    """

    def __init__(self, times: np.ndarray, time: np.ndarray, period: np.ndarray) -> None:
        knots = (times - times[0]).astype(float)
        dated = time != NO_TIME
        middle = (np.where(dated, time, times[0]) - times[0]).astype(float)
        half = period * dated / 2
        first = np.maximum(np.searchsorted(knots, middle - half, side="right") - 1, 0)
        last = np.minimum(np.searchsorted(knots, middle + half), knots.size - 1)
        counts = last - first + 1
        row = np.repeat(np.arange(time.size, dtype=np.int32), counts)
        state = np.arange(row.size) - (np.cumsum(counts) - counts - first)[row]
        weight = np.ones(row.size)
        shared = np.flatnonzero(counts[row] > 1)
        weight[shared] = _mean_of_hat(knots, state[shared], middle[row[shared]], half[row[shared]])
        by_state = np.argsort(state.astype(np.min_scalar_type(knots.size)), kind="stable")
        self._rows, self._weights = row[by_state], weight[by_state]
        self.counts = np.bincount(state, minlength=knots.size)
        self._ends = np.cumsum(self.counts)

    def of_state(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """The rows in which a state has a share, in increasing order, and those shares."""
        part = slice(self._ends[index] - self.counts[index], self._ends[index])
        return self._rows[part], self._weights[part]


def _mean_of_hat(knots: np.ndarray, state: np.ndarray, middle: np.ndarray, half: np.ndarray) -> np.ndarray:
    """The mean over middle ± half of the function that is 1 at knot `state` and 0 at the others."""
    padded = np.concatenate([[-np.inf], knots, [np.inf]])
    middle = middle - knots[state]
    before, after = knots[state] - padded[state], padded[state + 2] - knots[state]

    def integral(start: np.ndarray, end: np.ndarray, reach: np.ndarray) -> np.ndarray:
        """Of 1 - t / reach, over the part of start..end that lies in 0..reach."""
        start, end = np.clip(start, 0, reach), np.clip(end, 0, reach)
        return (end - start) * (1 - (start + end) / (2 * reach))

    area = integral(middle - half, middle + half, after) + integral(-middle - half, half - middle, before)
    instant = 1 - np.abs(middle) / np.where(middle < 0, before, after)
    return np.divide(area, 2 * half, out=instant, where=half > 0)
