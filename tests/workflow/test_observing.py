"""Reading observation files on several ranks."""

import netCDF4
import numpy as np
import pytest
from grids import on_all_ranks, on_one_rank, rough_mesh
from observation_files import series, write_netcdf
from observations.making import in_order, records_of, scattered

from parda.cli.sources import describe_source
from parda.errors import InputError
from parda.formats.observations import write_table
from parda.grid.lonlat import lonlat_mesh
from parda.observations import ObservingSystem
from parda.observations.records import Status, Variable
from parda.parallel.communicator import Communicator
from parda.progress import Progress, WarningLog
from parda.settings.loading import build_case
from parda.workflow import observing
from parda.workflow.observing import gather_observations, list_files
from parda.workflow.survey import Survey

pytestmark = pytest.mark.parallel


@pytest.fixture
def folder(tmp_path):
    return Communicator.world().broadcast(tmp_path)


def case_of(folder, *sources, **keys):
    return build_case({"background": {"files": "unread"}, "observations": list(sources), **keys}, folder)


def write(path, records):
    Communicator.world().on_root(lambda: write_table(path, records))


def test_each_file_is_read_once_and_each_value_reaches_one_owner(folder, monkeypatch):
    records, comm, opened = scattered(900), Communicator.world(), []
    records["latitude"][:300] = 3.4e38
    for name, part in zip(("a0", "a1", "a2", "a3", "b"), np.split(records, [300, 310, 600, 800]), strict=True):
        write(folder / f"{name}.csv", part)
    sources = {"files": "a*.csv"}, {"files": "b.csv", "role": "verify", "errors": {"salinity": 0.125}}
    case = case_of(folder, *sources, window={"start": "1970-01-01", "days": 2})
    alone = gather_observations(case, on_one_rank(rough_mesh("T")))
    read = observing.read_observations
    monkeypatch.setattr(observing, "read_observations", lambda path, how: opened.append(path.stem) or read(path, how))
    monkeypatch.setattr(observing, "_ROUND", 50)
    mine = gather_observations(case, on_all_ranks(rough_mesh("T")))

    every = in_order(comm, mine["order"], mine)
    unplaced = comm.gather_all(np.count_nonzero(mine["status"] == Status.BAD_POSITION))
    assert sorted(np.concatenate(comm.gather_all(opened))) == ["a0", "a1", "a2", "a3", "b"]
    assert every.tobytes() == alone.tobytes() and (np.diff(mine["order"]) > 0).all()
    assert every["order"].tolist() == list(range(900)) and every["value"].tolist() == records["value"].tolist()
    assert sum(unplaced) == 300 and np.ptp(unplaced) <= 1
    late = records["time"] >= 2 * 86_400
    assert np.array_equal((every["status"] == Status.OUTSIDE_WINDOW)[300:], late[300:])
    verified = every[800:]
    assert Status.USED not in verified["status"] and Status.VERIFY_ONLY in verified["status"]
    assert set(verified["error"][verified["variable"] == Variable.SALINITY]) == {0.125}


def test_no_source_gives_no_records(folder):
    assert gather_observations(case_of(folder), on_all_ranks(rough_mesh())).size == 0


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"files": ["good.csv", "absent.csv"]}, r"observations\.0\.files.*absent\.csv"),
        ({"files": ["good.csv", "empty.csv"]}, r"empty\.csv"),
        ({"files": "good.csv", "mean_topography": "absent.nc"}, r"absent\.nc"),
        ({"files": ["good.csv", "sla.csv"]}, r"sla\.csv.*observations\.0\.mean_topography"),
    ],
)
def test_a_bad_file_is_one_error_on_all_ranks(folder, source, message):
    write(folder / "good.csv", scattered(20))
    write(folder / "sla.csv", records_of(variable=Variable.SLA, value=0.1))
    (folder / "empty.csv").touch()
    with pytest.raises(InputError, match=message) as raised:
        gather_observations(case_of(folder, source), on_all_ranks(rough_mesh()))
    assert raised.value.on_all_ranks


def test_a_separate_topography_is_added(folder):
    def write_topography():
        with netCDF4.Dataset(folder / "mdt.nc", "w") as file:
            for name, units in (("latitude", "degrees_north"), ("longitude", "degrees_east")):
                file.createDimension(name, 2)
                file.createVariable(name, "f8", (name,)).units = units
                file[name][:] = [0, 10]
            file.createVariable("mdt", "f8", ("latitude", "longitude")).units = "m"
            file["mdt"][:] = [[0, 1], [0, 1]]

    Communicator.world().on_root(write_topography)
    write(folder / "sla.csv", records_of(variable=Variable.SLA, value=0.125, longitude=[5, 100], latitude=5))
    case = case_of(folder, {"files": "sla.csv", "mean_topography": "mdt.nc"})
    mine = gather_observations(case, on_all_ranks(rough_mesh()))
    found = in_order(Communicator.world(), mine["order"], mine)
    assert found[["value", "status"]].tolist() == [(0.625, Status.USED), (0.125, Status.NO_MEAN_TOPOGRAPHY)]


def test_real_delayed_mode_files_replace_their_real_time_versions(shared_data):
    cycles = shared_data / "argo" / "cycle"
    pairs = [(path, path.with_name("D" + path.name[1:])) for path in sorted(cycles.glob("R*.nc"))]
    real_time, delayed = zip(*(pair for pair in pairs if pair[1].exists()), strict=True)
    case = case_of(cycles, {"files": list(real_time)}, {"files": list(delayed)})
    axes = np.arange(0, 360, 10), np.arange(-85, 90, 10), np.array([1000, 3000])
    grid = on_all_ranks(lonlat_mesh(*axes, np.full((18, 36), 2)))
    system = ObservingSystem(grid, gather_observations(case, grid), case.screening, case.observations)
    found = in_order(grid.comm, system.records["order"], system.records)
    earlier, later = (set(found["status"][found["source"] == number]) - {Status.QUALITY_FLAG} for number in (0, 1))
    assert (earlier, later) == ({Status.DUPLICATE}, {Status.USED})


def test_a_doubt_is_told_once_and_the_survey_spans_all_files(folder):
    comm, shares = Communicator.world(), []

    def write_buoys():
        for n in range(5):
            variables = series(lon=("", -10.0 * n), wind=("time", np.zeros(4)), TEMP_QC=("time", [4, 1, 1, 1]))
            write_netcdf(folder / f"{n}.nc", variables)

    comm.on_root(write_buoys)
    case = case_of(folder, {"files": "*.nc", "units": {"TMEP": "K"}})
    files, display = list_files(case, comm), Progress()
    display.advance = shares.append
    log, survey = WarningLog(display), Survey(case.observations, files, with_extents=True)
    gather_observations(case, on_all_ranks(rough_mesh()), files, log, survey)

    doubt, misspelt = log.warnings
    assert doubt.startswith(f"{folder / '0.nc'} and 4 other files: The flag TEMP_QC does not say")
    assert misspelt.startswith("observations.0.units names TMEP")
    assert shares[-1] == 1 and comm.count(len(shares)) == 5
    shown = " ".join(describe_source(0, survey.by_source()[0]).split())
    for words in (
        "0.nc and 4 more format CF discrete sampling",
        "TEMP (temperature, degree_C) left wind flags TEMP_QC (good: 0 1 2 5 7 8 (assumed)) rejected quality flag 5",
        "temperature 20 15 1970-01-02T12:00 to 1970-01-04T12:00 -40 to 0 30 5 21 to 23",
    ):
        assert words in shown
