"""Increments, states, trajectories and parameters as CF files, and the increments that NEMO reads.

Everything here is collective, and a file's bytes do not depend on the number of ranks.
"""

import dataclasses
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from parda.formats.gridded.domain import Domain
from parda.formats.gridded.source import FACE_ATTRIBUTE
from parda.formats.results.header import (
    FORMAT,
    add_variable,
    define_coordinates,
    define_mesh,
    define_positions,
    horizontal_dimensions,
)
from parda.formats.results.slabs import Slab, SlabFile
from parda.formats.times import iso_time
from parda.grid.fields import VARIABLES, Fields, State

_FILL = 1e20
_STANDARD_NAMES = {
    "potential": "sea_water_potential_temperature",
    "conservative": "sea_water_conservative_temperature",
    "in-situ": "sea_water_temperature",
    "practical": "sea_water_practical_salinity",
    "absolute": "sea_water_absolute_salinity",
    "ssh": "sea_surface_height_above_geoid",
    "u": "sea_water_x_velocity",
    "v": "sea_water_y_velocity",
}
_NEMO_NAMES = {"temperature": "bckint", "salinity": "bckins", "u": "bckinu", "v": "bckinv", "ssh": "bckineta"}


def write_increment(path: Path, domain: Domain, increment: Fields, background: State, time: int | None) -> None:
    """All five variables, 0 for those that the increment lacks. `background` gives their kinds."""
    slabs = _state_slabs(domain, background, VARIABLES, time)
    for slab in slabs.values():
        # CF has no standard names for increments.
        del slab.attributes["standard_name"]
        slab.attributes["long_name"] = f"increment of {slab.attributes['long_name']}"
    file = _cf_file(path, domain, slabs, time, {"title": "Analysis increment"}, with_mesh=False)
    for name in slabs:
        file.write(name, _part(increment, name))


def write_analysis(path: Path, domain: Domain, background: State, increment: Fields, time: int | None) -> None:
    """Background plus increment, added a level at a time."""
    file = _cf_file(path, domain, _state_slabs(domain, background, VARIABLES, time), time, {"title": "Analysis"})
    for name in VARIABLES:
        file.write(name, background[name], _part(increment, name))


def write_state(
    path: Path,
    domain: Domain,
    state: State,
    time: int | None = None,
    attributes: Mapping[str, Any] | None = None,
    dtype: DTypeLike = np.float64,
) -> None:
    """The variables that the state has, and its mixing. `attributes` are the file's."""
    fields = {name: state[name] for name in VARIABLES if name in state.values}
    slabs = _state_slabs(domain, state, fields, time)
    if state.mixing is not None:
        fields["mixing"] = state.mixing
        labels = {"long_name": "vertical diffusivity at the cell's top face", "units": "m2 s-1"}
        slabs["mixing"] = _slab(domain, True, time, labels)
    file = _cf_file(path, domain, slabs, time, attributes or {}, dtype=dtype)
    for name, field in fields.items():
        file.write(name, field)


def write_parameters(path: Path, domain: Domain, parameters: Mapping[str, tuple[np.ndarray, str, str]]) -> None:
    """2-D or 3-D tile fields by name, each with its units and description, for `read_parameter`."""
    slabs = {
        name: _slab(domain, field.ndim == 3, None, {"long_name": description, "units": units})
        for name, (field, units, description) in parameters.items()
    }
    file = _cf_file(path, domain, slabs, None, {}, with_mesh=False)
    for name, (field, _, _) in parameters.items():
        file.write(name, field)


def write_errors(
    path: Path,
    domain: Domain,
    deviations: Mapping[str, Mapping[str, np.ndarray]],
    background: State,
    time: int | None,
    attributes: Mapping[str, Any],
) -> None:
    """`deviations[estimate][name]` as NAME_ESTIMATE_error, in single precision. `background` gives their kinds."""
    slabs, fields = {}, {}
    for estimate, by_name in deviations.items():
        for name, slab in _state_slabs(domain, background, by_name, time).items():
            labels, key = slab.attributes, f"{name}_{estimate}_error"
            labels["standard_name"] += " standard_error"
            labels["long_name"] = f"standard deviation of the {estimate} error in {labels['long_name']}"
            # A deviation keeps its sign across the fold.
            slabs[key], fields[key] = dataclasses.replace(slab, vector=False), by_name[name]
    file = _cf_file(path, domain, slabs, time, attributes, dtype=np.float32, with_mesh=False)
    for key, field in fields.items():
        file.write(key, field)


class TrajectoryWriter:
    """States along a time axis. The file is complete once each of the `times` has been written."""

    def __init__(self, path: Path, domain: Domain, times: ArrayLike) -> None:
        self._path, self._domain, self._times = path, domain, np.array(times, np.int64, ndmin=1)
        self._file: SlabFile | None = None

    def write(self, index: int, state: State) -> None:
        if self._file is None:  # only a state tells the kinds of temperature and salinity
            slabs = _state_slabs(self._domain, state, VARIABLES, self._times)
            self._file = _cf_file(self._path, self._domain, slabs, self._times, {"title": "Trajectory"})
        for name in VARIABLES:
            self._file.write(name, state[name], record=index)


def write_nemo_increments(path: Path, domain: Domain, increment: Fields, time: int | None) -> None:
    """`assim_background_increments.nc`: 0 on land, and a time axis that NEMO knows by its being unlimited."""
    grid = domain.grid
    digits = "0" if time is None else iso_time(time).replace("-", "").replace(":", "")
    date = float(digits.replace("T", "."))

    def header(dataset: netCDF4.Dataset) -> None:
        dataset.setncatts({"title": "Analysis increments for NEMO", "parda_format": np.int32(FORMAT)})
        dataset.createDimension("time_counter", None)
        dataset.createDimension("z", grid.nz)
        define_positions(dataset, domain, "nav_lon", "nav_lat")
        add_variable(dataset, "nav_lev", ("z",), grid.depth[domain.layout.levels], units="m", positive="down")
        add_variable(dataset, "time_counter", ("time_counter",), np.zeros(1))
        for name in ("time", "z_inc_dateb", "z_inc_datef"):
            add_variable(dataset, name, (), date, long_name="date of validity as YYYYMMDD.HHMMSS")

    slabs = {
        _NEMO_NAMES[name]: Slab(
            ("time_counter", "z", "y", "x") if quantity.has_depth else ("time_counter", "y", "x"),
            grid.nz if quantity.has_depth else 1,
            {"long_name": f"increment of {quantity.description}", "units": quantity.units},
            quantity.point,
            quantity.is_vector,
        )
        for name, quantity in VARIABLES.items()
    }
    file = SlabFile(path, domain, header, slabs)
    for name in VARIABLES:
        file.write(_NEMO_NAMES[name], _part(increment, name))


def _part(increment: Fields, name: str) -> np.ndarray:
    return increment[name] if name in increment else np.broadcast_to(0.0, VARIABLES[name].shape(increment.grid))


def _state_slabs(domain: Domain, state: State, names: Iterable[str], times: np.ndarray | int | None) -> dict[str, Slab]:
    kinds = {"temperature": state.temperature_kind, "salinity": state.salinity_kind}
    slabs = {}
    for name in names:
        quantity, kind = VARIABLES[name], kinds.get(name, "")
        labels = {
            "standard_name": _STANDARD_NAMES[kind or name],
            "long_name": f"{kind} {quantity.description}".strip(),
            "units": "g kg-1" if kind == "absolute" else quantity.units,
        }
        if quantity.is_vector:
            labels[FACE_ATTRIBUTE] = "east" if name == "u" else "north"
        plain = _slab(domain, quantity.has_depth, times, labels)
        slabs[name] = dataclasses.replace(plain, point=quantity.point, vector=quantity.is_vector)
    return slabs


def _slab(domain: Domain, deep: bool, times: np.ndarray | int | None, labels: dict[str, str]) -> Slab:
    series = isinstance(times, np.ndarray)
    dimensions = ("time",) * series + ("depth",) * deep + horizontal_dimensions(domain)
    auxiliary = ["time"] * (times is not None and not series) + ["latitude", "longitude"] * domain.is_nemo
    attributes = labels | ({"coordinates": " ".join(auxiliary)} if auxiliary else {})
    return Slab(dimensions, np.size(0 if times is None else times) * (domain.grid.nz if deep else 1), attributes)


def _cf_file(
    path: Path,
    domain: Domain,
    slabs: dict[str, Slab],
    times: np.ndarray | int | None,
    attributes: Mapping[str, Any],
    *,
    dtype: DTypeLike = np.float64,
    with_mesh: bool = True,
) -> SlabFile:
    def header(dataset: netCDF4.Dataset) -> None:
        dataset.setncatts(dict(attributes))
        define_coordinates(dataset, domain, times)
        if with_mesh:
            define_mesh(dataset, domain)

    return SlabFile(path, domain, header, slabs, dtype, _FILL)
