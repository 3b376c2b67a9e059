"""Write small NetCDF files, and read observation files whole."""

import netCDF4
import numpy as np

from parda.formats.observations import read_observations
from parda.observations.records import new_records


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


def seconds(date):
    return int(np.datetime64(date, "s").astype(np.int64))
