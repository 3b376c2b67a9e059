"""Run a command on several ranks as if it were one process. Standard library only.

Usage: .venv/bin/python ranks.py RANKS COMMAND...

mpirun answers SIGTERM by killing the ranks a second later, too soon for a checkpoint. So it runs in a session of
its own, and this process hands signals to the ranks itself.
"""

import contextlib
import os
import re
import select
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

LAUNCHER_RECORD = Path(__file__).resolve().parent.parent / ".venv/parda/launcher"
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS"], "1")
SHOW_CURSOR = b"\x1b[?25h"  # a progress display that was killed leaves it hidden
SCHEDULER_VARIABLES = ("SLURM_JOB_ID", "PBS_NODEFILE", "LSB_JOBID", "PE_HOSTFILE")
# What mpirun adds when a rank ends with an error that it has already explained. Open MPI 5 has no switch for this.
NOISE = re.compile(
    rb"^-{50,}\n(?:Primary job +terminated normally|\w+ detected that one or more processes exited with non-zero"
    rb"|MPI_ABORT was invoked|\w+ has exited due to process rank [^\n]* calling\n\"abort\")(?s:.*?)^-{50,}\n"
    rb"|^\[\S+\] (?:PMIX ERROR: \w*UNREACH|\d+ more process.*mpi-abort|Set MCA parameter .*help_aggregate).*\n"
    rb"|^\[\S+\] \S+ ORTE_ERROR_LOG: .*show_help\.c.*\n"
    rb"|^\[warn\] Epoll MOD.*\n"
    rb"|^Abort\(\d+\) on node .*application called MPI_Abort.*\n",
    re.MULTILINE,
)


def core_count() -> int:
    """The cores that this process may use. Open MPI does not count hardware threads."""
    try:
        lists = (f"/sys/devices/system/cpu/cpu{n}/topology/thread_siblings_list" for n in os.sched_getaffinity(0))
        return len({Path(name).read_text() for name in lists})
    except (OSError, AttributeError):
        return 1


def rank_environment() -> dict[str, str]:
    """mpirun gives every rank a terminal, so they cannot find out about the user's for themselves."""
    variables = ONE_THREAD | {"PARDA_TERMINAL": str(int(os.isatty(1)))}
    if os.isatty(1) and (columns := os.get_terminal_size(1).columns):
        variables["COLUMNS"] = str(columns)
    return variables


def open_mpi_settings(ranks: int, scratch: str) -> tuple[list[str], dict[str, str]]:
    """Options for mpirun, and defaults for its environment."""
    defaults = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    defaults["OMPI_MCA_odls_base_sigkill_timeout"] = "0"  # else every failure takes two seconds longer
    if any(name in os.environ for name in SCHEDULER_VARIABLES):
        shared = [*rank_environment(), *(name for name in os.environ if name.startswith(("PARDA_", "PETSC_")))]
        return [word for name in dict.fromkeys(shared) for word in ("-x", name)], defaults
    # On one machine: bound ranks of two runs would share the first cores, a search for networks only costs time,
    # and runs that start together race to make and remove a common session folder.
    options = ["--bind-to", "none"]
    defaults |= {"OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self,vader"}
    defaults |= {"OMPI_MCA_orte_tmpdir_base": scratch, "PRTE_MCA_prte_tmpdir_base": scratch}
    if not shutil.which("ssh"):
        defaults["OMPI_MCA_plm_rsh_agent"] = "false"  # never run, but Open MPI 4 will not start without one
    if ranks > core_count():
        options.append("--oversubscribe")
        defaults["OMPI_MCA_mpi_yield_when_idle"] = "1"
    return options, defaults


def tied_to_parent() -> list[str]:
    """A prefix that ends a command when its parent dies, even of SIGKILL."""
    prefix = [shutil.which("setpriv") or "", "--pdeathsig", "KILL"]
    return prefix if prefix[0] and subprocess.run([*prefix, "true"], capture_output=True).returncode == 0 else []


def process_tree() -> dict[int, list[int]]:
    """The children of each process on this machine that has any."""
    children: dict[int, list[int]] = {}
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError, IndexError):
            children.setdefault(int(stat.read_bytes().rpartition(b")")[2].split()[1]), []).append(int(stat.parent.name))
    return children


def local_ranks(launcher: int, command: list[str]) -> list[int]:
    """The launcher's descendants on this machine that run the command."""
    children = process_tree()
    ranks, pending = [], list(children.get(launcher, []))
    for process in pending:
        with contextlib.suppress(OSError):
            if Path(f"/proc/{process}/cmdline").read_bytes().split(b"\0")[0] == os.fsencode(command[0]):
                ranks.append(process)
            else:
                pending += children.get(process, [])
    return ranks


def relay_errors(pipe: int) -> None:
    """Copy mpirun's standard error to ours until it ends, less the noise."""
    while text := os.read(pipe, 1 << 16):
        # A banner arrives in pieces.
        while b"-" * 50 in text and len(text) < 1 << 16 and select.select([pipe], [], [], 1)[0]:
            if not (more := os.read(pipe, 1 << 16)):
                break
            text += more
        with contextlib.suppress(OSError):
            sys.stderr.buffer.write(NOISE.sub(b"", text.replace(b"\0", b"")))
            sys.stderr.buffer.flush()


def run(ranks: int, command: list[str], scratch: str) -> int:
    family, mpirun = LAUNCHER_RECORD.read_text().splitlines()
    options, defaults = open_mpi_settings(ranks, scratch) if family == "openmpi" else ([], {})
    tie = tied_to_parent()
    try:
        launcher = subprocess.Popen(
            [*tie, mpirun, *options, "-n", str(ranks), *tie, *command],
            env=defaults | os.environ | rank_environment(),
            stdin=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            start_new_session=True,
        )
    except OSError as error:
        sys.exit(f"Cannot start {mpirun}: {error.strerror}. Run launch/setup.")
    interruptions = []

    def to_ranks(number: int, _frame: object = None) -> None:
        for process in local_ranks(launcher.pid, command) or [launcher.pid]:
            with contextlib.suppress(ProcessLookupError):
                os.kill(process, number)

    def interrupt(number: int, _frame: object) -> None:
        """The ranks get a moment to tidy up, which one that is waiting in MPI cannot use."""
        interruptions.append(number)
        to_ranks(number)
        signal.signal(signal.SIGALRM, lose_patience)
        signal.alarm(2)

    extensions = iter(range(4))

    def lose_patience(_number: int, _frame: object) -> None:
        """A rank with a child is stopping an external model, which is given five seconds."""
        if process_tree().keys() & local_ranks(launcher.pid, command) and next(extensions, None) is not None:
            signal.alarm(2)
        else:
            launcher.terminate()

    def suspend(_number: int, _frame: object) -> None:
        to_ranks(signal.SIGSTOP)
        os.kill(os.getpid(), signal.SIGSTOP)
        to_ranks(signal.SIGCONT)

    handlers = {"TERM": to_ranks, "USR1": to_ranks, "INT": interrupt, "HUP": interrupt, "TSTP": suspend}
    for name, handler in handlers.items():
        number = signal.Signals[f"SIG{name}"]
        if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, handler)
    relay_errors(launcher.stderr.fileno())
    status = launcher.wait()
    if status and os.isatty(1):
        with contextlib.suppress(OSError):
            os.write(1, SHOW_CURSOR)
    if interruptions:
        return 128 + interruptions[0]
    return 128 - status if status < 0 else status


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(prefix="parda-", ignore_cleanup_errors=True) as folder:
        sys.exit(run(int(sys.argv[1]), sys.argv[2:], folder))
