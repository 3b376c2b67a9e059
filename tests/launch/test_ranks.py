"""A run under launch/ranks.py behaves like one process."""

import os
import pty
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.skipif(not (ROOT / ".venv/parda/launcher").exists(), reason="launch/setup has not been run")

# Writes its process number, waits for a signal, and takes longer over its checkpoint than mpirun would allow.
WAITING = """
import os, signal, sys, time
from mpi4py import MPI
got = []
for number in signal.SIGTERM, signal.SIGUSR1:
    signal.signal(number, lambda number, _: got.append(number))
os.write(1, b"%d\\n" % os.getpid())
for _ in range(3000):
    if got:
        break
    time.sleep(0.02)
time.sleep(float(sys.argv[1]))
print("checkpoint", *got, flush=True)
MPI.COMM_WORLD.Barrier()
"""


@pytest.fixture
def start(outside_mpi):
    started = []

    def launch(ranks, *python_arguments, **options):
        command = [sys.executable, ROOT / "launch/ranks.py", str(ranks), sys.executable, *python_arguments]
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "env": outside_mpi()} | options
        # A shell makes its background jobs ignore SIGINT.
        options["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
        started.append(subprocess.Popen(command, text=True, **options))
        return started[-1]

    yield launch
    for process in started:
        process.kill()


def is_running(process):
    try:
        return Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.mark.parametrize("ending", ["sys.exit(2)", "time.sleep(0.1 if world.rank == 1 else 60); world.Abort(2)"])
def test_one_message_the_status_and_standard_input_left_alone(start, tmp_path, ending):
    code = """
import os, sys, time
from mpi4py import MPI
world = MPI.COMM_WORLD
if world.rank == 0:
    print(world.size, os.environ["PARDA_TERMINAL"], os.environ["OPENBLAS_NUM_THREADS"], flush=True)
    sys.stderr.write("bad input\\n")
world.Barrier()
"""
    (tmp_path / "lines").write_text("for the next command\n")
    with open(tmp_path / "lines") as lines:
        process = start(3, "-c", code + ending, stdin=lines)
        assert process.communicate(timeout=60) == ("3 0 1\n", "bad input\n")
        assert lines.read() == "for the next command\n"
    assert process.returncode == 2


def test_ranks_learn_of_a_terminal(start):
    screen, terminal = pty.openpty()
    process = start(1, "-c", "import os; print(os.environ['PARDA_TERMINAL'])", stdout=terminal)
    assert process.wait(60) == 0
    assert os.read(screen, 100).split() == [b"1"]
    os.close(screen)
    os.close(terminal)


@pytest.mark.parametrize(("number", "seconds"), [(signal.SIGTERM, 2.2), (signal.SIGUSR1, 0)])
def test_a_signal_to_the_group_reaches_each_rank_once_and_leaves_time(start, number, seconds):
    process = start(2, "-c", WAITING, str(seconds), start_new_session=True)
    assert all(int(process.stdout.readline()) for _ in range(2))
    os.killpg(process.pid, number)
    output, errors = process.communicate(timeout=60)
    assert (output.count("checkpoint"), output.count(str(int(number))), errors, process.returncode) == (2, 2, "", 0)


def test_an_interruption_lets_the_ranks_tidy_up(start):
    code = "import time\ntry: print(flush=True); time.sleep(60)\nexcept KeyboardInterrupt: print('tidy')"
    process = start(1, "-c", code)
    process.stdout.readline()
    process.send_signal(signal.SIGINT)
    assert process.communicate(timeout=30)[0] == "tidy\n" and process.returncode == 130


@pytest.mark.parametrize("victim", ["launcher", "rank"])
def test_no_rank_outlives_a_kill(start, victim):
    process = start(2, "-c", WAITING, "60")
    ranks = [int(process.stdout.readline()) for _ in range(2)]
    os.kill(process.pid if victim == "launcher" else ranks[0], signal.SIGKILL)
    errors = "".join(process.communicate(timeout=30))
    deadline = time.monotonic() + 20
    while any(map(is_running, ranks)) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not any(map(is_running, ranks)) and process.returncode != 0
    assert victim == "launcher" or "signal 9" in errors.lower()


@pytest.mark.parametrize("arguments", [["-n"], ["-n", "0"], ["-n", "two", "check"], ["-n-1"]])
def test_a_bad_rank_count_is_bad_input(arguments, tmp_path):
    (tmp_path / "a link").symlink_to(ROOT / "launch/parda")
    result = subprocess.run([tmp_path / "a link", *arguments], capture_output=True, text=True)
    assert result.returncode == 2 and result.stderr.count("\n") == 1 and "-n takes" in result.stderr


def test_a_test_that_fails_on_another_rank_is_shown_and_cannot_hang(start, outside_mpi, tmp_path):
    (tmp_path / "test_sample.py").write_text("""
import lockstep
from mpi4py import MPI

def test_shared():
    assert MPI.COMM_WORLD.rank == 0, "first complaint"

def test_stuck():
    lockstep.PATIENCE = 0.5
    assert MPI.COMM_WORLD.rank == 0, "second complaint"
    MPI.COMM_WORLD.Barrier()
""")
    environment = outside_mpi() | {"PYTHONPATH": str(ROOT / "tests"), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    arguments = 2, "-m", "pytest", "-q", "--color=no", "-p", "lockstep", "-k"
    shared, stuck = (start(*arguments, name, cwd=tmp_path, env=environment) for name in ("shared", "stuck"))
    output = shared.communicate(timeout=60)[0]
    assert shared.returncode == 1 and output.count("1 failed") == 1 and "first complaint" in output
    errors = stuck.communicate(timeout=60)[1]
    assert stuck.returncode == 1 and "rank 1 alone" in errors and "second complaint" in errors
