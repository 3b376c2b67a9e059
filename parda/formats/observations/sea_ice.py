"""Maps of sea-ice concentration: OSI SAF's, NSIDC's climate data record, and that of a GHRSST analysis."""

import re
from collections.abc import Iterator

import numpy as np

from parda.errors import InputError
from parda.formats.known_variables import known, usual_names
from parda.formats.observations.coordinates import (
    HORIZONTAL,
    coordinate_candidates,
    find_coordinate,
    has_levels,
    positions,
)
from parda.formats.observations.flags import format_flag, refused_by_bits, refused_by_source
from parda.formats.observations.netcdf_file import FileVariable, ObservationFile
from parda.formats.observations.periods import stated_period, times_of_means
from parda.formats.observations.platforms import platform_of_file
from parda.formats.observations.points import Points, present_values, read_numbers, read_valid
from parda.formats.observations.polar_projection import projected_positions
from parda.formats.units import convert
from parda.observations.records import NO_TIME, Status, new_records, reject
from parda.settings.inputs import DAY
from parda.settings.variables import ICE

_FLAGS = (
    "status_flag",
    "confidence_level",
    "cdr_seaice_conc_qa_flag",
    "qa_of_cdr_seaice_conc",
    "qa_of_seaice_conc_cdr",
)
# Not the sea, not measured that day, or falsified by a coast. What a weather filter sets to 0 is open water.
_UNUSABLE = re.compile(
    r"land|lake|coast|missing|unclassified|background|no_input|(spatial|temporal)_interp|unprocessed|erroneous|unreliable"
)
_NOT_SEA = 0b10110  # land, lake and river, in GHRSST's mask
_UNCERTAINTIES = ("total_standard_uncertainty", "total_standard_error", "total_uncertainty")
_UNRESOLVED = 0.05  # added in squares to a product's own uncertainty, which may be 0


def _map(file: ObservationFile) -> FileVariable | None:
    standard = [name for name, each in file.variables.items() if each.text("standard_name") == known(ICE).standard_name]
    data = file.choose(ICE, [*usual_names(ICE), *standard])
    if data is None or len(data.dimensions) < 2 or has_levels(file):
        return None
    return None if re.search("point|series|profile|trajectory", file.feature_type) else data


def recognises(file: ObservationFile) -> bool:
    return _map(file) is not None


def read(file: ObservationFile) -> Iterator[np.ndarray]:
    data, reading = _map(file), file.reading
    assert data is not None
    if ICE not in reading.measured:
        raise InputError(f"{file.path} holds sea-ice concentration. Add a table [variables.{ICE}] to the case.")
    is_beside_sst, reading.format = bool(reading.format), reading.format or "sea-ice map"
    platform, factor, error = platform_of_file(file, ("id",)), _factor(data), file.find(*_UNCERTAINTIES)
    if error and error.units != data.units:
        reading.leave(error.name, f"its units are not those of {data.name}")
        error = None
    for points, values in present_values(data, read_numbers):
        reading.take(data.name, ICE, data.units)
        has_degrees = all(coordinate_candidates(data, axis) for axis in HORIZONTAL)
        records = new_records(
            points.size,
            variable=reading.measured[ICE],
            value=values * factor,
            platform=platform,
            **(positions if has_degrees else projected_positions)(data, points),
            **_times(data, points, is_beside_sst),
        )
        if error:
            reading.take(error.name, "error", error.units)
            records["error"] = np.hypot(points.take(error, read_valid) * factor, _UNRESOLVED)
        refused = refused_by_source(data, points) | _flagged(file, points)
        if "flag_values" in data.spellings:  # NSIDC's codes for land, coasts, lakes and the pole, from 251 on
            refused |= records["value"] > 2
        if is_beside_sst:
            refused |= refused_by_bits(file, points, "mask", _NOT_SEA)
        reject(records, refused, Status.QUALITY_FLAG)
        yield records


def _factor(data: FileVariable) -> float:
    """To a fraction. OISST calls its fractions percent."""
    reading = data.file.reading
    factor = float(convert(np.ones(1), data.units, reading.quantity(ICE), data.where)[0])
    most, scale = (np.ravel(data.attribute(name, np.nan))[0] for name in ("valid_max", "scale_factor"))
    is_packed = isinstance(most, np.integer) and isinstance(scale, np.floating)
    if factor < 1 and is_packed and abs(most * scale - 1) < 1e-3 and not reading.units(data.name):
        reading.warn(
            f"{data.name} is in {data.units!r}, but its valid range ends at 1, so it is taken as a fraction. "
            f'To confirm that, give the source units = {{ {data.name} = "1" }}.'
        )
        return 1.0
    return factor


def _times(data: FileVariable, points: Points, is_beside_sst: bool) -> dict[str, np.ndarray]:
    """A daily map that is dated at midnight, as NSIDC's is, is of the day that begins then."""
    time = find_coordinate(data, "time", points)
    columns = times_of_means(time, points, stated_period(data.file) or DAY * is_beside_sst)
    if not (is_beside_sst or data.file.find(time.text("bounds"))):
        begins = (columns["period"] == DAY) & (columns["time"] % DAY == 0) & (columns["time"] != NO_TIME)
        columns["time"] = columns["time"] + begins * (DAY // 2)
    return columns


def _flagged(file: ObservationFile, points: Points) -> np.ndarray:
    """Each release numbers its flags anew, so they are judged by their meanings."""
    refused = np.zeros(points.size, bool)
    for flag in filter(None, map(file.find, _FLAGS)):
        meanings, has_bits = flag.text("flag_meanings").lower().split(), "flag_masks" in flag.spellings
        codes = np.ravel(flag.attribute("flag_masks" if has_bits else "flag_values", []))
        if not meanings or len(meanings) != codes.size or codes.dtype.kind not in "iuf":
            if file.reading.flag(flag.name) is None:
                file.reading.warn(
                    f"The flag {flag.name} does not say what each value means, and is ignored. "
                    "Give its good values, or false, in the source's flags."
                )
            continue
        bad = {meaning: int(code) for meaning, code in zip(meanings, codes, strict=True) if _UNUSABLE.match(meaning)}
        if bad and format_flag(file, flag.name, f"not {' '.join(bad)}"):
            values = points.take(flag)
            if has_bits:
                refused |= np.nan_to_num(values).astype(np.int64) & np.bitwise_or.reduce(list(bad.values())) != 0
            else:
                refused |= np.isin(values, list(bad.values()))
    return refused
