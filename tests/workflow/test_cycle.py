"""Cycling: what is carried forward, the budgets, and stopping and going on."""

import os
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
from grids import flat_mesh, on_one_rank
from small_cases import SEEN, assert_same, case_in, read_fields, write_case, write_seen, write_text

from parda.cycling.folders import CycleFolders
from parda.cycling.run import cycle
from parda.errors import InputError, RunError
from parda.formats.results.cycles import cycle_folders, finished_cycles
from parda.grid.means import isotherm_depth
from parda.grid.seawater import REFERENCE_DENSITY
from parda.model.sources import HEAT_CAPACITY
from parda.parallel.communicator import Communicator
from parda.progress import Progress

QUIET = Progress()
PERSISTENCE = {"model__kind": "persistence"}
# Copies the analysis to a day later, and notes its arguments and any variable of an MPI job. Fails in cycle N if
# there is a file `failN`.
SCRIPT = """
import netCDF4, os, pathlib, shutil, sys
analysis, output, number, *rest = sys.argv[1:]
print("working on", number)
if pathlib.Path(f"fail{number}").exists():
    sys.exit(7)
with open("calls", "a") as calls:
    print(number, *rest, *(n for n in os.environ if n.startswith(("OMPI_COMM", "PMIX_", "PMI_"))), file=calls)
with netCDF4.Dataset(shutil.copy(analysis, output), "a") as file:
    file["time"][:] += 86400
"""


def run(folder, output="out", progress=QUIET, resume=False, **keys):
    return cycle(case_in(folder, output, **{"cycle__count": 2} | keys), Communicator.world(), progress, resume)


def external(*words):
    return {"model__kind": "external", "model__command": [sys.executable, *words]}


class Stop(Progress):
    """Raises at the given occurrence of a stage."""

    def __init__(self, stage, occurrence):
        self.name, self.left = stage, occurrence

    def stage(self, name):
        self.left -= name.startswith(self.name)
        if not self.left:
            raise KeyboardInterrupt


@pytest.mark.parallel
@pytest.mark.parametrize(("scheme", "update", "step"), [("3dvar", "iau", 1.5), ("4dvar", "direct", 0.5)])
def test_budgets_close_with_the_increment(shared_path, scheme, update, step):
    """The change and the increment are each found again from the files."""
    domain, _ = write_case(shared_path)
    region = {"longitude": [155, 165], "latitude": [-5, 5], "depth_m": [0, 240]}
    records = run(shared_path, scheme=scheme, cycle__step_days=step, model__budget=region, solver__iterations=2)
    volume = np.zeros(domain.grid.mesh.shape)
    volume[:3, 2:7, 3:8] = 80 * domain.grid.whole(domain.grid.area())[2:7, 3:8]
    before = read_fields(shared_path / "background.nc", ["temperature", "salinity"])
    for record, folder in zip(records, cycle_folders(shared_path / "out").values(), strict=True):
        assert record["update"] == update and record["budget"]["seconds"] == step * 86400
        after, increment = read_fields(folder / "restart.nc"), read_fields(folder / "increment.nc")
        for budget, name, unit in (("heat", "temperature", HEAT_CAPACITY), ("salt", "salinity", 1e-3)):
            terms, weights = dict(record["budget"][budget]), REFERENCE_DENSITY * unit * volume
            change, largest = terms.pop("change"), max(map(abs, terms.values()))
            assert abs(sum(terms.values()) - change) < 1e-10 * largest
            assert abs(np.sum(weights * (after[name] - before[name])) - change) < 1e-10 * largest
            assert terms["increment"] == pytest.approx(np.sum(weights * increment[name]), rel=1e-10)
            assert abs(terms["increment"]) > 1e-2 * largest
            mean = np.average(increment[name][1], weights=volume[1])
            assert record["increments"][name]["mean"][1::2] == [pytest.approx(mean), None]
        before = after


def test_the_first_guess_is_the_models_run(shared_path):
    """So 3D-Var's innovations are 4D-Var's, and not those of the state at the start."""
    write_case(shared_path)
    three, four, still = (
        [fit["mean_before"] for fit in run(shared_path, cycle__count=1, solver__iterations=1, **keys)[0]["fit"]]
        for keys in ({}, {"scheme": "4dvar"}, PERSISTENCE)
    )
    assert three == four != pytest.approx(still, rel=1e-4)


@pytest.mark.parallel
def test_persistence_carries_the_analysis_and_each_value_is_read_into_one_window(shared_path):
    write_case(shared_path, SEEN[:4])
    write_seen(shared_path / "seen2.csv", SEEN[4:])
    records = run(shared_path, cycle__count=4, **PERSISTENCE)
    assert [record["observations"]["read"] for record in records] == [3, 3, 3, 0]
    first, second = (shared_path / f"out/cycle-00{n}" for n in (1, 2))
    assert_same(first / "analysis.nc", first / "restart.nc")
    a, b, change = map(read_fields, (first / "analysis.nc", second / "analysis.nc", second / "increment.nc"))
    np.testing.assert_array_equal(a["temperature"] + change["temperature"], b["temperature"])
    assert records[1]["d20"]["background"] == records[0]["d20"]["analysis"] != records[0]["d20"]["background"]


def test_a_control_run_warns_only_of_a_window_with_nothing_to_compare(shared_path):
    write_case(shared_path, SEEN[:3])
    records = run(shared_path, observations__0__role="verify", **PERSISTENCE)
    assert [record["warnings"] for record in records] == [
        [],
        ["No observation could be compared. The files have none for this window."],
    ]


def test_isotherm_depth_is_that_of_a_linear_profile():
    grid = on_one_rank(flat_mesh((0, 3), (0, 2), nz=5))
    surface = np.array([19.0, 22.0, 25.0, 29.0])
    temperature = np.broadcast_to(surface - 0.03 * grid.depth[:, None, None], grid.shape)
    np.testing.assert_allclose(isotherm_depth(grid, temperature)[0], [np.nan, 2 / 0.03, 5 / 0.03, np.nan])


@pytest.mark.parallel
def test_a_stopped_run_resumes_to_the_same_bits(shared_path):
    write_case(shared_path)
    whole = run(shared_path, "whole")
    for stop in (Stop("Minimising", 1), Stop("Going on", 1), Stop("Checking", 2)):
        with pytest.raises(KeyboardInterrupt):
            run(shared_path, progress=stop, resume=True)
    assert run(shared_path, resume=True) == whole
    assert_same(shared_path / "whole/cycle-002/restart.nc", shared_path / "out/cycle-002/restart.nc")
    assert not list(shared_path.glob("out/**/checkpoint"))


def test_resume_detects_other_inputs_but_takes_more_cycles_and_later_data(shared_path):
    write_case(shared_path, SEEN[:6])
    run(shared_path, **PERSISTENCE)

    def refused(message, **keys):
        with pytest.raises(InputError, match=message):
            run(shared_path, resume=True, **PERSISTENCE | {"cycle__count": 3} | keys)

    refused("differ: covariance", covariance__temperature__sigma=2.0)
    refused("differ: cycle", cycle__step_days=2)
    refused("more than cycle.count", cycle__count=1)
    write_seen(shared_path / "seen.csv", SEEN[:5])
    refused("cycle-002 belongs to other inputs: these differ: observations. Delete it")
    write_case(shared_path, SEEN, time=None)
    refused("differ: background")
    write_case(shared_path, SEEN)
    restart = shared_path / "out/cycle-002/restart.nc"
    kept = restart.read_bytes()
    restart.write_bytes((shared_path / "out/cycle-001/restart.nc").read_bytes())
    refused("has been altered")
    restart.unlink()
    refused("is missing .* Delete .*cycle-002, and --resume")
    restart.write_bytes(kept)
    assert run(shared_path, resume=True, cycle__count=3, **PERSISTENCE)[2]["observations"]["used"] == 3


def test_a_new_run_replaces_all_earlier_cycles_but_only_once_it_is_complete(shared_path):
    def contents():
        return {path: path.read_bytes() for path in shared_path.glob("out/cycle-*/*")}

    write_case(shared_path)
    run(shared_path, cycle__count=3, **PERSISTENCE)
    earlier, other = contents(), PERSISTENCE | {"covariance__temperature__sigma": 2.0}
    with pytest.raises(KeyboardInterrupt):
        run(shared_path, progress=Stop("Going on", 2), **other)
    with pytest.raises(InputError, match="a folder that this run would replace"):
        run(shared_path, background__files="out/cycle-003/restart.nc", **other)
    assert contents() == earlier
    assert run(shared_path, resume=True, **other) == run(shared_path, "fresh", **other)
    assert sorted(os.listdir(shared_path / "out")) == ["cycle-001", "cycle-002"]


@pytest.mark.parametrize("renames", range(7))
def test_a_kill_while_the_runs_change_places_never_mixes_them(tmp_path, monkeypatch, renames):
    def labels():
        return [(path / "cycle.json").read_text() for path in finished_cycles(tmp_path).values()]

    for parent, label, count in ((tmp_path, "old", 3), (tmp_path / "unfinished-cycles", "new", 2)):
        for number in range(1, count + 1):
            (parent / f"cycle-00{number}").mkdir(parents=True)
            (parent / f"cycle-00{number}/cycle.json").write_text(label)
    left = iter(range(renames))
    with monkeypatch.context() as patch, pytest.raises(StopIteration):
        patch.setattr(Path, "rename", lambda path, target: (next(left), os.rename(path, target)))
        CycleFolders(tmp_path).finish(2)
    assert len(set(labels())) <= 1
    CycleFolders(tmp_path).choose(resume=True)
    CycleFolders(tmp_path).finish(2)
    assert labels() == ["new", "new"]


@pytest.mark.parallel
def test_an_external_model_runs_once_a_cycle_and_its_failure_can_be_resumed(shared_path, monkeypatch):
    monkeypatch.setenv("PMI_RANK", "0")
    write_case(shared_path)
    write_text(shared_path / "model.py", SCRIPT)
    write_text(shared_path / "fail2", "")
    keys = external("model.py", "{analysis}", "{output}", "{cycle}", "{start}/{end}", "$(id);{{cycle}}")
    with pytest.raises(RunError, match=r"model\.py .*status 7\. Its log is .*cycle-002/model\.log"):
        run(shared_path, **keys)
    assert (shared_path / "out/cycle-002/model.log").read_text() == "working on 2\n"
    Communicator.world().on_root(lambda: (shared_path / "fail2").unlink())
    run(shared_path, resume=True, model__timeout_minutes=90, **keys)
    assert (shared_path / "calls").read_text().splitlines() == [
        f"{n} 2020-01-0{n}T00:00:00Z/2020-01-0{n + 1}T00:00:00Z $(id);{{cycle}}" for n in (1, 2)
    ]
    run(shared_path, "still", **PERSISTENCE)
    assert_same(shared_path / "still/cycle-002/increment.nc", shared_path / "out/cycle-002/increment.nc")


@pytest.mark.parametrize(
    ("keys", "error", "message"),
    [
        (external("-c", "pass"), RunError, r"status 0 but wrote no \.nc file .*model\.log"),
        (external("-c", "import os; os.kill(os.getpid(), 9)"), RunError, f"ended by signal {signal.SIGKILL:d}"),
        (external("-c", "open('{output}/a.nc', 'w').write('x')"), RunError, r"is no background: .*model\.log"),
        (external("{analyses}"), InputError, r"has \{analyses\}, which is none of"),
        (external() | {"model__command": "./run {output}"}, InputError, "should be a list"),
        (external() | {"model__command": ["./absent"]}, InputError, "not a program that can be run"),
        ({"model__kind": "external"}, InputError, "needs a command"),
        ({"model__budget": {"latitude": [60, 70]}}, InputError, "holds no cell"),
    ],
)
def test_faults_stop_the_cycle_clearly(shared_path, keys, error, message):
    write_case(shared_path)
    with pytest.raises(error, match=message):
        run(shared_path, **keys)
    assert not finished_cycles(shared_path / "out")
