"""Finding the values that were reported more than once.

Nearness is found without comparing pairs. Of n lattices with boxes n tolerances wide, each shifted by one
tolerance along every axis, one at least keeps two points together that are within the tolerance on each of fewer
than n axes. So reports within the tolerances always meet, and those n tolerances apart never do.
"""

from typing import NamedTuple

import numpy as np

from parda.observations.checks import has_position
from parda.observations.groups import extremes, group_key
from parda.observations.records import PLATFORM_BYTES, Status, Variable, is_live, reject
from parda.observations.sites import run_starts
from parda.parallel.communicator import Communicator


class _Lattices(NamedTuple):
    number: int
    seconds: int
    degrees: float
    metres: float = 0.1
    value: float = 5e-4

    def boxes(self, values: np.ndarray, tolerance: float, shift: int) -> np.ndarray:
        # The odd fraction keeps round numbers off the boxes' edges.
        return np.floor((values / tolerance + (shift + 0.4142)) / self.number).astype(np.int64)

    def cast_keys(self, casts: "_Casts", shift: int) -> np.ndarray:
        around = round(360 / (self.degrees * self.number))
        return group_key(
            casts.subject,
            (casts.time + shift * self.seconds) // (self.seconds * self.number),
            self.boxes(casts.longitude, self.degrees, shift) % around,
            self.boxes(casts.latitude, self.degrees, shift),
        )


_SAME_FILE = _Lattices(1, seconds=1, degrees=1e-4, metres=0.01, value=1e-6)
_OTHER_FILE = _Lattices(6, seconds=60, degrees=0.005)
_REPROCESSED = _Lattices(4, seconds=900, degrees=0.05)  # delayed mode corrects times and positions too


class _Casts(NamedTuple):
    """Runs of records that differ only in depth and value."""

    subject: np.ndarray  # a hash of platform, quantity, averaging period and role
    named: np.ndarray  # whether there is a platform
    time: np.ndarray
    longitude: np.ndarray
    latitude: np.ndarray
    priority: np.ndarray
    standing: np.ndarray  # least for the highest priority, then for the first file


def reject_duplicates(comm: Communicator, records: np.ndarray, verifying: np.ndarray) -> None:
    """Keep one report of each value: that of the highest priority, then the first read. Collective.

    Values that are `verifying` compete only with each other.
    """
    _reject_reprocessed(comm, records, verifying)
    rows = np.flatnonzero(is_live(records))
    casts, cast = _find_casts(records, verifying, rows)
    depth, value = records["depth"][rows], records["value"][rows] * ~casts.named[cast]

    def keys(lattices: _Lattices, shift: int, cast_keys: np.ndarray, at: np.ndarray | slice) -> np.ndarray:
        depths, values = (
            lattices.boxes(depth[at], lattices.metres, shift),
            lattices.boxes(value[at], lattices.value, shift),
        )
        return group_key(cast_keys[cast[at]], depths, values)

    score = records["order"][rows] - (casts.priority[cast] << 48)
    beaten = score > extremes(comm, keys(_SAME_FILE, 0, _SAME_FILE.cast_keys(casts, 0), slice(None)), score)[0]
    if _varies(comm, casts.standing):
        for shift in range(_OTHER_FILE.number):
            cast_keys = _OTHER_FILE.cast_keys(casts, shift)
            best, worst = extremes(comm, cast_keys, casts.standing)
            contested = np.flatnonzero((best != worst)[cast])
            standing = casts.standing[cast[contested]]
            beaten[contested] |= standing > extremes(comm, keys(_OTHER_FILE, shift, cast_keys, contested), standing)[0]
    records["status"][rows[beaten]] = Status.DUPLICATE


def _reject_reprocessed(comm: Communicator, records: np.ndarray, verifying: np.ndarray) -> None:
    """A profile replaces all of its earlier versions, also where its own values have been flagged as bad."""
    rows = np.flatnonzero((records["platform"] != b"") & has_position(records) & np.isfinite(records["depth"]))
    if not _varies(comm, records["priority"][rows]):
        return
    casts, cast = _find_casts(records, verifying, rows)
    # A profile's records may lie on several ranks, or in several runs.
    whole = np.tile(group_key(_SAME_FILE.cast_keys(casts, 0), casts.standing), 2)
    depth, first = records["depth"][rows], np.flatnonzero(run_starts(cast))
    top, bottom = extremes(comm, whole, np.r_[np.minimum.reduceat(depth, first), np.maximum.reduceat(depth, first)])
    claim = np.where((bottom > top)[: first.size], casts.priority, 0)
    replaced = np.zeros(first.size, bool)
    for shift in range(_REPROCESSED.number):
        replaced |= casts.priority < extremes(comm, _REPROCESSED.cast_keys(casts, shift), claim)[1]
    marked = np.zeros(records.size, bool)
    marked[rows] = replaced[cast]
    reject(records, marked, Status.DUPLICATE)


def _find_casts(records: np.ndarray, verifying: np.ndarray, rows: np.ndarray) -> tuple[_Casts, np.ndarray]:
    """The casts of `records[rows]`, and each record's."""
    names = ("platform", "variable", "time", "longitude", "latitude", "period", "priority", "source", "file")
    run = np.cumsum(run_starts(verifying, *(records[name] for name in names)))[rows]
    starts = run_starts(run)
    heads = rows[starts]
    platform, variable, time, longitude, latitude, period, priority, source, file = (
        records[name][heads] for name in names
    )
    quantity = np.where(variable == Variable.POTENTIAL_TEMPERATURE, Variable.TEMPERATURE, variable)
    words = platform.view(np.int64).reshape(-1, PLATFORM_BYTES // 8).T
    subject = group_key(*words, quantity, period, verifying[heads])
    priority = priority.astype(np.int64)
    standing = (source.astype(np.int64) << 32) + file - (priority << 48)
    return _Casts(subject, platform != b"", time, longitude, latitude, priority, standing), np.cumsum(starts) - 1


def _varies(comm: Communicator, values: np.ndarray) -> bool:
    values, lowest = values.astype(np.int64), np.iinfo(np.int64).min + 1
    greatest, negated_least = comm.reduce([values.max(initial=lowest), (-values).max(initial=lowest)], "max")
    return bool(greatest > -negated_least)
