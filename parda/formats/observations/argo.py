"""Argo profile files, formats 2.2 to 3.1: daily, per float, single cycle, biogeochemical and synthetic."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from parda.errors import InputError
from parda.formats.known_variables import known
from parda.formats.netcdf import read_raw, read_text
from parda.formats.observations.conventions import ADJUSTED, DELAYED_MODE, REAL_TIME, depth_from_pressure
from parda.formats.observations.coordinates import HORIZONTAL, degrees_per_unit
from parda.formats.observations.flags import format_flag, read_flags, refused_by_source
from parda.formats.observations.instants import read_instants
from parda.formats.observations.netcdf_file import FileVariable, ObservationFile
from parda.formats.observations.platforms import platform_column, platforms
from parda.formats.observations.points import BATCH, Points, in_units, read_numbers
from parda.formats.units import Quantity
from parda.observations.records import Status, Variable, new_records, reject

_PARAMETERS = {"TEMP": Variable.TEMPERATURE, "PSAL": Variable.SALINITY}
_ESSENTIALS = (
    *([name] for name in ("PLATFORM_NUMBER", "PRES", "JULD", "JULD_QC", "POSITION_QC")),
    ["DATA_MODE", "PARAMETER_DATA_MODE"],
)
_COORDINATES = ("time", "longitude", "latitude", "depth")
_GOOD_VALUE = (1, 2)
_GOOD_TRACER = (1, 2, 5, 8)  # chlorophyll corrected for quenching has 5, and an S file's interpolated values 8
_GOOD_PLACE = (1, 2, 5, 8)  # a position or time may also be changed or estimated


class _Parameter(NamedTuple):
    """Values and their acceptance by (profile, level); the priority by profile."""

    values: np.ndarray
    good: np.ndarray
    priority: np.ndarray


def recognises(file: ObservationFile) -> bool:
    """Ships, seals and moorings borrow the layout. Without its essentials they are read as discrete sampling."""
    if "n_prof" in map(str.lower, file.stored.dimensions):
        return all(file.find(*names) for names in _ESSENTIALS) and not file.named(*_COORDINATES)
    kind = file.find("DATA_TYPE")
    if kind is not None and len(kind.shape) == 1 and b"argo" in read_text(kind.stored).tobytes().lower():
        raise InputError(f"{file.path} is an Argo trajectory, technical or metadata file. Name only the profile files.")
    return False


def read(file: ObservationFile) -> Iterator[np.ndarray]:
    """Temperature and salinity of the primary profiles, and the case's tracers of all: each sensor may have its own."""
    reading, shape = file.reading, file.require("PRES").shape
    reading.format = "Argo profiles"
    if len(shape) != 2:
        raise InputError(f"{file.path}: PRES is not (N_PROF, N_LEVELS). Use the original Argo file.")
    measured = {
        name: kind.name.lower() for name, kind in _PARAMETERS.items() if (data := file.find(name)) and data.may_be(kind)
    }
    for tracer in reading.variables.declared:
        if data := file.choose(tracer, [known(tracer).argo]):
            measured[data.name.removesuffix("_ADJUSTED")] = tracer
    if 0 in shape or not measured:
        return

    def by_profile(name: str, meaning: str) -> FileVariable:
        variable = _shaped(file, name, shape[:1])
        reading.take(variable.name, meaning, variable.units)
        return variable

    longitude, latitude = (
        read_numbers(stated := by_profile(axis.upper(), axis)) * degrees_per_unit(stated, axis) for axis in HORIZONTAL
    )
    time = read_instants(by_profile("JULD", "time"))
    platform = platform_column(_text(file, "PLATFORM_NUMBER", shape[:1]))
    reading.take(file.require("PLATFORM_NUMBER").name, "platform")
    located = _passes(file, "POSITION_QC", _GOOD_PLACE, shape[:1]) & _passes(file, "JULD_QC", _GOOD_PLACE, shape[:1])
    primary = _is_primary(file, platform, time)
    if not primary.all() and measured.keys() & _PARAMETERS:
        reading.leave("secondary profiles", "they sample the ascent of a primary one again")

    step = max(BATCH // shape[1], 1)
    for start in range(0, shape[0], step):
        rows = slice(start, start + step)
        pressure = _read_pressure(file, shape, rows, is_b_file=not measured.keys() & _PARAMETERS)
        for name, meaning in measured.items():
            usable = _GOOD_VALUE if name in _PARAMETERS else _GOOD_TRACER
            parameter = _read_parameter(file, name, meaning, reading.quantity(meaning), shape, rows, usable)
            present = ~np.isnan(parameter.values) & (primary[rows, None] | (name not in _PARAMETERS))
            row, level = np.nonzero(present)
            profile = start + row
            records = new_records(
                row.size,
                variable=reading.measured[meaning],
                value=parameter.values[present],
                time=time[profile],
                longitude=longitude[profile],
                latitude=latitude[profile],
                depth=depth_from_pressure(pressure.values[present], latitude[profile]),
                platform=platform[profile],
                priority=parameter.priority[row],
            )
            data = file.require(name)
            points = Points(row.size, dict(zip(data.dimensions, (profile, level), strict=True)))
            if file.named("platform"):
                records["platform"] = platforms(file, points)
            good = (parameter.good & pressure.good)[present] & np.take(located, profile)
            reject(records, ~good | refused_by_source(data, points), Status.QUALITY_FLAG)
            yield records


def _shaped(file: ObservationFile, name: str, shape: tuple[int, ...]) -> FileVariable:
    """The variable, if it has this shape; -1 stands for any length."""
    variable = file.require(name)
    if len(variable.shape) != len(shape) or any(n not in (-1, m) for n, m in zip(shape, variable.shape, strict=True)):
        raise InputError(f"{variable.where} does not match PRES in shape. Use the original Argo file.")
    return variable


def _text(file: ObservationFile, name: str, shape: tuple[int, ...]) -> np.ndarray:
    string_axis = (-1,) if file.require(name).is_char else ()
    return read_text(_shaped(file, name, shape + string_axis).stored)


def _passes(
    file: ObservationFile, name: str, good: tuple[int, ...], shape: tuple[int, ...], rows: slice = slice(None)
) -> np.ndarray:
    if file.reading.flag(name) is not None:
        return np.ones((len(range(shape[0])[rows]), *shape[1:]), bool)
    flags = read_flags(_shaped(file, name, shape), rows)
    format_flag(file, name, good)
    return np.isin(flags, good)


def _is_primary(file: ObservationFile, platform: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Profiles called primary; for a float's ascent or descent that has none so called, its first."""
    if platform.size == 1:
        return np.ones(1, bool)
    primary: np.ndarray = np.zeros(platform.size, bool)
    if file.find("VERTICAL_SAMPLING_SCHEME") is not None:
        schemes = _text(file, "VERTICAL_SAMPLING_SCHEME", platform.shape)
        primary = np.char.startswith(np.char.lower(schemes), b"primary")
    cycle, direction = (
        read_flags(_shaped(file, name, platform.shape)) if file.find(name) else np.full(platform.size, np.nan)
        for name in ("CYCLE_NUMBER", "DIRECTION")
    )
    # Only a float, which has a WMO number, is known to number its cycles and to profile once in each.
    is_float = np.char.isdigit(platform) & np.isin(np.char.str_len(platform), (5, 7))
    numbered = (cycle >= 0) & (cycle < 99_999)
    keys = [platform, np.where(numbered, cycle, -1), np.where(numbered, 0, time), np.nan_to_num(direction)]
    _, first, cast = np.unique(np.rec.fromarrays(keys), return_index=True, return_inverse=True)
    primary[first[np.bincount(cast, primary) == 0]] = True
    return primary | ~is_float


def _data_modes(file: ObservationFile, name: str, profiles: int) -> np.ndarray:
    """R, A or D for each profile. Synthetic files give it for each parameter."""
    file.reading.take(file.require("PARAMETER_DATA_MODE", "DATA_MODE").name, "data mode")
    if file.find("PARAMETER_DATA_MODE") is None:
        return read_raw(_shaped(file, "DATA_MODE", (profiles,)).stored).astype("S1")
    modes = read_raw(_shaped(file, "PARAMETER_DATA_MODE", (profiles, -1)).stored).astype("S1")
    listed = _text(file, "STATION_PARAMETERS", modes.shape) == name.encode()
    return np.where(listed.any(1), modes[np.arange(len(modes)), listed.argmax(1)], b"R")


def _read_pressure(file: ObservationFile, shape: tuple[int, ...], rows: slice, is_b_file: bool) -> _Parameter:
    """A B file has only the raw pressure. Its flags and its adjustment are in the core file."""
    if not is_b_file or file.find("PRES_QC"):
        return _read_parameter(file, "PRES", "pressure", "pressure", shape, rows, _GOOD_VALUE)
    pressure = file.require("PRES")
    file.reading.take(pressure.name, "pressure", pressure.units)
    values = in_units("pressure")(pressure, rows)
    return _Parameter(values, np.ones(values.shape, bool), np.full(len(values), REAL_TIME))


def _read_parameter(
    file: ObservationFile,
    name: str,
    meaning: str,
    quantity: Quantity,
    shape: tuple[int, ...],
    rows: slice,
    usable: tuple[int, ...],
) -> _Parameter:
    def values_and_acceptance(field: str) -> tuple[np.ndarray, np.ndarray]:
        variable = _shaped(file, field, shape)
        file.reading.take(variable.name, meaning, variable.units)
        return in_units(quantity)(variable, rows), _passes(file, f"{field}_QC", usable, shape, rows)

    modes = _data_modes(file, name, shape[0])[rows]
    priority = np.select([modes == b"D", modes == b"A"], [DELAYED_MODE, ADJUSTED], REAL_TIME)
    values, good = values_and_acceptance(name)
    adjust = priority != REAL_TIME
    if adjust.any() and file.find(f"{name}_ADJUSTED") is None:
        if file.reading.meaning(f"{name}_ADJUSTED") != "skip":
            file.reading.warn(
                f"Some profiles are in data mode A or D, but there is no {name}_ADJUSTED. {name} is used."
            )
    elif adjust.any():
        adjusted, adjusted_good = values_and_acceptance(f"{name}_ADJUSTED")
        # A raw value whose adjusted one was withheld is kept, to be counted as rejected.
        given = ~np.isnan(adjusted)
        values = np.where(adjust[:, None] & given, adjusted, values)
        good = np.where(adjust[:, None], adjusted_good & given, good)
    return _Parameter(values, good, priority)
