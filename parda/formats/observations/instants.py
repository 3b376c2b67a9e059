"""The times of observations, from a CF time variable, from text, or from EPIC's pair of numbers."""

import re
from datetime import UTC, datetime
from typing import Any

import numpy as np

from parda.errors import InputError
from parda.formats.netcdf import read_text, read_values
from parda.formats.observations.netcdf_file import FileVariable, ObservationFile
from parda.formats.times import decode_times, origin_year
from parda.observations.records import NO_TIME
from parda.settings.inputs import DAY

_EPIC_DAYS = "days since -4713-01-01"  # its Julian day begins at midnight


def read_instants(variable: FileVariable, index: Any = ..., like: FileVariable | None = None) -> np.ndarray:
    """Seconds since 1970, or NO_TIME. Bounds take their units and calendar from the axis given as `like`."""
    axis, file = like or variable, variable.file
    zone = axis.text("time_zone") or axis.text("timezone")
    is_utc = re.fullmatch(r"utc?|gmt|z|[-+0:]*", zone.lower()) and not re.search(r"\blocal\b", axis.about("long_name"))
    if not is_utc and not file.reading.units(axis.name):
        file.reading.warn(
            f"{axis.name} may be in local time, but is taken as its units give it. "
            f'State its zone in the source\'s units: {{ {axis.name} = "hours since 2000-01-01 00:00 +10:00" }}.'
        )
    if variable.is_text:
        return _from_text(variable, index)
    numbers = read_values(variable.stored, index, valid_range=False)
    if axis.units.lower() == "true julian day" and (clock := file.find(f"{axis.name}2")) and clock.shape == axis.shape:
        file.reading.take(clock.name, "time", "ms")
        return decode_times(numbers + read_values(clock.stored, index, valid_range=False) / (1000 * DAY), _EPIC_DAYS)
    return decode_times(numbers, axis.units, _calendar(axis, numbers), axis.where, instants=True)


def _calendar(axis: FileVariable, numbers: np.ndarray) -> str:
    calendar = axis.text("calendar") or axis.text("calendar_type")
    if calendar.lower() != "julian" or (origin_year(axis.units) or 0) < 1583:
        return calendar
    # With a modern origin, the maker may have meant no more than a count of days.
    if axis.file.reading.units(axis.name):
        return "standard"
    times = decode_times(numbers, axis.units, "standard", axis.where)
    start = stated_time(axis.file, "time_coverage_start")
    if start != NO_TIME and (np.abs(times[times != NO_TIME].min(initial=2**62) - start) <= DAY):
        return "standard"
    axis.file.reading.warn(
        f"{axis.name} has the Julian calendar, whose origin in {axis.units!r} falls about 13 days after ours, and is "
        f'read so. If ours was meant, give the source units = {{ {axis.name} = "{axis.units}" }}.'
    )
    return calendar


def stated_time(file: ObservationFile, attribute: str) -> int:
    return _from_iso(file.text(attribute))


def _from_iso(text: str) -> int:
    try:
        time = datetime.fromisoformat(text.upper().removesuffix("UTC").strip())
        return round((time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp())
    except (ValueError, OverflowError):
        return NO_TIME


def _from_text(variable: FileVariable, index: Any) -> np.ndarray:
    texts = read_text(variable.stored, index)
    distinct, inverse = np.unique(texts, return_inverse=True)
    times = np.array([_from_iso(text.decode(errors="replace")) for text in distinct], np.int64)
    if distinct.size and distinct[-1] and (times == NO_TIME).all():
        example = distinct[-1].decode(errors="replace")[:40]
        raise InputError(f"{variable.where} holds times such as {example!r}. Write them as 2013-10-01T06:00:00Z.")
    return times[inverse].reshape(texts.shape)
