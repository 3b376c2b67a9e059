"""The files of an analysis, and its summary."""

import json
import time
from pathlib import Path
from typing import Any

import numpy as np

from parda.algebra.minimisers.state import Minimisation
from parda.balance.limiter import limit_increment
from parda.balance.plausibility import STRONG_INVERSION, check_increment
from parda.balance.transport import remove_divergence
from parda.formats.models.interface import Correction
from parda.formats.models.nemo.feedback_writer import FEEDBACK_FILES, write_feedback
from parda.formats.models.recognition import MODELS, background_model, declared_records
from parda.formats.models.restarts import RESTART_FOLDER, write_restart
from parda.formats.results.departures import write_departures
from parda.formats.results.fields import Storage, write_analysis, write_increment
from parda.formats.store import writing
from parda.grid.fields import Fields
from parda.grid.variables import Variables
from parda.parallel.communicator import Communicator
from parda.progress import Progress, WarningLog
from parda.schemes.parts import STATE, Solution
from parda.settings.case import Case
from parda.settings.files import expand
from parda.storage.output_folder import SUMMARY, SUMMARY_FORMAT, OutputFolder
from parda.version import __version__
from parda.workflow.finishing import bound_declared, fade_at_boundaries, remove_mean_sea_level
from parda.workflow.memory import peak_bytes
from parda.workflow.problem import PosedCase
from parda.workflow.solving import explaining_blow_up

_REPORT = ["report.html", "increments.png"]
_STAGES = ("read", "normalisation", "covariance", "screening", "minimisation", "increment", "checks", "write")
_OPTIONAL_STAGES = ("trajectory", "analysis_error")


def input_files(case: Case, is_cycle: bool = False) -> list[Path]:
    """Those, beside the observations, that could be mistaken for results. Not collective."""
    patterns = {"background.files": case.background.files}
    if case.ensemble.is_used:
        patterns["ensemble.files"] = case.ensemble.files or []
    if case.has_linear_model or is_cycle:
        patterns |= {f"model.{key}": getattr(case.model, key) or [] for key in ("wind", "heat", "fresh_water")}
    if case.controls_forcing:
        patterns["forcing_control.stress.series"] = case.forcing_control.stress.series or []
    return [path for key, files in patterns.items() for path in expand(files, key)]


def output_names(case: Case) -> list[str]:
    """The files of any problem. Its parts name their own."""
    names = ["increment.nc", "departures.nc", *["analysis.nc"] * case.output.analysis]
    names += [name for model in MODELS.values() for name in model.increment_files]
    return names + list(FEEDBACK_FILES) * case.output.feedback


def publish(
    posed: PosedCase, minimisation: Minimisation, folder: OutputFolder, log: WarningLog, started: float
) -> dict[str, Any]:
    """Write all files, move them into the folder and return the summary. Collective."""
    increment, entries = conclude(posed, minimisation, folder, log)
    write_results(posed, increment, folder)
    _write_for_models(posed, increment, folder)
    files = folder.comm.on_root(lambda: sorted(path.name for path in folder.drafts.iterdir()))
    return _publish_summary(summarise(posed, minimisation, entries, files, log, started), folder)


def conclude(
    posed: PosedCase, minimisation: Minimisation, folder: OutputFolder, log: Progress
) -> tuple[Fields, dict[str, Any]]:
    """The final increment and the parts' entries in the summary. The observations get their equivalents. Collective."""
    log.stage("Checking and writing")
    solution = Solution(posed.problem, minimisation, folder)
    entries: dict[str, Any] = {"checks": _check(posed, solution.increment[STATE], log)}
    with explaining_blow_up(posed.case):
        for part in posed.problem.parts:
            for key, entry in part.write(solution).items():  # several parts may add to one table
                entries[key] = entries[key] | entry if key in entries else entry
        posed.problem.release()
        posed.problem.propagator.record_analysis(solution.increment)
    return solution.increment[STATE], entries


def _check(posed: PosedCase, increment: Fields, progress: Progress) -> dict[str, int]:
    """Count the static instabilities and unphysical values that the increment makes, after any remedy."""
    state, output = posed.background.state, posed.case.output
    with increment.comm.clock.section("checks"):
        weights = fade_at_boundaries(increment, output, progress)
        limited = bound_declared(state, increment, posed.system, posed.covariance, progress)
        if output.limit_increments:
            limited |= limit_increment(state, increment, posed.covariance.balance, output.limiter)
        if output.keep_volume:
            retained = posed.retaining.sea_level_cells if posed.retaining else np.zeros(0, int)
            remove_mean_sea_level(increment, posed.system, retained, weights, progress)
        is_roms = posed.background.domain.layout.has_outer_ring
        if output.restart and is_roms if output.nondivergent is None else output.nondivergent:
            remove_divergence(increment, state.layers, is_roms)
            progress.note("The divergence of the increment's depth-integrated flow is removed (output.nondivergent).")
        counts = check_increment(state, increment)
    if output.limiter == "mix" and (shrunk := limited.get("shrunk_columns")):
        progress.note(f"Columns that mixing could not mend, whose heat and salt the limiter changed: {shrunk:,}.")
    if any(count for name, count in counts.items() if name != "inversions"):
        found = ", ".join(f"{name.replace('_', ' ')}: {count:,}" for name, count in counts.items() if count)
        progress.warn(
            f"The increment makes cells statically unstable or unphysical - {found}. "
            "output.limit_increments = true prevents it."
        )
    elif counts["inversions"]:
        progress.note(
            f"New inversions: {counts['inversions']:,}, none above {STRONG_INVERSION} kg/m³. "
            "A model's convection removes such in a step."
        )
    return counts | limited


def write_results(posed: PosedCase, increment: Fields, folder: OutputFolder) -> None:
    """Draft the increment, the analysis and the departures. Collective."""
    case, background, system = posed.case, posed.background, posed.system
    comm, domain = folder.comm, background.domain
    start, storage = background.increment_time(case), Storage(case.output.precision, case.output.compress)
    with comm.clock.section("write"):
        write_increment(folder.draft("increment.nc"), domain, increment, background.state, start, storage)
        if case.output.analysis:
            write_analysis(folder.draft("analysis.nc"), domain, background.state, increment, background.time, storage)
        write_departures(folder.draft("departures.nc"), system)


def _write_for_models(posed: PosedCase, increment: Fields, folder: OutputFolder) -> None:
    case, background, system = posed.case, posed.background, posed.system
    comm, domain, start = folder.comm, background.domain, background.increment_time(case)
    with comm.clock.section("write"):
        if MODELS[domain.model].increment_files or case.output.restart:
            reader = background_model(comm, case.background)
            catalogue = reader.catalogue(comm, case.background)
            state = background.state
            on_own = domain.own or domain, state.own or state, state.on_own_levels(increment)
            correction = Correction(*on_own, start, catalogue, background.index, state.layers)
            MODELS[domain.model].write_increments(folder.drafts, correction)
            if case.output.restart:
                declared = declared_records(comm, catalogue, case.background, case.variables)
                write_restart(folder.draft(RESTART_FOLDER), reader, correction, declared)
        if case.output.feedback:
            write_feedback(folder.drafts, system)


def summarise(
    posed: PosedCase,
    minimisation: Minimisation,
    entries: dict[str, Any],
    files: list[str],
    log: WarningLog,
    started: float,
) -> dict[str, Any]:
    """What summary.json holds, as the first rank has it. Collective."""
    case, system, comm, domain = posed.case, posed.system, posed.system.comm, posed.background.domain
    summary = {
        "format": SUMMARY_FORMAT,
        "version": __version__,
        "ranks": comm.size,
        "grid": dict(zip(("levels", "rows", "columns"), domain.grid.mesh.shape, strict=True)),
        "iterations": minimisation.iterations,
        "converged": bool(minimisation.converged),
        "cost": minimisation.cost,
        "gradient_norm": minimisation.gradient_norm,
        "outer_loop_starts": minimisation.loop_starts,
        "observations": system.counts(),
        "fit": system.fit(),
        **({"covariance": posed.errors.summary()} if posed.errors else {}),
        **({"ensemble": posed.ensemble.summary} if posed.ensemble else {}),
        **({"variables": _declared(domain.grid.variables)} if case.variables else {}),
        **entries,
        "warnings": domain.notes + log.warnings,
        "files": files,
        "seconds": _seconds(comm, started),
        "peak_memory_bytes": peak_bytes(comm),
        "settings": case.model_dump(mode="json"),
    }
    return comm.broadcast(summary)


def _publish_summary(summary: dict[str, Any], folder: OutputFolder) -> dict[str, Any]:
    comm = folder.comm

    def write_summary() -> None:
        with writing(folder.path / SUMMARY):
            folder.draft(SUMMARY).write_text(json.dumps(summary, indent=1) + "\n")

    comm.on_root(write_summary)
    earlier = comm.on_root(folder.earlier_files)
    folder.publish(earlier + _REPORT if earlier else [])
    return summary


def _declared(variables: Variables) -> dict[str, Any]:
    return {
        name: {"code": code, "units": variables[name].units, "logarithm": variables[name].is_logarithmic}
        for name, code in variables.declared.items()
    }


def _seconds(comm: Communicator, started: float) -> dict[str, float]:
    """The slowest rank's, in stages that do not overlap."""
    spent = {"total": time.perf_counter() - started} | {stage: comm.clock.seconds[stage] for stage in _STAGES}
    spent |= {stage: comm.clock.seconds[stage] for stage in _OPTIONAL_STAGES if comm.clock.seconds[stage]}
    spent["covariance"] -= spent["normalisation"]
    return dict(zip(spent, comm.reduce(list(spent.values()), "max").round(4).tolist(), strict=True))
