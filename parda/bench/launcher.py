"""Starting parda on several ranks from within parda."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from parda.errors import InputError, RunError

_RANKS = "{ranks}"
_EXAMPLE = f'--launcher "srun -n {_RANKS}"'
_CHECKOUT = Path(__file__).resolve().parents[2]
# What a launcher tells its ranks about their job. Tuning such as OMPI_MCA_btl is the user's, and stays.
_OF_THIS_JOB = re.compile(
    r"OMPI_(?!MCA_|ALLOW_RUN_AS_ROOT)|OMPI_MCA_(orte_|ess|pmix$|initial_wdir|mpi_oversubscribe|num_procs|cpu_type)"
    r"|PMIX_(?!MCA_)|PRTE_(?!MCA_)|PMI_|HYDI_|MPI_LOCAL"
)
_OVERSUBSCRIBE = {"OMPI_MCA_rmaps_base_oversubscribe": "1", "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe"}


class Launcher:
    """A command such as `srun -n {ranks}`. It is split as a shell would split it, but no shell runs."""

    def __init__(self, template: str | None) -> None:
        self._defaults = _OVERSUBSCRIBE if template is None else {}
        try:
            self.words = _own_launcher() if template is None else shlex.split(template)
        except ValueError as error:
            raise InputError(f"--launcher cannot be split into words: {error}. Example: {_EXAMPLE}") from None
        if not any(_RANKS in word for word in self.words):
            raise InputError(f"--launcher needs {_RANKS} where the number of ranks goes. Example: {_EXAMPLE}")
        if not shutil.which(self.words[0]):
            raise InputError(f"There is no program {self.words[0]!r} to start ranks with. Name one, as in {_EXAMPLE}")

    def run(self, ranks: int, arguments: Sequence[str], variables: Mapping[str, str]) -> None:
        """Run `parda ARGUMENTS` with some more environment variables. Its output shows only if it fails."""
        launch = [word.replace(_RANKS, str(ranks)) for word in self.words]
        try:
            job = subprocess.Popen(
                [*launch, sys.executable, "-P", "-m", "parda", *arguments],
                env={**self._defaults, **outside_this_job(os.environ), **variables},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                errors="replace",
            )
        except OSError as error:
            raise InputError(f"--launcher: cannot start {launch[0]}: {error.strerror}. Name another.") from None
        with job:
            try:
                said = job.communicate()[0].strip().splitlines()
            finally:
                job.terminate()  # not kill, so that a launcher can end its ranks
        if job.returncode:
            raise RunError(
                f"`{shlex.join(launch)} ...` ended with status {job.returncode}. Check --launcher and --ranks. "
                + ("\n  ".join(["Its last words:", *said[-25:]]) if said else "It printed nothing.")
            )


def outside_this_job(environment: Mapping[str, str]) -> dict[str, str]:
    """The environment without the marks by which a new MPI job would take itself for a part of this one."""
    return {name: value for name, value in environment.items() if not _OF_THIS_JOB.match(name)}


def _own_launcher() -> list[str]:
    """What launch/parda uses, in a checkout's own environment; else the mpiexec beside Python or on the path."""
    if Path(sys.prefix).resolve() == _CHECKOUT / ".venv" and (_CHECKOUT / ".venv/parda/launcher").is_file():
        return [sys.executable, "-I", "-S", str(_CHECKOUT / "launch/ranks.py"), _RANKS]
    return [shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec", "-n", _RANKS]
