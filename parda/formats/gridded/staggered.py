"""Variables of models whose files hold one face more or fewer than they have cells, as MOM6's and ROMS's do."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np

from parda.formats.gridded.source import Planes, Source, take_rows
from parda.formats.netcdf import open_dataset, read_values
from parda.parallel.bands import ALL_ROWS


@dataclass(frozen=True, kw_only=True)
class Staggered(Source):
    """It has the tracers' `shape`. A current is on each cell's east or north face."""

    stored_shape: tuple[int, int]  # one less or one more than `shape`, along a current's direction
    position_names: tuple[str, str] | None = None  # true longitudes and latitudes, if the file has them
    is_current: bool = False

    @contextmanager
    def planes(self, record: int = 0) -> Iterator[Planes]:
        with super().planes(record) as stored:

            def on_cells(level: int, rows: slice = ALL_ROWS) -> np.ndarray:
                (start, stop, _), (ny, nx) = rows.indices(self.shape[0]), self.shape
                south, west = int(self.stored_shape[0] > ny), int(self.stored_shape[1] > nx)
                faces = stored(level, slice(start + south, stop + south))[:, west:]
                band = np.zeros((stop - start, nx), self.dtype)
                band[: len(faces), : faces.shape[1]] = np.nan_to_num(faces)  # models mask the faces that they close
                return band

            yield on_cells if self.is_current else stored

    def positions(self, rows: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray] | None:
        if self.position_names is None:
            return None
        with open_dataset(self.path) as dataset:
            rows = np.arange(self.shape[0]) if rows is None else rows
            readers = (partial(read_values, dataset[name], valid_range=False) for name in self.position_names)
            longitude, latitude = (take_rows(read, rows) for read in readers)
        return longitude, latitude


def with_faces(band: np.ndarray, width: int, periodic: bool) -> np.ndarray:
    """Values on east faces, without the last or with the first west face too, as the `width` says."""
    if width <= band.shape[1]:
        return band[:, :width]
    return np.c_[band[:, -1] if periodic else np.zeros(len(band), band.dtype), band]
