"""Running the user's own model between analyses."""

import os
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from parda.errors import InputError, PardaError, RunError
from parda.formats.store import writing
from parda.parallel.communicator import Communicator
from parda.settings.model import PLACEHOLDER, ModelSettings

FORECAST, LOG = "forecast", "model.log"
# By these a program would take itself for a rank of the job that parda runs in.
_JOB_PREFIXES = (
    *("OMPI_", "ORTE_", "OPAL_", "PRTE_", "PMIX_", "PMI_", "HYDRA_", "HYDI_", "MPI_LOCAL", "HWLOC_"),
    *("SLURM_STEP", "SLURM_PROCID", "SLURM_LOCALID", "SLURM_CPU_BIND", "SLURM_PMI", "PARDA_TERMINAL"),
)
_USERS_CHOICES = ("OMPI_ALLOW_RUN_AS_ROOT",)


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
    """Run the command once, on the first rank, and leave what it wrote in the folder's `forecast`. Collective."""
    failure: Exception | None = None
    if comm.is_root:
        try:
            with writing(folder):
                _run(settings, folder.absolute(), values)
        except PardaError as error:
            failure = error
    comm.rest()
    with comm.together():
        if failure:
            raise failure


def _run(settings: ModelSettings, folder: Path, values: Mapping[str, str]) -> None:
    assert settings.command
    for earlier in (folder / FORECAST, *folder.glob(f"{FORECAST}-*")):
        shutil.rmtree(earlier, ignore_errors=True)
    # The command of a killed run may still be writing, so each attempt has a folder of its own.
    output = Path(tempfile.mkdtemp(prefix=f"{FORECAST}-", dir=folder))
    shutil.copymode(folder, output)
    paths = {"analysis": folder / "analysis.nc", "increment": folder / "increment.nc", "output": output}
    known = {**values, **{name: str(path) for name, path in paths.items()}}
    words = [PLACEHOLDER.sub(lambda match: match[1] or known[match[2]], word) for word in settings.command]
    log = folder / LOG
    log.unlink(missing_ok=True)
    with log.open("wb") as file, _unbound():
        try:
            status = subprocess.call(
                words, cwd=settings.directory, env=_environment(), stdin=subprocess.DEVNULL, stdout=file, stderr=file
            )
        except OSError as error:
            raise RunError(
                f"The model's command `{shlex.join(words)}` could not start: {error.strerror}. "
                "A script needs a first line such as #!/bin/sh. Then go on with --resume."
            ) from None
    if status == 0 and any(output.glob("*.nc")):
        output.rename(folder / FORECAST)
        return
    ending = f"was ended by signal {-status}" if status < 0 else f"ended with status {status}"
    nothing = "" if status else " but wrote no .nc file in its {output} folder"
    raise RunError(
        f"The model's command `{shlex.join(words)}` {ending}{nothing}. "
        f"Its log is {log}. Put that right and go on with --resume."
    )


def _environment() -> dict[str, str]:
    return {
        name: value
        for name, value in os.environ.items()
        if name.startswith(_USERS_CHOICES) or not name.startswith(_JOB_PREFIXES)
    }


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
