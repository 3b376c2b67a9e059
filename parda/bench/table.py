"""How the time and memory of reading an observation table grow with its rows."""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

from parda.formats.observations import read_observations, write_table
from parda.observations.records import new_records

_ROUNDS = 3


def run(rows: int = 100_000) -> dict[str, float]:
    """Read tables of `rows` and ten times as many rows. Serial.

    Each round reads the small table ten times and the large one once, so that both timings are equally
    long and equally exposed to noise; the best of three rounds counts. Memory is the peak that the
    reader allocates, traced in a separate pass that drops each batch, as a caller that hands them on does.
    """
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder) / "small.csv", Path(folder) / "large.csv"
        write_table(small, _random_records(rows))
        write_table(large, _random_records(10 * rows))
        rounds = [(sum(_read(small, rows) for _ in range(10)) / 10, _read(large, 10 * rows)) for _ in range(_ROUNDS)]
        small_seconds, large_seconds = map(min, zip(*rounds, strict=True))
        small_bytes, large_bytes = _peak_bytes(small, rows), _peak_bytes(large, 10 * rows)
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


def _peak_bytes(path: Path, rows: int) -> int:
    tracemalloc.start()
    try:
        _read(path, rows)
        return tracemalloc.get_traced_memory()[1]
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
