"""A model that hangs, fails or is interrupted ends the cycle with one message, and leaves no process."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import netCDF4
import pytest
from small_cases import START, case_in, write_case, write_text

from parda.cycling import supervisor
from parda.cycling.external import run_external
from parda.cycling.run import cycle
from parda.errors import RunError
from parda.formats.results.fields import write_state
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.settings.inputs import DAY

ROOT = Path(__file__).parents[2]
LAUNCHER = ROOT / ".venv/parda/launcher"
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
# A child, and a grandchild that has left both its parent and its session. Then the model does what it is told.
FAMILY = """
sleep 300 & echo $! >>processes
(setsid sh -c 'echo $$ >>processes; touch orphan; exec sleep 300' &)
echo $$ >>processes
until [ -e orphan ]; do sleep 0.01; done
eval "$1"
"""
RANK = "echo $$ >>processes; echo $PPID >>processes; touch rank$$; exec sleep 300"


def survivors(folder):
    def is_running(process):
        try:
            return Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
        except OSError:
            return False

    processes = (folder / "processes").read_text().split()
    assert len(processes) >= 3
    return [process for process in processes if is_running(process)]


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def run_model(folder, ending, **keys):
    write_case(folder)
    write_text(folder / "model.sh", FAMILY)
    case = case_in(folder, model__command=["sh", "model.sh", ending], **keys)
    run_external(Communicator.world(), case.model, folder, {})


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("ending", "minutes", "words"),
    [
        ("wait", 0.03, r"longer than model\.timeout_minutes = 0\.03 and was stopped\. Its log"),
        ("exit 3", 5, "ended with status 3"),
        ("kill -9 $$", 5, "ended by signal 9"),
    ],
)
def test_a_model_that_hangs_or_fails(shared_path, ending, minutes, words):
    with pytest.raises(RunError, match=words) as failure:
        run_model(shared_path, ending, model__timeout_minutes=minutes)
    assert failure.value.on_all_ranks and not survivors(shared_path)


def test_a_model_that_succeeds_may_start_srun_and_leaves_nothing_writing(tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_JOB_ID", "1")
    run_model(tmp_path, "echo $SLURM_OVERLAP >'{output}/a.nc'")
    assert (tmp_path / "forecast/a.nc").read_text() == "1\n" and not survivors(tmp_path)
    assert "left running are stopped" in (tmp_path / "model.log").read_text()


def hand_back(folder, days, first_day=0, nemo_day=None):
    """The warnings of one cycle of a day, from 2020-01-01, whose model writes states of these days."""
    domain, state = write_case(folder, time=START + first_day * DAY)
    for day in days:
        write_state(folder / f"state{day}.nc", domain, state, None if day is None else START + round(day * DAY))
    if nemo_day:
        with netCDF4.Dataset(folder / "stateNone.nc", "a") as file:
            file.createVariable("rdastp", "f8")[...] = nemo_day
    command = ["sh", "-c", "cp state*.nc '{output}'"]
    case = case_in(folder, cycle__count=1, model__kind="external", model__command=command)
    warnings = cycle(case, Communicator.world(), Progress())[0]["warnings"]
    return [warning for warning in warnings if "date" in warning]


@pytest.mark.parallel
@pytest.mark.parametrize("days", [[0], [2], [23 / 24], [366], [0, 0.5], [2, 3]])
def test_a_state_of_the_wrong_date_ends_the_cycle(shared_path, days):
    with pytest.raises(RunError, match=r"is dated 202.*next window starts at 2020-01-02T00:00:00Z") as failure:
        hand_back(shared_path, days)
    assert failure.value.on_all_ranks and not (shared_path / "out/cycle-001/cycle.json").exists()


def test_nemos_background_of_its_runs_start_ends_the_cycle(tmp_path):
    with pytest.raises(RunError, match=r"is dated 2019-12-31, but .* set nitbkg"):
        hand_back(tmp_path, [None], nemo_day=20191231)


@pytest.mark.parametrize(
    ("days", "options", "words"),
    [
        ([1], {}, None),
        ([0, 1, 2], {}, None),
        ([1.25, 1.75], {}, None),
        ([1], {"first_day": -4000}, None),
        ([None], {"nemo_day": 20200101}, None),
        ([1.5], {}, "within that window"),
        ([-3999], {"first_day": -4000}, "one cycle later than the last background"),
        ([None], {}, "state no date"),
    ],
)
def test_dates_that_serve(tmp_path, days, options, words):
    assert [words in warning for warning in hand_back(tmp_path, days, **options)] == [True] * bool(words)


def test_a_script_that_cannot_start(tmp_path):
    write_case(tmp_path)
    (tmp_path / "model").write_text("no first line")
    (tmp_path / "model").chmod(0o755)
    with pytest.raises(RunError, match="could not start: Exec format error"):
        run_external(Communicator.alone(), case_in(tmp_path, model__command=["./model"]).model, tmp_path, {})


def test_a_model_that_ignores_sigterm_is_killed_even_if_parda_was(tmp_path):
    """Parda's death closes the supervisor's input."""
    (tmp_path / "model.sh").write_text("trap '' TERM" + FAMILY)
    hasty = (
        f"import runpy; s = runpy.run_path({supervisor.__file__!r})['supervise']; s.__globals__['GRACE_SECONDS'] = 1"
    )
    command = [sys.executable, "-S", "-c", f"{hasty}; s(['sh', 'model.sh', 'wait'])"]
    process = subprocess.Popen(command, cwd=tmp_path, stdin=subprocess.PIPE)
    wait_for((tmp_path / "orphan").exists)
    process.communicate(timeout=60)
    assert not survivors(tmp_path)


@pytest.mark.skipif(not LAUNCHER.exists(), reason="launch/setup has not been run")
@pytest.mark.parametrize(("number", "status", "name"), [(signal.SIGINT, 130, "Ctrl-C"), (signal.SIGTERM, 1, "SIGTERM")])
def test_a_signal_stops_a_model_with_its_own_mpirun(tmp_path, outside_mpi, number, status, name):
    write_case(tmp_path)
    (tmp_path / "model.sh").write_text(FAMILY)
    family, mpirun = LAUNCHER.read_text().splitlines()
    options = "--oversubscribe --mca plm_rsh_agent false" * (family == "openmpi")
    (tmp_path / "ranks.sh").write_text(f"'{mpirun}' {options} -n 2 sh -c '{RANK}'")
    keys = ["--set", "model.kind=external", "--set", "model.command=['sh', 'model.sh', 'sh ranks.sh']"]
    process = subprocess.Popen(
        [ROOT / "launch/parda", "-n", "2", "cycle", "case.toml", *keys],
        cwd=tmp_path,
        env=outside_mpi(),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        wait_for(lambda: len(list(tmp_path.glob("rank[0-9]*"))) == 2 or process.poll() is not None)
        os.killpg(process.pid, number)
        errors = process.communicate(timeout=60)[1]
    finally:
        process.kill()
    assert errors.startswith(f"parda: Stopped by {name}, and the model with it") and errors.count("\n") == 1
    assert process.returncode == status and not survivors(tmp_path)
