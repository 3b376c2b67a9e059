"""Sea surface salinity from SMAP and SMOS: swaths (L2) and maps (L3, L4)."""

import re
from collections.abc import Iterator

import numpy as np

from parda.errors import InputError
from parda.formats.observations.coordinates import find_coordinate, has_levels, positions
from parda.formats.observations.flags import DescribedFlags, format_flag, refused_by_bits, refused_by_source
from parda.formats.observations.netcdf_file import FileVariable, ObservationFile
from parda.formats.observations.periods import covered_period, stated_period, times_of_means
from parda.formats.observations.platforms import platform_of_file, platforms
from parda.formats.observations.points import Points, in_units, present_values, read_numbers, read_valid
from parda.formats.times import decode_times, is_time_units
from parda.observations.records import Status, Variable, new_records, reject
from parda.settings.inputs import DAY

_OF_ONE_MISSION = {"smap_sss": "SMAP", "sss_smap": "SMAP", "sss_corr": "SMOS"}
_OF_ANY = ("sss", "sea_surface_salinity", "sos")
_MISSION = re.compile(r"smap|smos|aquarius")
_ERRORS = ("{}_uncertainty", "{}_unc", "sigma_{}", "{}_random_error", "{}_error", "e{}")
# The bits that make a retrieval unusable. JPL's: the overall verdict, land and ice.
# Remote Sensing Systems': no retrieval, land, ice, glint of sun, moon or galaxy, and a poor fit.
_BAD_BITS = {"smap_sss": ("quality_flag", 0b1_1000_0001), "sss_smap": ("iqc_flag", 0b111_1111_1111)}
_WORST_SMOS_QUALITY = 150  # an index that grows as a retrieval gets worse


def _salinity(file: ObservationFile) -> FileVariable | None:
    if file.find(*_OF_ONE_MISSION):
        return file.choose("sss", _OF_ONE_MISSION)
    # In situ files that were matched with a satellite name it too.
    is_product = _MISSION.search(file.description) and not file.text("featuretype")
    return file.choose("sss", _OF_ANY) if is_product and not has_levels(file) else None


def recognises(file: ObservationFile) -> bool:
    return _salinity(file) is not None


def read(file: ObservationFile) -> Iterator[np.ndarray]:
    data, reading = _salinity(file), file.reading
    assert data is not None
    named = [mission for name, mission in _OF_ONE_MISSION.items() if file.find(name)]
    mission = "+".join(dict.fromkeys(named or _MISSION.findall(file.description))).upper()
    reading.format = f"{mission} salinity"
    error = file.find(*(pattern.format(data.name) for pattern in _ERRORS))
    if error is None and not (reading.source and "salinity" in reading.source.errors):
        reading.warn(
            f"{data.name} comes without its uncertainty, and the default is that of a salinity measured in the water. "
            "Give the source errors = { salinity = ... }."
        )
    for points, values in present_values(data, in_units("salinity")):
        reading.take(data.name, "sss", data.units)
        records = new_records(
            points.size,
            variable=Variable.SALINITY,
            value=values,
            platform=platforms(file, points, default=platform_of_file(file, ["platform"]) or mission.encode()),
            **positions(data, points),
            **_times(data, points),
        )
        if error is not None:
            reading.take(error.name, "error", error.units)
            records["error"] = points.take(error, in_units("salinity", difference=True))
        reject(records, _refused(data, points) | np.isnan(points.take(data, read_valid)), Status.QUALITY_FLAG)
        yield records


def _times(data: FileVariable, points: Points) -> dict[str, np.ndarray]:
    file = data.file
    time = None if file.named("time") else file.find("row_time", "Mean_acq_time")
    if time is None:
        time = find_coordinate(data, "time", points)
        return times_of_means(time, points, (covered_period(file) or stated_period(file)) if time.size == 1 else 0)
    numbers = points.take(time)
    if is_time_units(time.units):
        units = time.units
    elif time.name.lower() == "mean_acq_time":
        units = "days since 2000-01-01"
    else:
        year, day = file.text("rev_start_year"), file.text("rev_start_day_of_year")
        if not re.fullmatch(r"\d{4} \d{1,3}", f"{year} {day}", re.ASCII):
            raise InputError(
                f"{time.where} counts from a day that REV_START_YEAR and REV_START_DAY_OF_YEAR do not give. "
                "Use a file that has them, or give its units in the source."
            )
        units = f"seconds since {np.datetime64(year, 'D') + np.timedelta64(int(day) - 1, 'D')}"
        rows = read_numbers(time)
        first = next(iter(rows[rows >= 0]), 0)
        numbers = np.where(numbers < first - DAY / 2, numbers + DAY, numbers)  # an orbit may pass midnight
    file.reading.take(time.name, "time", time.units)
    return {"time": decode_times(numbers, units, where=time.where)}


def _refused(data: FileVariable, points: Points) -> np.ndarray:
    file = data.file
    name, mask = _BAD_BITS.get(data.name.lower(), (f"Dg_quality_{data.name}", 0))
    if file.find(name) is None:
        refused = DescribedFlags(file).refuse_data(data, "salinity", points)
        is_swath = file.find("row_time", "Mean_acq_time", "cellat") is not None
        if is_swath and not file.reading.flags and file.reading.flag(name) is None:
            file.reading.warn(f"There is no {name}, so bad retrievals pass. Fetch the files with it.")
        return refused
    refused = refused_by_source(data, points)
    if mask:
        return refused | refused_by_bits(file, points, name, mask)
    if (quality := format_flag(file, name, f"below {_WORST_SMOS_QUALITY}")) is not None:
        refused |= ~(points.take(quality) < _WORST_SMOS_QUALITY)
    return refused
