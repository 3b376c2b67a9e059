"""Altimetry and SST files, written here to their specifications."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from observation_files import read_all, seconds, write_netcdf

from parda.errors import InputError
from parda.formats.observations import points, read_observations
from parda.observations.records import NO_TIME, Status, Variable

SSH, SLA = Variable.SSH, Variable.SLA
MILLIMETRES = {"units": "m", "scale_factor": 0.001, "_FillValue": 32767}
KELVIN = {"units": "kelvin", "scale_factor": np.float32(0.01), "add_offset": np.float32(273.15), "_FillValue": -32768}
MAP_AXES = {
    "time": ("time", [86400.0], {"units": "seconds since 1981-01-01"}),
    "lat": ("lat", [10.0, 11]),
    "lon": ("lon", [20.0, 21, 22]),
}


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"sla_filtered": [100, 200, 32767], "mdt": [1000, 32767, 0]}, [(SSH, 1.1), (SLA, 0.2)]),
        ({"SLA": [100, 200, 32767]}, [(SLA, 0.1), (SLA, 0.2)]),
        ({"sla_unfiltered": [1, 2, 3], "adt_unfiltered": [500, 600, 32767]}, [(SSH, 0.5), (SSH, 0.6)]),
    ],
)
def test_along_track_sea_level(tmp_path, fields, expected):
    variables = {
        "time": ("time", [0, 0.5, 1], {"units": "days since 1950-01-01"}),
        "longitude": ("time", np.int32([350e6, 351e6, 0]), {"scale_factor": 1e-6}),
        "latitude": ("time", [1.0, 2, 3]),
        **{name: ("time", np.int16(values), MILLIMETRES) for name, values in fields.items()},
    }
    records = read_all(write_netcdf(tmp_path / "a.nc", variables, platform="Jason-3", time_coverage_resolution="PT1S"))
    assert_allclose(records[["variable", "value"]].tolist(), expected)
    assert_allclose(records["longitude"], [350, 351])
    assert records[["time", "period", "anomaly", "platform"]][1].tolist() == (
        seconds("1950-01-01T12"),
        0,
        True,
        b"Jason-3",
    )


@pytest.mark.parametrize("batch", [2, 3, 100])
def test_gridded_sea_level_in_bounded_batches(tmp_path, monkeypatch, batch):
    monkeypatch.setattr(points, "BATCH", batch)
    field = ("time lat lon", np.int16([[[1, 2, 32767], [4, 5, 6]]]), MILLIMETRES)
    path = write_netcdf(tmp_path / "a.nc", {**MAP_AXES, "adt": field}, time_coverage_resolution="P1D")
    assert max(map(len, read_observations(path))) <= batch
    records = read_all(path)
    assert_allclose(records["value"], [0.001, 0.002, 0.004, 0.005, 0.006])
    assert records[["longitude", "latitude"]].tolist() == [(20, 10), (21, 10), (20, 11), (21, 11), (22, 11)]
    assert set(records["period"]) == {86400}


@pytest.mark.parametrize("swath", [True, False])
def test_ghrsst_retrievals(tmp_path, swath):
    axes, small = "time lat lon", {"units": "kelvin", "scale_factor": 0.01, "_FillValue": -128}
    variables = {
        **MAP_AXES,
        "sea_surface_temperature": (axes, np.int16([[[2000, 2100, -32768], [2200, 2300, 2400]]]), KELVIN),
        "sst_dtime": (axes, np.int16([[[1, 2, 0], [3, 4, -1]]]), {"units": "minutes", "_FillValue": -1}),
        "sses_bias": (axes, np.int8([[[10, -128, 0], [0, 0, 0]]]), small),
        "sses_standard_deviation": (axes, np.int8([[[-10, -128, 0], [0, 0, 0]]]), {**small, "add_offset": 0.5}),
        "quality_level": (axes, np.int8([[[5, 4, 0], [3, 5, 5]]])),
        "l2p_flags": (axes, np.int16([[[1, -32768, 0], [0, 4, 0]]])),
    }
    if swath:
        variables = {name: (dims.replace("lat lon", "nj ni"), *rest) for name, (dims, *rest) in variables.items()}
        variables["lat"], variables["lon"] = (("nj ni", grid) for grid in np.mgrid[10.0:12, 20:23])
    records = read_all(write_netcdf(tmp_path / "a.nc", variables))
    assert_allclose(records["value"], [19.9, 21, 22, 23, 24])
    assert_allclose(records["error"], [0.4, np.nan, 0.5, 0.5, 0.5])
    assert records["status"].tolist() == [0, 0, Status.QUALITY_FLAG, Status.QUALITY_FLAG, Status.BAD_TIME]
    assert records["time"][[1, 4]].tolist() == [seconds("1981-01-02T00:02"), NO_TIME]
    assert records[["longitude", "latitude", "variable"]][2].tolist() == (20, 11, Variable.SST)


def test_ghrsst_analysis(tmp_path):
    variables = {
        **MAP_AXES,
        "analysed_sst": ("time lat lon", np.int16([[[2000, -180, -32768], [0, 0, 0]]]), KELVIN),
        "mask": ("time lat lon", np.int8([[[1, 9, 2], [1, 1, 1]]])),
    }
    records = read_all(write_netcdf(tmp_path / "a.nc", variables))
    assert records[["status", "period"]][:2].tolist() == [(0, 86400), (Status.QUALITY_FLAG, 86400)]
    assert_allclose(records["value"][:2], [20, -1.8])


@pytest.mark.parametrize("surface_field", ["sst", "sla", "zos"])
def test_a_model_file_gets_the_list_of_formats(tmp_path, surface_field):
    variables = {
        **MAP_AXES,
        "thetao": (
            "time depth lat lon",
            np.ones((1, 2, 2, 3)),
            {"standard_name": "sea_water_potential_temperature", "units": "degC"},
        ),
        surface_field: ("time lat lon", np.ones((1, 2, 3))),
    }
    with pytest.raises(InputError, match=r"model\.nc holds no observations.*Argo.*GHRSST.*CSV"):
        read_all(write_netcdf(tmp_path / "model.nc", variables))
