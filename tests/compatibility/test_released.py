"""The two promises: programs written against a release keep working, and what it stored opens whole.

`parda-0.1.tar.xz` was written by parda 0.1.0 (commit b3bcfb8) for a box of 11 x 9 x 4 cells, and never changes. It has
finished folders; the runs of `stopped.json`, stopped by SIGTERM, with their results when left alone in
`unbroken.npz`; and in `interface.json` the names, arguments, commands, flags and keys of that release.
"""

import inspect
import json
import shutil
import signal
import tarfile
from pathlib import Path

import click
import netCDF4
import numpy as np
import pytest

import parda
from parda.cli import program
from parda.cycling.run import cycle
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.settings.loading import sections
from parda.workflow.analysis import analyse

STOPPED = ["4dvar", "wind", "wind-and-state", "correlated-growth", "retained", "timely-cycle", "wind-cycle"]
STOPPED += [pytest.param(name, marks=pytest.mark.parallel) for name in ("dual-cg", "cg-second-loop", "cycle")]


@pytest.fixture
def released(shared_path):
    def unpack():
        with tarfile.open(Path(__file__).with_name("parda-0.1.tar.xz")) as archive:
            archive.extraction_filter = getattr(tarfile, "data_filter", None)
            archive.extractall(shared_path)

    Communicator.world().on_root(unpack)
    return shared_path


@pytest.fixture
def interface(released):
    return json.loads((released / "interface.json").read_text())


class Notes(Progress):
    def __init__(self):
        self.notes = []

    def note(self, text):
        self.notes.append(text)


def assert_as_unbroken(released, name, folder):
    with np.load(released / "unbroken.npz") as unbroken:
        for key in [key for key in unbroken.files if key.startswith(f"{name}/")] or pytest.fail(name):
            variable = key.partition("/")[2]
            path, suffix = ("corrections.nc", "_correction") if "stress" in variable else ("increment.nc", "")
            with netCDF4.Dataset(folder / path) as file:
                found = file[variable + suffix][:].filled(0)
            np.testing.assert_allclose(found, unbroken[key], rtol=0, atol=1e-8 * np.abs(unbroken[key]).max())


def test_names_and_arguments_stay(interface):
    assert set(interface["names"]) <= set(parda.__all__)
    for path, arguments in interface["calls"].items():
        first, *rest = path.split(".")
        now = inspect.signature(getattr(getattr(parda, first), *rest) if rest else getattr(parda, first)).parameters
        defaults = [(name, None if each.default is each.empty else repr(each.default)) for name, each in now.items()]
        assert defaults[: len(arguments)] == list(arguments.items()), path
        assert all(default is not None for _, default in defaults[len(arguments) :]), path


def test_commands_and_flags_stay(interface):
    for path, flags in interface["commands"].items():
        command = program.parda
        for word in path.split():
            command = command.get_command(click.Context(command), word)
            assert command, path
        assert set(flags) <= {flag for each in command.params for flag in each.opts + each.secondary_opts}, path


def test_every_key_stays_and_keeps_its_value(released, interface):
    assert set(interface["keys"]) <= {prefix + key for prefix, table in sections() for key in table.model_fields}
    given = parda.load_case(released / "every-key.toml").model_dump(mode="json", exclude_unset=True)
    assert json.loads(json.dumps(given).replace(f"{released}/", "")) == interface["every_key"]


@pytest.mark.parametrize("name", STOPPED)
def test_a_stopped_run_resumes_to_the_unbroken_result(released, name):
    keys, progress = json.loads((released / "stopped.json").read_text())[name], Notes()
    case = parda.load_case(released / "case.toml", keys | {"output.directory": name})
    (cycle if "cycle.count" in keys else analyse)(case, Communicator.world(), progress, resume=True)
    assert any(note.startswith("Resuming after iteration") for note in progress.notes)
    assert sum('defaults = "classic"' in note for note in progress.notes) == 1
    assert ("Resuming after cycle 1." in progress.notes) == ("cycle.count" in keys)
    Communicator.world().barrier()  # the first rank tidies the folder
    assert_as_unbroken(released, name, max((released / name).rglob("increment.nc")).parent)


@pytest.mark.parametrize("name", ["dual-cg", "cycle"])
def test_a_resumed_run_keeps_its_defaults_when_stopped_again(released, name, monkeypatch):
    keys = json.loads((released / "stopped.json").read_text())[name] | {"output.directory": name}

    def resume(**more):
        case = parda.load_case(released / "case.toml", keys | more)
        (cycle if name == "cycle" else analyse)(case, Communicator.world(), Progress(), resume=True)

    with monkeypatch.context() as patch:
        patch.setattr("parda.workflow.signals.Requests.take", lambda self: {signal.SIGTERM})
        with pytest.raises(parda.RunError, match="Stopped by SIGTERM"):
            resume()
    assert [json.loads(path.read_text())["defaults"] for path in (released / name).rglob("state.json")] == ["classic"]
    with pytest.raises(parda.InputError, match='began with defaults = "classic", but the case has "current"'):
        resume(defaults="current")
    resume()
    Communicator.world().barrier()  # the first rank tidies the folder
    assert_as_unbroken(released, name, max((released / name).rglob("increment.nc")).parent)


def test_a_run_with_current_defaults_does_not_resume_as_classic(released):
    keys = {"output.directory": "new", "cycle.count": 1, "model.kind": "persistence"}
    case, classic = (parda.load_case(released / "case.toml", keys | more) for more in ({}, {"defaults": "classic"}))
    for resume in (False, True):
        assert cycle(case, Communicator.world(), Progress(), resume)[0]["defaults"] == "current"
    with pytest.raises(parda.InputError, match='began with defaults = "current", but the case has "classic"'):
        cycle(classic, Communicator.world(), Progress(), resume=True)


def test_calibrated_covariances_give_the_same_analysis(released):
    result = parda.analyse(parda.load_case(released / "calibrated.toml", {"defaults": "classic"}))
    assert_as_unbroken(released, "calibrated", result.directory)


@pytest.mark.parametrize(("name", "words"), [("finished", "Analysis error"), ("wind-cycle", "4D-Var on the forcing")])
def test_old_folders_are_reported(released, name, words, monkeypatch):
    monkeypatch.setattr("parda.report.drawing.png", lambda figure: b"")  # the report's own tests render the figures
    shutil.rmtree(released / name / "cycle-002", ignore_errors=True)
    program.parda(["report", str(released / name)], standalone_mode=False)
    assert words in (released / name / "report.html").read_text()
