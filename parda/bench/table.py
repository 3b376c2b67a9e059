"""How the time and memory of reading an observation table grow with its rows."""

import tempfile
import time
import tracemalloc
from collections import deque
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from parda.formats.observations import read_observations, write_table
from parda.observations.records import new_records


def run(rows: int = 100_000) -> dict[str, float]:
    """Read tables of `rows` and ten times as many rows. Serial.

    One reading of the large table and ten of the small take turns, a batch at a time, so that a machine
    whose speed drifts slows both alike. Memory is the peak that the reader allocates, traced in a separate
    pass that drops each batch, as a caller that hands them on does.
    """
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder) / "small.csv", Path(folder) / "large.csv"
        write_table(small, _random_records(rows))
        write_table(large, _random_records(10 * rows))
        small_bytes, large_bytes = _peak_bytes(small), _peak_bytes(large)
        tenfold_small = chain.from_iterable(read_observations(small) for _ in range(10))
        seconds = _time_in_turns([tenfold_small, read_observations(large)], 10 * rows)
    small_seconds, large_seconds = seconds[0] / 10, seconds[1]
    return {
        "rows": rows,
        "seconds": small_seconds,
        "seconds_tenfold": large_seconds,
        "time_ratio": large_seconds / small_seconds,
        "peak_bytes": small_bytes,
        "peak_bytes_tenfold": large_bytes,
        "memory_ratio": large_bytes / small_bytes,
        "rows_per_second": 10 * rows / large_seconds,
    }


def _peak_bytes(path: Path) -> int:
    tracemalloc.start()
    try:
        deque(read_observations(path), maxlen=0)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _time_in_turns(readers: list[Iterator[np.ndarray]], rows: int) -> list[float]:
    """The seconds that each reader takes to give this many rows; the one that is behind goes next."""
    counts, seconds = [0] * len(readers), [0.0] * len(readers)
    while min(counts) < rows:
        turn = counts.index(min(counts))
        start = time.perf_counter()
        counts[turn] += len(next(readers[turn]))
        seconds[turn] += time.perf_counter() - start
    return seconds


def _random_records(rows: int) -> np.ndarray:
    random = np.random.default_rng(0)
    return new_records(
        rows,
        time=1_380_585_600 + random.integers(0, 864_000, rows),
        longitude=random.uniform(-180, 180, rows).round(4),
        latitude=random.uniform(-80, 80, rows).round(4),
        depth=random.uniform(0, 2000, rows).round(1),
        variable=random.integers(0, 3, rows),
        value=random.uniform(0, 36, rows).round(3),
        error=random.uniform(0.1, 1, rows).round(2),
        platform=random.integers(5_900_000, 5_904_000, rows).astype("S7"),
    )
