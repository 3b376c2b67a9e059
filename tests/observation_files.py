"""Write small NetCDF files, and read observation files whole."""

import netCDF4
import numpy as np

from parda.formats.observations import read_observations
from parda.formats.observations.reading import Reading
from parda.observations.records import new_records
from parda.settings.loading import build_case


def write_netcdf(path, variables, file_format="NETCDF4", **attributes):
    """`variables` maps a name to (dimensions as words, values as stored[, attributes])."""
    with netCDF4.Dataset(path, "w", format=file_format) as file:
        file.setncatts(attributes)
        for name, (dimensions, values, *more) in variables.items():
            values, properties = np.asarray(values), dict(*more)
            for dimension, length in zip(dimensions.split(), values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, length)
            text = values.dtype.kind == "U"
            variable = file.createVariable(
                name,
                str if text else values.dtype,
                dimensions.split(),
                fill_value=properties.pop("_FillValue", None),
            )
            variable.setncatts(properties)
            variable.set_auto_maskandscale(False)
            variable[...] = values.astype(object) if text else values
    return path


def chars(text, width=None):
    """A string or a list of strings as NetCDF characters, padded with blanks."""
    strings = np.array(text, "S")
    width = width or strings.itemsize
    padded = np.ascontiguousarray(np.char.ljust(strings, width), f"S{width}")
    return padded.view("S1").reshape(*strings.shape, width)


def read_all(path):
    return np.concatenate([new_records(0), *read_observations(path)])


def read_told(path, **keys):
    """The records, and what the reader told, under a source with these keys."""
    case = build_case({"background": {"files": "unread"}, "observations": [{"files": str(path), **keys}]}, path.parent)
    reading = Reading(case.observations[0])
    return np.concatenate([new_records(0), *read_observations(path, reading)]), reading


def seconds(date):
    return int(np.datetime64(date, "s").astype(np.int64))


DAYS = {"units": "days since 1970-01-01"}
DEPTH = {"units": "m", "standard_name": "depth"}
TEMPERATURE = {"standard_name": "sea_water_temperature", "units": "degree_C"}
EASTWARD = {"standard_name": "eastward_sea_water_velocity", "units": "m s-1"}


def series(**more):
    """Four values from one place, with scalar coordinates and no declared feature type. None removes a variable."""
    variables = {
        "time": ("time", [0.5, 1.5, 2.5, 3.5], DAYS),
        "lon": ("", 10.0),
        "lat": ("", 30.0),
        "depth": ("", 5.0, DEPTH),
        "TEMP": temperature(),
    }
    return {name: each for name, each in (variables | more).items() if each is not None}


def temperature(**attributes):
    return ("time", [20.0, 21, 22, 23], {**TEMPERATURE, **attributes})
