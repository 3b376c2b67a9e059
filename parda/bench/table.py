"""How the time and memory of reading an observation table grow with its rows."""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

from parda.formats.observations import read_observations, write_table
from parda.observations.records import new_records

_REPEATS = 3


def run(rows: int = 100_000) -> dict[str, float]:
    """Read tables of `rows` and ten times as many rows. Serial.

    Times are the best of three. Memory is the peak that the reader allocates, traced in a separate
    pass that drops each batch, as a caller that hands them on does.
    """
    with tempfile.TemporaryDirectory() as folder:
        small_seconds, small_bytes = _measure(Path(folder) / "small.csv", rows)
        large_seconds, large_bytes = _measure(Path(folder) / "large.csv", 10 * rows)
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


def _measure(path: Path, rows: int) -> tuple[float, int]:
    write_table(path, _random_records(rows))
    seconds = min(_read(path, rows) for _ in range(_REPEATS))
    tracemalloc.start()
    try:
        _read(path, rows)
        return seconds, tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _read(path: Path, rows: int) -> float:
    start = time.perf_counter()
    count = sum(len(records) for records in read_observations(path))
    if count != rows:
        raise RuntimeError(f"read {count} of {rows} rows")
    return time.perf_counter() - start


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
