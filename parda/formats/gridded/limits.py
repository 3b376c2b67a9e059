"""The largest fields that are read. A file's declared sizes are checked before any of its values."""

import math

import netCDF4

from parda.errors import InputError
from parda.formats.netcdf import describe, require_stored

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
