"""The time, position and depth of a sample."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from observation_files import (
    DAYS,
    DEPTH,
    EASTWARD,
    TEMPERATURE,
    chars,
    read_told,
    seconds,
    series,
    temperature,
    write_netcdf,
)

from parda.errors import InputError
from parda.formats.observations import points
from parda.observations.records import Status

NAN = np.nan
DBAR = {"units": "dbar", "standard_name": "sea_water_pressure"}
AT_1000_DBAR = 990.81  # metres, at 30° (UNESCO 1983)


@pytest.fixture
def read(tmp_path):
    def read_file(variables, keys=None, **attributes):
        records, told = read_told(write_netcdf(tmp_path / "a.nc", variables, **attributes), **keys or {})
        return records, " ".join(told.warnings)

    return read_file


def times(value, **attributes):
    return ("time", 4 * [value], attributes)


@pytest.mark.parametrize(
    "more",
    [
        {"time": times(2456567.25, units="days since -4713-01-01T00:00:00Z", calendar="julian")},
        {"time": times("2013-10-01T08:00:00+02:00")},
        {"time": ("time width", chars(4 * ["2013-10-01 06:00:00"]))},
        {"time": times(2456567, units="True Julian Day"), "time2": times(21_600_000)},
    ],
)
def test_instants(read, more):
    records, warnings = read(series(**more))
    assert set(records["time"]) == {seconds("2013-10-01T06")} and not warnings


def test_a_julian_calendar_with_a_modern_origin_is_doubted(read):
    variables = series(time=times(0.0, units="days since 2013-10-01", calendar="julian"))
    records, warnings = read(variables)
    assert records["time"][0] == seconds("2013-10-14") and "Julian calendar" in warnings
    for records, warnings in (
        read(variables, time_coverage_start="2013-10-01T00:00:00Z"),
        read(variables, {"units": {"time": "days since 2013-10-01"}}),
    ):
        assert records["time"][0] == seconds("2013-10-01") and not warnings


def test_local_time_is_doubted_and_a_missing_time_rejected(read):
    records, warnings = read(series(time=("time", [1, -9, NAN, 2], {**DAYS, "_FillValue": -9, "time_zone": "AEST"})))
    assert records["status"].tolist() == [0, Status.BAD_TIME, Status.BAD_TIME, 0] and "local time" in warnings


@pytest.mark.parametrize(
    ("axis", "value", "units", "expected", "doubted"),
    [
        ("lon", 30, "degrees_west", -30, False),
        ("lon", 30, "degree W", -30, False),
        ("lon", -30, "degrees_west", -30, True),
        ("lat", 30, "degrees_south", -30, False),
        ("lat", np.pi / 6, "radians", 30, False),
        ("lat", 30, "unknown", 30, True),
    ],
)
def test_directions(read, axis, value, units, expected, doubted):
    records, warnings = read(series(**{axis: ("", float(value), {"units": units})}))
    assert_allclose(records["longitude" if axis == "lon" else "latitude"], expected)
    assert bool(warnings) == doubted


@pytest.mark.parametrize("units", ["km", "DDMM.mm"])
def test_positions_in_other_units_are_refused(read, units):
    with pytest.raises(InputError, match="decimal degrees"):
        read(series(lon=("", 3000.0, {"units": units})))


@pytest.mark.parametrize("batch", [2, 100])
def test_a_glider_is_placed_from_its_own_nearby_rows(read, monkeypatch, batch):
    monkeypatch.setattr(points, "BATCH", batch)
    rows = [  # platform, second, longitude, depth, temperature
        ("A", 0, 179.98, 10, NAN),
        ("B", 10, 50, 500, NAN),
        ("A", 25, NAN, NAN, 1),
        ("A", 100, -179.94, 30, NAN),
        ("A", 105, NAN, NAN, 2),
        ("A", 5000, NAN, NAN, 3),
        ("C", 50, NAN, NAN, 4),
    ]
    name, time, east, depth, value = map(list, zip(*rows, strict=True))
    variables = {
        "name": ("n", name, {"cf_role": "trajectory_id"}),
        "time": ("n", time, {"units": "seconds since 2020-01-01"}),
        "lon": ("n", east),
        "lat": ("n", np.multiply(east, 0)),
        "depth": ("n", depth, DEPTH),
        "t": ("n", value, TEMPERATURE),
    }
    records, warnings = read(variables, featureType="trajectory")
    assert_allclose(records[["longitude", "depth"]].tolist(), [(180, 15), (-179.94, 30), (NAN, NAN), (NAN, NAN)])
    assert "without lon and lat" in warnings and "without depth" in warnings
    assert np.isnan(read(variables, featureType="point")[0]["longitude"]).all()


KNOCKED_DOWN = ("time", [5.0, 1000, 5, 5], DBAR)


@pytest.mark.parametrize(
    ("more", "second", "words"),
    [
        ({"TEMP": temperature(coordinates="depth"), "D": ("time", [5.0, 260, 5, 5], DEPTH)}, 260, ""),
        ({"P": KNOCKED_DOWN}, AT_1000_DBAR, ""),
        ({"P": KNOCKED_DOWN, "depth": times(5.0, **DEPTH)}, AT_1000_DBAR, ""),
        ({"P": ("time", [5, NAN, 6, 5], DBAR)}, 5, "nominal depth"),
        ({"P": ("time", [15, 1010.1325, 15, 15], {**DBAR, "long_name": "absolute pressure"})}, AT_1000_DBAR, ""),
        ({"pressure": ("time", [1000.0, 1010, 1020, 1000], {"units": "hPa"})}, 5, ""),
        ({"P": ("time", [999.0, 1000, 999, 999], DBAR)}, AT_1000_DBAR, "far from depth"),
        (
            {
                "TEMP": temperature(coordinates="depth"),
                "lower": ("", 1000.0, DEPTH),
                "P": ("time", [999.0, 1000, 999, 999], {**DBAR, "coordinates": "lower"}),
            },
            5,
            "",
        ),
        (
            {"P": KNOCKED_DOWN, "depth": ("time", [4e3, 5e3, 4e3, 4e3], {"units": "m", "long_name": "Bottom depth"})},
            AT_1000_DBAR,
            "",
        ),
        ({"depth": None, "z": ("time", [-5.0, -50, -5, -5], {"units": "m"})}, 50, "taken as a height"),
        ({"depth": None, "air": times(9.0, standard_name="air_temperature")}, 0, "at the surface"),
    ],
)
def test_the_measured_depth_is_found(read, more, second, words):
    records, warnings = read(series(**more))
    assert records["depth"][1] == pytest.approx(second, abs=0.02)
    assert words in warnings and bool(words) == bool(warnings)


def profiler(depth, name, **attributes):
    return series(
        TEMP=None,
        depth=("time", [depth, depth + 1.0, depth, depth], DEPTH),
        u=("time bin", np.zeros((4, 2)), {**EASTWARD, "cell_methods": "depth: mean"}),
        **{name: ("bin", [10.0, 30], {"units": "m", **attributes})},
    )


@pytest.mark.parametrize(
    ("variables", "attributes", "depths", "doubted"),
    [
        (profiler(100, "HEIGHT_ABOVE_SENSOR", axis="Z", positive="up"), {}, [91, 71], False),
        (profiler(100, "z", long_name="distance from the transducer", positive="down"), {}, [111, 131], False),
        (profiler(100, "range"), {"orientation": "Downward-looking"}, [111, 131], False),
        (profiler(100, "cell"), {}, [91, 71], True),
        (profiler(2, "bindist"), {}, [13, 33], True),
        (profiler(100, "bin_depth", standard_name="depth"), {}, [10, 30], False),
    ],
)
def test_a_profiler_s_bins(read, variables, attributes, depths, doubted):
    records, warnings = read(variables, **attributes)
    assert records["depth"][2:4].tolist() == depths and bool(warnings) == doubted and not records["status"].any()


def test_bins_without_a_distance_are_not_put_at_the_instrument(read):
    with pytest.raises(InputError, match="no depth for the variable u along bin"):
        read(profiler(100, "number", units="1"))


@pytest.mark.parametrize(
    ("current", "more", "attributes", "is_mean"),
    [
        ({"cell_methods": "time: point depth: mean"}, {}, {}, True),
        ({"long_name": "Vertically averaged current"}, {"depth": None}, {}, True),
        ({"comment": "The depth-averaged current of a dive"}, {}, {}, True),
        ({}, {}, {"platform": "Slocum glider"}, True),
        ({"cell_methods": "depth: mean (interval: 2 m)"}, {}, {}, False),
        (
            {"cell_methods": "depth: mean"},
            {"depth": ("", 5.0, {**DEPTH, "bounds": "b"}), "b": ("two", [4.0, 6])},
            {},
            False,
        ),
        (
            {"cell_methods": "depth: mean"},
            {"depth": ("", 99.0, {**DEPTH, "bounds": "b"}), "b": ("two", [0, 198])},
            {},
            True,
        ),
        ({"cell_methods": "time: mean"}, {}, {}, False),
    ],
)
def test_means_over_depth_are_counted_but_not_used(read, current, more, attributes, is_mean):
    records, _ = read(series(TEMP=None, u=times(0.2, **EASTWARD, **current), **more), **attributes)
    assert records["status"].tolist() == 4 * [Status.DEPTH_MEAN if is_mean else Status.USED]
