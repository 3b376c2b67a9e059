"""Times without a CF epoch, NEMO's dates, and climatologies."""

from datetime import UTC, datetime

import cases
import netCDF4
import numpy as np
import pytest
from formats.gridded.samples import cf_variables, save

from parda.errors import InputError
from parda.formats.gridded.catalogue import read_catalogue
from parda.formats.times import iso_time
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.settings.case import Case
from parda.settings.inputs import BackgroundSettings
from parda.workflow.inputs import load_background


def series(values, name="time", warming=None, **labels):
    """The n-th state is n kelvins warmer than the first."""
    variables = cf_variables()
    for key, rate in (("thetao", 1.0), ("so", 0.0)):
        dimensions, field, units = variables[key]
        steps = np.arange(len(values)) if warming is None else np.array(warming)
        variables[key] = (f"{name} {dimensions}", field + rate * steps[:, None, None, None], units)
    return variables | {name: (name, np.array(values, float), labels)}


def times(path, **keys):
    return list(map(iso_time, read_catalogue(Communicator.world(), BackgroundSettings(files=[path], **keys)).times))


NEW_YEAR = datetime(2012, 1, 1, tzinfo=UTC)


@pytest.mark.parametrize(
    ("values", "labels", "keys"),
    [
        ([59, 60.5], {"units": "days", "time_origin": "01-JAN-2012 00:00:00"}, {}),
        ([59, 60.5], {"units": "days", "time_origin": "01-JAN-1900 00:00:00"}, {"epoch": NEW_YEAR}),
        ([59 * 86400, 60.5 * 86400], {"units": "second", "long_name": "Time since 2012/01/01"}, {}),
        ([59 * 86400, 60.5 * 86400], {"units": "s"}, {"epoch": NEW_YEAR}),
        ([58, 60.5], {"units": "days"}, {"epoch": NEW_YEAR, "calendar": "360_day"}),
        ([20120229, 20120301.5], {"units": "day as %Y%m%d.%f", "calendar": "proleptic_gregorian"}, {}),
        ([59, 60.5], {"units": "days since 2012-01-01"}, {"epoch": datetime(1990, 1, 1, tzinfo=UTC)}),
    ],
)
def test_times_without_a_cf_epoch(tmp_path, values, labels, keys):
    path = save(tmp_path / "state.nc", series(values, **labels))
    assert times(path, **keys) == ["2012-02-29T00:00:00", "2012-03-01T12:00:00"]


def test_counted_seconds_ask_for_the_epoch(tmp_path):
    with pytest.raises(InputError, match=r"2 records but no times.*background\.epoch"):
        times(save(tmp_path / "state.nc", series([0, 3600], "scrum_time", units="second")))


def nemo_background(folder, scalars, start=None, **keys):
    path = save(folder / "restart.nc", cf_variables() | {name: ("", float(x)) for name, x in scalars.items()})
    window = {"window": {"start": start, "days": 1}} if start else {}
    background = load_background(Case(background={"files": [path], **keys}, **window), Communicator.world(), Progress())
    return iso_time(background.time)[:16], background.domain.notes


@pytest.mark.parametrize(
    ("scalars", "unaided", "truth", "calendar"),
    [
        ({"ndastp": 20120228, "adatrj": 10}, "2012-02-29T00:00", "2012-03-01T00:00", "noleap"),
        ({"ndastp": 20121230, "adatrj": 10}, "2012-12-31T00:00", "2013-01-01T00:00", "360_day"),
        ({"ndastp": 20121230, "adatrj": 720}, "2013-01-01T00:00", "2013-01-01T00:00", "360_day"),
        # Half a day from noon with nn_rstctl = 1; whole days from a first step at noon write the same.
        (
            {"ndastp": 20131011, "ntime": 1200, "adatrj": 742, "kt": 4452, "rdt": 14400},
            "2013-10-11T12:00",
            "2013-10-12T00:00",
            None,
        ),
    ],
)
def test_a_restart_whose_date_is_open(tmp_path, scalars, unaided, truth, calendar):
    time, notes = nemo_background(tmp_path, scalars)
    assert time == unaided and "could also mean" in notes[0] and truth in notes[0]
    assert nemo_background(tmp_path, scalars, truth) == (truth, [])
    if calendar:
        assert nemo_background(tmp_path, scalars, calendar=calendar) == (truth, [])


def test_a_jb_file_is_of_any_time_of_its_day(tmp_path):
    for start in ("2013-10-10T22:00", "2013-10-11T00:00"):
        assert nemo_background(tmp_path, {"rdastp": 20131010}, start) == (start, [])
    assert nemo_background(tmp_path, {"rdastp": 20131010}, "2013-10-11T06:00")[0] == "2013-10-10T00:00"


FIRSTS = np.arange("1981-01", "1982-01", dtype="M8[M]")


def days(months):
    return (months.astype("M8[D]") - np.datetime64("1981-01-01")).astype(float)


CLIMATOLOGIES = {
    "cf": series(days(FIRSTS), units="days since 1981-01-01", climatology="span")
    | {"span": ("time two", np.stack([days(FIRSTS), days(FIRSTS + 29 * 12 + 1)], axis=1))},
    "ferret": series(np.arange(12) + 0.5, units="months since 0000-01-01", modulo=" "),
    "grouped": series(np.arange(1, 13), "month"),
}


WINDOW = "[window]\nstart = 2013-07-16T12:00:00Z\ndays = 200\n"


@pytest.mark.parametrize(
    ("kind", "window"), [("cf", WINDOW), pytest.param("ferret", "", marks=pytest.mark.parallel), ("grouped", "")]
)
def test_a_climatology_is_matched_by_time_of_year(shared_path, kind, window):
    """July is 6 K warmer than January, and New Year lies midway between December's 11 K and January's 0."""
    rows = [(time, 140, 15, 5, "potential_temperature", 18, 1) for time in ("2013-07-16T12:00", "2013-07-16T13:00")]
    rows.append(("2014-01-01T00:00", *rows[0][1:]))
    grid = {"longitude": [0, 1], "latitude": [0, 1], "depth": [5]}
    case = cases.write_case(shared_path, rows, window, **grid)
    save(shared_path / "background.nc", CLIMATOLOGIES[kind])
    result = cases.analyse(case, covariance__temperature__length_cells=1)
    january = 10 + 1.4 + 15 / 20 - 5 / 70
    with netCDF4.Dataset(result.directory / "departures.nc") as file:
        assert np.allclose(file["background"][:] - january, [6, 6, 5.5], atol=0.002)
    with netCDF4.Dataset(result.directory / "analysis.nc") as file:
        base = file["temperature"][0, 5, 7] - result.increment("temperature")[0, 5, 7]
    assert base - january == pytest.approx(6)
