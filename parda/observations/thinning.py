"""Keeping one value in each box of a dense source."""

import numpy as np

from parda.grid.geometry import Grid
from parda.grid.mesh import EARTH_RADIUS
from parda.observations.groups import extremes, group_key
from parda.observations.records import Status, is_live
from parda.observations.sites import levels_of


def thin(grid: Grid, records: np.ndarray, source: int, kilometres: float, slot_seconds: int) -> None:
    """For each variable, level, time slot and box, keep the value of the highest priority that is nearest the
    box's centre. Boxes are nearly square, in bands of latitude. Collective.
    """
    rows = np.flatnonzero(is_live(records) & (records["source"] == source))
    bands = max(round(np.pi * EARTH_RADIUS / (1000 * kilometres)), 1)
    y = (records["latitude"][rows] + 90) * (bands / 180)
    band = np.minimum(np.floor(y), bands - 1)
    around = np.maximum(np.rint(2 * bands * np.sin((band + 0.5) * (np.pi / bands))), 1)
    x = records["longitude"][rows] % 360 * (around / 360)
    slot = records["time"][rows] // slot_seconds
    key = group_key(band, np.floor(x) % around, levels_of(grid, records)[rows], slot, records["variable"][rows])
    distance = (4096 * ((x % 1 - 0.5) ** 2 + (y - band - 0.5) ** 2)).astype(np.int64)
    score = records["order"][rows] + (distance << 42) - (records["priority"][rows].astype(np.int64) << 54)
    records["status"][rows[score > extremes(grid.comm, key, score)[0]]] = Status.THINNED
