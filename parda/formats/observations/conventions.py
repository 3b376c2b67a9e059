"""What the formats share: coordinates, averaging periods, kinds of value and platform names."""

import re
from collections.abc import Iterable
from typing import Literal

import gsw
import netCDF4
import numpy as np

from parda.errors import InputError
from parda.formats.netcdf import find_variable, text_attribute
from parda.formats.observations.points import Points
from parda.formats.times import DAY, is_time_units, read_times
from parda.formats.units import Quantity
from parda.observations.records import NO_TIME, PLATFORM_BYTES, Variable

QUANTITIES: dict[Variable, Quantity] = {
    Variable.TEMPERATURE: "temperature",
    Variable.POTENTIAL_TEMPERATURE: "temperature",
    Variable.SST: "temperature",
    Variable.SALINITY: "salinity",
    Variable.SSH: "length",
    Variable.SLA: "length",
    Variable.U: "speed",
    Variable.V: "speed",
}
REAL_TIME, ADJUSTED, DELAYED_MODE = 0, 1, 2

Axis = Literal["longitude", "latitude", "time"]
_AXIS_NAMES = {
    "longitude": ("longitude", "lon", "nav_lon"),
    "latitude": ("latitude", "lat", "nav_lat"),
    "time": ("time", "juld"),
}
_AXIS_UNITS = {"longitude": r"degrees?[_ ]?e(ast)?", "latitude": r"degrees?[_ ]?n(orth)?"}
_DURATION = re.compile(r"P(?:(\d+)Y)?(?:(\d+)M)?(?:(\d+)W)?(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+)S)?)?")
MONTH = 2_629_746  # the mean Gregorian month
_LONGEST_PERIOD = np.iinfo(np.int32).max
_MOORED_BUOY = b"820"  # WMO instrument type


def named_coordinates(data: netCDF4.Variable) -> list[netCDF4.Variable]:
    """The variables that the data name as coordinates or have as dimensions."""
    names = [*text_attribute(data, "coordinates").replace(",", " ").split(), *data.dimensions]
    return [found for name in names if (found := find_variable(data.group(), name)) is not None]


def coordinate_candidates(data: netCDF4.Variable, axis: Axis) -> list[netCDF4.Variable]:
    """The variables that could be this coordinate of the data, likeliest first."""

    def rank(variable: netCDF4.Variable) -> int | None:
        units = text_attribute(variable, "units").lower()
        if axis == "time" and not is_time_units(units):
            return 3 if variable.name.lower() in _AXIS_NAMES[axis] else None
        if variable.name.lower() in _AXIS_NAMES[axis]:
            return 0
        if text_attribute(variable, "standard_name") == axis:
            return 1
        return 2 if axis == "time" or re.fullmatch(_AXIS_UNITS[axis], units) else None

    named = {variable.name for variable in named_coordinates(data)}
    ranked = [(rank(variable), variable) for variable in data.group().variables.values()]
    found = [(variable.name not in named, place, variable) for place, variable in ranked if place is not None]
    return [variable for *_, variable in sorted(found, key=lambda entry: entry[:2])]


def find_coordinate(data: netCDF4.Variable, axis: Axis, points: Points) -> netCDF4.Variable:
    """The coordinate that gives each of the data's points a value."""
    for variable in coordinate_candidates(data, axis):
        if points.reaches(variable):
            if "rad" in text_attribute(variable, "units").lower():
                break
            return variable
    units = {"longitude": "degrees_east", "latitude": "degrees_north", "time": "days since 1950-01-01"}[axis]
    raise InputError(
        f"{data.group().filepath()} gives no {axis} for the variable {data.name}. "
        f"Add a variable {axis} along its dimensions, with units such as '{units}'."
    )


def positions(data: netCDF4.Variable, points: Points) -> dict[str, np.ndarray]:
    """The longitude and latitude columns of the data's records."""
    axes: tuple[Axis, ...] = ("longitude", "latitude")
    return {axis: points.take(find_coordinate(data, axis, points)) for axis in axes}


def has_levels(dataset: netCDF4.Dataset) -> bool:
    """Whether some variable is a 3-D field, as in a model's file and never in a surface product."""
    return any(
        sum(length > 1 and not name.lower().startswith("t") for name, length in axes) > 2
        for axes in (zip(each.dimensions, each.shape, strict=True) for each in dataset.variables.values())
    )


def stated_period(dataset: netCDF4.Dataset) -> int:
    """The time step that the file declares as an ISO 8601 duration, in seconds; else 0."""
    match = _DURATION.fullmatch(text_attribute(dataset, "time_coverage_resolution").upper())
    lengths = (12 * MONTH, MONTH, 7 * DAY, DAY, 3600, 60, 1)
    counts = match.groups("0") if match else "0" * len(lengths)
    return min(sum(int(n) * length for n, length in zip(counts, lengths, strict=True)), _LONGEST_PERIOD)


def times_of_means(time: netCDF4.Variable, points: Points, period: int) -> dict[str, np.ndarray]:
    """The time and period columns for means: from the time's bounds, else centred with the given period."""
    middle, periods = points.times(time), np.full(points.size, period)
    bounds = find_variable(time.group(), text_attribute(time, "bounds"))
    if bounds is not None and bounds.shape == (*time.shape, 2):

        def edge(side: int) -> np.ndarray:
            return points.take(time, lambda _, box: read_times(bounds, box, like=time)[..., side], NO_TIME)

        start, end = edge(0), edge(1)
        known = (start != NO_TIME) & (end != NO_TIME)
        middle = np.where(known, (start + end) // 2, middle)
        periods[known] = np.minimum(np.abs(end - start), _LONGEST_PERIOD)[known]
    return {"time": middle, "period": periods}


def mark_daily_moorings(records: np.ndarray, instrument_type: np.ndarray) -> None:
    """In EN4 and feedback files a moored buoy's values are means over the day of their time."""
    daily = (instrument_type == _MOORED_BUOY) & (records["time"] != NO_TIME)
    records["time"][daily] = records["time"][daily] // DAY * DAY + DAY // 2
    records["period"][daily] = DAY


def depth_from_pressure(pressure: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """Metres below the surface from sea pressure in dbar (TEOS-10)."""
    with np.errstate(all="ignore"):
        return -gsw.z_from_p(pressure, latitude)


def practical_salinity(records: np.ndarray) -> np.ndarray:
    """The practical salinity of records whose value is absolute salinity."""
    with np.errstate(all="ignore"):
        # gsw looks positions up in an atlas; impossible ones are rejected later.
        latitude = np.clip(np.nan_to_num(records["latitude"]), -86, 90)
        longitude = np.nan_to_num(records["longitude"] % 360)
        pressure = gsw.p_from_z(-np.clip(np.nan_to_num(records["depth"]), 0, 11_000), latitude)
        return gsw.SP_from_SA(records["value"], pressure, longitude, latitude)


def platform_bytes(name: str) -> bytes:
    """A name as UTF-8, cut between characters to fit the record."""
    return name.encode(errors="replace")[:PLATFORM_BYTES].decode(errors="ignore").strip().encode()


def platform_column(labels: np.ndarray) -> np.ndarray:
    """Byte strings from a file as valid UTF-8 that fits the record."""
    if labels.itemsize <= PLATFORM_BYTES and labels.tobytes().isascii():
        return labels
    distinct, inverse = np.unique(labels, return_inverse=True)
    return np.array([platform_bytes(label.decode(errors="replace")) for label in distinct])[inverse]


def platform_of_file(dataset: netCDF4.Dataset, attributes: Iterable[str]) -> bytes:
    """The first of these global attributes that is not blank."""
    return platform_bytes(next(filter(None, (text_attribute(dataset, name) for name in attributes)), ""))
