import numpy as np
import pytest
from numpy.testing import assert_allclose
from observation_files import (
    DAYS,
    DEPTH,
    EASTWARD,
    TEMPERATURE,
    chars,
    read_all,
    read_told,
    seconds,
    series,
    temperature,
    write_netcdf,
)

from parda.errors import InputError
from parda.formats.observations import points
from parda.observations.records import Status, Variable

FLAGGED = Status.QUALITY_FLAG
NAN = np.nan

# Station A has two profiles, B one: (platform, longitude, day, depth, value).
SAMPLES = [(b"A", 10, 1, 5, 20), (b"A", 10, 1, 50, 15), (b"A", 10, 2, 5, 21), (b"B", 11, 1, 5, 22)]
STATIONS = {
    "name": ("station width", chars(["A", "B"], 4), {"cf_role": "timeseries_id"}),
    "x": ("station", [10.0, 11], {"units": "degrees_east"}),
    "y": ("station", [0.0, 0], {"standard_name": "latitude"}),
}
CUBE = [[[20, 15], [21, NAN]], [[22, NAN], [NAN, NAN]]]
REPRESENTATIONS = {
    "orthogonal": {
        **STATIONS,
        "time": ("time", [1.0, 2], DAYS),
        "z": ("z", [5.0, 50], DEPTH),
        "t": ("z time station", np.transpose(CUBE), TEMPERATURE),
    },
    "incomplete": {
        **STATIONS,
        "when": ("station profile", [[1, 2], [1, NAN]], DAYS),
        "alt": ("station profile z", np.tile([-500.0, -5000], (2, 2, 1)), {"units": "cm", "positive": "up"}),
        "t": ("station profile z", CUBE, {**TEMPERATURE, "coordinates": "when y x alt"}),
    },
    "indexed": {
        **STATIONS,
        "index": ("obs", [0, 1, 0, 0], {"instance_dimension": "station"}),
        "time": ("obs", [1.0, 1, 1, 2], DAYS),
        "z": ("obs", [5.0, 5, 50, 5], DEPTH),
        "t": ("obs", [20.0, 22, 15, 21], TEMPERATURE),
    },
    "contiguous within indexed": {
        **STATIONS,
        "index": ("profile", [1, 1, 0, 0], {"instance_dimension": "station"}),
        "size": ("profile", [1, 0, 2, 1], {"sample_dimension": "obs"}),
        "time": ("profile", [1.0, 9, 1, 2], DAYS),
        "z": ("obs", [5.0, 5, 50, 5, NAN], DEPTH),
        "t": ("obs", [22.0, 20, 15, 21, NAN], TEMPERATURE),
    },
    "as ERDDAP spelt them": {
        **STATIONS,
        "index": ("profile", [1, 0, 0], {"CF:ragged_row_index": "station"}),
        "size": ("profile", [1, 2, 1], {"CF:ragged_row_count": "obs"}),
        "time": ("profile", [1.0, 1, 2], DAYS),
        "z": ("obs", [5.0, 5, 50, 5], DEPTH),
        "t": ("obs", [22.0, 20, 15, 21], TEMPERATURE),
    },
    "row sizes without their attribute": {
        **STATIONS,
        "rowSize": ("station", [3, 1]),
        "time": ("obs", [1.0, 1, 2, 1], DAYS),
        "z": ("obs", [5.0, 50, 5, 5], DEPTH),
        "t": ("obs", [20.0, 15, 21, 22], TEMPERATURE),
    },
    "flat": {
        "name": ("row", ["A", "A", "A", "B"], {"cf_role": "timeseries_id"}),
        "longitude": ("row", [10.0, 10, 10, 11]),
        "latitude": ("row", np.zeros(4)),
        "time": ("row", [1.0, 1, 2, 1], DAYS),
        "depth": ("row", [5.0, 50, 5, 5], {"units": "m"}),
        "temperature": ("row", [68, 59, 69.8, 71.6], {"units": "degF"}),
    },
}


def read(tmp_path, variables, **attributes):
    return read_all(write_netcdf(tmp_path / "dsg.nc", variables, **attributes))


@pytest.mark.parametrize("batch", [1, 3, 100])
@pytest.mark.parametrize("representation", REPRESENTATIONS)
def test_every_representation_gives_the_same_samples(tmp_path, monkeypatch, representation, batch):
    monkeypatch.setattr(points, "BATCH", batch)
    records = read(tmp_path, REPRESENTATIONS[representation], featureType="timeSeriesProfile")
    records["time"] //= 86400
    records["value"] = records["value"].round(9)
    assert sorted(records[["platform", "longitude", "time", "depth", "value"]].tolist()) == SAMPLES
    assert not records["status"].any()


def flags(values, meanings):
    return ("time", np.int8(values), {"flag_values": np.int8(values), "flag_meanings": meanings})


@pytest.mark.parametrize(
    ("more", "rejected"),
    [
        ({"TEMP_QC": ("time", np.int8([0, 2, 3, 4]))}, [2, 3]),
        ({"TEMP_QC": ("time", chars("1 94"))}, [2, 3]),
        (
            {"TEMP_QC": flags([48, 49, 51, 57], "no_quality_control good_value probably_bad_value missing_value")},
            [2, 3],
        ),
        (
            {"TEMP": temperature(ancillary_variables="q"), "q": flags([1, 2, 3, 4], "PASS NOT_EVALUATED SUSPECT FAIL")},
            [2, 3],
        ),
        ({"TEMP": temperature(ancillary_variables="q"), "q": flags([1, 2, 3, 4], "north east south west")}, []),
        ({"TEMP": temperature(ancillary_variables="count"), "count": ("time", [3, 4, 5, 6])}, []),
        ({"TEMP": temperature(QC_indicator="bad data")}, [0, 1, 2, 3]),
        ({"TEMP": temperature(valid_max=22.0)}, [3]),
        ({"time_qc": ("time", [4, 1, 1, 1]), "POSITION_QC": ("time", [1, 4, 8, 1])}, [0, 1]),
        ({"depth_quality_flag": ("", 4)}, [0, 1, 2, 3]),
    ],
)
def test_flag_conventions(tmp_path, more, rejected):
    assert np.flatnonzero(read(tmp_path, series(**more))["status"] == FLAGGED).tolist() == rejected


def test_means_take_their_period_from_bounds_or_the_time_step(tmp_path):
    assert not read(tmp_path, series())["period"].any()
    mean = temperature(cell_methods="depth: point time: mean")
    assert set(read(tmp_path, series(TEMP=mean))["period"]) == {86400}
    assert set(read(tmp_path, series(TEMP=mean), time_coverage_resolution="PT6H")["period"]) == {21600}
    bounded = series(
        TEMP=mean,
        time=("time", [0.0, 2, 4, 6], {**DAYS, "bounds": "edges"}),
        edges=("time two", [[0.0, 2], [2, 4], [4, 6], [6, 7]]),
    )
    assert read(tmp_path, bounded)[["time", "period"]][2:].tolist() == [(432000, 172800), (561600, 86400)]


def test_adjusted_values_replace_raw_ones_and_restatements_are_left_out(tmp_path):
    variables = series(
        TEMP_ADJUSTED=("time", [30, NAN, NAN, 33], TEMPERATURE),
        theta=temperature(standard_name="sea_water_potential_temperature"),
        air=temperature(standard_name="air_temperature"),
    )
    assert read(tmp_path, variables)[["value", "priority"]].tolist() == [(21, 0), (22, 0), (30, 1), (33, 1)]


def test_a_glider_s_mean_current_has_no_depth_but_its_profile_is_read(tmp_path):
    variables = series(
        depth=("time", [1.0, 2, 3, 4], DEPTH),
        time_uv=("", 2.0, DAYS),
        u=("", 0.1, {"standard_name": "eastward_sea_water_velocity", "units": "m s-1"}),
    )
    assert_allclose(read(tmp_path, variables)["depth"], [1, 2, 3, 4, NAN])


def test_wod_variables_have_their_own_rows(tmp_path):
    variables = {
        "lon": ("casts", [1.0, 2, 3]),
        "lat": ("casts", [0.0, 0, 0]),
        "time": ("casts", [1.0, 2, 3], {"units": "days since 1770-01-01 00:00:00"}),
        "z": ("z_obs", [0.0, 10, 1, 2, 20], {"standard_name": "altitude", "positive": "down", "units": "m"}),
        "z_row_size": ("casts", [2, 1, 2], {"sample_dimension": "z_obs"}),
        "z_WODflag": ("z_obs", [0, 1, 0, 0, 0]),
        "Salinity": ("Salinity_obs", [33.0, 34, 35, 36], {"standard_name": "sea_water_salinity"}),
        "Salinity_row_size": ("casts", [2, -1, 2], {"sample_dimension": "Salinity_obs", "_FillValue": -1}),
        "Salinity_WODflag": ("Salinity_obs", [0, 0, 0, 2]),
        "Salinity_WODprofileflag": ("casts", [0, 1, 0]),
    }
    assert read(tmp_path, variables, featureType="Profile")[["longitude", "depth", "value", "status"]].tolist() == [
        (1, 0, 33, 0),
        (1, 10, 34, FLAGGED),
        (3, 2, 35, 0),
        (3, 20, 36, FLAGGED),
    ]
    variables["z_row_size"][1][0] = 9
    with pytest.raises(InputError, match="z_row_size has row sizes that do not fit"):
        read(tmp_path, variables, featureType="Profile")


def test_tao_daily_currents(tmp_path):
    axes, shape = "time depth lat lon", (3, 1, 1, 1)
    variables = {
        "time": ("time", [0.5, 1.5, 2.5], DAYS),
        "depth": ("depth", [10.0], {"units": "m"}),
        "lat": ("lat", [0.0]),
        "lon": ("lon", [220.0]),
        "U_320": (axes, np.reshape([50.0, 60, 70], shape), {"units": "cm s-1", "epic_code": 320}),
        "QCS_5300": (axes, np.reshape([1.0, 3, 4], shape)),
        "SCS_6300": (axes, np.reshape([1.0, 5, 5], shape)),
    }
    records = read(tmp_path, variables, title="TAO/TRITON Buoys, Daily, Currents", platform_code="0n140w")
    assert_allclose(records["value"], [0.5, 0.6, 0.7])
    assert records[["status", "priority"]].tolist() == [(0, 0), (0, 2), (FLAGGED, 2)]
    assert records[["variable", "period", "platform"]][0].tolist() == (Variable.U, 86400, b"0n140w")


def test_oceansites_moving_platform_with_depth_or_pressure(tmp_path):
    axes = "TIME DEPTH"
    variables = {
        "TIME": ("TIME", [0.0, 1], DAYS),
        "LONGITUDE": ("LONGITUDE", [1.0, 2]),
        "LATITUDE": ("LATITUDE", [30.0, 30]),
        "POSITION_QC": ("POSITION", np.int8([1, 4])),
        "DEPH": (axes, [[3], [NAN]], DEPTH),
        "PRES": (axes, [[NAN], [1000]], {"units": "dbar", "standard_name": "sea_water_pressure"}),
        "PSAL": (axes, [[35.0], [36]], {"units": "0.001"}),
        "PSAL_DM": (axes, chars(["R", "D"])),
    }
    records = read(tmp_path, variables, data_type="OceanSITES trajectory data")
    assert records[["longitude", "status", "priority"]].tolist() == [(1, 0, 0), (2, FLAGGED, 2)]
    assert_allclose(records["depth"], [3, 990.81], atol=0.02)
    assert records["time"][1] == seconds("1970-01-02")


@pytest.mark.parametrize(
    ("absent", "more", "message"),
    [
        ("depth", {}, "gives no depth for the variable TEMP"),
        ("time", {}, "gives no time"),
        ("lat", {}, "gives no latitude"),
        (None, {"TEMP": temperature(units="")}, "TEMP has no units"),
        (None, {"time": ("time", np.zeros(4), {"units": "days"})}, "give no date"),
    ],
)
def test_an_incomplete_file_is_refused(tmp_path, absent, more, message):
    variables = {name: each for name, each in series(**more).items() if name != absent}
    with pytest.raises(InputError, match=rf"dsg\.nc.*{message}"):
        read(tmp_path, variables, featureType="timeSeries")


def test_one_odd_variable_costs_only_itself(tmp_path):
    path = write_netcdf(tmp_path / "a.nc", series(u=("time", np.zeros(4), {**EASTWARD, "units": "furlongs"})))
    records, told = read_told(path)
    assert records["value"].tolist() == [20, 21, 22, 23] and "u" in told.left
    (warning,) = told.warnings
    assert warning.startswith("u is left out. It has the units 'furlongs'") and "a.nc" not in warning
    assert read_told(path, units={"u": "cm/s"})[0].size == 8
    with pytest.raises(InputError, match="furlongs"):
        read_told(path, variables={"u": "u"})


def test_a_withheld_correction_is_counted(tmp_path):
    variables = series(
        TEMP=("time", [20, NAN, 22, 23], TEMPERATURE),
        TEMP_qc=flags([1, 4, 1, 1], "good bad good good"),
        TEMP_raw=("time", [30.0, 31, 32, 33], {"units": "degC"}),
    )
    assert read(tmp_path, variables)[["value", "status"]].tolist() == [(20, 0), (22, 0), (23, 0), (31, FLAGGED)]


def test_a_variable_that_may_be_salinity_is_named(tmp_path):
    unsure = ("time", np.full(4, 35.0), {"long_name": "Salinity, second sensor", "units": "psu"})
    path = write_netcdf(tmp_path / "a.nc", series(S2=unsure, adt=("time", np.zeros(4), {"units": "m"})))
    records, told = read_told(path)
    assert records.size == 4 and [text.split()[0] for text in told.warnings] == ["S2", "adt"]
    records, told = read_told(path, variables={"s2": "salinity", "adt": "skip"})
    assert records["value"][records["variable"] == Variable.SALINITY].tolist() == 4 * [35] and not told.warnings


def test_a_source_can_name_everything_in_a_file(tmp_path):
    columns = {"A": [1.0, 2], "B": [3.0, 4], "C": [0.0, 6], "D": [1.0, 100], "E": [68.0, 50], "F": [7, 8], "Q": [9, 1]}
    path = write_netcdf(tmp_path / "a.nc", {name: ("n", values) for name, values in columns.items()})
    meanings = ["longitude", "latitude", "time", "pressure", "potential_temperature", "platform"]
    records, told = read_told(
        path,
        variables=dict(zip(columns, meanings, strict=False)),
        units={"C": "hours since 1970-01-02", "D": "bar", "E": "degF"},
        flags={"Q": [9]},
    )
    assert records[["longitude", "latitude", "time", "platform", "variable", "status"]].tolist() == [
        (1, 3, 86400, b"7", Variable.POTENTIAL_TEMPERATURE, 0),
        (2, 4, 108000, b"8", Variable.POTENTIAL_TEMPERATURE, FLAGGED),
    ]
    assert_allclose(records[["value", "depth"]].tolist(), [(20, 9.94), (10, 992.1)], atol=0.1)
    assert not told.warnings and not told.left
