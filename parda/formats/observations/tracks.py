"""Coordinates that a moving platform recorded on other rows than its measurements, as gliders do."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from parda.formats.observations.netcdf_file import FileVariable
from parda.formats.observations.points import Points
from parda.formats.observations.ragged import Links
from parda.observations.records import NO_TIME

_ROWS_AROUND = 100_000  # searched on either side of a batch


@dataclass(frozen=True)
class Track:
    links: Links
    time: FileVariable
    platforms: Callable[[Points], np.ndarray]

    def neighbours(
        self, points: Points, read: Callable[[Points], np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """For each point, the same platform's last value before it and next after it, and the seconds to each.

        `read` gives values along its last axis, NaN where there is none. Without a neighbour the seconds are infinite.
        """
        (dimension,) = self.time.long_dimensions
        rows = points.indices[dimension]
        first, last = max(rows.min() - _ROWS_AROUND, 0), min(rows.max() + _ROWS_AROUND, self.time.size - 1)
        around = Points(last + 1 - first, {dimension: np.arange(first, last + 1)})
        self.links.extend(around)
        values, time, platform = read(around), around.times(self.time), self.platforms(around)
        order = np.lexsort((time, platform))
        known = (np.isfinite(np.atleast_2d(values)).all(0) & (time != NO_TIME))[order]
        places = np.arange(order.size)
        here = rows - first
        place = np.argsort(order)[here]
        before = np.maximum.accumulate(np.where(known, places, 0))[place]
        after = np.minimum.accumulate(np.where(known, places, order.size - 1)[::-1])[::-1][place]

        def seconds(other: np.ndarray) -> np.ndarray:
            exists = known[other] & (platform[order[other]] == platform[here]) & (time[here] != NO_TIME)
            return np.where(exists, np.abs(time[order[other]] - time[here].astype(float)), np.inf)

        return values[..., order[before]], values[..., order[after]], seconds(before), seconds(after)

    def has_rows_of(self, variable: FileVariable) -> bool:
        return len(self.time.long_dimensions) == 1 and variable.long_dimensions == self.time.long_dimensions


def between(
    earlier: np.ndarray, later: np.ndarray, since: np.ndarray, until: np.ndarray, bridged: np.ndarray, reach: float
) -> np.ndarray:
    """Linear in time where a gap is `bridged`; elsewhere the nearer value within `reach` seconds, or NaN."""
    with np.errstate(invalid="ignore"):
        line = earlier + (later - earlier) * since / np.maximum(since + until, 1)
    nearer = np.where(np.minimum(since, until) <= reach, np.where(since <= until, earlier, later), np.nan)
    return np.where(bridged, line, nearer)
