"""Altimetry, SST, salinity and radar files, written here to their specifications."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from observation_files import EASTWARD, read_all, read_told, seconds, series, write_netcdf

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


def track(**fields):
    return {
        "time": ("time", [0.0, 1], {"units": "days since 1950-01-01"}),
        "lon": ("time", [1.0, 2]),
        "lat": ("time", [1.0, 2]),
        **{name: ("time", np.int16(values), MILLIMETRES) for name, values in fields.items()},
    }


def test_rads_sea_level_and_the_source_s_choice(tmp_path):
    path = write_netcdf(tmp_path / "a.nc", track(sla=[1, 2], adt_egm2008=[3, 4], adt_xgm2016=[5, 6]))
    for keys, variable, first in [
        ({}, SSH, 0.003),
        ({"variables": {"adt_xgm2016": "ssh"}}, SSH, 0.005),
        ({"variables": {"sla": "sla"}}, SLA, 0.001),
        ({"mean_topography": "unread.nc"}, SLA, 0.001),
    ]:
        assert_allclose(read_told(path, **keys)[0][["variable", "value"]].tolist()[::2], [(variable, first)])


@pytest.mark.parametrize(
    ("name", "more", "attributes", "platforms"),
    [
        ("a.nc", {}, {"mission_name": "SNTNL-3A"}, 2 * [b"SNTNL-3A"]),
        ("a.nc", {}, {"title": "NRT Jason-3 along track"}, 2 * [b"jason-3"]),
        ("dt_global_s3b_phy_l3.nc", {}, {}, 2 * [b"s3b"]),
        ("a.nc", {"satellite": ("time", [4, 7])}, {"platform": "merged"}, [b"4", b"7"]),
        ("a.nc", {"mission": ("time", [4, 7], {"flag_values": [7, 4], "flag_meanings": "c2 j3"})}, {}, [b"j3", b"c2"]),
    ],
)
def test_each_mission_has_its_name(tmp_path, name, more, attributes, platforms):
    assert (
        read_all(write_netcdf(tmp_path / name, track(adt=[1, 2]) | more, **attributes))["platform"].tolist()
        == platforms
    )


@pytest.mark.parametrize(
    ("more", "attributes"),
    [({"sst_dtime": ("time lat lon", np.zeros((1, 2, 3)))}, {}), ({}, {"gds_version_id": "2.0"})],
)
def test_retrievals_without_their_quality_level_give_a_warning(tmp_path, more, attributes):
    sst = ("time lat lon", np.full((1, 2, 3), 2000, "i2"), KELVIN)
    path = write_netcdf(tmp_path / "a.nc", {**MAP_AXES, "sea_surface_temperature": sst, **more}, **attributes)
    assert "no quality_level" in read_told(path)[1].warnings[-1]


def test_smap_swath_across_midnight(tmp_path):
    variables = {
        "lon": ("across along", [[1.0, 2, 3]], {"units": "Degrees"}),
        "lat": ("across along", [[4.0, 5, 6]], {"units": "Degrees"}),
        "row_time": ("along", [86390.0, 86410, 30], {"units": "UTC seconds of day", "valid_max": 86400.0}),
        "smap_sss": ("across along", [[35.0, 36, 37]], {"units": "PSU"}),
        "smap_sss_uncertainty": ("across along", [[0.5, 1, 2]], {"units": "PSU"}),
        "quality_flag": ("across along", np.int16([[2, 1, 512]])),
    }
    records, told = read_told(write_netcdf(tmp_path / "a.nc", variables, REV_START_YEAR=2021, REV_START_DAY_OF_YEAR=32))
    assert (records["time"] - seconds("2021-02-02")).tolist() == [-10, 10, 30]
    assert records[["value", "error", "status"]].tolist() == [(35, 0.5, 0), (36, 1, Status.QUALITY_FLAG), (37, 2, 0)]
    assert records[["variable", "depth", "platform"]][0].tolist() == (Variable.SALINITY, 0, b"SMAP")
    assert not told.warnings
    with pytest.raises(InputError, match="REV_START_YEAR"):
        read_all(write_netcdf(tmp_path / "b.nc", variables))


def test_smos_swath(tmp_path):
    variables = {
        "Longitude": ("n", [1.0, 2, 3], {"units": "deg"}),
        "Latitude": ("n", [4.0, 5, 6], {"units": "deg"}),
        "Mean_acq_time": ("n", [366.25, 366.5, 367], {"units": "dd"}),
        "SSS_corr": ("n", [35.0, 36, 37], {"units": "psu"}),
        "Sigma_SSS_corr": ("n", [0.5, 1, 2], {"units": "psu"}),
        "Dg_quality_SSS_corr": ("n", np.int16([70, 300, 999]), {"_FillValue": 999}),
    }
    records = read_all(write_netcdf(tmp_path / "a.nc", variables))
    assert records[["time", "error", "platform"]][0].tolist() == (seconds("2001-01-01T06"), 0.5, b"SMOS")
    assert records["status"].tolist() == [0, Status.QUALITY_FLAG, Status.QUALITY_FLAG]
    del variables["Dg_quality_SSS_corr"]
    assert "no Dg_quality_SSS_corr" in read_told(write_netcdf(tmp_path / "b.nc", variables))[1].warnings[0]


def test_a_salinity_map_is_a_mean_over_its_coverage(tmp_path):
    variables = {
        **MAP_AXES,
        "sss": ("time lat lon", np.full((1, 2, 3), 35.0)),
        "sss_qc": ("time lat lon", np.int8([[[0, 1, 0], [0, 0, 0]]]), {"long_name": "SSS quality, 0=Good; 1=Bad"}),
    }
    coverage = {"time_coverage_start": "19801229T000000Z", "time_coverage_end": "1981-01-06T00:00:00Z"}
    records, told = read_told(write_netcdf(tmp_path / "a.nc", variables, title="SMOS L3", **coverage))
    assert records[["period", "status"]][:2].tolist() == [(8 * 86400, 0), (8 * 86400, Status.QUALITY_FLAG)]
    assert ["without its uncertainty" in text for text in told.warnings] == [True]
    with pytest.raises(InputError, match="model or grid file"):
        read_all(write_netcdf(tmp_path / "model.nc", variables))


def test_radar_totals_but_not_radials(tmp_path):
    def component(direction, speed):
        attributes = {
            "standard_name": f"{direction}_sea_water_velocity",
            "units": "cm/s",
            "cell_methods": "depth: mean",
        }
        return ("time lat lon", np.full((1, 2, 3), speed), attributes)

    meanings = {"flag_values": np.int8([1, 4]), "flag_meanings": "good_data bad_data"}
    variables = {
        **MAP_AXES,
        "EWCT": component("eastward", 10.0),
        "NSCT": component("northward", -20.0),
        "QCflag": ("time lat lon", np.int8([[[1, 4, 1], [1, 1, 1]]]), meanings),
    }
    records, told = read_told(write_netcdf(tmp_path / "a.nc", variables, data_type="HF radar total data"))
    assert records[["variable", "value", "depth"]][::6].tolist() == [(Variable.U, 0.1, 0), (Variable.V, -0.2, 0)]
    assert np.flatnonzero(records["status"]).tolist() == [1, 7] and told.format == "HF radar totals"
    moored = series(TEMP=None, u=("time", np.zeros(4), EASTWARD))
    assert (
        read_all(write_netcdf(tmp_path / "m.nc", moored, title="For HF radar", featureType="timeSeries"))["depth"][0]
        == 5
    )
    radials = variables | {"RDVA": component("radial", 1.0)}
    with pytest.raises(InputError, match="radial currents"):
        read_all(write_netcdf(tmp_path / "b.nc", radials, data_type="HF radar radial data"))
    with pytest.raises(InputError, match="model or grid file"):
        read_all(write_netcdf(tmp_path / "model.nc", variables))


def test_smap_cells_with_two_looks(tmp_path):
    looks = "y x look"
    variables = {
        "cellon": (looks, np.ones((1, 2, 2)), {"standard_name": "longitude"}),
        "cellat": (looks, np.ones((1, 2, 2)), {"standard_name": "latitude"}),
        "time": (looks, [[[0.0, 60], [5, 65]]], {"units": "seconds since 2000-1-1 0:0:0 0"}),
        "sss_smap": (looks, np.full((1, 2, 2), 35.0), {"units": "1e-3"}),
        "iqc_flag": (looks, np.int32([[[0, 1 << 5], [1 << 15, 0]]])),
    }
    records = read_all(write_netcdf(tmp_path / "a.nc", variables))
    assert (records["time"] - seconds("2000-01-01")).tolist() == [0, 60, 5, 65]
    assert records["status"].tolist() == [0, Status.QUALITY_FLAG, 0, 0]
