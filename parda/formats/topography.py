"""A mean dynamic topography from a file of its own, to add to sea level anomalies."""

from collections.abc import Callable
from pathlib import Path

import netCDF4
import numpy as np

from parda.errors import InputError
from parda.formats.netcdf import describe, find_variable, open_dataset, read_values, text_attribute
from parda.formats.observations.coordinates import HORIZONTAL, Axis, coordinate_candidates, degrees_per_unit
from parda.formats.observations.netcdf_file import FileVariable, ObservationFile
from parda.formats.observations.reading import Reading
from parda.formats.units import read_quantity
from parda.grid.map_interpolation import bilinear, curvilinear, rectilinear

Topography = Callable[[np.ndarray, np.ndarray], np.ndarray]

_NAMES = ("mdt", "mean_dynamic_topography", "sossheig", "mssh", "zos", "ssh", "adt")
_STANDARD_NAME = "sea_surface_height_above_geoid"


def read_topography(path: Path) -> Topography:
    """A function of longitude (any convention) and latitude that gives metres, NaN where there are none.

    It is bilinear among those of the four surrounding points that have a value.
    """
    with open_dataset(path) as dataset:
        data = _find_field(dataset)
        described = ObservationFile(dataset, Reading()).variables[data.name]
        (longitude, east_unit), (latitude, north_unit) = (_coordinate(described, axis) for axis in HORIZONTAL)
        axes = tuple(dict.fromkeys((*_long_axes(latitude), *_long_axes(longitude))))
        if len(axes) != 2 or set(axes) != set(_long_axes(data)):
            raise InputError(
                f"{describe(data)} is not one map along {longitude.name} and {latitude.name}. "
                "Give a single time mean on a grid."
            )
        from_nemo = data.name.lower() == "sossheig"
        field = read_quantity(data, "length", default_units="m" if from_nemo else "").squeeze()
        field = field if _long_axes(data) == axes else field.T
        east, north = (read_values(each, valid_range=False).squeeze() for each in (longitude, latitude))
    east, north = east * east_unit, north * north_unit
    if from_nemo:
        field[field == 0] = np.nan  # land

    if east.ndim == north.ndim == 1 and np.isfinite(east).all() and np.isfinite(north).all():
        field, locate = rectilinear(field, east, north)
    elif east.shape == north.shape == field.shape:
        locate = curvilinear(field, east, north)
    else:
        raise InputError(f"{path} has incomplete longitudes or latitudes. Give them for every point.")

    def topography(longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
        longitude, latitude = np.broadcast_arrays(np.asarray(longitude, float), np.asarray(latitude, float))
        heights = np.full(longitude.shape, np.nan)
        possible = np.isfinite(longitude) & (np.abs(latitude) <= 90)
        heights[possible] = bilinear(field, *locate(longitude[possible], latitude[possible]))
        return heights

    return topography


def _find_field(dataset: netCDF4.Dataset) -> netCDF4.Variable:
    by_standard_name = [
        name for name, each in dataset.variables.items() if text_attribute(each, "standard_name") == _STANDARD_NAME
    ]
    data = find_variable(dataset, *_NAMES, *by_standard_name)
    if data is None:
        raise InputError(f"{dataset.filepath()} holds no mean dynamic topography. Name its variable mdt or sossheig.")
    return data


def _coordinate(data: FileVariable, axis: Axis) -> tuple[netCDF4.Variable, float]:
    """With the degrees east or north of its unit."""
    candidates = coordinate_candidates(data, axis)
    if not candidates:
        raise InputError(f"{data.where} has no {axis}. Add a variable {axis}, or nav_{axis[:3]}.")
    return candidates[0].stored, degrees_per_unit(candidates[0], axis)


def _long_axes(variable: netCDF4.Variable) -> tuple[str, ...]:
    return tuple(name for name, length in zip(variable.dimensions, variable.shape, strict=True) if length != 1)
