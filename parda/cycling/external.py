"""Running the user's own model between analyses."""

import json
import math
import os
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from parda.cycling import supervisor
from parda.errors import InputError, Interrupted, RunError
from parda.formats import hdf5_locks
from parda.formats.store import writing
from parda.parallel.communicator import Communicator
from parda.settings.model import PLACEHOLDER, ModelSettings
from parda.workflow.signals import Requests

FORECAST, LOG = "forecast", "model.log"
# By these a program would take itself for a rank of the job that parda runs in.
_JOB_PREFIXES = (
    *("OMPI_", "ORTE_", "OPAL_", "PRTE_", "PMIX_", "PMI_", "HYDRA_", "HYDI_", "MPI_LOCAL", "HWLOC_"),
    *("SLURM_STEP", "SLURM_PROCID", "SLURM_LOCALID", "SLURM_CPU_BIND", "SLURM_PMI", "PARDA_TERMINAL"),
)
_USERS_CHOICES = ("OMPI_ALLOW_RUN_AS_ROOT",)
_POLL_SECONDS = 0.2
_STATES = ("*.nc", "*.nc.[0-9]*", "*.meta")  # whole NetCDF files, MOM6's by rank, and MITgcm's


def state_patterns(folder: Path) -> list[Path]:
    """Those that match what the model left there. Not collective."""
    return [folder / pattern for pattern in _STATES if any(folder.glob(pattern))]


def require_program(settings: ModelSettings) -> None:
    """Find a wrong name before the first analysis. Not collective."""
    assert settings.command and settings.directory
    program = settings.command[0]
    if not settings.directory.is_dir():
        raise InputError(f"model.directory: there is no folder {settings.directory}. Correct the path.")
    if not shutil.which(settings.directory.absolute() / program if os.sep in program else program):
        raise InputError(
            f"model.command: {program!r} is not a program that can be run. Give each argument as a word of its own, "
            f"write ./NAME for a script in {settings.directory}, and make it executable."
        )


def run_external(comm: Communicator, settings: ModelSettings, folder: Path, values: Mapping[str, str]) -> None:
    """Run the command once, on the first rank, and leave what it wrote in the folder's `forecast`. Collective.

    However it ends, none of its processes is left.
    """
    requests, attempt = Requests(comm), _Attempt(settings, folder.absolute())
    with requests.catching(signal.SIGTERM), requests.catching(signal.SIGINT):
        try:
            comm.on_root(lambda: attempt.start(values))
            while True:
                is_over = comm.is_root and attempt.wait(_POLL_SECONDS)
                comm.rest()
                if (signals := requests.take()) or comm.any(is_over):
                    break
        finally:
            attempt.stop()
        comm.rest()
        signals |= requests.take()
    if signals:
        kind, name = (Interrupted, "Ctrl-C") if signal.SIGINT in signals else (RunError, "SIGTERM")
        raise kind.shared(f"Stopped by {name}, and the model with it. Its log is {folder / LOG}. Go on with --resume.")
    comm.on_root(attempt.finish)


class _Attempt:
    """One run of the command, under `supervisor`. Not collective."""

    def __init__(self, settings: ModelSettings, folder: Path) -> None:
        self._settings, self._folder = settings, folder
        self._supervisor: subprocess.Popen[bytes] | None = None
        self._report, self._is_late = b"", False

    def start(self, values: Mapping[str, str]) -> None:
        settings, folder = self._settings, self._folder
        assert settings.command
        with writing(folder):
            for earlier in (folder / FORECAST, *folder.glob(f"{FORECAST}-*")):
                shutil.rmtree(earlier, ignore_errors=True)
            # The command of a killed run may still be writing, so each attempt has a folder of its own.
            self._output = Path(tempfile.mkdtemp(prefix=f"{FORECAST}-", dir=folder))
            shutil.copymode(folder, self._output)
            known = {**values, "output": str(self._output)}
            self._words = [PLACEHOLDER.sub(lambda m: m[1] or known[m[2]], word) for word in settings.command]
            (folder / LOG).unlink(missing_ok=True)
            with (folder / LOG).open("wb") as log, _unbound():
                # A session of its own keeps it from a launcher that kills this rank's whole process group.
                self._supervisor = subprocess.Popen(
                    [sys.executable, "-I", "-S", supervisor.__file__, *self._words],
                    cwd=settings.directory,
                    env=_environment(),
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=log,
                    start_new_session=True,
                )
        self._deadline = time.monotonic() + 60 * (settings.timeout_minutes or math.inf)

    def wait(self, seconds: float) -> bool:
        """Whether the command has ended, or its time has."""
        assert self._supervisor
        with suppress(subprocess.TimeoutExpired):
            self._supervisor.wait(seconds)
            return True
        self._is_late = time.monotonic() > self._deadline
        return self._is_late

    def stop(self) -> None:
        if self._supervisor:
            self._report = self._supervisor.communicate()[0]  # closing its input tells it to stop

    def finish(self) -> None:
        assert self._supervisor
        outcome = json.loads(self._report) if self._report else {"status": self._supervisor.returncode or 1}
        command, status = f"The model's command `{shlex.join(self._words)}`", outcome.get("status")
        cure = "Put that right"
        if status is None:
            raise RunError(
                f"{command} could not start: {outcome['error']}. "
                "A script needs a first line such as #!/bin/sh. Then go on with --resume."
            )
        if status == 0 and state_patterns(self._output):
            with writing(self._folder):
                self._output.rename(self._folder / FORECAST)
            return
        if status == 0:
            ending = "ended with status 0 but wrote no .nc file or MITgcm .meta file in its {output} folder"
        elif status > 0:
            ending = f"ended with status {status}"
        elif self._is_late:
            ending = f"ran longer than model.timeout_minutes = {self._settings.timeout_minutes:g} and was stopped"
            cure = "Find what held it up, or raise the limit,"
        else:
            ending = f"was ended by signal {-status}"
        raise RunError(f"{command} {ending}. Its log is {self._folder / LOG}. {cure} and go on with --resume.")


def _environment() -> dict[str, str]:
    variables = {
        name: value
        for name, value in os.environ.items()
        if name.startswith(_USERS_CHOICES) or not name.startswith(_JOB_PREFIXES)
    }
    if hdf5_locks.USERS_SETTING is None:
        variables.pop(hdf5_locks.SWITCH, None)
    if "SLURM_JOB_ID" in variables:
        variables.setdefault("SLURM_OVERLAP", "1")  # else srun waits for the processors of parda's sleeping ranks
    return variables


@contextmanager
def _unbound() -> Iterator[None]:
    """A launcher may have bound this rank to one core. The command gets those of the launcher."""
    try:
        own = os.sched_getaffinity(0)
        os.sched_setaffinity(0, own | os.sched_getaffinity(os.getppid()))
    except (AttributeError, OSError):
        own = None
    try:
        yield
    finally:
        if own:
            os.sched_setaffinity(0, own)
