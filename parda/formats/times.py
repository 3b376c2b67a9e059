"""CF times in any calendar as whole seconds since 1970-01-01 UTC, proleptic Gregorian.

Model calendars, and dates before October 1582 in the standard one, keep their year, month, day and
time of day. A day that does not exist, such as 30 February, becomes the last second of its month,
so order is never reversed. cftime knows the calendars; it is asked about days, not about each value.
"""

import functools
import re
import warnings
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any, NamedTuple

import cftime
import netCDF4
import numpy as np
from numpy.typing import ArrayLike

from parda.errors import InputError
from parda.formats.netcdf import describe, read_values, text_attribute
from parda.observations.records import NO_TIME
from parda.settings.inputs import DAY

# How parda's own files label a time.
TIME_ATTRIBUTES = {
    "standard_name": "time",
    "units": "seconds since 1970-01-01 00:00:00",
    "calendar": "proleptic_gregorian",
}
_LONGEST = 1e13  # seconds; about 300,000 years

_UNIT_SECONDS = {
    spelling: seconds
    for seconds, spellings in {
        1e-9: "ns nanosecond",
        1e-6: "us microsecond",
        1e-3: "ms msec millisecond",
        1: "s sec second",
        60: "min minute",
        3600: "h hr hour",
        DAY: "d day",
        7 * DAY: "week",
    }.items()
    for spelling in spellings.split()
}
_UNIT_MONTHS = {"month": 1, "year": 12, "yr": 12}
_MONTH_NAMES = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAMED_MONTH = rf"(?P<month>{'|'.join(_MONTH_NAMES)})[a-z]*"
_DATES = (
    r"(?P<year>[-+]?\d{1,4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
    rf"(?P<day>\d\d?)[- ]{_NAMED_MONTH}[- ](?P<year>\d{{4}})",
    rf"{_NAMED_MONTH} (?P<day>\d\d?),? (?P<year>\d{{4}})",
    r"(?P<year>[-+]?\d{1,4})(?:[-/](?P<month>\d\d?))?(?P<day>)(?![-/.\d])",
)
_CLOCKS = (
    r"(?:[t _](?P<hour>\d\d?)(?::(?P<minute>\d\d?)(?::(?P<second>\d\d?(?:\.\d*)?))?)?)?",
    r"[t _]?(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d(?:\.\d*)?)?",
)
# A zone may go without its sign only after a time of day.
_ZONE = (
    r" ?(?:z|utc|gmt|ut|\(utc\))? ?"
    r"(?:(?P<sign>(?(hour)[-+ ]|[-+]))(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?)?(?: utc)?"
)
_UNITS = re.compile(r"(?:julian |decimal )?(?P<unit>[a-z]+)[ _](?:since|after|from)[ _](?P<origin>.{1,60})")
# What `cdo -a` writes: the date itself, as a number.
_ABSOLUTE = re.compile(r"(?P<unit>day|month|year) as %Y(%m(%d)?)?(\.%f)?", re.IGNORECASE)

_CALENDARS = {
    spelling: calendar
    for calendar, spellings in {
        "standard": ("gregorian", ""),
        "proleptic_gregorian": ("utc", "tai"),
        "julian": (),
        "noleap": ("no_leap", "365_day", "365_days", "365d"),
        "all_leap": ("366_day", "366_days", "366d"),
        "360_day": ("360_days", "360d"),
    }.items()
    for spelling in (calendar, *spellings)
}
# Julian day numbers, by which cftime counts the days of the real calendars.
_EPOCH, _REFORM = 2_440_588, 2_299_161


class _Origin(NamedTuple):
    unit: str
    year: int
    month: int
    day: int
    seconds: float  # after that day's midnight in UTC; NaN for a time of day that does not exist


@functools.lru_cache(maxsize=256)
def _parse(units: str) -> _Origin | None:
    if (parts := _UNITS.fullmatch(" ".join(units.lower().split()))) is None:
        return None
    forms = (re.fullmatch(date + clock + _ZONE, parts["origin"], re.ASCII) for date in _DATES for clock in _CLOCKS)
    if (origin := next(filter(None, forms), None)) is None:
        return None
    hour, minute, second, zone_hour, zone_minute = (
        float(origin[field] or 0) for field in ("hour", "minute", "second", "zone_hour", "zone_minute")
    )
    zone = (3600 * zone_hour + 60 * zone_minute) * (-1 if origin["sign"] == "-" else 1)
    possible = hour <= 24 and zone_hour <= 14 and max(minute, zone_minute) < 60 and second < 61
    month = _MONTH_NAMES.index(origin["month"]) + 1 if origin["month"] in _MONTH_NAMES else int(origin["month"] or 1)
    clock = 3600 * hour + 60 * minute + second - zone if possible else np.nan
    return _Origin(parts["unit"], int(origin["year"]), month, int(origin["day"] or 1), clock)


def iso_time(seconds: int) -> str:
    """As messages give it: in UTC, without the Z."""
    return str(np.datetime64(int(seconds), "s"))


def utc_stamp(seconds: int) -> str:
    """As stored files and other programs get it."""
    return f"{iso_time(seconds)}Z"


def is_time_units(units: str) -> bool:
    """Whether the text has the form "days since 1950-01-01", or "day as %Y%m%d.%f"."""
    return _parse(units) is not None or _ABSOLUTE.fullmatch(units) is not None


def unit_seconds(unit: str) -> float | None:
    """The length of a unit of time such as "hours"; None if it is no such unit."""
    unit = unit.strip().lower()
    return _UNIT_SECONDS.get(unit) or _UNIT_SECONDS.get(unit.removesuffix("s"))


def origin_year(units: str) -> int | None:
    return None if (origin := _parse(units)) is None else origin.year


def decode_times(
    values: ArrayLike, units: str, calendar: str = "standard", where: str = "time", *, instants: bool = False
) -> np.ndarray:
    """Seconds since 1970 as int64, to the nearest second; NO_TIME for NaN. `where` begins any message.

    Months and years as units are calendar months and years. With `instants`, the Julian calendar is the real one,
    13 days behind ours, and not a model's.
    """
    if (name := _CALENDARS.get(calendar.strip().lower())) is None:
        raise InputError(
            f"{where} has the unknown calendar {calendar!r}. "
            "Use standard, proleptic_gregorian, julian, noleap, all_leap or 360_day."
        )
    unreadable = InputError(
        f"{where} has the units {units!r}, which give no date. Set them to the form 'days since 1950-01-01 00:00:00'."
    )
    if absolute := _ABSOLUTE.fullmatch(units):
        return _decode_absolute(np.asarray(values, np.float64), absolute["unit"].lower(), name, where)
    if (origin := _parse(units)) is None or np.isnan(origin.seconds):
        raise unreadable
    step, step_months = unit_seconds(origin.unit), _UNIT_MONTHS.get(origin.unit.removesuffix("s"), 0)
    if not (step or step_months):
        raise unreadable
    year = origin.year + (origin.year < 0 and name in ("standard", "julian"))  # 1 BC is written -1

    offsets = np.asarray(values, np.float64)
    known = np.abs(offsets) < _LONGEST / (step or step_months * 31 * DAY)
    offsets = np.where(known, offsets, 0)
    try:
        start: Any = _day_number(year, origin.month, origin.day, name)
    except ValueError:
        raise unreadable from None
    if step:
        elapsed = offsets * step
    else:
        whole, fraction = np.divmod(offsets * step_months, 1)
        months = 12 * year + origin.month - 1 + whole.astype(np.int64)
        first, following = _for_distinct(
            lambda month: _day_number(month // 12, month % 12 + 1, 1, name), np.stack([months, months + 1])
        )
        start, elapsed = first + origin.day - 1, fraction * (following - first) * DAY
    seconds = start * DAY + np.floor(elapsed + origin.seconds + 0.5).astype(np.int64)

    is_real = name == "proleptic_gregorian" or (name == "julian" and instants)
    if is_real or (name == "standard" and (seconds >= _REFORM * DAY)[known].all()):
        return np.where(known, seconds - _EPOCH * DAY, NO_TIME)
    return np.where(known, _same_date(seconds, name), NO_TIME)


def _decode_absolute(values: np.ndarray, unit: str, calendar: str, where: str) -> np.ndarray:
    times = np.full(values.shape, NO_TIME)
    for whole in np.unique(np.floor(values[np.abs(values) < 1e9])).astype(int).tolist():
        digits = whole * {"day": 1, "month": 100, "year": 10_000}[unit] + {"day": 0, "month": 1, "year": 101}[unit]
        since = f"{unit}s since {digits // 10_000:04}-{digits // 100 % 100:02}-{digits % 100:02}"
        chosen = np.floor(values) == whole
        times[chosen] = decode_times(values[chosen] - whole, since, calendar, where)
    return times


@functools.lru_cache(maxsize=256)
def _day_number(year: int, month: int, day: int, calendar: str) -> int:
    with warnings.catch_warnings(action="ignore", category=cftime.CFWarning):  # of the year 0, which CF lacks
        return cftime.datetime(year, month, day, calendar=calendar, has_year_zero=True).toordinal()


def _for_distinct(function: Callable[[int], Any], numbers: np.ndarray) -> np.ndarray:
    distinct, inverse = np.unique(numbers, return_inverse=True)
    return np.array([function(number) for number in distinct.tolist()], np.int64)[inverse].reshape(numbers.shape)


def _same_date(seconds: np.ndarray, calendar: str) -> np.ndarray:
    """From seconds since a calendar's day 0 to those since 1970 of the Gregorian date with the same fields."""

    def month_and_day(number: int) -> int:
        date = cftime.datetime.fromordinal(number, calendar=calendar, has_year_zero=True)
        return 32 * (12 * (date.year - 1970) + date.month - 1) + date.day - 1

    days, clock = np.divmod(seconds, DAY)
    with warnings.catch_warnings(action="ignore", category=cftime.CFWarning):
        month, day = np.divmod(_for_distinct(month_and_day, np.asarray(days)), 32)
    first, following = ((month + n).astype("M8[M]").astype("M8[s]").astype(np.int64) for n in (0, 1))
    return np.minimum(first + day * DAY + clock, following - 1)


def since_epoch(unit: str, epoch: datetime) -> str:
    return f"{unit} since {epoch.astimezone(UTC).replace(tzinfo=None, microsecond=0).isoformat()}"


def time_units(axis: netCDF4.Variable, epoch: datetime | None = None) -> str:
    """The units. If they are only "days" or the like, with `epoch`, or else with the date that the file names."""
    units = text_attribute(axis, "units")
    if not unit_seconds(units):
        return units
    if epoch:
        return since_epoch(units, epoch)
    # Veros and Ferret have an attribute for it, and UCLA's ROMS says "Time since 2000/01/01".
    origins = text_attribute(axis, "time_origin"), text_attribute(axis, "long_name").partition(" since ")[2]
    return next(filter(is_time_units, (f"{units} since {origin}" for origin in origins)), units)


def read_times(
    variable: netCDF4.Variable,
    index: Any = ...,
    like: netCDF4.Variable | None = None,
    *,
    epoch: datetime | None = None,
    calendar: str | None = None,
) -> np.ndarray:
    """A time variable, decoded. Bounds take their units and calendar from the axis given as `like`.

    `epoch` and `calendar` serve an axis that does not state its own.
    """
    axis = variable if like is None else like
    units = time_units(axis, epoch)
    calendar = text_attribute(axis, "calendar") or text_attribute(axis, "calendar_type") or calendar
    usual = "standard" if units == text_attribute(axis, "units") else "proleptic_gregorian"
    return decode_times(read_values(variable, index, valid_range=False), units, calendar or usual, describe(axis))


def time_of_year(times: np.ndarray) -> np.ndarray:
    """The same month, day and time of day in 1970, and so seconds since New Year."""
    return in_year(times, 1970)


def in_year(times: np.ndarray, year: int) -> np.ndarray:
    """The same month, day and time of day in another year. 29 February may become 1 March."""
    months = times.astype("M8[s]").astype("M8[M]")
    moved = (months.astype(np.int64) % 12 + 12 * (year - 1970)).astype("M8[M]")
    return times + (moved.astype("M8[s]") - months.astype("M8[s]")).astype(np.int64)
