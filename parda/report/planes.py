"""Reading one of parda's gridded files a level at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import netCDF4
import numpy as np

from parda.errors import InputError
from parda.formats.gridded.land import CELL_DEPTH, CELL_THICKNESS
from parda.formats.netcdf import attribute, open_dataset, read_values, require_variable, text_attribute
from parda.formats.results.header import DECLARED_ATTRIBUTE, require_format
from parda.grid.layers import blend, down_z_levels, z_faces


class Planes:
    """Planes from the top down, whatever the order in the file, with NaN on land."""

    def __init__(self, dataset: netCDF4.Dataset) -> None:
        self._dataset = dataset
        self._read_levels()
        longitude, latitude = (read_values(require_variable(dataset, name)) for name in ("longitude", "latitude"))
        if latitude.ndim == 1:
            longitude, latitude = np.meshgrid(longitude, latitude)
        self.longitude, self.latitude = longitude, latitude
        self.shape = (self._order.size, *latitude.shape)

    def _read_levels(self) -> None:
        depth, bounds = (read_values(require_variable(self._dataset, name)) for name in ("depth", "depth_bounds"))
        self._order = np.argsort(depth)
        self.depth, self.faces = depth[self._order], np.append(0, bounds.max(axis=1)[self._order])

    def declared(self) -> dict[str, str]:
        """The case's own variables, with their units."""
        names = text_attribute(self._dataset, DECLARED_ATTRIBUTE).split()
        return {name: text_attribute(require_variable(self._dataset, name), "units") for name in names}

    def has_depth(self, name: str) -> bool:
        return require_variable(self._dataset, name).ndim > 2

    def levels(self, name: str) -> range:
        return range(self.depth.size if self.has_depth(name) else 1)

    def plane(self, name: str, level: int = 0) -> np.ndarray:
        variable = require_variable(self._dataset, name)
        return read_values(variable, self._order[level] if variable.ndim > 2 else ...)

    def stored(self, name: str) -> Iterator[np.ndarray]:
        """The file's own cells, a level at a time."""
        return (Planes.plane(self, name, level) for level in range(self._order.size if self.has_depth(name) else 1))

    def records(self, name: str) -> Iterator[np.ndarray]:
        """The planes of a variable that has time in place of depth."""
        variable = require_variable(self._dataset, name)
        return (read_values(variable, record) for record in range(variable.shape[0]))


class LayeredPlanes(Planes):
    """Levels that differ by column are shown on z levels, so that a map is horizontal and a section true to depth."""

    def _read_levels(self) -> None:
        count = require_variable(self._dataset, CELL_DEPTH).shape[0]
        self._order = np.arange(count)[:: -1 if attribute(self._dataset, "level_order") == "floor first" else 1]
        thickness = self._whole(CELL_THICKNESS)
        self._centres = np.where(thickness > 0, self._whole(CELL_DEPTH), np.nan)
        self._floor = np.nansum(thickness, axis=0)
        self.faces = z_faces(max(float(self._floor.max()), 1.0))
        self.depth = (self.faces[1:] + self.faces[:-1]) / 2
        self._held: dict[str, np.ndarray] = {}

    def plane(self, name: str, level: int = 0) -> np.ndarray:
        if require_variable(self._dataset, name).ndim == 2:
            return super().plane(name)
        if name not in self._held:  # two at most, since a large grid's take gigabytes
            self._held = dict(list(self._held.items())[-1:]) | {name: self._whole(name)}
        values = blend(self._held[name], next(down_z_levels(self._centres, self.depth[level : level + 1])))
        return np.where(self.faces[level] < self._floor, values, np.nan).reshape(self.shape[1:])

    def _whole(self, name: str) -> np.ndarray:
        values = read_values(require_variable(self._dataset, name), dtype=np.float32)
        return values[self._order].reshape(self._order.size, -1)


@contextmanager
def open_planes(path: Path, shape: tuple[int, ...] | None = None) -> Iterator[Planes]:
    """`shape` is that of the folder's increment.nc, which its other files must share."""
    with open_dataset(path) as dataset:
        require_format(path, dataset)
        planes = LayeredPlanes(dataset) if CELL_DEPTH in dataset.variables else Planes(dataset)
        if shape not in (None, planes.shape):
            raise InputError(f"{path} is on another grid than increment.nc. Run the analysis again.")
        yield planes
