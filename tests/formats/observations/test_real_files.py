"""Every real observation file, against what the NetCDF library alone makes of it."""

import shutil
import subprocess
import tarfile

import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from observation_files import read_all, seconds

from parda.errors import InputError
from parda.observations.records import Status, Variable


def used(records, variable):
    return records[(records["variable"] == variable) & (records["status"] == Status.USED)]


def dates(variable, index):
    date = netCDF4.num2date(variable[index], variable.units)
    return pytest.approx(seconds(date.isoformat()[:19]), abs=1)


def saunders_depth(pressure, latitude):
    """Saunders (1981), good to about a metre in the upper 2000 m."""
    return (1 - (5.92 + 5.25 * np.sin(np.radians(latitude)) ** 2) * 1e-3) * pressure - 2.21e-6 * pressure**2


def check_argo(path):
    records = read_all(path)
    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        wanted = ("pres", "temp", "psal", "juld", "position_qc", "latitude", "data_mode")
        fields = {name.lower(): each[:] for name, each in file.variables.items() if name.lower().startswith(wanted)}
    profiles = range(len(fields["juld"])) if path.name.endswith("_prof.nc") else [0]
    for name, variable in [("temp", Variable.TEMPERATURE), ("psal", Variable.SALINITY)]:
        expected = [np.empty((0, 3))]
        for n in profiles if name in fields else []:
            suffix = "" if fields["data_mode"][n] == b"R" else "_adjusted"
            value, pressure = fields[name + suffix][n], fields["pres" + suffix][n]
            good = (value != 99999) & (fields["position_qc"][n] in b"1258") & (fields["juld_qc"][n] in b"1258")
            for flags in (fields[f"{name}{suffix}_qc"][n], fields[f"pres{suffix}_qc"][n]):
                good &= (flags == b"1") | (flags == b"2")
            depth = np.where(pressure == 99999, np.nan, saunders_depth(pressure, fields["latitude"][n]))
            time = np.full(value.size, (fields["juld"][n] - 7305) * 86400)
            expected.append(np.c_[value, depth, time][good])
        value, depth, time = np.concatenate(expected).T
        found = used(records, variable)
        assert_array_equal(found["value"], value, err_msg=path.name)
        assert_allclose(found["depth"], depth, atol=1, err_msg=path.name)
        assert_allclose(found["time"], time, rtol=0, atol=0.501, err_msg=path.name)
    return records.size


def test_argo_from_the_data_centres(shared_data):
    paths = sorted((shared_data / "argo").glob("*/*.nc"))
    assert len(paths) >= 27
    assert all(map(check_argo, paths))


def test_argo_from_the_national_archive(shared_data, tmp_path):
    """Every twentieth file, to keep the suite quick."""
    counts = []
    for archive in (shared_data / "argo").glob("*/*.tar.xz"):
        with tarfile.open(archive, "r|xz") as members:
            for number, member in enumerate(members):
                if member.isfile() and number % 20 == 0:
                    (tmp_path / "one.nc").write_bytes(members.extractfile(member).read())
                    counts.append(check_argo(tmp_path / "one.nc"))
    assert len(counts) > 90


def test_along_track_altimetry(shared_data):
    path = shared_data / "altimetry/COAsT_example_altimetry_data.nc"
    records = read_all(path)
    with netCDF4.Dataset(path) as file:
        level = file["sla_filtered"][:] + file["mdt"][:]
        assert records.size == file["sla_filtered"][:].count()
        found = used(records, Variable.SSH)
        assert_allclose(found["value"], level.compressed(), atol=1e-12)
        assert_allclose(found["longitude"], file["longitude"][:][~level.mask])
        assert records["time"][0] == dates(file["time"], 0)


@pytest.mark.parametrize(
    ("name", "field", "longitude", "latitude"),
    [
        ("altimetry/nrt_global_allsat_phy_l4_20190223_20190226.nc", "adt", "longitude", "latitude"),
        ("sst/sst.ltm.1971-2000.nc", "sst", "lon", "lat"),
    ],
)
def test_maps(shared_data, name, field, longitude, latitude):
    records = read_all(shared_data / name)
    with netCDF4.Dataset(shared_data / name) as file:
        file.set_auto_maskandscale(False)
        stored = file[field][:]
        sea = ~np.isin(stored, [32767, -2147483647])
        _, row, column = np.nonzero(sea)
        assert_allclose(records["value"], stored[sea] * float(file[field].scale_factor), atol=1e-5)
        assert_array_equal(records["longitude"], file[longitude][:][column])
        assert_array_equal(records["latitude"], file[latitude][:][row])


def test_ghrsst_swath(shared_data):
    path = shared_data / "sst/SS_AMSR2-L2B_v08_r38622-v02.0-fv01.0.nc"
    records = read_all(path)
    found = used(records, Variable.SST)
    with netCDF4.Dataset(path) as file:
        file["quality_level"].set_auto_mask(False)
        good = file["quality_level"][0] >= 4
        kelvin = file["sea_surface_temperature"][0]
        assert (records.size, found.size) == (kelvin.count(), 32_609)
        assert_allclose(found["value"], (kelvin - file["sses_bias"][0])[good] - 273.15, atol=1e-4)
        assert_allclose(found["error"], file["sses_standard_deviation"][0][good], atol=1e-6)
        assert_array_equal(found["time"], seconds("2019-08-21T17:48:11") + file["sst_dtime"][0][good].astype(int))
        assert_array_equal(found["latitude"], file["lat"][:][good])


def test_en3(shared_data):
    path = shared_data / "profiles/EN3_v2a_Profiles_195001.nc"
    records = read_all(path)
    found = used(records, Variable.POTENTIAL_TEMPERATURE)
    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        good = (file["POTM_CORRECTED_QC"][:] == b"1") & (file["POSITION_QC"][:] == b"1")[:, None]
        assert records.size == (file["POTM_CORRECTED"][:] != 99999).sum()
        assert_array_equal(found["value"], file["POTM_CORRECTED"][:][good])
        assert_array_equal(found["depth"], file["DEPH_CORRECTED"][:][good])
        assert found["time"][-1] == dates(file["JULD_LOCATION"], np.nonzero(good)[0][-1])


@pytest.mark.parametrize(("name", "variable"), [("Temperature", Variable.TEMPERATURE), ("Salinity", Variable.SALINITY)])
def test_world_ocean_database(shared_data, name, variable):
    path = shared_data / "profiles/wod_ind199105_ctd.nc"
    records = read_all(path)
    found = used(records, variable)
    with netCDF4.Dataset(path) as file:
        cast = np.repeat(np.arange(133), file[f"{name}_row_size"][:])
        good = file[f"{name}_WODflag"][:] + file["z_WODflag"][:] + file[f"{name}_WODprofileflag"][:][cast] == 0
        assert records.size == 2 * 68_513
        assert_array_equal(found["value"], file[name][:][good])
        assert_array_equal(found["depth"], file["z"][:][good])
        assert_array_equal(found["longitude"], file["lon"][:][cast][good])
        assert found["time"][-1] == dates(file["time"], cast[good][-1])


def test_tao_five_day_means(shared_data):
    path = shared_data / "moorings/DSG_ERDDAP_pmelTao5daySst.nc"
    found = used(read_all(path), Variable.SST)
    with netCDF4.Dataset(path) as file:
        good = file["QT_5025"][:] == 2
        assert_array_equal(found["value"], file["T_25"][:][good])
        assert_array_equal(found["time"], file["time"][:][good])
        assert_array_equal(found["latitude"], np.repeat(file["latitude"][:], file["rowSize"][:])[good])
        assert found["platform"][0] == b"%d" % file["wmo_platform_code"][0]
    assert set(found["period"]) == {5 * 86400}


def test_oceansites_drifter(shared_data):
    path = shared_data / "drifters/GL_201111_TS_DB_44761.nc"
    found = used(read_all(path), Variable.TEMPERATURE)
    with netCDF4.Dataset(path) as file:
        assert_array_equal(found["value"], file["TEMP"][:, 0])
        assert_array_equal(found["longitude"], file["LONGITUDE"][:])
        assert found["time"][-1] == dates(file["TIME"], -1)
    assert set(found[["depth", "platform"]].tolist()) == {(0, b"44761")}


@pytest.mark.parametrize(("name", "variable"), [("u", Variable.U), ("v", Variable.V)])
def test_ship_current_profiler(shared_data, name, variable):
    path = shared_data / "currents/gocd_v3_sadcp.nc"
    found = used(read_all(path), variable)
    with netCDF4.Dataset(path) as file:
        time, level = np.nonzero(file[f"{name}_quality_flag"][:].filled(9) == 1)
        assert_array_equal(found["value"], file[name][:][time, level])
        assert_array_equal(found["depth"], file["depth"][:][level])
        assert_array_equal(found["latitude"], file["latitude"][:][time])


@pytest.mark.skipif(not shutil.which("ncgen"), reason="needs ncgen")
@pytest.mark.parametrize(
    ("name", "count", "accepted", "last_time"),
    [
        ("hofx_profiles", 10, [12.3, 12.4, 12.9, 11.7, 10.3, 18, 18.5], "2021-06-30T12"),
        ("hofx3d_nc_prof_2vars", 20, [], "2021-06-30T12"),
        ("hofx_two_vars", 10, 7 * [18], "2021-06-30T00"),
    ],
)
def test_feedback_files(shared_data, tmp_path, name, count, accepted, last_time):
    source = shared_data / f"feedback/test_{name}_writer_out_ref.cdl"
    subprocess.run(["ncgen", "-o", tmp_path / "fb.nc", source], check=True)
    records = read_all(tmp_path / "fb.nc")
    assert (records.size, records["time"][-1]) == (count, seconds(last_time))
    assert_allclose(records["value"][records["status"] == Status.USED], accepted, rtol=1e-6)


def test_model_files_are_not_taken_for_observations(shared_data):
    for path in [*shared_data.glob("nemo_orca/*"), *shared_data.glob("nemo_gyre/5.0/*")]:
        with pytest.raises(InputError, match="holds no observations"):
            read_all(path)


@pytest.mark.parametrize(
    ("name", "variable", "read", "passed", "first", "depths"),
    [
        ("seadatanet_xbt", Variable.TEMPERATURE, 29_387, 29_387, "2015-01-02T04:23:03", (0, 954)),
        ("imos_adcp_dist_along_beams", Variable.U, 4_040, 3_529, "2018-12-03T08:00:04", (14, 185)),
        ("GL_TS_MO_62164", Variable.TEMPERATURE, 633, 633, "2007-05-01", (0, 0)),
        ("imos_ship_sst", Variable.SST, 805, 785, "2015-01-27T10:35", (0, 0)),
        ("og1_slocum_glider", Variable.TEMPERATURE, 6, 6, "2023-11-12T10:10:17", (0, 0)),
        ("seaglider_dive", Variable.SALINITY, 819, 800, "2016-02-01T07:20:28", (1, 1001)),
        ("erddap_StationProfile", Variable.TEMPERATURE, 16_063, 16_063, "1997-03-21T08", (1, 63)),
        ("hf_radar_maracoos", Variable.V, 5_336, 3_213, "2022-02-21T12", (0, 0)),
        ("ioda/prof", Variable.SALINITY, 218, 218, "2018-04-15T03", (1, 500)),
    ],
)
def test_other_centres_dialects(shared_data, name, variable, read, passed, first, depths):
    records = read_all(shared_data / f"failing_observations/real/{name}.nc")
    records = records[records["variable"] == variable]
    good = records[records["status"] == 0]
    assert (records.size, good.size, records["time"].min()) == (read, passed, seconds(first))
    assert (round(good["depth"].min()), round(good["depth"].max())) == depths
