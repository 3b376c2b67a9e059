"""Variables of models whose files hold one face more or fewer than they have cells, as MOM6's and ROMS's do."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from parda.formats.gridded.source import Planes, Source
from parda.formats.netcdf import open_dataset, read_values


@dataclass(frozen=True, kw_only=True)
class Staggered(Source):
    """It has the tracers' `shape`. A current is on each cell's east or north face."""

    stored_shape: tuple[int, int]  # one less or one more than `shape`, along a current's direction
    position_names: tuple[str, str] | None = None  # true longitudes and latitudes, if the file has them
    is_current: bool = False

    @contextmanager
    def planes(self, record: int = 0) -> Iterator[Planes]:
        with super().planes(record) as stored:

            def on_cells(level: int) -> np.ndarray:
                plane = np.zeros(self.shape, self.dtype)
                ours, theirs = _overlap(self.shape, self.stored_shape)
                plane[ours] = np.nan_to_num(stored(level)[theirs])  # models mask the faces that they close
                return plane

            yield on_cells if self.is_current else stored

    def positions(self) -> tuple[np.ndarray, np.ndarray] | None:
        if self.position_names is None:
            return None
        with open_dataset(self.path) as dataset:
            longitude, latitude = (read_values(dataset[name], valid_range=False) for name in self.position_names)
        return longitude, latitude


def with_faces(plane: np.ndarray, shape: tuple[int, int], periodic: bool) -> np.ndarray:
    """Values on east or north faces, without the last or with the first west or south face too, as `shape` says."""
    stored = np.zeros(shape, plane.dtype)
    ours, theirs = _overlap(plane.shape, shape)
    stored[theirs] = plane[ours]
    if periodic and shape[1] > plane.shape[1]:
        stored[:, 0] = stored[:, -1]
    return stored


def _overlap(cells: Sequence[int], stored: Sequence[int]) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
    pairs = list(zip(cells, stored, strict=True))
    return tuple(slice(0, min(pair)) for pair in pairs), tuple(slice(int(b > a), None) for a, b in pairs)
