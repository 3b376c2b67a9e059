import cftime
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from observation_files import seconds

from parda.errors import InputError
from parda.formats.times import decode_times
from parda.observations.records import NO_TIME


@pytest.mark.parametrize(
    ("value", "units", "calendar", "date"),
    [
        (0.4999999, "days since 1950-01-01 00:00:00 UTC", "", "1950-01-01T12:00"),
        (-1.6, "seconds since 1970-01-01T00:00:00Z", "gregorian", "1969-12-31T23:59:58"),
        (1, "Hours since 2000-1-1 6:30 -05:30", "standard", "2000-01-01T13:00"),
        (17067072, "hours since 1-1-1 00:00:0.0", "standard", "1948-01-01"),
        (2451545, "days since -4713-01-01 12:00", "standard", "2000-01-01T12:00"),
        (366, "hour since 0000-01-01 00:00:00", "standard", "0000-01-16T06:00"),
        (334, "days since 1-1-1", "standard", "0001-12-01"),
        (180, "days since 0001-01-01", "360_day", "0001-07-01"),
        (59.5, "days since 2001-01-01", "360_day", "2001-02-28T23:59:59"),
        (59, "days since 2000-01-01", "NOLEAP", "2000-03-01"),
        (13.5, "months since 1955-01-01", "standard", "1956-02-15T12:00"),
        (0.25, "days since 19500101T000000Z", "", "1950-01-01T06"),
        (0, "days since 1950-01-01 1230", "", "1950-01-01T12:30"),
        (1, "seconds_since_01-JAN-1970 00:00:00", "", "1970-01-01T00:00:01"),
        (1, "days since January 31, 1950", "", "1950-02-01"),
        (0, "days since 2000-01-01", "julian", "2000-01-01"),
        (1500e6, "nanoseconds since 2020-01-01", "proleptic_gregorian", "2020-01-01T00:00:02"),
    ],
)
def test_known_dates(value, units, calendar, date):
    assert decode_times(value, units, calendar) == seconds(date)


@pytest.mark.parametrize("calendar", ["standard", "proleptic_gregorian", "julian", "noleap", "all_leap", "360_day"])
@pytest.mark.parametrize("origin", ["0001-01-01", "1900-03-01 06:00"])
def test_fields_agree_with_cftime_and_order_is_kept(calendar, origin):
    hours = np.sort(np.random.default_rng(0).integers(0, 2100 * 8760, 1000))
    times = decode_times(hours, f"hours since {origin}", calendar)
    assert (np.diff(times) >= 0).all()
    for time, date in zip(times, cftime.num2date(hours, f"hours since {origin}", calendar), strict=True):
        if (date.month, date.day) not in ((2, 29), (2, 30)):
            assert time == seconds(date.isoformat())


def test_missing_and_absurd_values_have_no_time():
    assert decode_times([np.nan, np.inf, 9.9e36, 0], "days since 1970-01-01").tolist() == 3 * [NO_TIME] + [0]


@pytest.mark.parametrize(
    ("units", "calendar"),
    [
        ("days", ""),
        ("moons since 2000-01-01", ""),
        ("days since 2000-13-01", ""),
        ("days since 2000-01-01", "mars"),
        ("days since 2001-02-29", ""),
        ("days since 1950-001", ""),
        ("days since 1950-01-01 25:00", ""),
        ("days since 01-02-1950", ""),
    ],
)
def test_unknown_units_and_calendars_are_refused(units, calendar):
    with pytest.raises(InputError, match=r"^a\.nc: time has"):
        decode_times(0, units, calendar, "a.nc: time")


def test_julian_instants_are_thirteen_days_on():
    assert decode_times(2456567.25, "days since -4713-01-01", "julian", instants=True) == seconds("2013-10-01T06")
    assert decode_times(0, "days since 1917-10-25", "julian", instants=True) == seconds("1917-11-07")


@settings(derandomize=True, deadline=None, database=None)
@given(
    st.datetimes(min_value=np.datetime64("1600", "s").item()),
    st.sampled_from(["%Y-%m-%d %H:%M:%S", "%Y%m%dT%H%M%S", "%Y/%m/%dT%H:%M:%S.0", "%d-%b-%Y %H:%M:%S"]),
    st.sampled_from([("", 0), ("Z", 0), (" UTC", 0), ("+05:30", 19800), (" -0300", -10800)]),
    st.integers(0, 10**6),
)
def test_any_origin_in_any_spelling(origin, form, zone, minutes):
    expected = seconds(origin.replace(microsecond=0)) - zone[1] + 60 * minutes
    assert decode_times(minutes, f"minutes since {origin.strftime(form)}{zone[0]}") == expected


@settings(derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from(["days", "months", "ns"]),
    st.text("0123456789-:+ Tz.", max_size=20),
    st.sampled_from(["standard", "julian", "360_day"]),
    st.lists(st.floats(), max_size=3),
)
def test_any_units_give_times_or_one_refusal(unit, origin, calendar, values):
    try:
        times = decode_times(values, f"{unit} since {origin}", calendar, "here")
    except InputError as error:
        assert str(error).startswith("here has the units")
    else:
        assert times.dtype == np.int64 and (times[np.isnan(values)] == NO_TIME).all()
