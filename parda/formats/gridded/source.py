"""One gridded variable of one file, read a level, or a band of its rows, at a time."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Protocol, Self

import netCDF4
import numpy as np

from parda.errors import InputError
from parda.formats.gridded.coordinates import (
    Axis,
    coordinates_of,
    dimension_roles,
    horizontal_axes,
    read_axis,
    read_positions,
)
from parda.formats.gridded.dates import record_dates, states_day_only
from parda.formats.gridded.limits import range_fits, require_readable
from parda.formats.netcdf import attribute, compressed_chunks, describe, open_dataset, read_values, text_attribute
from parda.parallel.bands import ALL_ROWS
from parda.settings.inputs import BackgroundSettings

# The attribute with which parda marks a velocity that shares the cells' axes but lies on their faces.
FACE_ATTRIBUTE = "cell_face"
_LARGEST_CACHE = 256 * 2**20  # bytes
_GAP_ROWS = 16  # worth a second read to skip


class Planes(Protocol):
    """The (y, x) values of a level, or of consecutive rows of it."""

    def __call__(self, level: int, rows: slice = ALL_ROWS, /) -> np.ndarray: ...


def take_rows(read: Callable[[slice], np.ndarray], rows: np.ndarray) -> np.ndarray:
    """Any rows, in any order, of what can be read in bands."""
    if (np.diff(rows) == 1).all():
        return read(slice(int(rows[0]), int(rows[-1]) + 1))
    distinct, place = np.unique(rows, return_inverse=True)
    runs = np.split(distinct, np.flatnonzero(np.diff(distinct) > _GAP_ROWS) + 1)
    if len(runs) == 1:
        return read(slice(int(distinct[0]), int(distinct[-1]) + 1))[rows - distinct[0]]
    return np.concatenate([take_rows(read, run) for run in runs])[place]


@dataclass(frozen=True)
class Source:
    """A variable's description. It holds no open file and no field, so it can be sent to other ranks."""

    path: Path
    name: str
    roles: str  # of its dimensions; see `dimension_roles`
    shape: tuple[int, int]  # (y, x)
    level_count: int
    axes: tuple[Axis, Axis] | None  # longitude and latitude, unless the grid is curvilinear
    depth: Axis | None
    times: np.ndarray | None
    units: str
    standard_name: str
    long_name: str
    on_face: bool
    dtype: type[np.floating]
    states_day_only: bool = False  # its time is the start of a day, and stands for any time of that day
    may_be: tuple[tuple[int, int], ...] = ()  # as in `Dates`
    season: np.ndarray | None = None  # likewise
    heeds_range: bool = True  # false if its valid range is in other units than its values
    grain: int = 1  # the rows that are compressed together, so that reading one inflates all

    @classmethod
    def of(cls, path: Path, variable: netCDF4.Variable, settings: BackgroundSettings | None = None) -> Self:
        coordinates = coordinates_of(variable)
        roles = dimension_roles(variable, coordinates)
        sizes = dict(zip(roles, variable.shape, strict=True))
        if "x" not in roles or "y" not in roles:
            raise InputError(f"{describe(variable)} lacks two horizontal dimensions. Use a gridded field.")
        for role, name, size in zip(roles, variable.dimensions, variable.shape, strict=True):
            if size == 0:
                raise InputError(f"{describe(variable)} is empty along {name}. Use a file that holds data.")
            if role == "-" and size > 1:
                raise InputError(
                    f"{describe(variable)} has the dimension {name}, which is not time, depth, latitude or "
                    "longitude. Keep one of its entries."
                )
        require_readable(variable, roles)
        dates = record_dates(variable, coordinates.get("t"), sizes.get("t", 1), settings)
        return replace(cls.with_roles(path, variable, roles, dates.times), may_be=dates.may_be, season=dates.season)

    @classmethod
    def with_roles(cls, path: Path, variable: netCDF4.Variable, roles: str, times: np.ndarray | None) -> Self:
        """For a reader that has its own way to tell the dimensions and the records' times."""
        coordinates, sizes = coordinates_of(variable), dict(zip(roles, variable.shape, strict=True))
        require_readable(variable, roles)
        stored = np.dtype(variable.dtype)
        single = stored.itemsize <= 4 and (stored.kind == "f" or attribute(variable, "scale_factor") is not None)
        depth = coordinates.get("z")
        return cls(
            path=path,
            name=variable.name,
            roles=roles,
            shape=(sizes["y"], sizes["x"]),
            level_count=sizes.get("z", 1),
            axes=horizontal_axes(coordinates, variable.dimensions[roles.index("y")]),
            depth=read_axis(depth) if depth is not None and depth.size == sizes.get("z", 1) else None,
            times=times,
            units=text_attribute(variable, "units"),
            standard_name=text_attribute(variable, "standard_name").lower(),
            long_name=text_attribute(variable, "long_name").lower(),
            on_face=bool(text_attribute(variable, FACE_ATTRIBUTE)),
            dtype=np.float32 if single or stored.itemsize < 4 else np.float64,
            states_day_only=sizes.get("t", 1) == 1 and states_day_only(variable.group()),
            heeds_range=range_fits(variable, roles),
            grain=compressed_chunks(variable)[roles.index("y")],
        )

    def __str__(self) -> str:
        return f"{self.path}: variable {self.name}"

    @contextmanager
    def planes(self, record: int = 0) -> Iterator[Planes]:
        """A function from a level and rows of the file to their values, NaN where missing, in the file's units.

        The file is opened at the first call, so that a rank with nothing to read never touches it.
        """
        with ExitStack() as stack:
            variable = None

            def read(level: int, rows: slice = ALL_ROWS) -> np.ndarray:
                nonlocal variable
                if variable is None:
                    variable = stack.enter_context(open_dataset(self.path)).variables[self.name]
                    self._size_cache(variable)
                index = self.index(level, record, rows)
                try:
                    plane = read_values(variable, index, self.dtype, valid_range=self.heeds_range)
                except (OSError, RuntimeError) as error:
                    raise InputError(f"{self} is damaged ({error}). Copy or download the file again.") from None
                return plane if self.roles.index("y") < self.roles.index("x") else plane.T

            yield read

    def index(self, level: int, record: int, rows: slice = ALL_ROWS) -> tuple[int | slice, ...]:
        """Where rows of one plane lie in the variable."""
        at: dict[str, int | slice] = {"x": slice(None), "y": rows, "z": int(level), "t": record, "-": 0}
        return tuple(at[role] for role in self.roles)

    def positions(self, rows: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray] | None:
        """Longitude and latitude of every point, or of those in some rows, if the file gives them."""
        rows = np.arange(self.shape[0]) if rows is None else rows
        if self.axes:
            (x, y), shape = self.axes, (rows.size, self.shape[1])
            return np.broadcast_to(x.values, shape), np.broadcast_to(y.values[rows, None], shape)
        with open_dataset(self.path) as dataset:
            variable = dataset.variables[self.name]
            coordinates, along = coordinates_of(variable), variable.dimensions[self.roles.index("y")]
            if any(role not in coordinates or coordinates[role].ndim < 2 for role in "xy"):
                return None
            east, north = (take_rows(partial(read_positions, coordinates[role], along), rows) for role in "xy")
            return east, north

    def _size_cache(self, variable: netCDF4.Variable) -> None:
        """Keep the chunks that one plane touches, or those spanning many levels are inflated for each."""
        chunks = variable.chunking()
        if isinstance(chunks, list) and "z" in self.roles and chunks[self.roles.index("z")] > 1:
            count = math.prod(
                -(-size // chunk)
                for role, size, chunk in zip(self.roles, variable.shape, chunks, strict=True)
                if role in "xy"
            )
            needed = count * math.prod(chunks) * np.dtype(variable.dtype).itemsize
            variable.set_var_chunk_cache(size=min(needed + 2**20, _LARGEST_CACHE), nelems=100 * count + 1)


def gridded_variables(dataset: netCDF4.Dataset) -> list[netCDF4.Variable]:
    """The numeric variables with two horizontal dimensions that are not themselves coordinates or bounds."""
    candidates = [v for v in dataset.variables.values() if v.ndim >= 2 and np.dtype(v.dtype).kind in "iuf"]
    auxiliary = {text_attribute(variable, "bounds") for variable in dataset.variables.values()}
    fields = []
    for variable in candidates:
        coordinates = coordinates_of(variable)
        auxiliary |= {coordinate.name for coordinate in coordinates.values()}
        if {"x", "y"} <= set(dimension_roles(variable, coordinates)):
            fields.append(variable)
    return [variable for variable in fields if variable.name not in auxiliary]
