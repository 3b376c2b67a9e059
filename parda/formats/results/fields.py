"""Increments, states, trajectories and parameters as CF files.

Everything here is collective, and a file's bytes do not depend on the number of ranks. Fields are written on
the model's own levels, with each cell's depth if those differ by column; only parameters of B stay on its z levels.
"""

import dataclasses
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import netCDF4
import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from parda.formats.gridded.domain import Domain
from parda.formats.gridded.land import CELL_DEPTH, CELL_THICKNESS
from parda.formats.gridded.source import FACE_ATTRIBUTE
from parda.formats.results.header import (
    DECLARED_ATTRIBUTE,
    define_coordinates,
    define_mesh,
    horizontal_dimensions,
)
from parda.formats.results.slabs import Slab, SlabFile
from parda.grid.fields import Fields, State
from parda.grid.layers import Layers
from parda.grid.variables import VARIABLES
from parda.settings.variables import ICE

_FILL = 1e20
_CELL_LABELS = {
    CELL_DEPTH: {
        "standard_name": "depth",
        "long_name": "centre's depth below the background's free surface",
        "units": "m",
        "positive": "down",
    },
    CELL_THICKNESS: {"standard_name": "cell_thickness", "long_name": "thickness; 0 in a vanished layer", "units": "m"},
}
_STANDARD_NAMES = {
    "potential": "sea_water_potential_temperature",
    "conservative": "sea_water_conservative_temperature",
    "in-situ": "sea_water_temperature",
    "practical": "sea_water_practical_salinity",
    "absolute": "sea_water_absolute_salinity",
    "ssh": "sea_surface_height_above_geoid",
    "u": "sea_water_x_velocity",
    "v": "sea_water_y_velocity",
    ICE: "sea_ice_area_fraction",
}


class Storage(NamedTuple):
    dtype: DTypeLike = np.float64
    compress: bool = False


_PLAIN, _SINGLE = Storage(), Storage(np.float32)


def write_increment(
    path: Path, domain: Domain, increment: Fields, background: State, time: int | None, storage: Storage = _PLAIN
) -> None:
    """All of the grid's variables, 0 for those that the increment lacks. `background` gives their kinds."""
    domain, increment = domain.own or domain, background.on_own_levels(increment)
    slabs = _state_slabs(domain, background, domain.grid.variables, time)
    for slab in slabs.values():
        # CF has no standard names for increments.
        slab.attributes.pop("standard_name", None)
        slab.attributes["long_name"] = f"increment of {slab.attributes['long_name']}"
    file = _cf_file(
        path,
        domain,
        slabs,
        time,
        {"title": "Analysis increment"},
        storage=storage,
        with_mesh=False,
        layers=background.layers,
    )
    for name in slabs:
        file.write(name, increment.or_zeros(name))


def write_analysis(
    path: Path, domain: Domain, background: State, increment: Fields, time: int | None, storage: Storage = _PLAIN
) -> None:
    """Background plus increment, added a level at a time."""
    domain, increment = domain.own or domain, background.on_own_levels(increment)
    slabs = _state_slabs(domain, background, domain.grid.variables, time)
    file = _cf_file(path, domain, slabs, time, {"title": "Analysis"}, storage=storage, layers=background.layers)
    for name in slabs:
        terms = [(background.own or background)[name], increment.or_zeros(name)]
        # Rounding the background first could take a variable beyond its bounds.
        file.write(name, *(terms if name in VARIABLES else [terms[0] + terms[1]]))


def write_state(
    path: Path,
    domain: Domain,
    state: State,
    time: int | None = None,
    attributes: Mapping[str, Any] | None = None,
    dtype: DTypeLike = np.float64,
) -> None:
    """The variables that the state has, and its mixing. `attributes` are the file's."""
    domain, state, layers = domain.own or domain, state.own or state, state.layers
    fields = {name: state[name] for name in domain.grid.variables if name in state.values}
    slabs = _state_slabs(domain, state, fields, time)
    if state.mixing is not None:
        fields["mixing"] = state.mixing
        labels = {"long_name": "vertical diffusivity at the cell's top face", "units": "m2 s-1"}
        slabs["mixing"] = _slab(domain, True, time, labels)
    file = _cf_file(path, domain, slabs, time, attributes or {}, storage=Storage(dtype), layers=layers)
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
    slabs, fields, domain, layers = {}, {}, domain.own or domain, background.layers
    for estimate, by_name in deviations.items():
        for name, slab in _state_slabs(domain, background, by_name, time).items():
            labels, key = slab.attributes, f"{name}_{estimate}_error"
            if "standard_name" in labels:
                labels["standard_name"] += " standard_error"
            if domain.grid.variables[name].is_logarithmic:
                labels |= {"units": "1", "long_name": f"the natural logarithm of {labels['long_name']}"}
            labels["long_name"] = f"standard deviation of the {estimate} error in {labels['long_name']}"
            # A deviation keeps its sign across the fold.
            slabs[key], fields[key] = dataclasses.replace(slab, vector=False), by_name[name]
            if layers:
                fields[key] = layers.to_own(name, fields[key])
    file = _cf_file(path, domain, slabs, time, attributes, storage=_SINGLE, with_mesh=False, layers=layers)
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


def _state_slabs(domain: Domain, state: State, names: Iterable[str], times: np.ndarray | int | None) -> dict[str, Slab]:
    kinds = {"temperature": state.temperature_kind, "salinity": state.salinity_kind}
    slabs = {}
    for name in names:
        quantity, kind = domain.grid.variables[name], kinds.get(name, "")
        labels = {
            "standard_name": _STANDARD_NAMES.get(kind or name, ""),
            "long_name": f"{kind} {quantity.description}".strip(),
            "units": "g kg-1" if kind == "absolute" else quantity.units,
        }
        labels = {key: text for key, text in labels.items() if text}
        if quantity.is_vector:
            labels[FACE_ATTRIBUTE] = "east" if name == "u" else "north"
        plain = _slab(domain, quantity.has_depth, times, labels)
        slabs[name] = dataclasses.replace(plain, point=quantity.point, vector=quantity.is_vector)
    return slabs


def _slab(domain: Domain, deep: bool, times: np.ndarray | int | None, labels: dict[str, str]) -> Slab:
    series = isinstance(times, np.ndarray)
    dimensions = (
        ("time",) * series + ("level" if domain.layout.is_layered else "depth",) * deep + horizontal_dimensions(domain)
    )
    auxiliary = ["time"] * (times is not None and not series) + ["latitude", "longitude"] * domain.is_curvilinear
    auxiliary += [CELL_DEPTH] * (deep and domain.layout.is_layered)
    attributes = labels | ({"coordinates": " ".join(auxiliary)} if auxiliary else {})
    return Slab(dimensions, np.size(0 if times is None else times) * (domain.grid.nz if deep else 1), attributes)


def _cf_file(
    path: Path,
    domain: Domain,
    slabs: dict[str, Slab],
    times: np.ndarray | int | None,
    attributes: Mapping[str, Any],
    *,
    storage: Storage = _PLAIN,
    with_mesh: bool = True,
    layers: Layers | None = None,
) -> SlabFile:
    def header(dataset: netCDF4.Dataset) -> None:
        dataset.setncatts(dict(attributes))
        if declared := [name for name in slabs if name in domain.grid.variables.declared]:
            dataset.setncattr(DECLARED_ATTRIBUTE, " ".join(declared))
        define_coordinates(dataset, domain, times)
        if with_mesh:
            define_mesh(dataset, domain)

    if layers is None:
        return SlabFile(path, domain, header, slabs, storage.dtype, _FILL, storage.compress)
    dimensions = ("level", *horizontal_dimensions(domain))
    positions = {"coordinates": "latitude longitude"} if domain.is_curvilinear else {}
    cells = {name: Slab(dimensions, domain.grid.nz, labels | positions) for name, labels in _CELL_LABELS.items()}
    file = SlabFile(path, domain, header, slabs | cells, storage.dtype, _FILL, storage.compress)
    has_water = ~np.isnan(layers.centres)
    file.write(CELL_DEPTH, np.where(has_water, layers.centres, np.cumsum(layers.thickness, axis=0)))
    file.write(CELL_THICKNESS, layers.thickness * has_water)
    return file
