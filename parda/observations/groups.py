"""Groups of values whose members may lie on any ranks, so that no tile's edge divides one."""

import numpy as np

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
