"""The files of an analysis, and its summary."""

import json
import time
from pathlib import Path
from typing import Any

from parda.formats.models.nemo.feedback_writer import FEEDBACK_FILES, write_feedback
from parda.formats.results import retained
from parda.formats.results.departures import write_departures
from parda.formats.results.fields import write_analysis, write_increment, write_nemo_increments
from parda.formats.store import writing
from parda.observations import ObservingSystem
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.schemes.incremental import Minimisation
from parda.settings.case import Case
from parda.settings.files import expand
from parda.storage.output_folder import SUMMARY, OutputFolder
from parda.version import __version__
from parda.workflow.inputs import Background
from parda.workflow.memory import peak_bytes

SUMMARY_FORMAT = 1
_NEMO_INCREMENTS = "assim_background_increments.nc"
ANALYSIS_ERROR = "analysis_error.nc"
_REPORT = ["report.html", "increments.png"]
_STAGES = ("read", "normalisation", "covariance", "screening", "minimisation", "increment", "checks", "write")
_OPTIONAL_STAGES = ("trajectory", "analysis_error")


class WarningLog(Progress):
    """Passes progress on, and keeps the warnings for the summary."""

    def __init__(self, display: Progress) -> None:
        self.warnings: list[str] = []
        self._display = display

    def stage(self, name: str) -> None:
        self._display.stage(name)

    def advance(self, share: float) -> None:
        self._display.advance(share)

    def iteration(self, number: int, cost: float, gradient_fall: float) -> None:
        self._display.iteration(number, cost, gradient_fall)

    def note(self, text: str) -> None:
        self._display.note(text)

    def warn(self, text: str) -> None:
        self.warnings.append(text)
        self._display.warn(text)


def input_files(case: Case, is_cycle: bool = False) -> list[Path]:
    """Those, beside the observations, that could be mistaken for results. Not collective."""
    patterns = {"background.files": case.background.files}
    if case.has_linear_model or is_cycle:
        patterns |= {f"model.{key}": getattr(case.model, key) or [] for key in ("wind", "heat", "fresh_water")}
    if case.scheme == "wind-4dvar":
        patterns["forcing_control.stress.series"] = case.forcing_control.stress.series or []
    return [path for key, files in patterns.items() for path in expand(files, key)]


def output_names(case: Case) -> list[str]:
    names = ["increment.nc", "departures.nc", _NEMO_INCREMENTS]
    names += ["analysis.nc"] * case.output.analysis + [ANALYSIS_ERROR] * bool(case.output.error_members)
    if case.scheme == "wind-4dvar":
        from parda.formats.results.corrected_forcing import FORCING  # late, since it brings in the model

        names.append(FORCING)
    return names + handed_on(case) + list(FEEDBACK_FILES) * case.output.feedback


def handed_on(case: Case) -> list[str]:
    """The results that the next window's analysis reads, beside its background."""
    if case.scheme == "wind-4dvar":
        from parda.formats.results.corrected_forcing import CORRECTIONS

        return [CORRECTIONS]
    return [retained.NAME] * case.retains_observations


def increment_time(case: Case, background: Background) -> int | None:
    return case.window.seconds[0] if case.window else background.time


def publish_results(
    folder: OutputFolder,
    case: Case,
    background: Background,
    system: ObservingSystem,
    descent: Minimisation,
    entries: dict[str, Any],
    log: WarningLog,
    started: float,
) -> dict[str, Any]:
    """Write all files, move them into the folder and return the summary, which has these `entries` too. Collective."""
    comm, domain, increment = folder.comm, background.domain, descent.increment
    assert increment
    start = increment_time(case, background)
    with comm.clock.section("write"):
        write_increment(folder.draft("increment.nc"), domain, increment, background.state, start)
        if case.output.analysis:
            write_analysis(folder.draft("analysis.nc"), domain, background.state, increment, background.time)
        if domain.is_nemo:
            write_nemo_increments(folder.draft(_NEMO_INCREMENTS), domain, increment, start)
        write_departures(folder.draft("departures.nc"), system)
        if case.output.feedback:
            write_feedback(folder.drafts, system)
    summary = {
        "format": SUMMARY_FORMAT,
        "version": __version__,
        "ranks": comm.size,
        "grid": dict(zip(("levels", "rows", "columns"), domain.grid.mesh.shape, strict=True)),
        "iterations": descent.iterations,
        "converged": bool(descent.converged),
        "cost": descent.cost,
        "gradient_norm": descent.gradient_norm,
        "outer_loop_starts": descent.loop_starts,
        "observations": system.counts(),
        "fit": system.fit(),
        **entries,
        "warnings": domain.notes + log.warnings,
        "files": comm.on_root(lambda: sorted(path.name for path in folder.drafts.iterdir())),
        "seconds": _seconds(comm, started),
        "peak_memory_bytes": peak_bytes(comm),
        "settings": case.model_dump(mode="json"),
    }

    def write_summary() -> None:
        with writing(folder.path / SUMMARY):
            folder.draft(SUMMARY).write_text(json.dumps(summary, indent=1) + "\n")

    comm.on_root(write_summary)
    earlier = comm.on_root(folder.earlier_files)
    folder.publish(earlier + _REPORT if earlier else [])
    return comm.broadcast(summary)


def _seconds(comm: Communicator, started: float) -> dict[str, float]:
    """The slowest rank's, in stages that do not overlap."""
    spent = {"total": time.perf_counter() - started} | {stage: comm.clock.seconds[stage] for stage in _STAGES}
    spent |= {stage: comm.clock.seconds[stage] for stage in _OPTIONAL_STAGES if comm.clock.seconds[stage]}
    spent["covariance"] -= spent["normalisation"]
    return dict(zip(spent, comm.reduce(list(spent.values()), "max").round(4).tolist(), strict=True))
