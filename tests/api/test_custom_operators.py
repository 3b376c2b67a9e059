"""Operators of a user's own: the manual's acoustic travel time, against closed forms."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from lockstep import from_first_rank
from scipy.special import erf

import parda
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.workflow.checking import check

PAGE = (Path(__file__).parents[2] / "docs/operators.md").read_text(encoding="utf-8")
SOURCE, TABLE = (re.search(rf"```{kind}\n(.*?)```", PAGE, re.DOTALL)[1] for kind in ("python", "toml"))
exec(SOURCE, manual := {})
TravelTimes, RADIUS = manual["TravelTimes"], manual["RADIUS"]

pytestmark = pytest.mark.filterwarnings("ignore:The (increment makes|operator)")
SIGMA, LENGTH = 0.8, 200e3
KEYS = {
    "background.temperature": "in-situ",
    "covariance.temperature": {"sigma": SIGMA, "length_km": LENGTH / 1e3, "vertical_levels": 1},
    "covariance.salinity.sigma": 0,
    "balance.salinity": False,
}
SPEED, SLOPE = 1449.2 + 46 - 5.5 + 0.29, 4.6 - 1.1 + 0.087  # c at the surface and dc/dT, at 10°C and 35


def ocean(latitude=0):
    axes = {"depth": [50.0, 150, 250], "lat": latitude + np.arange(-8, 8.1, 0.5), "lon": np.arange(-4, 15.1, 0.5)}
    ones = xr.DataArray(1.0, axes, list(axes))
    return xr.Dataset({"temperature": 10 * ones, "salinity": 35 * ones})


def level_ray(late=0.0, error=0.05):
    metres = RADIUS * np.radians(5)
    return metres, TravelTimes([(3, 0, 150)], [(8, 0, 150)], [metres / (SPEED + 0.016 * 150) + late], error)


def test_travel_times_and_their_increment():
    (metres, ray), c = level_ray(late=-0.5, error=0.3), SPEED + 0.016 * 150
    sounder = TravelTimes([(-2, 6, 0)], [(-2, 6, 250)], [0.17], error=1e3)
    sounder.name = "sounder"
    result = parda.assimilate(ocean(), [], KEYS, operators=[ray, sounder])
    found = {name: columns["background"][0] for name, columns in result.summary["operators"].items()}
    assert found["sounder"] == pytest.approx(np.log(1 + 0.016 * 250 / SPEED) / 0.016, rel=1e-7)
    assert found["travel time"] == pytest.approx(metres / c, rel=1e-7)

    # δT = cov(T, mean T on the ray) g d / (g² var(mean T) + σo²), where g = dτ/dT.
    g, ratio = -metres * SLOPE / c**2, metres / LENGTH
    variance = 2 * (SIGMA / ratio) ** 2 * (np.sqrt(np.pi / 2) * ratio * erf(ratio / 2**0.5) + np.expm1(-(ratio**2) / 2))
    increment = result.increments.temperature.sel(depth=150)
    x, y = RADIUS * np.radians(increment.longitude - 3) / LENGTH, RADIUS * np.radians(increment.latitude) / LENGTH
    along = np.sqrt(np.pi / 2) / ratio * (erf(x / 2**0.5) - erf((x - ratio) / 2**0.5))
    expected = SIGMA**2 * np.exp(-(y**2) / 2) * along * g * -0.5 / (g**2 * variance + 0.3**2)
    assert float(expected.max()) > 0.3
    assert float(abs(increment - expected).max() / expected.max()) < 0.01


def test_outer_loops_fit_a_nonlinear_operator():
    ray = level_ray(late=-4.0, error=0.005)[1]
    once = parda.assimilate(ocean(), [], KEYS, operators=[ray]).summary
    thrice = parda.assimilate(ocean(), [], KEYS | {"solver.outer_loops": 3}, operators=[ray]).summary
    misses = [abs(each["operators"]["travel time"]["analysis"][0] - ray.values[0]) for each in (once, thrice)]
    assert misses[0] > 0.1 and misses[1] < 0.005
    assert ["outer_loops" in " ".join(each["warnings"]) for each in (once, thrice)] == [True, False]


class Reading:
    """The value at each point, as a table's row would have it."""

    name, errors = "reading", 0.1

    def __init__(self, table):
        self.points, self.values = table, table["value"]

    def observe(self, x):
        return x

    def tangent(self, x, dx):
        return dx

    def adjoint(self, x, dy):
        return dy


@pytest.mark.parallel
def test_it_adds_to_a_table_as_more_rows_would():
    rows = {
        "longitude": [4.2, 5.1, 6.3],
        "latitude": [30.1, 31.3, 29.6],
        "depth": [100, 0, 60],
        "error": 0.1,
        "time": None,
    }
    table = pd.DataFrame(rows | {"variable": ["temperature", "ssh", "u"], "value": [10.5, 0.05, 0.1]})
    keys = KEYS | {"solver.tolerance": 1e-10, "output.keep_volume": False, "covariance.adapt": False}
    whole = parda.assimilate(ocean(30), table, keys)
    split = parda.assimilate(ocean(30), table[:1], keys, operators=[Reading(table[1:])])
    assert whole.summary["observations"]["used"] == 3
    xr.testing.assert_allclose(split.increments, whole.increments, rtol=0, atol=1e-9)


def test_it_sees_a_declared_tracer():
    point = {"longitude": [4.0], "latitude": 0, "depth": 150, "variable": "oxygen", "value": 210.0}
    background = ocean().assign(oxygen=lambda each: (20 * each.temperature).assign_attrs(units="mmol m-3"))
    keys = KEYS | {"variables.oxygen.sigma": 0.2}
    result = parda.assimilate(background, [], keys, operators=[Reading(pd.DataFrame(point))])
    assert float(result.increments.oxygen.max()) == pytest.approx(10 * 0.2**2 / (0.2**2 + 0.1**2), rel=0.01)


@pytest.mark.parametrize(
    ("old", "new", "failed"),
    [("", "", []), ("dy[:, None]", "dy[:, None] * 1.001", ["adjoint"]), ("0.11 * T", "0.1 * T", ["tangent"])],
)
def test_check_finds_a_wrong_adjoint_or_tangent(shared_path, old, new, failed):
    def write():
        ocean(34).to_netcdf(shared_path / "background.nc")
        (shared_path / "travel_time.py").write_text(SOURCE.replace(old, new) if old else SOURCE)
        (shared_path / "case.toml").write_text('background.files = "background.nc"\n' + TABLE)

    from_first_rank(write)
    case = parda.load_case(shared_path / "case.toml", KEYS)
    tests = [test for test in check(case, Communicator.world(), Progress()).tests if "travel time" in test.name]
    assert len(tests) == 2 and [test.name.split()[0] for test in tests if not test.passed] == failed
    if failed == ["adjoint"]:
        with pytest.raises(parda.InputError, match="adjoint of the operator 'travel time' is wrong"):
            parda.analyse(case)
    else:
        assert ("derivative" in " ".join(parda.analyse(case).summary["warnings"])) == bool(failed)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("columns", "attributes", "message"),
    [
        ({"longitude": 50.0}, {}, "point 0, at 50.000°E.* is outside the grid"),
        ({"depth": 900.0}, {}, "is below the floor"),
        ({"depth": -5.0}, {}, "positive down"),
        ({"variable": "density"}, {}, "variable 'density'"),
        ({"time": "2020-03-01"}, {}, "outside the window"),
        ({"value": np.nan}, {}, "finite values"),
        ({}, {"errors": 0}, "errors from"),
        ({}, {"points": {"longitude": [1]}}, "no column 'variable'"),
        ({}, {"observe": lambda x: [1, 2]}, r"observe gave the shape \(2,\)"),
    ],
)
def test_faults_get_a_message(columns, attributes, message):
    row = {"longitude": 4.0, "latitude": 0.0, "depth": 100.0, "variable": "temperature", "value": 10.0}
    operator = Reading(pd.DataFrame([row | columns]))
    vars(operator).update(attributes)
    with pytest.raises(parda.InputError, match=message):
        parda.assimilate(ocean(), [], KEYS | {"window": {"start": "2020-01-01", "days": 1}}, operators=[operator])
