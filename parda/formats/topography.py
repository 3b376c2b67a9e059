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
from parda.grid.sphere import dot, unit_vectors

Topography = Callable[[np.ndarray, np.ndarray], np.ndarray]
# From longitudes and latitudes to fractional rows and columns; NaN outside the field.
_Locator = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]

_NAMES = ("mdt", "mean_dynamic_topography", "sossheig", "mssh", "zos", "ssh", "adt")
_STANDARD_NAME = "sea_surface_height_above_geoid"
_REACH = 0.75  # cells beyond a curvilinear grid's outer points: half a cell, and room for its curvature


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
        field, locate = _rectilinear(field, east, north)
    elif east.shape == north.shape == field.shape:
        locate = _curvilinear(field, east, north)
    else:
        raise InputError(f"{path} has incomplete longitudes or latitudes. Give them for every point.")

    def topography(longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
        longitude, latitude = np.broadcast_arrays(np.asarray(longitude, float), np.asarray(latitude, float))
        heights = np.full(longitude.shape, np.nan)
        possible = np.isfinite(longitude) & (np.abs(latitude) <= 90)
        heights[possible] = _bilinear(field, *locate(longitude[possible], latitude[possible]))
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


def _rectilinear(field: np.ndarray, east: np.ndarray, north: np.ndarray) -> tuple[np.ndarray, _Locator]:
    """The field with rising axes, closed across the seam if it goes round the globe, and its locator."""
    east, columns = np.unique(np.unwrap(east, period=360), return_index=True)
    north, rows = np.unique(north, return_index=True)
    if 0 < east[0] + 360 - east[-1] < 1.5 * np.diff(east).max(initial=0):
        east, columns = np.append(east, east[0] + 360), np.append(columns, columns[0])
    middle = (east[0] + east[-1]) / 2

    def locate(longitude: np.ndarray, latitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _fractional_index(north, latitude), _fractional_index(
            east, (longitude - middle + 180) % 360 + middle - 180
        )

    return field[np.ix_(rows, columns)], locate


def _fractional_index(axis: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """The outer points stand for their whole cells."""
    steps = np.diff(axis) if axis.size > 1 else np.zeros(1)
    inside = (positions >= axis[0] - steps[0] / 2) & (positions <= axis[-1] + steps[-1] / 2)
    return np.where(inside, np.interp(positions, axis, np.arange(axis.size)), np.nan)


def _curvilinear(field: np.ndarray, east: np.ndarray, north: np.ndarray) -> _Locator:
    """Locate by the nearest point and the grid's two directions there."""
    from scipy.spatial import KDTree

    # NEMO leaves one filler in both coordinates where no rank covered the land.
    placed = np.isfinite(east + north) & ~(np.isnan(field) & (east == north) & np.isin(east, (0, -1)))
    places = np.where(placed[..., None], unit_vectors(east, north), np.nan)
    padded = np.pad(places, ((1, 1), (1, 1), (0, 0)), constant_values=np.nan)
    rows, columns = np.nonzero(placed)
    tree = KDTree(places[placed])

    def locate(longitude: np.ndarray, latitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        targets = unit_vectors(longitude, latitude)
        nearest = tree.query(targets)[1]
        row, column = rows[nearest], columns[nearest]
        here = places[row, column]
        offset = targets - here

        def step(rows_on: int, columns_on: int) -> np.ndarray:
            """One cell along an axis, measured on the target's side where there is a point."""
            ahead = padded[row + 1 + rows_on, column + 1 + columns_on] - here
            behind = here - padded[row + 1 - rows_on, column + 1 - columns_on]
            return np.where(((dot(ahead, offset) > 0) | np.isnan(behind[:, 0]))[:, None], ahead, behind)

        up, right = step(1, 0), step(0, 1)
        with np.errstate(divide="ignore", invalid="ignore"):
            area = dot(np.cross(right, up), here)
            along_up = dot(np.cross(right, offset), here) / area
            along_right = dot(np.cross(offset, up), here) / area
        inside = (np.maximum(np.abs(along_up), np.abs(along_right)) <= _REACH) & (dot(targets, here) > 0)
        return np.where(inside, row + along_up, np.nan), column + along_right

    return locate


def _bilinear(field: np.ndarray, row: np.ndarray, column: np.ndarray) -> np.ndarray:
    inside = np.isfinite(row) & np.isfinite(column)
    sides = []
    for position, length in zip((row, column), field.shape, strict=True):
        position = np.clip(np.where(inside, position, 0), 0, length - 1)
        below = position.astype(np.intp)
        sides.append([(below, 1 - (position - below)), (np.minimum(below + 1, length - 1), position - below)])
    total, weights = np.zeros(row.size), np.zeros(row.size)
    for rows, row_weight in sides[0]:
        for columns, column_weight in sides[1]:
            values = field[rows, columns]
            weight = np.where(np.isnan(values), 0, row_weight * column_weight)
            total += weight * np.nan_to_num(values)
            weights += weight
    return np.divide(total, weights, out=np.full(row.size, np.nan), where=inside & (weights > 1e-9))
