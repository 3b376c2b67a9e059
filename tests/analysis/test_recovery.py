"""Checkpoints, the cache and the output folder when things go wrong."""

import os
import signal

import netCDF4
import numpy as np
import pytest
from cases import analyse, scattered_rows, write_case
from full_disk import files_no_larger_than

import parda
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.storage import output_folder as folder
from parda.workflow import analysis, memory

GRID = {"longitude": np.arange(16.0), "latitude": np.arange(12.0) + 10, "depth": np.array([10.0, 60, 150])}
TEXT = '[covariance]\ncache = "cache"\n[solver]\ntolerance = 0\niterations = 6\nouter_loops = 2\ncheckpoint_every = 2\n'


@pytest.fixture
def case(tmp_path):
    return write_case(tmp_path, scattered_rows(60, (0, 15), (10, 21), 150), TEXT, **GRID)


class Signalling(Progress):
    def __init__(self, at, number):
        self.at, self.number, self.notes = at, number, []

    def iteration(self, number, cost, gradient_reduction):
        if number == self.at:
            os.kill(os.getpid(), self.number)

    def note(self, text):
        self.notes.append(text)


def stop(path, at, overrides=None):
    case = parda.load_case(path, overrides)
    with pytest.raises(parda.RunError, match=f"iteration {at}"):
        analysis.analyse(case, Communicator.world(), Signalling(at, signal.SIGTERM))
    return case


def files(directory):
    return {path.name: path.read_bytes() for path in directory.iterdir() if path.is_file()}


@pytest.mark.parametrize("method", ["dual-cg", "cg"])
@pytest.mark.parametrize("at", [0, 3, 6, 7, 12])
def test_resuming_from_any_iteration_gives_the_same_bits(case, method, at):
    unbroken = analyse(case, solver__method=method, output__directory="unbroken")
    resumed = parda.analyse(stop(case, at, {"solver.method": method}), resume=True)
    assert resumed.summary["cost"] == unbroken.summary["cost"]
    assert files(resumed.directory)["increment.nc"] == files(unbroken.directory)["increment.nc"]


def test_lbfgs_resumes_to_the_same_minimum(case):
    settings = {"solver.method": "lbfgs", "solver.iterations": 400, "solver.tolerance": 1e-7, "solver.outer_loops": 1}
    expected = analyse(case, output__directory="unbroken", **settings).increment("temperature")
    assert np.abs(parda.analyse(stop(case, 5, settings), resume=True).increment("temperature") - expected).max() < 1e-4


def test_sigusr1_saves_and_goes_on(case):
    watcher = Signalling(3, signal.SIGUSR1)
    assert analysis.analyse(parda.load_case(case), Communicator.world(), watcher)["iterations"] == 12
    assert "SIGUSR1: the checkpoint of iteration 3" in watcher.notes[-1]


@pytest.mark.parametrize(
    ("key", "value", "part"),
    [
        ("covariance.salinity.sigma", 0.3, "covariance"),
        ("balance.reference_depth_m", 100, "balance"),
        ("observations.0.errors.sst", 2, "observations"),
        ("background.temperature", "conservative", "background"),
        ("solver.method", "cg", "solver"),
    ],
)
def test_a_checkpoint_of_other_inputs_is_refused(case, key, value, part):
    stop(case, 3)
    with pytest.raises(parda.InputError, match=f"other inputs.*{part}"):
        parda.analyse(parda.load_case(case, {key: value}), resume=True)


DAMAGE = {
    "flipped": lambda data: data[: len(data) // 2] + bytes([data[len(data) // 2] ^ 1]) + data[len(data) // 2 + 1 :],
    "cut": lambda data: data[:-8],
    "emptied": lambda data: b"",
}


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
@pytest.mark.parametrize("pattern", ["state.json", "fields-*", "observed-*"])
def test_a_damaged_checkpoint_is_refused(case, damage, pattern):
    loaded = stop(case, 8)
    victim = min((case.parent / "out/checkpoint").glob(pattern))
    victim.write_bytes(damage(victim.read_bytes()))
    with pytest.raises(parda.InputError, match=r"damaged.*Delete that folder"):
        parda.analyse(loaded, resume=True)


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
@pytest.mark.parametrize("pattern", ["*.json", "*.npy"])
def test_a_damaged_cache_is_computed_again(case, damage, pattern):
    expected = files(analyse(case).directory)["increment.nc"]
    victim = min((case.parent / "cache").glob(pattern))
    victim.write_bytes(damage(victim.read_bytes()))
    for warned in (True, False):
        result = analyse(case)
        assert any("damaged" in warning for warning in result.summary["warnings"]) == warned
        assert files(result.directory)["increment.nc"] == expected


def test_other_scales_or_coasts_do_not_use_the_cache(case):
    analyse(case, covariance__temperature__length_km=100)
    analyse(case, covariance__temperature__length_km=150)
    write_case(case.parent, [], TEXT, levels=np.r_[2, [3] * 15], **GRID)
    analyse(case, covariance__temperature__length_km=100)
    assert len(list((case.parent / "cache").glob("*.npy"))) == 3


def test_a_cache_that_cannot_be_written_only_warns(case):
    assert "not cached" in analyse(case, covariance__cache="case.toml/cache").summary["warnings"][0]


@pytest.mark.parametrize("size", [5_000, 20_000])
def test_a_full_disk_loses_nothing(case, size):
    out = analyse(case).directory
    before = files(out)
    with pytest.raises(parda.RunError, match="Cannot write"), files_no_larger_than(size):
        analyse(case)
    assert files(out) == before
    assert [path.name for path in out.iterdir() if path.is_dir()] == ["checkpoint"]
    assert files(parda.analyse(parda.load_case(case), resume=True).directory)["increment.nc"] == before["increment.nc"]


def test_a_new_run_removes_what_no_longer_matches_but_not_its_own_input(case):
    out = analyse(case, output__feedback=True).directory
    (out / "notes.txt").write_text("mine")
    analyse(case, output__analysis=False, background__files=["out/analysis.nc"])
    assert set(files(out)) == {"analysis.nc", "departures.nc", "increment.nc", "notes.txt", "summary.json"}
    analyse(case)
    analyse(case, background__files=["out/analysis.nc"])
    analyse(case, output__analysis=False)
    assert "analysis.nc" not in files(out)


def test_a_run_killed_while_it_moves_its_files_in_is_completed_by_the_next(case, monkeypatch):
    out = analyse(case).directory
    old, replace = files(out), folder.Path.replace

    def die_at_the_summary(path, target):
        if path.name == "summary.json":
            raise KeyboardInterrupt
        return replace(path, target)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(folder.Path, "replace", die_at_the_summary)
        analyse(case, solver__iterations=1)
    assert "summary.json" not in files(out)
    with folder.OutputFolder(Communicator.world(), out).opened():
        assert set(files(out)) == {*old, ".lock"} and files(out)["summary.json"] != old["summary.json"]


def test_two_runs_cannot_share_a_folder(case):
    with (
        folder.OutputFolder(Communicator.world(), case.parent / "out").opened(),
        pytest.raises(parda.InputError, match="Another"),
    ):
        analyse(case)


def test_a_case_too_large_for_the_machine_is_refused_with_the_estimate(case, monkeypatch):
    monkeypatch.setattr(memory, "_available_bytes", lambda: 1e8)
    monkeypatch.setattr(memory, "_own_bytes", lambda name: 0)
    with pytest.raises(parda.InputError, match=r"needs about 0\.3 GB.*0\.1 GB is available"):
        analyse(case)
    assert not (case.parent / "out").exists()


def test_files_that_are_not_results_are_left_alone(case):
    mine = [case.parent / name for name in ("profb_01_fdbk.nc", "report.html", "checkpoint/restart.npy", "analysis.nc")]
    (case.parent / "checkpoint").mkdir()
    for path in mine:
        path.write_bytes((case.parent / "background.nc").read_bytes())
    analyse(case, output__directory=".", output__analysis=False)
    assert all(path.exists() for path in mine)
    with pytest.raises(parda.InputError, match="would replace the input"):
        analyse(case, output__directory=".", background__files=["analysis.nc"])


def test_a_checkpoint_notices_other_mixing(case):
    with netCDF4.Dataset(case.parent / "background.nc", "a") as file:
        file.createVariable("avt", "f8", file["temperature"].dimensions)[:] = 1e-5
    loaded = stop(case, 3, {"covariance.temperature.sigma": 1, "covariance.salinity.sigma": 0.1})
    with netCDF4.Dataset(case.parent / "background.nc", "a") as file:
        file["avt"][2] = 1e-2
    with pytest.raises(parda.InputError, match=r"other inputs.*background"):
        parda.analyse(loaded, resume=True)


def test_the_cache_drops_what_was_used_longest_ago(case, monkeypatch):
    def entries(length_km):
        analyse(case, covariance__temperature__length_km=length_km)
        return set((case.parent / "cache").glob("*.npy"))

    (first,) = entries(100)
    (second,) = entries(110) - {first}
    for array in (first, second):
        os.utime(array.with_suffix(".json"), (1, 1))
    monkeypatch.setattr("parda.storage.cache._MOST_BYTES", 2.5 * first.stat().st_size)
    entries(100)
    left = entries(120)
    assert len(left) == 2 and first in left and second not in left
