"""Sea surface temperature: GHRSST swaths (L2P), collated maps (L3) and analyses (L4), and plain maps."""

import re
from collections.abc import Iterator

import numpy as np

from parda.errors import InputError
from parda.formats.observations.coordinates import (
    HORIZONTAL,
    coordinate_candidates,
    find_coordinate,
    has_levels,
    positions,
)
from parda.formats.observations.flags import DescribedFlags, format_flag, refused_by_bits, refused_by_source
from parda.formats.observations.netcdf_file import FileVariable, ObservationFile
from parda.formats.observations.periods import stated_period, times_of_means
from parda.formats.observations.platforms import platform_of_file, platforms
from parda.formats.observations.points import Points, in_units, present_values, read_valid
from parda.formats.times import unit_seconds
from parda.observations.records import NO_TIME, Status, Variable, new_records, reject
from parda.settings.inputs import DAY

MAPS = ("SST map", "GHRSST analysis")
_LOWEST_QUALITY = 4  # "acceptable"; 5 is "best"
_NOT_OPEN_SEA = 0b11110  # land, ice, lake and river, in l2p_flags and in an analysis's mask
_read_difference = in_units("temperature", difference=True, default="K")


def _retrievals(file: ObservationFile) -> FileVariable | None:
    if (usual := file.find("sea_surface_temperature")) is None:
        return None
    is_marked = (
        file.find("sst_dtime", "quality_level", "sses_bias", "sses_standard_deviation", "l2p_flags")
        or re.match(r"l2p|l3[ucs]", file.about("processing_level"))
        or (len(usual.shape) > 1 and ("gds_version_id" in file.spellings or "skin" in usual.text("standard_name")))
    )
    return file.choose("sst", [usual.name]) if is_marked else None


def _map(file: ObservationFile) -> FileVariable | None:
    """An SST field on longitude and latitude axes, in a file that is not a model's."""
    data = file.choose("sst", ("analysed_sst", "sst", "sea_surface_temperature"))
    if data is None or has_levels(file):
        return None
    axes = [next(iter(coordinate_candidates(data, axis)), None) for axis in HORIZONTAL]
    dimensions = {axis.dimensions[0] for axis in axes if axis is not None and len(axis.dimensions) == 1}
    is_map = len(dimensions & set(data.dimensions)) == 2 and not file.text("featuretype")
    return data if is_map or data.name.lower() == "analysed_sst" else None


def recognises(file: ObservationFile) -> bool:
    return _retrievals(file) is not None or _map(file) is not None


def read(file: ObservationFile) -> Iterator[np.ndarray]:
    retrievals, reading = _retrievals(file), file.reading
    data = retrievals or _map(file)
    assert data is not None
    analysed = data.name.lower() == "analysed_sst"
    reading.format = "GHRSST retrievals" if retrievals else MAPS[analysed]
    platform = platform_of_file(file, ("id",) if analysed else ("platform", "id"))
    described = None if retrievals or analysed else DescribedFlags(file)
    for points, values in present_values(data, in_units("temperature", valid_range=True)):
        reading.take(data.name, Variable.SST, data.units)
        records = new_records(points.size, variable=Variable.SST, value=values, **positions(data, points))
        records["platform"] = platforms(file, points, default=platform) if file.named("platform") else platform
        time = find_coordinate(data, "time", points)
        if retrievals is None:
            period = stated_period(file) or (DAY if analysed else 0)
            for name, column in times_of_means(time, points, period).items():
                records[name] = column
        else:
            records["time"] = _pixel_times(time, points)
            _apply_pixel_statistics(data, points, records)
        if described:
            refused = described.refuse_data(data, "temperature", points)
        else:
            refused = refused_by_bits(file, points, "mask" if analysed else "l2p_flags", _NOT_OPEN_SEA)
            refused |= refused_by_source(data, points)
        reject(records, refused, Status.QUALITY_FLAG)
        yield records


def _pixel_times(time: FileVariable, points: Points) -> np.ndarray:
    file, reference = time.file, points.times(time)
    offset = file.find("sst_dtime")
    if offset is None:
        if time.size == 1:
            file.reading.warn("There is no sst_dtime, so every pixel gets the file's reference time.")
        return reference
    units = offset.units or "s"
    step = unit_seconds(units.split()[0])
    if step is None:
        raise InputError(f"{offset.where} has the units {units!r}. Give it in seconds.")
    file.reading.take(offset.name, "time after the reference", units)
    seconds = np.round(points.take(offset, read_valid) * step)
    known = (np.abs(seconds) < 1e12) & (reference != NO_TIME)
    return np.where(known, reference + np.where(known, seconds, 0).astype(np.int64), NO_TIME)


def _apply_pixel_statistics(data: FileVariable, points: Points, records: np.ndarray) -> None:
    """Subtract each pixel's bias, take its standard deviation as the error, and heed its quality."""
    file, reading = data.file, data.file.reading
    if (bias := file.find("sses_bias")) is not None:
        reading.take(bias.name, "bias", bias.units)
        records["value"] -= np.nan_to_num(points.take(bias, _read_difference))
    if (deviation := file.find("sses_standard_deviation")) is not None:
        reading.take(deviation.name, "error", deviation.units)
        records["error"] = points.take(deviation, _read_difference)
    if (quality := format_flag(file, "quality_level", (_LOWEST_QUALITY, 5))) is not None:
        reject(records, ~(points.take(quality) >= _LOWEST_QUALITY), Status.QUALITY_FLAG)
    elif reading.flag("quality_level") is None and not reading.flags_of(data.name):
        reading.warn(
            "There is no quality_level, so cloudy pixels pass as SST. Fetch the files with it, "
            "or name another flag in the source's flags."
        )
