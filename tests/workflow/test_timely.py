"""Timely OI from case files: Bell's identity, ageing, the models, and a daily job's file."""

import json
import shutil
import sys

import netCDF4
import numpy as np
import pytest
from grids import flat_mesh, rough_mesh
from small_cases import DAY, SEEN, START, assert_same, case_in, read_fields, write_case, write_seen, write_text

from parda.cli.summary import closing_words
from parda.cycling.run import cycle
from parda.errors import InputError
from parda.formats.results.fields import write_state
from parda.formats.results.retained import read_retained
from parda.grid.fields import State
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.report.page import write_report
from parda.workflow.analysis import analyse
from parda.workflow.checking import check

QUIET = Progress()
EXACT = {"solver__iterations": 300, "solver__tolerance": 1e-11, "solver__checkpoint_every": 0}
STEADY = {"model__kind": "persistence", "toi__error_growth_days": float("inf")}
# The defaults, by which B depends on the state, and values are merged and checked against the background.
DEFAULTS = {"screening": {}, "covariance__temperature__sigma": "auto", "covariance__adapt": False}


@pytest.fixture(autouse=True)
def _unrendered(monkeypatch):
    """The report's own tests pay for the pixels of its figures."""
    monkeypatch.setattr("parda.report.drawing.png", lambda figure: b"")
    monkeypatch.setattr("parda.report.increments.PIXELS", 60)


def cycled(folder, output="out", comm=None, resume=False, **keys):
    return cycle(case_in(folder, output, **{"scheme": "toi"} | keys), comm or Communicator.world(), QUIET, resume)


def day(folder, number, progress=QUIET, resume=False, output=None, **keys):
    """One day of a job that names yesterday's files."""
    job = {"scheme": "toi", "window__start": f"2020-01-{number:02d}"}
    if number > 1:
        job |= {"background__files": f"day{number - 1}/analysis.nc", "toi__previous": f"day{number - 1}/retained.nc"}
    return analyse(case_in(folder, output or f"day{number}", **job | keys), Communicator.world(), progress, resume)


def retained(folder):
    return read_fields(folder / "retained.nc", ["longitude", "latitude", "time", "error"])


def crowded(days=(0, 1, 3, 4)):
    """Values that share cells within a day and across days. Sea level comes only on the first."""
    rng, seen = np.random.default_rng(0), [(0.5, 161, 2, 0, "ssh", 0.05)]
    for when in days:
        for longitude, latitude in [(158, 2), (158, 2), (160, 2), (162, -2), *rng.uniform((152, -7), (168, 7), (3, 2))]:
            for variable, value, spread in [("temperature", 20.1, 0.8), ("salinity", 35.4, 0.2)]:
                place = np.array([longitude, latitude, 120]) + rng.uniform(-1, 1, 3) * (0.9, 0.9, 30)
                seen.append((when + 0.99 * rng.random(), *place, variable, value + spread * rng.normal()))
    return [*seen, (3.5, 158, 2, 120, "temperature", 35.0)]


def miss_of_sum(folders, single):
    parts, whole = [read_fields(folder / "increment.nc") for folder in folders], read_fields(single / "increment.nc")
    return max(np.abs(sum(part[n] for part in parts) - whole[n]).max() / np.abs(whole[n]).max() for n in whole)


@pytest.mark.parallel
def test_daily_increments_add_up_to_the_single_analysis(shared_path):
    write_case(shared_path, crowded())
    single = analyse(case_in(shared_path, "single", window__days=5, **DEFAULTS, **EXACT), Communicator.world(), QUIET)
    records = cycled(shared_path, cycle__count=5, **DEFAULTS, **STEADY, **EXACT)
    assert miss_of_sum(sorted(shared_path.glob("out/cycle-*")), shared_path / "single") < 1e-7
    assert single["observations"]["rejected"] == {"background_check": 1}
    assert [record["observations"]["used"] for record in records] == [15, 14, 0, 14, 14]
    assert records[-1]["retained"]["written"] < 0.7 * single["observations"]["used"]


def test_analyses_that_forget_do_not_add_up(shared_path):
    write_case(shared_path, crowded((0, 1)))
    analyse(case_in(shared_path, "single", window__days=2, **EXACT), Communicator.world(), QUIET)
    cycled(shared_path, "forgetful", scheme="3dvar", cycle__count=2, **STEADY, **EXACT)
    cycled(shared_path, "expired", cycle__count=2, toi__retain_days=0, **STEADY, **EXACT)
    assert miss_of_sum(shared_path.glob("forgetful/cycle-*"), shared_path / "single") > 0.1
    assert_same(*(shared_path / name / "cycle-002/increment.nc" for name in ("forgetful", "expired")), 1e-9)


@pytest.mark.parametrize(("method", "limit"), [("cg", 1e-9), ("lbfgs", 1e-5)])
def test_separate_runs_add_up_too(shared_path, method, limit):
    write_case(shared_path, crowded((0, 1))[:-1])
    analyse(case_in(shared_path, "single", window__days=2, **DEFAULTS, **EXACT), Communicator.world(), QUIET)
    for number in (1, 2):
        day(shared_path, number, solver__method=method, **DEFAULTS, **STEADY, **EXACT)
    assert miss_of_sum(shared_path.glob("day*"), shared_path / "single") < limit


def test_the_plain_filter_adds_up_under_the_papers_conditions(shared_path):
    """Without a reference state: a fixed B, a linear H, and no merging. Undated values count once."""
    write_case(shared_path, SEEN)
    write_text(
        shared_path / "seen2.csv", "time,longitude,latitude,depth,variable,value,error\n,160,1,90,salinity,35.2,0.1\n"
    )
    keys = {"screening__superob": False, "balance__salinity": False, "covariance__salinity__sigma": 0.2} | EXACT
    keys["covariance__temperature__vertical_m"] = 60
    analyse(case_in(shared_path, "single", window__days=3, **keys), Communicator.world(), QUIET)
    records = cycled(shared_path, model__kind="persistence", toi__error_growth_days=1e30, **keys)
    assert [record["observations"]["rejected"] for record in records] == [{}, *2 * [{"duplicate": 1}]]
    whole = read_fields(shared_path / "single/increment.nc")
    for name in ("temperature", "salinity"):
        total = sum(read_fields(path)[name] for path in shared_path.glob("out/cycle-*/increment.nc"))
        np.testing.assert_allclose(total, whole[name], atol=1e-10)


def test_old_observations_expire_and_the_reference_is_renewed(shared_path):
    write_case(shared_path, [(n + 0.5, 152 + 4 * (n % 4), 0, 120, "potential_temperature", 21.0) for n in range(4)])
    records = cycled(shared_path, cycle__count=6, toi__retain_days=2, **STEADY, **EXACT)
    assert [record["retained"]["used"] for record in records] == [0, 1, 2, 2, 2, 1]
    with netCDF4.Dataset(shared_path / "out/cycle-004/retained.nc") as file:
        assert file.reference_time == "2020-01-04T00:00:00Z"
        older = file["departure"][np.argmin(file["time"][:])]
    assert older == pytest.approx(records[2]["fit"][0]["mean_after"], abs=1e-9)


def zonal_current(folder, speed=2.0, time=START):
    domain, state = write_case(folder, [(0.25, 155, 0, 120, "salinity", 35.5), (0.5, 160, 4, 0, "ssh", 0.02)])
    moving = State(domain.grid, state.values | {"u": speed * domain.grid.mask("U")})
    write_state(folder / "background.nc", domain, moving, time)
    return speed * DAY / 111_195 * 1.00005  # degrees a day


@pytest.mark.parallel
def test_an_external_models_currents_move_the_tracers_also_across_a_gap(shared_path):
    pace = zonal_current(shared_path, time=None)  # so that the model may hand it back
    command = [sys.executable, "-S", "-c", "import shutil, sys; shutil.copy('background.nc', sys.argv[1])", "{output}"]
    cycled(shared_path, cycle__count=2, cycle__step_days=2, model__kind="external", model__command=command)
    for number, days in ((1, 0.75), (2, 2.75)):
        found = retained(shared_path / f"out/cycle-00{number}")
        np.testing.assert_allclose(found["longitude"], [155 + pace * days, 160], atol=1e-3)


@pytest.mark.parametrize("keys", [{"model__kind": "persistence"}, {"toi__advect": False}])
def test_nothing_moves_without_a_model_or_when_told_not_to(shared_path, keys):
    zonal_current(shared_path)
    day(shared_path, 1, **keys)
    assert retained(shared_path / "day1")["longitude"].tolist() == [155, 160]


@pytest.mark.parametrize("keys", [{}, {"scheme": "4dvar", "toi__variational": True}, {"toi__evolve": True}])
def test_pardas_model_moves_them_with_its_own_run(shared_path, keys):
    """The background's current is sloshing back within the day, so the run's mean is far from it."""
    from parda.workflow.forecast import forecast

    zonal_current(shared_path, speed=0.2)
    write_seen(shared_path / "seen.csv", [(0, 159, 0, 120, "salinity", 35.5), (1.5, 162, 0, 40, "salinity", 35.3)])
    speeds = [0.2]
    for hours in (6, 12, 18, 24):
        forecast(
            case_in(shared_path, "free", window__days=hours / 24, model__steps_per_day=8), Communicator.world(), QUIET
        )
        speeds.append(read_fields(shared_path / "free/trajectory.nc")["u"][-1, 1, 4, 4])
    way = (sum(speeds) - (speeds[0] + speeds[-1]) / 2) * DAY / 4 / 111_195
    records = cycled(shared_path, cycle__count=2, model__steps_per_day=8, **keys)
    found = retained(shared_path / "out/cycle-001")["longitude"][0] - 159
    assert abs(found - way) < 0.03 * abs(way - 0.2 * DAY / 111_195)
    assert [record["retained"]["written"] for record in records] == [1, 2]


def test_a_raised_count_goes_on_with_the_same_bytes(shared_path):
    write_case(shared_path)
    cycled(shared_path, "whole", model__kind="persistence")
    cycled(shared_path, cycle__count=2, model__kind="persistence")
    for _ in range(2):
        assert cycled(shared_path, resume=True, model__kind="persistence")[-1]["retained"]["used"] == 6
    for name in ("retained.nc", "increment.nc"):
        assert len({(shared_path / run / "cycle-003" / name).read_bytes() for run in ("whole", "out")}) == 1
    assert "Timely OI" in write_report(shared_path / "out").read_text()

    last = shared_path / "out/cycle-002"
    shutil.rmtree(shared_path / "out/cycle-003")
    for message, spoil in {
        "has been altered": lambda: shutil.copy(shared_path / "out/cycle-001/retained.nc", last),
        "is missing": (last / "retained.nc").unlink,
    }.items():
        spoil()
        with pytest.raises(InputError, match=f"cycle-002/retained.nc, .* {message}. Delete .*cycle-002, and --resume"):
            cycled(shared_path, resume=True, model__kind="persistence")
    shutil.rmtree(last)
    cycled(shared_path, resume=True, model__kind="persistence")
    assert len({(shared_path / run / "cycle-003/retained.nc").read_bytes() for run in ("whole", "out")}) == 1


@pytest.mark.parallel
@pytest.mark.parametrize("keys", [STEADY, {"toi__correlated_growth": 0.5, "toi__evolve": True}])
def test_files_have_the_same_bytes_on_any_rank_count(shared_path, keys):
    rng = np.random.default_rng(0)
    seen = [(rng.integers(4) / 2, *rng.uniform((22, -15, 0), (75, 22, 60)), "temperature", 25) for _ in range(80)]
    domain, state = write_case(shared_path, seen, rough_mesh("walls", ny=12, nx=15, nz=4))
    currents = {"u": 4.0 * domain.grid.mask("U"), "v": -3.0 * domain.grid.mask("V")}
    write_state(shared_path / "background.nc", domain, State(domain.grid, state.values | currents), START)
    day(shared_path, 1, **keys)
    day(shared_path, 2, **keys)
    second = {"window__start": "2020-01-02", "background__files": "day1/analysis.nc"}
    case = case_in(shared_path, "alone", scheme="toi", toi__previous="day1/retained.nc", **second, **keys)
    Communicator.world().on_root(lambda: analyse(case, Communicator.alone(), QUIET))
    for name in ("retained.nc", "increment.nc"):
        assert (shared_path / "day2" / name).read_bytes() == (shared_path / "alone" / name).read_bytes()


class Interrupted(Progress):
    def iteration(self, number, cost, gradient_reduction):
        if number == 3:
            raise KeyboardInterrupt


@pytest.mark.parametrize("keys", [STEADY, {"toi__correlated_growth": 0.5, "solver__outer_loops": 2}])
def test_a_day_that_is_stopped_or_run_again_has_the_same_result(shared_path, keys):
    write_case(shared_path, crowded((0, 1)))
    keys = keys | {"solver__checkpoint_every": 1}
    day(shared_path, 1, **keys)
    first, files = day(shared_path, 2, **keys), [shared_path / "day2" / n for n in ("retained.nc", "increment.nc")]
    before = [file.read_bytes() for file in files]
    with pytest.raises(KeyboardInterrupt):
        day(shared_path, 2, Interrupted(), **keys)
    with pytest.raises(InputError, match=r"other inputs \(toi\)"):
        day(shared_path, 2, resume=True, toi__retain_days=5, **keys)
    assert day(shared_path, 2, resume=True, **keys)["cost"] == first["cost"]
    assert [file.read_bytes() for file in files] == before


def test_check_report_and_summary(shared_path):
    """Only retained observations are of sea level, and infinity is written as JSON allows."""
    write_case(shared_path, [(0.5, 158, 3, 0, "ssh", 0.1), (1.5, 160, 3, 120, "temperature", 21.0)])
    keys = {"toi__retain_days": float("inf"), "toi__error_growth_days": [[2, 1], [float("inf"), 3]]}
    day(shared_path, 1, **keys)
    assert "Used 1 observation retained" in closing_words(day(shared_path, 2, output__error_members=2, **keys))
    summary = json.loads((shared_path / "day2/summary.json").read_text(), parse_constant=pytest.fail)
    assert summary["settings"]["toi"]["retain_days"] == summary["settings"]["toi"]["error_growth_days"][1][0] == "inf"
    assert "retained" in write_report(shared_path / "day2").read_text()
    case = case_in(shared_path, scheme="toi", window__start="2020-01-02", toi__previous="day1/retained.nc")
    findings = check(case, Communicator.world(), QUIET)
    assert all(test.passed for test in findings.tests) and findings.facts["retained"].startswith("1 of 1 read")


def altered(path, change):
    with netCDF4.Dataset(path, "a") as file:
        change(file)


FAULTS = {
    "cut off": lambda path: path.write_bytes(path.read_bytes()[:-100]),
    "is empty": lambda path: path.write_bytes(b""),
    "does not exist": lambda path: path.unlink(),
    "holds no retained observations": lambda path: shutil.copy(path.with_name("departures.nc"), path),
    "later parda": lambda path: altered(path, lambda file: file.setncattr("parda_format", np.int32(2))),
    "it does not match its checksum": lambda path: altered(path, lambda file: file["j"].__setitem__(0, 1e9)),
    "does not match its checksum": lambda path: altered(path, lambda file: file.setncattr("valid_time", "today")),
    "reference state": lambda path: altered(path, lambda file: file["reference_salinity"].__setitem__((0, 1, 1), 3)),
    "columns is missing": lambda path: altered(path, lambda file: file.renameVariable("cell", "box")),
}


def test_a_bad_file_is_refused_and_the_days_results_stay(shared_path):
    domain, _ = write_case(shared_path)
    for number in (1, 2):
        day(shared_path, number, **STEADY)
    path, kept = shared_path / "day1/retained.nc", (shared_path / "day2/retained.nc").read_bytes()
    good = path.read_bytes()
    for message, spoil in FAULTS.items():
        path.write_bytes(good)
        spoil(path)
        with pytest.raises(InputError, match=f"day1/retained.nc.*{message}"):
            read_retained(path, domain.grid)
    with pytest.raises(InputError, match=f"^toi.previous: .*{message}"):
        day(shared_path, 2, **STEADY)
    assert (shared_path / "day2/retained.nc").read_bytes() == kept


def test_wrong_dates_grids_and_keys(shared_path):
    write_case(shared_path)
    assert "has no currents" in day(shared_path, 1)["warnings"][0]
    late = day(shared_path, 2, window__start="2020-01-03", output="late")
    assert "before the window's start" in late["warnings"][0] and late["retained"]["used"] == 3
    forgetful = day(shared_path, 1, window__start="2020-01-04", output="late", toi__advect=False)
    assert "toi.previous is not set" in forgetful["warnings"][0] and "no currents" not in str(forgetful["warnings"])
    (shared_path / "other").mkdir()
    write_case(shared_path / "other", mesh=flat_mesh((152, 172), (-8, 8), 2.0, nz=4, dz=80.0))
    for message, keys in {
        "would count twice": {"window__start": "2020-01-01T12:00:00Z"},
        "too long to move": {"window__start": "9020-01-02", "toi__retain_days": float("inf")},
        "another grid": {"background__files": "other/background.nc"},
        "could not be repeated": {"output": "day1"},
        "toi.previous has no effect": {"scheme": "3dvar"},
        "place of 4D-Var": {"scheme": "4dvar", "toi__variational": True, "toi__evolve": True},
        "needs uncorrelated": {"toi__correlated_growth": 0, "output__error_members": 2},
        "error_growth_days = 0: it should be a number above 0, inf, or": {"toi__error_growth_days": 0},
        "error_growth_days = NaN": {"toi__error_growth_days": float("nan")},
        "retain_days = NaN": {"toi__retain_days": float("nan")},
        "correlated_growth = true": {"toi__correlated_growth": True},
    }.items():
        with pytest.raises(InputError, match=message):
            day(shared_path, 2, **keys)
    with pytest.raises(InputError, match="count twice"):
        cycled(shared_path, cycle__step_days=0.5)
    with pytest.raises(InputError, match="Timely OI needs a window"):
        analyse(case_in(shared_path, scheme="toi").model_copy(update={"window": None}), Communicator.world(), QUIET)
