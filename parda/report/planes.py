"""Reading one of parda's gridded files a level at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import netCDF4
import numpy as np

from parda.errors import InputError
from parda.formats.netcdf import attribute, open_dataset, read_values, require_variable
from parda.formats.results.header import FORMAT


class Planes:
    """Planes from the top down, whatever the order in the file, with NaN on land."""

    def __init__(self, dataset: netCDF4.Dataset) -> None:
        self._dataset = dataset
        depth, bounds = (read_values(require_variable(dataset, name)) for name in ("depth", "depth_bounds"))
        self._order = np.argsort(depth)
        self.depth, self.faces = depth[self._order], np.append(0, bounds.max(axis=1)[self._order])
        longitude, latitude = (read_values(require_variable(dataset, name)) for name in ("longitude", "latitude"))
        if latitude.ndim == 1:
            longitude, latitude = np.meshgrid(longitude, latitude)
        self.longitude, self.latitude = longitude, latitude
        self.shape = (self.depth.size, *latitude.shape)

    def levels(self, name: str) -> range:
        return range(self.depth.size if require_variable(self._dataset, name).ndim > 2 else 1)

    def plane(self, name: str, level: int = 0) -> np.ndarray:
        variable = require_variable(self._dataset, name)
        return read_values(variable, self._order[level] if variable.ndim > 2 else ...)

    def records(self, name: str) -> Iterator[np.ndarray]:
        """The planes of a variable that has time in place of depth."""
        variable = require_variable(self._dataset, name)
        return (read_values(variable, record) for record in range(variable.shape[0]))


@contextmanager
def open_planes(path: Path, shape: tuple[int, ...] | None = None) -> Iterator[Planes]:
    """`shape` is that of the folder's increment.nc, which its other files must share."""
    with open_dataset(path) as dataset:
        if (found := attribute(dataset, "parda_format")) != FORMAT:
            raise InputError(
                f"{path} has parda_format {found}, but this parda reads {FORMAT}. "
                f"Use the {path.name} of a run, and a parda as new as the one that wrote it."
            )
        planes = Planes(dataset)
        if shape not in (None, planes.shape):
            raise InputError(f"{path} is on another grid than increment.nc. Run the analysis again.")
        yield planes
