"""The benchmarks' unit of time, which makes figures from different machines comparable."""

import time
from collections.abc import Callable

import numpy as np

from parda.parallel.communicator import Communicator


def copy_seconds(comm: Communicator) -> float:
    """One "copy": numpy.copyto's time for each float64 of an array far larger than the cache. Collective."""

    def measure() -> float:
        source, target = np.ones(50_000_000), np.ones(50_000_000)
        return best_seconds(lambda: np.copyto(target, source), 7) / source.size

    return comm.on_root(measure)


def best_seconds(action: Callable[[], object], repeats: int) -> float:
    """The shortest of several runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return min(times)
