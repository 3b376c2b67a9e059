"""departures.nc and feedback files."""

import gsw
import netCDF4
import numpy as np
import pytest
from full_disk import files_no_larger_than
from grids import flat_mesh, on_all_ranks, on_one_rank, rough_mesh
from observations.making import DAY, of_records, records_of, scattered, system_of, uniform

from parda.errors import InputError, RunError
from parda.formats.models.nemo import feedback_writer
from parda.formats.models.nemo.feedback_writer import write_feedback
from parda.formats.observations import read_observations
from parda.formats.observations.altimetry import add_topography
from parda.formats.results import root_writer
from parda.formats.results.departures import read_departures, write_departures
from parda.grid.fields import Fields
from parda.observations.records import NO_TIME, Status, Variable
from parda.parallel.communicator import Communicator

pytestmark = pytest.mark.parallel
NAMES = ["", "=1+1", "bouée <b>", "x" * 64]


@pytest.fixture
def folder(tmp_path):
    return Communicator.world().broadcast(tmp_path)


def analysed(grid, count=600):
    records = scattered(600)[:count]
    records["platform"] = np.resize([name.encode() for name in NAMES], count)
    records["time"][:1] = NO_TIME
    system = system_of(grid, records, background_check=3, superob=True)
    system.record_analysis(Fields.random(grid))
    return system


def test_departures_read_back_and_have_the_same_bytes_on_any_tiling(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(root_writer, "BLOCK", 250)
    system = analysed(on_all_ranks(rough_mesh("F")))
    write_departures(folder / "departures.nc", system)
    write_departures(tmp_path / "alone.nc", analysed(on_one_rank(rough_mesh("F"))))
    columns = read_departures(folder / "departures.nc")
    beside = ("background", "analysis", "background_error", "has_default_error")
    expected = {name: of_records(system, getattr(system, name)) for name in beside}
    records = of_records(system, system.records)
    assert columns.pop("platform").tolist() == NAMES * 150
    assert len(columns) == 13
    for name, column in columns.items():
        np.testing.assert_array_equal(column, expected[name] if name in expected else records[name])
    assert np.isfinite(columns["analysis"][columns["status"] == Status.BACKGROUND_CHECK]).all()
    assert np.isnan(columns["analysis"][columns["status"] == Status.ON_LAND]).all()
    assert (folder / "departures.nc").read_bytes() == (tmp_path / "alone.nc").read_bytes()
    with netCDF4.Dataset(tmp_path / "alone.nc") as file:
        meanings = dict(zip(file["status"].flag_values, file["status"].flag_meanings.split(), strict=True))
        assert meanings[Status.ON_LAND] == "on_land" and file["platform"][2] == NAMES[2]


def test_no_observations_give_an_empty_table_and_no_feedback(folder):
    system = analysed(on_all_ranks(rough_mesh()), 0)
    write_departures(folder / "departures.nc", system)
    assert {column.size for column in read_departures(folder / "departures.nc").values()} == {0}
    assert write_feedback(folder, system) == []


def test_a_later_format_is_refused(tmp_path):
    with netCDF4.Dataset(tmp_path / "departures.nc", "w") as file:
        file.parda_format = 2
    with pytest.raises(InputError, match="parda_format 2"):
        read_departures(tmp_path / "departures.nc")


@pytest.mark.parametrize("room", [100, 20_000, 80_000])
def test_a_full_disk_is_one_error_and_harms_nothing(folder, room):
    system, path = analysed(on_all_ranks(rough_mesh())), folder / "departures.nc"
    write_departures(path, system)
    earlier = path.read_bytes()
    with pytest.raises(RunError, match=r"departures\.nc.*disk may be full"), files_no_larger_than(room):
        write_departures(path, system)
    assert path.read_bytes() == earlier and list(folder.iterdir()) == [path]


def test_feedback_regroups_profiles(folder):
    grid = on_all_ranks(flat_mesh((198, 202), (0, 4), dz=300))
    temperature, salinity = Variable.TEMPERATURE, Variable.SALINITY
    records = records_of(
        variable=[temperature, temperature, temperature, temperature, salinity, salinity],
        depth=[2000, 10, 5000, 10, 2000, 50],
        value=[3, 20, 1, 21, 34.6, 35],
        platform=[b"1901234"] * 3 + [b"a long name"] + [b"1901234"] * 2,
        longitude=200,
        latitude=2,
        time=NO_TIME,
    )
    system = system_of(grid, records, uniform(grid))
    assert write_feedback(folder, system, time=DAY // 2) == [folder / "profb_fdbk.nc"]
    with netCDF4.Dataset(folder / "profb_fdbk.nc") as file:
        file.set_auto_mask(False)
        found = {name: variable[:] for name, variable in file.variables.items()}
        assert all({"units", "long_name"} <= set(file[name].ncattrs()) for name in ("POTM_OBS", "PSAL_Hx", "TEMP"))
    none = 99999
    assert found["STATION_IDENTIFIER"].tobytes() == b"1901234 a long n"
    assert found["LONGITUDE"].tolist() == [-160] * 2 and found["JULD"].tolist() == [7305.5] * 2
    assert found["DEPTH"].tolist() == [[10, 50, 2000, 5000], [10, none, none, none]]
    assert found["TEMP"].tolist() == [[20, none, 3, 1], [21, none, none, none]]
    assert found["POTM_LEVEL_QC"][0].tolist() == [1, 4, 1, 4] and found["PSAL_QC"].tolist() == [1, 4]
    np.testing.assert_allclose(found["POTM_Hx"][0], [10, none, 10, none], atol=2e-3)
    np.testing.assert_allclose(found["PSAL_OBS"][0], [none, 35, 34.6, none], rtol=1e-7)
    expected = gsw.pt0_from_t(gsw.SR_from_SP(34.6), 3, gsw.p_from_z(-2000, 2))
    assert found["POTM_OBS"][0, 2] == pytest.approx(expected, abs=1e-6)


def test_feedback_is_read_back_by_parda(folder, tmp_path_factory, monkeypatch):
    monkeypatch.setattr(root_writer, "BLOCK", 250)
    monkeypatch.setattr(feedback_writer, "_BLOCK_VALUES", 50)
    system = analysed(on_all_ranks(rough_mesh("T")))
    paths = write_feedback(folder, system, time=0)
    alone = write_feedback(tmp_path_factory.mktemp("alone"), analysed(on_one_rank(rough_mesh("T"))), time=0)
    written = of_records(system, system.records)
    assert len(paths) == 4 and [path.read_bytes() for path in paths] == [path.read_bytes() for path in alone]
    found = np.concatenate([batch for path in paths for batch in read_observations(path)])
    found, written = (each[np.argsort(each["latitude"])] for each in (found, written))
    in_situ, instant = (
        written["variable"] == Variable.TEMPERATURE,
        (written["period"] == 0) & (written["time"] != NO_TIME),
    )
    assert np.array_equal(found["variable"], np.where(in_situ, Variable.POTENTIAL_TEMPERATURE, written["variable"]))
    assert np.array_equal(found["status"] == Status.USED, written["status"] == Status.USED)
    assert np.array_equal(found["time"][instant], written["time"][instant])
    assert np.array_equal(found["depth"], written["depth"])
    np.testing.assert_allclose(found["value"][~in_situ], written["value"][~in_situ], rtol=1e-7)


def test_sea_level_feedback_holds_the_anomaly_and_the_topography(folder):
    grid = on_all_ranks(flat_mesh((198, 202), (0, 4), dz=300))
    records = records_of(variable=Variable.SLA, value=[0.05, -0.02], longitude=[199, 201], latitude=2, depth=0)
    add_topography(records, np.array([0.6, 0.7]))
    (path,) = write_feedback(folder, system_of(grid, records, uniform(grid)), time=0)
    with netCDF4.Dataset(path) as file:
        found = {name: file[name][:, 0] for name in ("SLA_OBS", "MDT", "SLA_Hx", "SLA_SSH")}
    np.testing.assert_allclose([found["SLA_OBS"], found["MDT"]], [[0.05, -0.02], [0.6, 0.7]], atol=1e-7)
    np.testing.assert_allclose(found["SLA_Hx"], found["SLA_SSH"] - found["MDT"], atol=1e-7)  # as NEMO has it
    np.testing.assert_allclose(next(iter(read_observations(path)))["value"], [0.65, 0.68], atol=1e-7)
