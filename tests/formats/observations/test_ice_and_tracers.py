"""Observations of the variables that a case declares, in files written to the products' layouts."""

import numpy as np
import pytest
from observation_files import DAYS, chars, read_all, seconds, write_netcdf

from parda.errors import InputError
from parda.formats.concentrations import factor_between
from parda.formats.observations import read_observations
from parda.formats.observations.reading import Reading
from parda.grid.variables import VARIABLES, Quantity
from parda.observations.checks import check_records
from parda.observations.records import Status, Variable
from parda.settings.observations import Source

ICE, CHLOROPHYLL, OXYGEN = 128, 64, 65
DECLARED = (
    VARIABLES.plus("ice", Quantity("T", False, "1", "", number=ICE, bounds=(0, 1)))
    .plus("chlorophyll", Quantity("T", True, "mg m-3", "", number=CHLOROPHYLL, floor=0.01))
    .plus("oxygen", Quantity("T", True, "mmol m-3", "", number=OXYGEN))
)
FLAGGED = Status.QUALITY_FLAG


def read(path, **keys):
    reading = Reading(Source(files=[path], **keys), DECLARED)
    return np.concatenate(list(read_observations(path, reading))), reading


def test_osi_saf(tmp_path):
    percent = {"units": "%", "scale_factor": 0.01, "_FillValue": -32767}
    meanings = "land lake open_water_filtered land_spill_over high_t2m spatial_interp temporal_interp max_ice_climo"
    flags = {"flag_masks": np.int16(2 ** np.arange(8)), "flag_meanings": meanings}
    variables = {
        "time": ("time", [1.5], DAYS | {"bounds": "time_bnds"}),
        "time_bnds": ("time nv", [[1.0, 2.0]]),
        "lon": ("yc xc", [[10.0, 20, 30], [11, 21, 31]], {"units": "degrees_east"}),
        "lat": ("yc xc", [[80.0, 81, 82], [70, 71, 72]], {"units": "degrees_north"}),
        "ice_conc": ("time yc xc", np.int32([[[10000, 4550, -32767], [0, 3000, 9000]]]), percent),
        "total_standard_uncertainty": ("time yc xc", np.int32([[[0, 1200, 0], [0, 0, 0]]]), percent),
        "status_flag": ("time yc xc", np.int16([[[0, 16, 1], [4 + 128, 2, 32]]]), flags),
    }
    records, _ = read(path := write_netcdf(tmp_path / "osi.nc", variables))
    assert records["value"] == pytest.approx([1, 0.455, 0, 0.3, 0.9]) and records["error"][:2] == pytest.approx(
        [0.05, 0.13]
    )
    assert records["status"].tolist() == [0, 0, 0, FLAGGED, FLAGGED]
    assert records[["variable", "longitude", "latitude", "time", "period"]][2].tolist() == (
        ICE,
        11,
        70,
        129_600,
        86_400,
    )
    assert not read(path, flags={"status_flag": False})[0]["status"].any()
    with pytest.raises(InputError, match=r"Add a table \[variables.ice\]"):
        read_all(path)


NORTH = {
    "grid_mapping_name": "polar_stereographic",
    "latitude_of_projection_origin": 90.0,
    "standard_parallel": 70.0,
    "straight_vertical_longitude_from_pole": -45.0,
    "semi_major_axis": 6378273.0,
    "inverse_flattening": 298.279411123064,
}
SOUTH = {"proj4text": "+proj=stere +lat_0=-90 +lat_ts=-70 +lon_0=0 +k=1 +x_0=0 +a=6378273 +b=6356889.449 +units=m"}


@pytest.mark.parametrize(
    ("mapping", "x", "y", "corners"),
    [
        (NORTH, (-3850, 3750), (5850, -5350), [(168.35, 30.98), (102.34, 31.37), (-80.74, 33.92), (-9.97, 34.35)]),
        (SOUTH, (-3950, 3950), (4350, -3950), [(-42.24, -39.23), (42.24, -39.23), (-135, -41.45), (135, -41.45)]),
    ],
)
def test_nsidc_has_the_corners_of_its_published_grids(tmp_path, mapping, x, y, corners):
    packing = {"scale_factor": 0.01, "flag_values": np.uint8([251, 252, 253, 254]), "units": "1", "grid_mapping": "crs"}
    flags = {
        "flag_masks": np.uint8([1, 64]),
        "flag_meanings": "BT_weather_filter_applied temporal_interpolation_applied",
    }
    variables = {
        "time": ("time", [1.0], DAYS),
        "x": ("x", 1e3 * np.array(x), {"units": "meters"}),
        "y": ("y", 1e3 * np.array(y), {"units": "meters"}),
        "crs": ("", 0, mapping),
        "cdr_seaice_conc": ("time y x", np.uint8([[[0, 85], [254, 40]]]), packing),
        "cdr_seaice_conc_qa_flag": ("time y x", np.uint8([[[1, 0], [0, 64]]]), flags),
    }
    records, _ = read(write_netcdf(tmp_path / "cdr.nc", variables, time_coverage_resolution="P1D"))
    assert np.c_[records["longitude"], records["latitude"]] == pytest.approx(np.array(corners), abs=0.006)
    assert records["status"].tolist() == [0, 0, FLAGGED, FLAGGED] and records["value"][1] == pytest.approx(0.85)
    assert records["time"][0] == seconds("1970-01-02T12")


@pytest.mark.parametrize(("sst", "ice", "units"), [("analysed_sst", "sea_ice_fraction", " "), ("sst", "ice", "%")])
def test_an_sst_analysis_gives_its_ice_too(tmp_path, sst, ice, units):
    """OISST calls its fractions percent."""
    packing = {"scale_factor": np.float32(0.01), "valid_max": np.int8(100), "units": units}
    variables = {
        "time": ("time", [1.5], DAYS),
        "lon": ("lon", [10.0, 11, 12]),
        "lat": ("lat", [80.0, 81]),
        sst: ("time lat lon", np.full((1, 2, 3), 271.35), {"units": "K"}),
        ice: ("time lat lon", np.int8([[[0, 90, 50]] * 2]), packing),
        "mask": ("time lat lon", np.int8([[[1, 9, 12]] * 2])),
    }
    records, _ = read(path := write_netcdf(tmp_path / "l4.nc", variables))
    found = records[records["variable"] == ICE][:3]
    assert found["value"] == pytest.approx([0, 0.9, 0.5]) and found["status"].tolist() == [0, 0, FLAGGED]
    for others in (read_all(path), read(path, variables={ice: "skip"})[0]):
        assert others["variable"].tolist() == [Variable.SST] * 6


@pytest.mark.parametrize("kind", ["B", "S"])
def test_argo(tmp_path, kind):
    """In a B file each sensor may have its own profile, and pressure has no flags."""
    none, levels = 99999, "N_PROF N_LEVELS"
    variables = {
        "PLATFORM_NUMBER": ("N_PROF STRING8", chars(2 * ["5906204"], 8)),
        "CYCLE_NUMBER": ("N_PROF", np.int32([1, 1 if kind == "B" else 2])),
        "STATION_PARAMETERS": ("N_PROF N_PARAM STRING16", chars([["PRES", "DOXY", "CHLA"]] * 2, 16)),
        "PARAMETER_DATA_MODE": ("N_PROF N_PARAM", chars(["RRR", "RDA"])),
        "JULD": ("N_PROF", [1.0, 1.0], DAYS),
        "LATITUDE": ("N_PROF", [30.0, 30]),
        "LONGITUDE": ("N_PROF", [60.0, 60]),
        **{name: ("N_PROF", chars("11")) for name in ("JULD_QC", "POSITION_QC")},
    }
    for name, units, values, flags in [
        ("PRES", "decibar", [[10, 100], [11, 101]], ["11", "14"]),
        ("DOXY", "micromole/kg", [[180, none], [190, 100]], ["3 ", "33"]),
        ("DOXY_ADJUSTED", "micromole/kg", [[none, none], [200, none]], ["  ", "14"]),
        ("CHLA", "mg/m3", [[none, none], [0.4, 0.2]], ["  ", "33"]),
        ("CHLA_ADJUSTED", "mg/m3", [[none, none], [0.3, 0.1]], ["  ", "58"]),
    ]:
        variables[name] = (levels, np.float32(values), {"units": units, "_FillValue": none})
        if name != "PRES" or kind == "S":
            variables[f"{name}_QC"] = (levels, chars(flags))
    records, reading = read(path := write_netcdf(tmp_path / "argo.nc", variables))
    chlorophyll, oxygen = (records[records["variable"] == code] for code in (CHLOROPHYLL, OXYGEN))
    assert oxygen["value"] == pytest.approx(1.025 * np.array([180, 200, 100])) and oxygen["priority"].tolist() == [
        0,
        2,
        2,
    ]
    assert oxygen["status"].tolist() == [FLAGGED, 0, FLAGGED]
    assert chlorophyll["value"] == pytest.approx([0.3, 0.1]) and chlorophyll["depth"] == pytest.approx(
        [10.9, 100.3], abs=0.05
    )
    assert chlorophyll["status"].tolist() == [0, FLAGGED * (kind == "S")]
    assert not reading.warnings and not read_all(path).size


def test_a_wide_table(tmp_path):
    lines = ["time,lon,lat,depth,CHLA (ug/l),CHLA_QC,O (ml/l),sic (%)"]
    lines += [f"2020-01-01,1,70,5,{row}" for row in ("0.5,1,5,80", "-0.01,1,,120", "0.7,4,,", "-9,1,,")]
    (path := tmp_path / "wide.csv").write_text("\n".join(lines) + "\n")
    records, reading = read(path, variables={"O": "oxygen"})
    check_records(records, reading.source, None, variables=DECLARED)
    assert records["variable"][:3].tolist() == [CHLOROPHYLL, OXYGEN, ICE] and records["depth"][:3].tolist() == [5, 5, 0]
    assert records["value"][:4] == pytest.approx([np.log(0.5), 223.3, 0.8, np.log(0.01)], rel=1e-4)
    assert records["status"].tolist() == [0, 0, 0, 0, Status.BAD_VALUE, FLAGGED, Status.BAD_VALUE]


def test_a_real_gliders_tracers(shared_data):
    records, reading = read(shared_data / "failing_observations/real/og1_spray_glider.nc")
    assert {"chla", "doxy"} <= reading.taken.keys() and {"chla_qc", "doxy_qc"} <= reading.flags.keys()
    assert {CHLOROPHYLL, OXYGEN} <= set(records["variable"])


@pytest.mark.parametrize(
    ("units", "target", "factor"),
    [
        ("micromole/kg", "mmol O2/m^3", 1.025),
        ("µmol L⁻¹", "mol m-3", 1e-3),
        ("umol kg-1", "mol/L", 1.025e-6),
        ("milligram per cubic", "mg m-3", None),
        ("mg Chl/m3", "kg m-3", 1e-6),
        ("mg/m3", "mmol/m3", None),
        ("dimensionless", "1", 1),
    ],
)
def test_concentrations(units, target, factor):
    assert factor_between(units, target) == factor
