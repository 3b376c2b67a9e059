"""Finding the longitude, latitude and time of a variable's values."""

import re
from typing import Literal

import numpy as np

from parda.errors import InputError
from parda.formats.observations.netcdf_file import FileVariable, ObservationFile
from parda.formats.observations.points import Points, first_values
from parda.formats.times import is_time_units
from parda.formats.units import conversion

Axis = Literal["longitude", "latitude", "time"]
HORIZONTAL: tuple[Axis, Axis] = ("longitude", "latitude")
_AXIS_NAMES = {
    "longitude": ("longitude", "lon", "nav_lon"),
    "latitude": ("latitude", "lat", "nav_lat"),
    "time": ("time", "juld", "datetime"),
}
_FORWARD = {"longitude": "e(ast)?", "latitude": "n(orth)?"}
_BACKWARD = {"longitude": "w(est)?", "latitude": "s(outh)?"}
_DEGREES = r"(decimal[_ ]?)?(deg(rees?)?\.?|°)[_ ]?"


def named_coordinates(data: FileVariable) -> list[FileVariable]:
    """The variables that the data name as coordinates or have as dimensions."""
    return [*data.listed("coordinates"), *filter(None, map(data.file.find, data.dimensions))]


def coordinate_candidates(data: FileVariable, axis: Axis) -> list[FileVariable]:
    """The variables that could be this coordinate of the data, likeliest first."""
    directed = None if axis == "time" else re.compile(f"{_DEGREES}({_FORWARD[axis]}|{_BACKWARD[axis]})")

    def rank(variable: FileVariable) -> int | None:
        is_usual = variable.name.lower() in _AXIS_NAMES[axis]
        if variable.meaning:
            return None
        if axis == "time" and not is_time_units(variable.units):
            return 3 if is_usual else None
        if is_usual:
            return 0
        if variable.text("standard_name") == axis:
            return 1
        return 2 if directed is None or directed.fullmatch(variable.units.lower()) else None

    named = named_coordinates(data)
    ranked = [(rank(variable), variable) for variable in data.file.variables.values()]
    found = [(variable not in named, place, variable) for place, variable in ranked if place is not None]
    return data.file.named(axis) or [variable for *_, variable in sorted(found, key=lambda entry: entry[:2])]


def find_coordinate(data: FileVariable, axis: Axis, points: Points) -> FileVariable:
    """The coordinate that gives each of the data's points a value."""
    for variable in coordinate_candidates(data, axis):
        if points.reaches(variable, text=axis == "time"):
            calendar = variable.text("calendar") if axis == "time" else ""
            data.file.reading.take(variable.name, axis, ", ".join(filter(None, (variable.units, calendar))))
            return variable
    units = {"longitude": "degrees_east", "latitude": "degrees_north", "time": "days since 1950-01-01"}[axis]
    raise InputError(
        f"{data.file.path} gives no {axis} for the variable {data.name}. Add a variable {axis} along its "
        f"dimensions, with units such as '{units}', or name one in the source's variables."
    )


def positions(data: FileVariable, points: Points) -> dict[str, np.ndarray]:
    """The longitude and latitude columns of the data's records."""
    return {axis: degrees(find_coordinate(data, axis, points), axis, points) for axis in HORIZONTAL}


def degrees(variable: FileVariable, axis: Axis, points: Points) -> np.ndarray:
    """East or north, at each point."""
    return points.take(variable) * degrees_per_unit(variable, axis)


def degrees_per_unit(variable: FileVariable, axis: Axis) -> float:
    units, reading = variable.units.lower(), variable.file.reading
    is_own = bool(reading.units(variable.name))
    cure = f'give the source units = {{ {variable.name} = "degrees_{"east" if axis == "longitude" else "north"}" }}'
    if re.fullmatch(f"({_DEGREES})?{_BACKWARD[axis]}", units) or (
        not is_own and re.fullmatch(_BACKWARD[axis], variable.text("positive").lower())
    ):
        sample = first_values(variable)
        if not is_own and (sample < 0).any() and not (sample > 0).any():
            reading.warn(
                f"{variable.name} is negative although it counts in {variable.units!r}. The sign is taken to say the "
                f"same thing twice. To confirm that, {cure}; else give it the file's units."
            )
            return 1.0
        return -1.0
    if re.fullmatch(r"rad(ians?)?([_ ](east|north))?", units):
        return 180 / np.pi
    if conversion(units, "length") or re.search(r"min|mm|dms", units):
        raise InputError(f"{variable.where} has the units {variable.units!r}. Give the {axis} in decimal degrees.")
    if not re.fullmatch(f"({_DEGREES})?(e(ast)?|n(orth)?)?", units):
        reading.warn(f"{variable.name} has the units {variable.units!r}, taken as degrees. To confirm that, {cure}.")
    return 1.0


def has_levels(file: ObservationFile) -> bool:
    """Whether some variable is a 3-D field, as in a model's file and never in a surface product."""
    return any(
        sum(not name.lower().startswith("t") for name in each.long_dimensions) > 2 for each in file.variables.values()
    )
