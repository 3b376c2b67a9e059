"""One analysis, from a case to its output folder."""

import functools
import signal
import time
from typing import Any

from parda.errors import InputError
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.settings.case import Case
from parda.storage.output_folder import OutputFolder
from parda.workflow.dynamics import require_window
from parda.workflow.inputs import load_background
from parda.workflow.observing import Files, gather_observations, list_files
from parda.workflow.results import WarningLog, input_files, output_names
from parda.workflow.signals import Requests
from parda.workflow.state_analysis import Analysis
from parda.workflow.timely_inputs import check_timely_keys


def analyse(case: Case, comm: Communicator, progress: Progress, resume: bool = False) -> dict[str, Any]:
    """Run the case and return its summary. Collective."""
    started = time.perf_counter()
    comm.clock.reset()
    log, requests = WarningLog(progress), Requests(comm)
    with requests.catching(signal.SIGUSR1), OutputFolder(comm, case.output.directory).opened() as folder:
        files = check_sources(case, comm)
        observed = [path for _, path in files]
        folder.protect(lambda: input_files(case) + observed, output_names(case))
        gather = functools.partial(gather_observations, files=files)
        analysis = new_analysis(case, load_background(case, comm, log), log, gather=gather)
        checkpoints = analysis.checkpoints(folder)
        descent = analysis.solve(checkpoints, requests, resume)
        summary = analysis.publish(folder, descent, log, started)
        checkpoints.remove()
    return summary


def check_sources(case: Case, comm: Communicator) -> Files:
    """List the observation files, which finds a wrong path before the long reading begins."""
    if not case.observations:
        raise InputError.shared("An analysis needs observations. Add an [[observations]] table with its files.")
    if case.is_4dvar:
        require_window(case, "4D-Var")
    check_timely_keys(case)
    return list_files(case, comm)


def new_analysis(case: Case, *arguments: Any, **keywords: Any) -> Analysis:
    """The `Analysis` of the case's scheme. Collective."""
    if case.retains_observations:
        from parda.workflow.timely_analysis import TimelyAnalysis

        return TimelyAnalysis(case, *arguments, **keywords)
    if case.scheme == "wind-4dvar":
        from parda.workflow.forcing_analysis import ForcingAnalysis

        return ForcingAnalysis(case, *arguments, **keywords)
    return Analysis(case, *arguments, **keywords)
