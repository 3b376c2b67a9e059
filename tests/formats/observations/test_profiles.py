"""Argo, EN4 and feedback files, written here to their specifications."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from observation_files import chars, read_all, read_told, seconds, write_netcdf

from parda.errors import InputError
from parda.formats.observations import argo
from parda.observations.records import Status, Variable

FLAGGED = Status.QUALITY_FLAG
SINCE_1950 = {"units": "days since 1950-01-01 00:00:00 UTC"}


def argo_variables(modes="RAD", cycles=(1, 2, 3)):
    """Three profiles of two levels; adjusted values are raw ones plus 1."""
    variables = {
        "PLATFORM_NUMBER": ("N_PROF STRING8", chars(3 * ["5900446"], 8)),
        "CYCLE_NUMBER": ("N_PROF", np.int32(cycles)),
        "DATA_MODE": ("N_PROF", chars(modes)),
        "JULD": ("N_PROF", [23284.25, 23285, 23286], SINCE_1950),
        "JULD_QC": ("N_PROF", chars("118")),
        "LATITUDE": ("N_PROF", [30.0, 30, 30]),
        "LONGITUDE": ("N_PROF", [200.0, 61, 62], {"valid_max": 180.0}),
        "POSITION_QC": ("N_PROF", chars("181")),
    }
    for name, units, level_values in [("PRES", "decibar", [10, 1000]), ("TEMP", "degree_Celsius", [20, 5])]:
        for suffix, shift in [("", 0), ("_ADJUSTED", 1)]:
            values = np.float32(3 * [level_values]) + shift
            variables[name + suffix] = ("N_PROF N_LEVELS", values, {"units": units, "_FillValue": 99999})
            variables[f"{name}{suffix}_QC"] = ("N_PROF N_LEVELS", chars(3 * ["12"]))
    return variables


@pytest.mark.parametrize("spelling", [str.upper, str.lower])
@pytest.mark.parametrize("batch", [2, 1000])
def test_argo_data_modes(tmp_path, monkeypatch, spelling, batch):
    monkeypatch.setattr(argo, "BATCH", batch)
    variables = {spelling(name): (spelling(axes), *rest) for name, (axes, *rest) in argo_variables().items()}
    records = read_all(write_netcdf(tmp_path / "a.nc", variables, "NETCDF3_CLASSIC"))
    assert records["value"].tolist() == [20, 5, 21, 6, 21, 6]
    assert records["priority"].tolist() == [0, 0, 1, 1, 2, 2]
    assert not records["status"].any()
    assert np.isnan(records["error"]).all()
    assert records[["time", "longitude", "platform"]][0].tolist() == (seconds("2013-10-01T06"), 200, b"5900446")
    assert_allclose(records["depth"][[1, 3]], [990.81, 991.80], atol=0.02)  # UNESCO 1983 gives 990.808


@pytest.mark.parametrize(
    ("name", "place", "value", "rejected"),
    [
        ("TEMP_QC", (0, 1), b"3", [1]),
        ("TEMP_QC", (2, 1), b"4", []),
        ("TEMP_ADJUSTED_QC", (2, 1), b"4", [5]),
        ("TEMP_ADJUSTED", (2, 0), 99999, [4]),
        ("PRES_ADJUSTED_QC", (1, 0), b" ", [2]),
        ("POSITION_QC", 0, b"4", [0, 1]),
        ("JULD_QC", 1, b"3", [2, 3]),
    ],
)
def test_argo_flags(tmp_path, name, place, value, rejected):
    variables = argo_variables()
    variables[name][1][place] = value
    records = read_all(write_netcdf(tmp_path / "a.nc", variables))
    assert records.size == 6
    assert np.flatnonzero(records["status"] == FLAGGED).tolist() == rejected


@pytest.mark.parametrize(
    ("cycles", "schemes", "longitudes"),
    [
        ((1, 1, 1), None, [200]),
        ((1, 1, 2), ["Near-surface sampling", "Primary sampling: averaged", ""], [61, 62]),
        ((1, 2, 3), ["Primary sampling", "", "Secondary sampling"], [200, 61, 62]),
    ],
)
def test_argo_secondary_profiles_give_way(tmp_path, cycles, schemes, longitudes):
    variables = argo_variables(cycles=cycles)
    if schemes:
        variables["VERTICAL_SAMPLING_SCHEME"] = ("N_PROF STRING256", chars(schemes, 256))
    assert read_all(write_netcdf(tmp_path / "a.nc", variables))["longitude"][::2].tolist() == longitudes


@pytest.mark.parametrize(
    ("platform", "cycles"), [("5900446", (99999, 99999, 99999)), ("5900446", (-1, -1, -1)), ("SHIP01", (1, 1, 1))]
)
def test_profiles_without_a_float_s_cycle_numbers_are_all_read(tmp_path, platform, cycles):
    variables = argo_variables(cycles=cycles) | {"PLATFORM_NUMBER": ("N_PROF STRING8", chars(3 * [platform], 8))}
    assert read_all(write_netcdf(tmp_path / "a.nc", variables)).size == 6


def test_secondary_profiles_are_named(tmp_path):
    assert read_told(write_netcdf(tmp_path / "a.nc", argo_variables(cycles=(1, 1, 2))))[1].left["secondary profiles"]


def test_argo_s_layout_with_depths_is_read_as_discrete_sampling(tmp_path):
    variables = {name: each for name, each in argo_variables("RRR").items() if "PRES" not in name and "ADJ" not in name}
    variables["DEPH"] = ("N_PROF N_LEVELS", 3 * [[10.0, 50]], {"units": "m"})
    variables["TEMP_QC"][1][2, 1] = b"4"
    records, told = read_told(write_netcdf(tmp_path / "a.nc", variables))
    assert records[["depth", "value"]].tolist() == 3 * [(10, 20), (50, 5)]
    assert records["status"].tolist() == [0, 0, 0, 0, 0, FLAGGED] and not told.warnings


def test_a_source_overrules_argo_s_flags_and_names(tmp_path):
    variables = argo_variables("RRR") | {"T2": ("N_PROF N_LEVELS", np.full((3, 2), 9.0), {"units": "degC"})}
    variables["POSITION_QC"][1][0] = b"4"
    path = write_netcdf(tmp_path / "a.nc", variables)
    assert read_told(path, flags={"POSITION_QC": False, "TEMP_QC": [1]})[0]["status"].tolist() == 3 * [0, FLAGGED]
    assert read_told(path, variables={"TEMP": "skip", "T2": "temperature"})[0]["value"].tolist() == 6 * [9]


def test_argo_synthetic_and_biogeochemical_files(tmp_path):
    variables = argo_variables()
    del variables["DATA_MODE"]
    variables["STATION_PARAMETERS"] = ("N_PROF N_PARAM STRING64", chars(3 * [["PRES", "DOXY", "TEMP"]], 64))
    variables["PARAMETER_DATA_MODE"] = ("N_PROF N_PARAM", chars(["RRD", "RDR", "RDA"]))
    assert read_all(write_netcdf(tmp_path / "S.nc", variables))["value"].tolist() == [21, 6, 20, 5, 21, 6]
    without_core = {name: each for name, each in variables.items() if not name.startswith(("TEMP", "PRES_"))}
    assert read_all(write_netcdf(tmp_path / "B.nc", without_core)).size == 0


def test_incomplete_and_other_argo_files_are_refused(tmp_path):
    variables = argo_variables()
    del variables["TEMP_QC"]
    with pytest.raises(InputError, match=r"a\.nc has no variable TEMP_QC"):
        read_all(write_netcdf(tmp_path / "a.nc", variables))
    with pytest.raises(InputError, match="only the profile files"):
        read_all(write_netcdf(tmp_path / "b.nc", {"DATA_TYPE": ("STRING16", chars("Argo trajectory", 16))}))


@pytest.mark.parametrize("name", argo_variables())
def test_an_argo_variable_of_the_wrong_shape_is_refused(tmp_path, name):
    variables = argo_variables()
    axes, values, *attributes = variables[name]
    variables[name] = (f"{axes} EXTRA", np.stack([values, values], axis=-1), *attributes)
    with pytest.raises(InputError, match=rf"{name} .*original Argo file"):
        read_all(write_netcdf(tmp_path / "a.nc", variables))


def test_en4(tmp_path):
    levels, fill = "N_PROF N_LEVELS", {"_fillvalue": 99999.0}
    variables = {
        "PLATFORM_NUMBER": ("N_PROF STRING8", chars(["SHIP", "52001"], 8)),
        "WMO_INST_TYPE": ("N_PROF STRING4", chars([" 401", " 820"])),
        "JULD": ("N_PROF", [1.25, 2.25], SINCE_1950),
        "LATITUDE": ("N_PROF", [1.0, 2]),
        "LONGITUDE": ("N_PROF", [3.0, 4]),
        "POSITION_QC": ("N_PROF", chars("11")),
        "DEPH_CORRECTED": (levels, np.float32([[5, 50], [1, 99999]]), {"units": "metre", **fill}),
        "TEMP": (levels, np.float32([[21, 11], [26, 99999]]), {"units": "degree_celsius", **fill}),
        "POTM_CORRECTED": (levels, np.float32([[20, 10], [25, 99999]]), {"units": "degree_celsius", **fill}),
        "POTM_CORRECTED_QC": (levels, chars(["14", "10"])),
        "PSAL_CORRECTED": (levels, np.float32([[99999, 99999], [35, 99999]]), {"units": "1", **fill}),
        "PSAL_CORRECTED_QC": (levels, chars(["00", "10"])),
        "PROFILE_PSAL_QC": ("N_PROF", chars("14")),
    }
    records = read_all(write_netcdf(tmp_path / "EN.4.nc", variables))
    ship, buoy = (seconds("1950-01-02T06"), 0, b"SHIP"), (seconds("1950-01-03T12"), 86400, b"52001")
    assert records[["variable", "depth", "value", "status", "time", "period", "platform"]].tolist() == [
        (Variable.POTENTIAL_TEMPERATURE, 5, 20, 0, *ship),
        (Variable.POTENTIAL_TEMPERATURE, 50, 10, FLAGGED, *ship),
        (Variable.POTENTIAL_TEMPERATURE, 1, 25, 0, *buoy),
        (Variable.SALINITY, 1, 35, FLAGGED, *buoy),
    ]


def feedback_variables(name):
    levels = "N_OBS N_LEVELS"
    return {
        "VARIABLES": ("N_VARS STRINGNAM", chars([name], 8)),
        "JULD_REFERENCE": ("STRINGJULD", chars("19500101000000")),
        "JULD": ("N_OBS", np.full(5, 0.5), {"units": "days since JULD_REFERENCE"}),
        "LONGITUDE": ("N_OBS", np.arange(5.0)),
        "LATITUDE": ("N_OBS", np.arange(5.0)),
        "DEPTH": (levels, np.full((5, 1), 7.0)),
        "OBSERVATION_QC": ("N_OBS", np.int32([0, 2, 129, 1, 1]), {"_Fillvalue": 0}),
        "POSITION_QC": ("N_OBS", np.int32(5 * [-99999])),
        f"{name}_OBS": (levels, np.float32([[0.5], [0.25], [1], [1], [99999]])),
        f"{name}_LEVEL_QC": (levels, np.int32([[1], [1], [1], [3], [4]])),
    }


@pytest.mark.parametrize(
    ("name", "variable", "depth"),
    [
        ("POTM", Variable.POTENTIAL_TEMPERATURE, 7),
        ("PSAL", Variable.SALINITY, 7),
        ("SSS", Variable.SALINITY, 0),
        ("SST", Variable.SST, 0),
        ("SLA", Variable.SLA, 0),
        ("UVEL", Variable.U, 7),
        ("VVEL", Variable.V, 7),
    ],
)
def test_feedback(tmp_path, name, variable, depth):
    records = read_all(write_netcdf(tmp_path / "fb.nc", feedback_variables(name), "NETCDF3_CLASSIC"))
    assert records["status"].tolist() == [0, 0, FLAGGED, FLAGGED]
    first = records[["variable", "depth", "value", "time", "anomaly"]][0].tolist()
    assert first == (variable, depth, 0.5, seconds("1950-01-01T12"), name == "SLA")


def test_feedback_sea_level_takes_its_topography(tmp_path):
    topography = ("N_OBS N_LEVELS", np.float32([[100], [99999], [0], [0], [0]]), {"units": "cm"})
    records = read_all(write_netcdf(tmp_path / "fb.nc", {**feedback_variables("SLA"), "MDT": topography}))
    assert records[["variable", "value"]][:2].tolist() == [(Variable.SSH, 1.5), (Variable.SLA, 0.25)]


def test_feedback_of_other_variables_is_refused(tmp_path):
    with pytest.raises(InputError, match="feedback file of ICECONC"):
        read_all(write_netcdf(tmp_path / "fb.nc", feedback_variables("ICECONC")))
