"""One analysis, from a case to its output folder or to memory."""

import functools
import signal
import time
from typing import Any

from parda.errors import InputError
from parda.formats.models.restarts import RESTART_FOLDER
from parda.parallel.communicator import Communicator
from parda.progress import Progress, WarningLog
from parda.settings.case import Case
from parda.storage.checkpoint import CHECKPOINT_RECORD
from parda.storage.memory_folder import MemoryFolder
from parda.storage.output_folder import OutputFolder
from parda.workflow.dynamics import require_window
from parda.workflow.inputs import load_background
from parda.workflow.observing import gather_observations, list_files
from parda.workflow.problem import pose
from parda.workflow.results import conclude, input_files, output_names, publish, summarise, write_results
from parda.workflow.resuming import adopt_defaults, stored_defaults
from parda.workflow.signals import Requests
from parda.workflow.solving import checkpoints_of, solve, solve_through
from parda.workflow.survey import Files
from parda.workflow.timely_inputs import check_timely_keys


def analyse(case: Case, comm: Communicator, progress: Progress, resume: bool = False) -> dict[str, Any]:
    """Run the case and return its summary. Collective."""
    started = time.perf_counter()
    comm.clock.reset()
    log, requests = WarningLog(progress), Requests(comm)
    with requests.catching(signal.SIGUSR1), OutputFolder(comm, case.output.directory).opened() as folder:
        if resume:
            stored = comm.on_root(lambda: stored_defaults([folder.path / CHECKPOINT_RECORD]))
            case = adopt_defaults(case, stored, folder.path, log)
        files = check_sources(case, comm)
        if case.ensemble.members:
            log.warn("ensemble.members is for `parda cycle`. A single analysis takes only those in ensemble.files.")
        inputs = comm.on_root(lambda: input_files(case)) + [path for _, path in files]
        folder.protect(lambda: inputs, output_names(case))  # before the long reading, and again with the parts' files
        if case.output.restart:
            folder.protect_folder(RESTART_FOLDER)
        gather = functools.partial(gather_observations, files=files, progress=log)
        posed = pose(case, load_background(case, comm, log), log, gather=gather)
        folder.protect(lambda: inputs, [name for part in posed.problem.parts for name in part.output_files])
        checkpoints = checkpoints_of(posed, folder)
        minimisation = solve(posed, checkpoints, requests, log, resume)
        summary = publish(posed, minimisation, folder, log, started)
        checkpoints.remove()
    return summary


def analyse_in_memory(case: Case, comm: Communicator, progress: Progress) -> tuple[dict[str, Any], dict[str, bytes]]:
    """The summary, and the bytes of parda's own NetCDF files by name. There are no checkpoints. Collective."""
    for key in ("restart", "feedback"):
        if getattr(case.output, key):
            raise InputError.shared(f"output.{key} asks for files, and this writes none. Use parda.analyse for them.")
    started = time.perf_counter()
    comm.clock.reset()
    log = WarningLog(progress)
    gather = functools.partial(gather_observations, files=check_sources(case, comm), progress=log)
    posed = pose(case, load_background(case, comm, log), log, gather=gather)
    minimisation = solve_through(posed, log)
    with MemoryFolder(comm).opened() as folder:
        increment, entries = conclude(posed, minimisation, folder, log)
        write_results(posed, increment, folder)
        files = dict(folder.take_files())
    return summarise(posed, minimisation, entries, list(files), log, started), files


def check_sources(case: Case, comm: Communicator) -> Files:
    """List the observation files, which finds a wrong path before the long reading begins."""
    if not case.observations and not case.operators:
        raise InputError.shared("An analysis needs observations. Add an [[observations]] table with its files.")
    if case.is_4dvar:
        require_window(case, "4D-Var")
    if case.controls_forcing and case.model.kind != "primitive-equation":
        raise InputError.shared(
            f'scheme = "{case.scheme}" corrects the forcing of parda\'s own model, which model.kind = '
            f'"{case.model.kind}" does not run. Remove model.kind, or choose another scheme.'
        )
    check_timely_keys(case)
    return list_files(case, comm)
