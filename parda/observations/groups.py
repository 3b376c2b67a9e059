"""Groups of values whose members may lie on any ranks, so that no tile's edge divides one."""

import numpy as np

from parda.kernels import kernel
from parda.observations.records import PLATFORM_BYTES
from parda.observations.sites import run_starts
from parda.parallel.communicator import Communicator
from parda.parallel.hashing import hashed
from parda.parallel.route import Route


def group_key(*columns: np.ndarray) -> np.ndarray:
    """A 64-bit hash of each row of whole numbers. Among 10⁸ groups, two collide once in 4,000 runs."""
    key: np.ndarray = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        key = hashed(key ^ column.astype(np.int64, copy=False), 0).view(np.int64)
    return key


def platform_keys(records: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """A hash of the platform of each of `records[rows]`."""
    run = np.cumsum(run_starts(records["platform"]))[rows]
    starts = run_starts(run)
    words = records["platform"][rows[starts]].view(np.int64).reshape(-1, PLATFORM_BYTES // 8).T
    return group_key(*words)[np.cumsum(starts) - 1]


@kernel
def number_groups(key: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each item's group, numbered as they first appear, and each group's first item. Linear in time, unlike a sort."""
    bits = 4
    while 1 << bits < 1.5 * key.size:
        bits += 1
    slots = np.zeros(1 << bits, np.int32)  # a group's number plus one
    group, first, count = np.empty(key.size, np.int64), np.empty(key.size, np.int64), 0
    for n in range(key.size):
        if n and key[n] == key[n - 1]:
            group[n] = group[n - 1]
            continue
        slot = np.int64((np.uint64(key[n]) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(64 - bits))
        while slots[slot] and key[first[slots[slot] - 1]] != key[n]:
            slot = (slot + 1) & (slots.size - 1)
        if not slots[slot]:
            first[count] = n
            count += 1
            slots[slot] = count
        group[n] = slots[slot] - 1
    return group, first[:count].copy()


class Tally:
    """Sums of rows of whole numbers by key, so exact in any order. Each rank holds some keys. Collective."""

    def __init__(self, comm: Communicator, key: np.ndarray, terms: np.ndarray) -> None:
        self._comm = comm
        self.keys, self.sums = _sum_by_key(key, terms)
        if comm.size > 1:
            route = Route(comm, self.keys % comm.size)
            self.keys, self.sums = _sum_by_key(route.send(self.keys), route.send(self.sums))

    def at(self, key: np.ndarray) -> np.ndarray:
        """The sums for any keys; 0 for one that no rank gave."""
        route = Route(self._comm, key % self._comm.size)
        group = number_groups(np.concatenate([self.keys, route.send(key)]))[0][self.keys.size :]
        known = group < self.keys.size
        sums = np.zeros((group.size, self.sums.shape[1]), np.int64)
        sums[known] = self.sums[group[known]]
        return route.reply(sums)


def _sum_by_key(key: np.ndarray, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    group, first = number_groups(key)
    sums = np.zeros((first.size, terms.shape[1]), np.int64)
    _add_rows(group, terms, sums)
    return key[first], sums


@kernel
def _add_rows(group: np.ndarray, terms: np.ndarray, sums: np.ndarray) -> None:
    for n in range(group.size):
        for column in range(terms.shape[1]):
            sums[group[n], column] += terms[n, column]


def extremes(comm: Communicator, key: np.ndarray, score: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each item, the least and the greatest score among all ranks' items with its key. Collective."""
    if comm.size == 1:
        return _local_extremes(key, score)
    route = Route(comm, key % comm.size)
    least, greatest = _local_extremes(route.send(key), route.send(score))
    return route.reply(least), route.reply(greatest)


def _local_extremes(key: np.ndarray, score: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    by_key = np.argsort(key)
    starts = run_starts(key[by_key])
    group = np.empty(key.size, np.intp)
    group[by_key] = np.cumsum(starts) - 1
    first, ordered = np.flatnonzero(starts), score[by_key]
    return np.minimum.reduceat(ordered, first)[group], np.maximum.reduceat(ordered, first)[group]
