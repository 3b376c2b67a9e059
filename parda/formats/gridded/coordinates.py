"""What a variable's dimensions mean, and where and when its values are."""

import re
from dataclasses import dataclass

import netCDF4
import numpy as np

from parda.formats.netcdf import read_values, text_attribute
from parda.formats.times import is_time_units

_NAMES = {
    "x": r"(nav_)?lon(gitude)?s?(_.*|\d+)?|glamt",
    "y": r"(nav_)?lat(itude)?s?(_.*|\d+)?|gphit",
    "z": r"z|k|z[_tw].*|(nav_|o)?lev(el)?s?(_.*|\d+)?|.*depth.*|height|altitude|st_ocean",
    "t": r"t|time.*|(scrum|ocean)_time|month|record",
}
_INDEX_NAMES = {"x": r"n?x(_.*)?|n?i", "y": r"n?y(_.*)?|n?j"}
_STANDARD_NAMES = {"longitude": "x", "latitude": "y", "depth": "z", "height": "z", "altitude": "z", "time": "t"}
_SAME_DEGREES = 1e-4  # a few steps of single precision at 360°


@dataclass(frozen=True)
class Axis:
    """A coordinate in the file's order."""

    values: np.ndarray
    bounds: np.ndarray | None = None  # (size, 2)
    units: str = ""


def wrapped(degrees: np.ndarray) -> np.ndarray:
    """Differences of longitude, from -180 to 180."""
    return (degrees + 180) % 360 - 180


def coordinates_of(variable: netCDF4.Variable) -> dict[str, netCDF4.Variable]:
    """The variable's longitude "x", latitude "y", depth "z" and time "t", as far as the file has them."""
    variables = variable.group().variables
    listed = text_attribute(variable, "coordinates").split()
    found: dict[str, netCDF4.Variable] = {}
    for name in dict.fromkeys([*listed, *variable.dimensions, *variables]):
        other = variables.get(name)
        if other is None or name == variable.name or np.dtype(other.dtype).kind not in "iuf":
            continue
        extent = {dimension for dimension, size in zip(other.dimensions, other.shape, strict=True) if size != 1}
        role = role_of(other)
        if not role or not extent <= set(variable.dimensions) or len(extent) > (2 if role in "xy" else 1):
            continue
        related = name in listed or set(other.dimensions) & set(variable.dimensions)
        if related or (role == "t" and name.lower() == "time"):
            found.setdefault(role, other)
    return found


def role_of(coordinate: netCDF4.Variable) -> str:
    """One of "x", "y", "z" and "t", or nothing."""
    units, standard_name = (text_attribute(coordinate, name).lower() for name in ("units", "standard_name"))
    if standard_name in _STANDARD_NAMES:
        return _STANDARD_NAMES[standard_name]
    if standard_name.startswith(("grid_l", "projection_", "forecast_")):
        return ""
    if direction := re.fullmatch(r"deg(?:rees?)?[ _]?(e|n)(?:ast|orth)?", units):
        return "x" if direction[1] == "e" else "y"
    if is_time_units(units) or text_attribute(coordinate, "time_origin"):
        return "t"
    axis = (text_attribute(coordinate, "axis") or text_attribute(coordinate, "cartesian_axis")).lower()
    if axis in ("z", "t") or (axis in ("x", "y") and units.startswith("deg")):
        return axis
    if text_attribute(coordinate, "positive"):
        return "z"
    return _role_by_name(coordinate.name, _NAMES)


def _role_by_name(name: str, patterns: dict[str, str]) -> str:
    return next((role for role, pattern in patterns.items() if re.fullmatch(pattern, name.lower())), "")


def dimension_roles(variable: netCDF4.Variable, coordinates: dict[str, netCDF4.Variable]) -> str:
    """One letter for each dimension: "x", "y", "z", "t", or "-" for any other."""
    roles: dict[str, str] = {}

    def assign(dimension: str, role: str) -> None:
        if role and dimension in variable.dimensions and role not in roles.values():
            roles.setdefault(dimension, role)

    for role, coordinate in coordinates.items():
        if coordinate.ndim == 1:
            assign(coordinate.dimensions[0], role)
    for dimension in variable.get_dims():
        assign(dimension.name, _role_by_name(dimension.name, _INDEX_NAMES | {role: _NAMES[role] for role in "zt"}))
        assign(dimension.name, _role_by_name(dimension.name, _NAMES))
    if "x" in coordinates and coordinates["x"].ndim >= 2:
        for name, role in zip(coordinates["x"].dimensions[-2:], "yx", strict=True):
            assign(name, role)
    # What is left follows the usual order: time, depth, y, x.
    for dimension in reversed(variable.get_dims()):
        for role in "xy" + ("t" if dimension.isunlimited() else "z" if len(dimension) > 1 else ""):
            assign(dimension.name, role)
    return "".join(roles.get(name, "-") for name in variable.dimensions)


def read_axis(coordinate: netCDF4.Variable) -> Axis:
    """A coordinate of at most one dimension, with CF's bounds or Ferret's edges."""
    values = read_values(coordinate, valid_range=False).reshape(-1)
    name = text_attribute(coordinate, "bounds") or text_attribute(coordinate, "edges")
    bounds = None
    if name in coordinate.group().variables:
        given = read_values(coordinate.group().variables[name], valid_range=False)
        if given.shape == (values.size + 1,):
            bounds = np.stack([given[:-1], given[1:]], axis=1)
        elif given.shape in ((values.size, 2), (2, values.size)):
            bounds = given if given.shape == (values.size, 2) else given.T
    return Axis(values, bounds, text_attribute(coordinate, "units"))


def read_positions(coordinate: netCDF4.Variable, y_dimension: str, rows: slice = slice(None)) -> np.ndarray:
    """A two-dimensional longitude or latitude as (y, x)."""
    is_by_rows = coordinate.dimensions[-2] == y_dimension
    values = read_values(coordinate, (..., rows, slice(None)) if is_by_rows else (..., rows), valid_range=False)
    values = values.reshape(values.shape[-2:])
    return values if is_by_rows else values.T


def horizontal_axes(coordinates: dict[str, netCDF4.Variable], y_dimension: str) -> tuple[Axis, Axis] | None:
    """The longitude and latitude axes; None on a curvilinear grid, or without coordinates."""
    if "x" not in coordinates or "y" not in coordinates:
        return None
    x, y = coordinates["x"], coordinates["y"]
    if x.ndim == y.ndim == 1:
        return read_axis(x), read_axis(y)
    if min(x.ndim, y.ndim) < 2:
        return None
    longitude, latitude = read_positions(x, y_dimension), read_positions(y, y_dimension)
    if not np.abs(latitude - latitude[:, :1]).max() < _SAME_DEGREES or np.ptp(latitude[:, 0]) == 0:
        return None
    if not np.abs(wrapped(longitude - longitude[0])).max() < _SAME_DEGREES:
        return None
    return Axis(longitude[0].copy()), Axis(latitude[:, 0].copy())
