"""`parda forecast` from case to files, and the Pacific example that shows it off."""

import json

import netCDF4
import numpy as np
import pytest
from grids import flat_mesh, on_one_rank, stratified

from parda.bench import model as model_bench
from parda.bench import spinup
from parda.errors import InputError
from parda.examples.catalogue import write_example
from parda.examples.datasets import dataset_path
from parda.examples.levitus import levitus_state
from parda.examples.pacific import pacific_mesh
from parda.formats.gridded.domain import Domain
from parda.formats.results.fields import write_state
from parda.grid.fields import State
from parda.model import Forcing, OceanModel
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.settings.loading import read_case
from parda.settings.model import ModelSettings
from parda.workflow.forecast import forecast

DAY = 86_400


@pytest.fixture
def ferret():
    try:
        dataset_path("etopo5.cdf")
    except InputError as missing:
        pytest.skip(str(missing))


def small_case(folder, comm):
    domain = Domain.from_mesh(flat_mesh(lon=(150, 165), lat=(-6, 6), nz=4), comm)
    write_state(folder / "background.nc", domain, stratified(domain.grid))
    text = '[background]\nfiles = "background.nc"\n[window]\nstart = 2001-02-03\ndays = 2.5\n'
    comm.on_root(lambda: (folder / "case.toml").write_text(text))
    return lambda **changes: read_case(folder / "case.toml", {k.replace("__", "."): v for k, v in changes.items()})


def states(path):
    with netCDF4.Dataset(path) as dataset:
        return {name: dataset[name][:] for name in ("time", "temperature", "salinity", "ssh", "u", "v")}


@pytest.mark.parallel
def test_a_forecast_is_daily_and_restarts_from_its_own_file(shared_path):
    comm = Communicator.world()
    case = small_case(shared_path, comm)
    forecast(case(model__budget={"depth_m": [0, 100]}), comm, Progress())
    whole = states(shared_path / "out/trajectory.nc")
    assert ((whole["time"] - case().window.seconds[0]) / DAY).tolist() == [0, 1, 2, 2.5]
    assert whole["temperature"].shape == (4, 4, 13, 16) and np.abs(whole["u"][-1]).max() > 1e-3
    budget = json.loads((shared_path / "out/budget.json").read_text())
    assert (budget["format"], budget["seconds"]) == (1, 2.5 * DAY) and budget["heat"]["vertical_diffusion"] < 0

    later = case(
        background__files="out/trajectory.nc", window={"start": "2001-02-04", "days": 1.5}, output__directory="on"
    )
    forecast(later, comm, Progress())
    for name, values in states(shared_path / "on/trajectory.nc").items():
        np.testing.assert_array_equal(values, whole[name][1:])


def test_a_failed_forecast_leaves_the_earlier_one(tmp_path):
    case = small_case(tmp_path, Communicator.alone())
    forecast(case(), Communicator.alone(), Progress())
    before = (tmp_path / "out/trajectory.nc").read_bytes()
    for changes, message in (({"model__wind": "none.nc"}, r"model\.wind"), ({"window": None}, "needs a window")):
        with pytest.raises(InputError, match=message):
            forecast(case(**changes), Communicator.alone(), Progress())
    assert [path.read_bytes() for path in (tmp_path / "out").iterdir()] == [before]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model__steps_per_day": 7}, "should divide 86400 seconds, as 8 does"),
        ({"model__restoring": {"files": "sst.nc"}}, "needs temperature_days"),
        ({"model__budget": {"latitude": [5, -5]}}, "smaller number first"),
    ],
)
def test_bad_keys_are_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        small_case(tmp_path, Communicator.alone())(**changes)


def test_the_pacific_has_the_papers_grid_and_rest_stays_at_rest_over_it(ferret):
    mesh = pacific_mesh(Communicator.alone())
    spacing = np.diff(mesh.latitude[:, 0])
    assert mesh.shape == (25, 73, 170) and mesh.latitude[36, 0] == 0
    assert spacing.min() == pytest.approx(0.5, abs=0.01) and 1.8 < spacing.max() < 2
    assert not mesh.levels[(mesh.latitude > 10) & (mesh.longitude > 277)].any()
    grid = on_one_rank(mesh)
    column = {name: field[:, 40, 60, None, None] for name, field in levitus_state(grid).values.items()}
    state = State(grid, {name: values * grid.mask() for name, values in column.items()})
    last = OceanModel(grid, ModelSettings(), Forcing(), state).run(state, 0, 2 * DAY)
    assert not (last["u"].any() or last["v"].any() or last["ssh"].any())


def test_the_pacific_example_runs_both_commands(ferret, run_parda, tmp_path):
    assert "not measurements" in write_example("pacific", tmp_path, Communicator.alone(), 5.0, 8)
    for command in ("forecast", "analyse"):
        done = run_parda(command, tmp_path / "case.toml", "--set", "window.days=3", "--set", "model.budget={}")
        assert done.returncode == 0, done.stderr
    assert states(tmp_path / "out/trajectory.nc")["time"].size == 4
    assert json.loads((tmp_path / "out/summary.json").read_text())["observations"]["used"] > 2000


def test_a_coarse_pacific_grows_a_tilted_thermocline_a_cold_tongue_and_an_undercurrent(ferret, tmp_path):
    found = spinup.run(Communicator.alone(), tmp_path, Progress(), resolution=3.0, levels=12, days=180)
    assert found["depth_of_20C_at_165E"] > found["depth_of_20C_at_140W"] > found["depth_of_20C_at_95W"]
    assert found["sst_at_110W"] < min(found["sst_at_110W_8N"], found["sst_at_110W_8S"], found["sst_at_165E"] - 3)
    assert found["undercurrent"] > 0.2 and 40 < found["undercurrent_depth"] < 200
    assert (tmp_path / "spinup.png").stat().st_size > 10_000


def test_the_benchmark_reports_consistent_figures(ferret, monkeypatch):
    monkeypatch.setattr(model_bench, "copy_seconds", lambda comm: 1e-9)
    figures = model_bench.run(Communicator.alone(), resolution=10.0, levels=3, days=1)
    assert figures["points"] == 17 * 9 * 3
    assert figures["copies_per_point_and_step"] == pytest.approx(figures["ns_per_point_and_step"])
