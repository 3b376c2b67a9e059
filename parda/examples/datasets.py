"""The real fields of NOAA PMEL's Ferret data sets, from which the examples are built."""

import os
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

from parda.errors import InputError
from parda.formats.netcdf import open_dataset, read_values, require_variable

# Where Debian installs them, and where launch/setup unpacks them without root.
_FOLDERS = [Path(prefix, "share/ferret-vis/data") for prefix in ("/usr", sys.prefix)]


class Gridded(NamedTuple):
    """A global field on increasing axes, NaN where it has no data."""

    longitude: np.ndarray
    latitude: np.ndarray
    depth: np.ndarray  # [0] for a surface field
    values: np.ndarray  # (depth, latitude, longitude)

    def at(self, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
        """(points, depth) by bilinear interpolation; NaN beside a gap."""
        from scipy.interpolate import RegularGridInterpolator

        west = self.longitude[0]
        closed = np.concatenate([self.values, self.values[..., :1]], axis=-1).transpose(1, 2, 0).astype(float)
        field = RegularGridInterpolator((self.latitude, np.r_[self.longitude, west + 360]), closed, bounds_error=False)
        return field((latitude, west + (longitude - west) % 360))


def dataset_path(name: str) -> Path:
    installed = next(filter(Path.is_dir, _FOLDERS), _FOLDERS[0])
    path = Path(os.environ.get("PARDA_EXAMPLE_DATA") or installed) / name
    if not path.is_file():
        raise InputError(
            f"This example needs {path}, which is missing. Install it with `sudo apt-get install ferret-datasets`, "
            "or set PARDA_EXAMPLE_DATA to the folder of Ferret's data sets. The basin example needs no data."
        )
    return path


def read_field(file: str, name: str, month: int | None = None) -> Gridded:
    """A variable of one of the data sets; `month` counts from 1."""
    with open_dataset(dataset_path(file)) as dataset:
        variable = require_variable(dataset, name)
        values = read_values(variable, ... if month is None else month - 1, np.float32)
        *depth, latitude, longitude = (read_values(dataset[axis]) for axis in variable.dimensions[-values.ndim :])
    return Gridded(longitude, latitude, depth[0] if depth else np.zeros(1), values.reshape(-1, *values.shape[-2:]))
