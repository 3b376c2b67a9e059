"""Merging the values that the grid cannot tell apart."""

import numpy as np

from parda.grid.geometry import Grid
from parda.observations.interpolation import wetness
from parda.observations.records import NO_TIME, Status
from parda.observations.sites import levels_of, run_starts


class Merger:
    """Groups of sites with weights 1/σo², numbered in the order of their first members.

    A cell's sites all lie on one rank and in global order, so the means have the same bits on any tiling.
    """

    def __init__(self, leaders: np.ndarray, errors: np.ndarray) -> None:
        """`leaders` gives for each site the first site of its group."""
        leads = leaders == np.arange(leaders.size)
        self.first = np.flatnonzero(leads)
        self._group = (np.cumsum(leads) - 1)[leaders]
        weights = 1 / errors**2
        self._shares = weights / np.bincount(self._group, weights)[self._group]

    @classmethod
    def by_cell(
        cls,
        grid: Grid,
        sites: np.ndarray,
        errors: np.ndarray,
        slot_seconds: int | None,
        sensors: np.ndarray | None = None,
    ) -> "Merger":
        """Group by cell, variable and averaging period; and by time slot and sensor, if they are given."""
        place = (sites["cell"] * grid.nz + levels_of(grid, sites)) * 256 + sites["variable"]
        slot = sites["time"] // slot_seconds if slot_seconds else sites["time"] == NO_TIME
        columns = (*(() if sensors is None else (sensors,)), sites["period"], slot, place)
        by_group = np.lexsort(columns)
        starts = run_starts(*(column[by_group] for column in columns))
        leaders = np.empty(sites.size, np.intp)
        leaders[by_group] = by_group[starts][np.cumsum(starts) - 1]
        return cls(leaders, errors)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """The weighted mean of each group. A value that is alone keeps its bits."""
        base = values[self.first]
        change = np.bincount(self._group, self._shares * (values - base[self._group]), base.size)
        return base + (np.rint(change).astype(np.int64) if values.dtype.kind == "i" else change)

    def total(self, values: np.ndarray) -> np.ndarray:
        """The sum of each group."""
        return np.bincount(self._group, values, self.first.size).astype(float)

    def to_members(self, values: np.ndarray) -> np.ndarray:
        """The adjoint of `mean`: each group's value, shared among its members by their weights."""
        return self._shares * values[self._group]

    def mean_sites(self, grid: Grid, sites: np.ndarray) -> np.ndarray:
        """Each group's mean place and time; its first member's place if the mean is dry. Collective."""
        merged = sites[self.first]
        for name in ("j", "i", "depth"):
            merged[name] = self.mean(sites[name])
        moved = np.flatnonzero(np.bincount(self._group) > 1)
        dry = moved[wetness(grid, merged[moved]) != Status.USED]
        merged[dry] = sites[self.first[dry]]
        merged["time"] = self.mean(sites["time"])
        return merged
