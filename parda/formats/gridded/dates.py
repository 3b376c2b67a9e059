"""When a gridded variable's records are valid, also where the file gives no CF time or only part of a date."""

from typing import NamedTuple

import netCDF4
import numpy as np

from parda.errors import InputError
from parda.formats.netcdf import attribute, describe, find_variable, read_values, text_attribute
from parda.formats.times import (
    decode_times,
    in_year,
    is_time_units,
    origin_year,
    read_times,
    time_of_year,
    time_units,
)
from parda.observations.records import NO_TIME
from parda.settings.inputs import DAY, BackgroundSettings

_YEAR = 365 * DAY
_NEMO_CALENDARS = ("proleptic_gregorian", "noleap", "360_day")
ASK_FOR_EPOCH = "Set background.epoch to the date of the model's time 0"


class Dates(NamedTuple):
    """In seconds since 1970."""

    times: np.ndarray | None  # None for a single record with no date
    may_be: tuple[tuple[int, int], ...] = ()  # the spans in which a record lies, if its file leaves that open
    season: np.ndarray | None = None  # of a climatology: each record's `time_of_year`


def record_dates(
    variable: netCDF4.Variable, time: netCDF4.Variable | None, records: int, settings: BackgroundSettings | None = None
) -> Dates:
    """`time` is the variable's time coordinate. `settings` may give the epoch and the calendar that a file lacks."""
    epoch, calendar = (settings.epoch, settings.calendar) if settings else (None, None)
    if records == 1 and (dates := _nemo_date(variable.group(), calendar)):
        return dates
    if time is not None and time.size == records:
        if is_time_units(time_units(time, epoch)):
            times = read_times(time, epoch=epoch, calendar=calendar).reshape(-1)
            if not (times == NO_TIME).any():
                return Dates(times, season=_season(time, times))
            if records > 1:
                raise InputError(f"{describe(time)} has missing values. Give every record a time.")
        elif records > 1 and time.name.lower() == "month" and np.isin(months := read_values(time), range(1, 13)).all():
            times = decode_times(months - 0.5, "months since 1970-01-01")
            return Dates(times, season=times)
    if records == 1:
        return Dates(None)
    cure = "Add a time coordinate with units such as 'days since 1950-01-01'"
    if time is not None and settings and not epoch and is_time_units(f"{text_attribute(time, 'units')} since 2000"):
        cure = ASK_FOR_EPOCH
    raise InputError(f"{describe(variable)} has {records} records but no times for them. {cure}, or keep one record.")


def states_day_only(dataset: netCDF4.Dataset) -> bool:
    """Whether this is NEMO's assimilation background, which does not say at what time of its day it was written."""
    return find_variable(dataset, "rdastp") is not None and find_variable(dataset, "ndastp") is None


def _season(time: netCDF4.Variable, times: np.ndarray) -> np.ndarray | None:
    """CF marks a climatology by an attribute, Ferret by another, and COARDS by the year 0."""
    in_year_0 = origin_year(text_attribute(time, "units")) == 0 and times.max() < in_year(np.zeros(1, int), 1)[0]
    if not (in_year_0 or any(attribute(time, name) is not None for name in ("climatology", "modulo"))):
        return None
    bounds = time.group().variables.get(text_attribute(time, "climatology"))
    if bounds is not None and bounds.shape == (times.size, 2):
        # A record is often labelled with its month's first day, but stands for the middle.
        ends = read_times(bounds, like=time)
        first, last = time_of_year(ends).T
        length = (last - first) % _YEAR
        if (ends != NO_TIME).all() and (length > 0).all():
            return (first + length // 2) % _YEAR
    return time_of_year(times)


def _nemo_date(dataset: netCDF4.Dataset, calendar: str | None) -> Dates | None:
    """The date of a restart (`ndastp`) or of an assimilation background (`rdastp`), written as YYYYMMDD.

    It is the day of the last step, so a state at midnight bears the day that has ended, and NEMO does not write down
    which calendar says what day follows.
    """

    def scalar(name: str) -> float:
        variable = find_variable(dataset, name)
        return float(np.nan_to_num(read_values(variable).item())) if variable is not None and variable.size == 1 else 0

    def after(seconds: float, calendar: str) -> int | None:
        try:
            return int(decode_times(seconds, f"seconds since {date // 10_000:04}-{month:02}-{day:02}", calendar))
        except InputError:
            return None

    date = int(scalar("ndastp") or scalar("rdastp"))
    month, day = date // 100 % 100, date % 100
    calendars = [name for name in ([calendar] if calendar else _NEMO_CALENDARS) if after(0, name) is not None]
    if date <= 0 or not calendars:
        return None
    if states_day_only(dataset):
        start = after(0, calendars[0]) or 0
        ends = {after(DAY, name) or 0 for name in calendars}
        return Dates(np.array([start]), ((start, start + DAY), *((end, end) for end in sorted(ends))))

    # As daymod.F90 reads it: the run began at the time of day `ntime`, and the fraction of `adatrj` has passed since.
    hour, minute = divmod(int(scalar("ntime")), 100)
    began, days = 3600 * hour + 60 * minute, scalar("adatrj")
    passed = 60 * round(days % 1 * 1440)
    clocks = [began + passed]
    if began and abs(scalar("kt") * scalar("rdt") / DAY - days) < 1e-4:
        # Unless nn_rstctl = 2, `adatrj` counts from step 0, which need not have been at `ntime`.
        clocks += [passed, began]
    clocks = [clock % DAY or DAY for clock in clocks]

    def began_a_year(calendar: str) -> bool:
        return bool(time_of_year(np.array(after(clocks[0] - round(days * DAY), calendar))) == 0)

    calendars.sort(key=lambda name: not began_a_year(name))
    times = list(dict.fromkeys(after(clock, name) or 0 for name in calendars for clock in clocks))
    return Dates(np.array(times[:1]), tuple((time, time) for time in times) if times[1:] else ())
