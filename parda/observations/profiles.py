"""Profiles, each brought whole to one rank and sorted by depth."""

import numpy as np

from parda.kernels import kernel
from parda.observations.groups import Tally, group_key, platform_keys
from parda.observations.records import AT_SURFACE, is_among
from parda.observations.sites import run_starts
from parda.parallel.communicator import Communicator
from parda.parallel.route import Route

FEWEST_LEVELS = 3


class Profiles:
    """Those of the chosen records that share a source, platform, time and place with others. Collective.

    That is a cast, and a cast's values of one variable are a profile. `take` gives a column of the records by
    level: profile after profile, each from the top down. Profile p has the levels `bounds[p]:bounds[p + 1]`.
    """

    def __init__(self, comm: Communicator, records: np.ndarray, chosen: np.ndarray) -> None:
        rows = np.flatnonzero(chosen & ~is_among(records, AT_SURFACE))
        place = (records[name][rows].view(np.int64) for name in ("time", "longitude", "latitude"))
        cast = group_key(platform_keys(records, rows), *place, records["source"][rows], records["period"][rows])
        profile = group_key(cast, records["variable"][rows])
        enough = Tally(comm, profile, np.ones((rows.size, 1), np.int64)).at(profile)[:, 0] >= FEWEST_LEVELS
        self.rows, cast, self._size = rows[enough], cast[enough], records.size
        self._route = Route(comm, cast % comm.size)
        cast = self._route.send(cast)
        order, depth, variable = (self._route.send(records[name][self.rows]) for name in ("order", "depth", "variable"))
        self._sorting = np.lexsort((order, depth, variable, cast))
        self.cast, self.depth, self.variable = cast[self._sorting], depth[self._sorting], variable[self._sorting]
        starts = run_starts(self.cast, self.variable)
        self.bounds = np.append(np.flatnonzero(starts), starts.size)
        self.number = np.cumsum(starts) - 1  # each level's profile

    def take(self, column: np.ndarray) -> np.ndarray:
        """By level, from a value for each record."""
        return self._route.send(column[self.rows])[self._sorting]

    def give(self, levels: np.ndarray) -> np.ndarray:
        """For each record, from a value for each level; 0 for a record that is in no profile."""
        arrived = np.empty_like(levels)
        arrived[self._sorting] = levels
        column = np.zeros(self._size, levels.dtype)
        column[self.rows] = self._route.reply(arrived)
        return column

    def share(self, marked: np.ndarray) -> np.ndarray:
        """For each level, the share of its profile's levels that are marked. Not collective."""
        return (np.bincount(self.number, marked) / np.diff(self.bounds))[self.number]


@kernel
def peaks(bounds: np.ndarray, value: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far each level lies beyond both of its neighbours, and the median size of that in its profile."""
    height, roughness = np.zeros(value.size), np.zeros(value.size)
    for p in range(bounds.size - 1):
        top, end = bounds[p], bounds[p + 1]
        for n in range(top + 1, end - 1):
            low, high = min(value[n - 1], value[n + 1]), max(value[n - 1], value[n + 1])
            height[n] = value[n] - min(max(value[n], low), high)
        # A spike makes peaks of its two neighbours as well, so the three largest say nothing of the noise.
        if end - top > 5:
            roughness[top:end] = np.sort(np.abs(height[top + 1 : end - 1]))[min((end - top - 2) // 2, end - top - 6)]
    return height, roughness
