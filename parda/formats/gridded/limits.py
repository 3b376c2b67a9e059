"""The limits that a file declares: its sizes, which are checked before any value is read, and its valid ranges."""

import math

import netCDF4
import numpy as np

from parda.errors import InputError
from parda.formats.gridded.land import is_filler
from parda.formats.netcdf import attribute, describe, read_values, require_stored

MOST_COLUMNS = 250_000_000  # the globe at 1/60° has 233 million
_MOST = {
    "x": (200_000, "points along x"),
    "y": (200_000, "points along y"),
    "z": (5_000, "levels"),
    "t": (1_000_000, "records"),
}


def require_readable(variable: netCDF4.Variable, roles: str) -> None:
    """`roles` are those of `dimension_roles`."""
    sizes = dict(zip(roles, variable.shape, strict=True))
    counts = [(sizes.get(role, 1), *limit) for role, limit in _MOST.items()]
    counts.append((sizes.get("x", 1) * sizes.get("y", 1), MOST_COLUMNS, "points in a level"))
    for count, most, what in counts:
        if count > most:
            raise InputError(
                f"{describe(variable)} is too large: it declares {count:,} {what}, and the limit is {most:,}. "
                "Use a part of it or a coarser grid."
            )
    require_stored(variable, math.prod(sizes.get(role, 1) for role in "xyz"))


def range_fits(variable: netCDF4.Variable, roles: str) -> bool:
    """False if the valid range shuts out most of the values, as one in °C does to kelvins."""
    if all(attribute(variable, name) is None for name in ("valid_range", "valid_min", "valid_max")):
        return True
    given = inside = 0
    for level in (0, -1) if "z" in roles else (0,):  # the surface is at either end
        index = tuple(slice(None) if role in "xy" else level * (role == "z") for role in roles)
        values = read_values(variable, index, valid_range=False)
        # A stand-in for land that only the range declares counts once.
        given += np.unique(values[~is_filler(values)]).size
        values = read_values(variable, index)
        inside += np.unique(values[~is_filler(values)]).size
    return 2 * inside >= given
