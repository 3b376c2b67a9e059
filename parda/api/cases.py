"""Case files, and their analysis into an output folder."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from parda.api.results import Result
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.settings.case import Case
from parda.settings.loading import read_case
from parda.workflow import analysis


def load_case(path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Case:
    """Read a case file.

    Args:
        path: The TOML file. Paths in it are relative to its folder.
        overrides: Values for dotted keys, as `--set` gives them: `{"solver.iterations": 20}`.

    Returns:
        The case, to pass to `analyse` or `Covariance`. Its attributes are internal.

    Raises:
        InputError: The file cannot be read, or a key is unknown or has a wrong value.
    """
    return Communicator.world().on_root(lambda: read_case(Path(path), overrides))


def analyse(case: Case, resume: bool = False) -> Result:
    """Do what `parda analyse` does, quietly, and write the case's output folder.

    Args:
        case: From `load_case`.
        resume: Go on from the folder's checkpoint, if it has one.

    Returns:
        The result in that folder. The run's warnings are in its summary.

    Raises:
        InputError: An input is missing, damaged or does not fit the others.
        RunError: The run could not finish.
    """
    return Result(case.output.directory, analysis.analyse(case, Communicator.world(), Progress(), resume))
