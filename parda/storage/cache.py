"""Normalisation factors on disk. They depend only on the grid and the horizontal scales."""

import os
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

from parda.errors import RunError
from parda.formats.store import Damaged, read_record, write_record
from parda.formats.stored_arrays import GridSpace, read_array, write_array
from parda.grid.geometry import Grid
from parda.progress import Progress

_CACHE_FORMAT = 1
# The default scales follow the background, so a daily analysis adds an entry every day.
_MOST_BYTES, _SPARED_SECONDS = 4e9, 3600


def _default_folder() -> Path:
    user = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    return Path(os.environ.get("PARDA_CACHE") or user / "parda")


class DiskCache:
    """A cache never stops a run: what cannot be read is computed, and what cannot be written is not kept."""

    def __init__(self, grid: Grid, folder: Path | None, progress: Progress) -> None:
        self._space, self._comm, self._progress = GridSpace(grid), grid.comm, progress
        self._folder = self._comm.broadcast(folder or _default_folder())

    def load(self, key: str, out: np.ndarray) -> bool:
        label, array = self._paths(key)
        if not self._comm.broadcast(os.path.exists(label)):
            return False
        try:
            record = self._comm.on_root(lambda: read_record(label))
            if (record.get("format"), record.get("key")) != (_CACHE_FORMAT, key):
                raise Damaged.shared(f"{label} belongs to other inputs")
            read_array(array, self._space, out, record["fingerprint"])
        except Damaged as damage:
            self._progress.warn(f"The cached normalisation is damaged and will be computed again: {damage}.")
            return False
        if self._comm.is_root:
            with suppress(OSError):
                label.touch()
        return True

    def save(self, key: str, factors: np.ndarray) -> None:
        label, array = self._paths(key)
        record = {"format": _CACHE_FORMAT, "key": key, "fingerprint": self._space.fingerprint(factors)}
        try:
            write_array(array, self._space, factors)
            self._comm.on_root(lambda: write_record(label, record))
        except RunError as error:
            self._progress.warn(f"The normalisation is not cached (see covariance.cache). {error}")
        if self._comm.is_root:
            with suppress(OSError):
                self._prune()

    def _prune(self) -> None:
        """Drop the entries that were used longest ago, but none that a run may be reading."""
        used = {label: label.stat().st_mtime for label in self._folder.glob("normalisation-*.json")}
        kept = 0
        for label in sorted(used, key=used.__getitem__, reverse=True):
            array = label.with_suffix(".npy")
            kept += array.stat().st_size if array.exists() else 0
            if kept > _MOST_BYTES and used[label] < time.time() - _SPARED_SECONDS:
                label.unlink()
                array.unlink(missing_ok=True)

    def _paths(self, key: str) -> tuple[Path, Path]:
        return self._folder / f"normalisation-{key}.json", self._folder / f"normalisation-{key}.npy"
