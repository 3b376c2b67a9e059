"""What an analysis gained: each source's share of the fall of J, and the error that is left. All is collective."""

import math
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from parda.algebra.vectors import Vector
from parda.covariance.background_error import BackgroundError
from parda.covariance.deviations import deviation_fields
from parda.formats.results.fields import write_errors
from parda.grid.fields import VARIABLES, State
from parda.grid.geometry import Grid
from parda.parallel.sums import exact_dots
from parda.progress import Progress
from parda.schemes.analysis_error import Observed, estimate_errors
from parda.schemes.incremental import Minimisation
from parda.schemes.shares import share_out
from parda.storage.cache import DiskCache
from parda.storage.output_folder import OutputFolder
from parda.workflow.controls import read_controls
from parda.workflow.results import ANALYSIS_ERROR, increment_time

if TYPE_CHECKING:
    from parda.workflow.state_analysis import Analysis


def evaluate(analysis: "Analysis", folder: OutputFolder, descent: Minimisation) -> dict[str, Any]:
    """Entries for the summary. It drafts the file of errors if the case asks for it."""
    fall = descent.cost[0] - descent.cost[-1]
    entries = {"cost_reduction": cost_reduction(analysis, descent.pull, fall) if descent.pull else None}
    if analysis.case.output.error_members:
        entries["analysis_error"] = _analysis_error(analysis, folder, descent)
    return entries


def cost_reduction(analysis: "Analysis", pull: Vector, fall: float) -> dict[str, Any]:
    """The summary's entry for a fall of J from the background's value. `pull` is as `Minimisation` has it."""
    shares, remainder = share_out(analysis.system, pull, fall)
    sources = []
    for number, own in groupby(shares, lambda share: share.source):
        parts: list[dict[str, Any]] = [
            {"variable": share.variable.name.lower(), "count": share.values, "reduction": share.reduction}
            for share in own
        ]
        sources.append(
            {
                "source": number,
                "name": _name(analysis.case.observations[number].files),
                "count": sum(part["count"] for part in parts),
                "reduction": math.fsum(part["reduction"] for part in parts),
                "variables": parts,
            }
        )
    return {"total": fall, "remainder": remainder, "sources": sources}


def _name(files: list[Path]) -> str:
    """A source's first file, with its folder if it is a pattern, in characters that a terminal only prints."""
    first = files[0]
    name = f"{first.parent.name}/{first.name}" if set(first.name) & set("*?[") else first.name
    others = f" and {len(files) - 1} more" * (len(files) > 1)
    return "".join(character if character.isprintable() else "�" for character in name) + others


def _analysis_error(analysis: "Analysis", folder: OutputFolder, descent: Minimisation) -> dict[str, Any]:
    case, background, system, grid = analysis.case, analysis.background, analysis.system, analysis.grid
    members, clock = case.output.error_members, grid.comm.clock
    # Several outer loops have left the background's linearisation behind: take the one that a further loop would.
    increment = descent.increment if case.solver.outer_loops > 1 else None
    with clock.section("covariance"):
        covariance, unobserved = _whole_covariance(
            analysis, background.state.plus(increment) if increment else analysis.covariance_state()
        )
    analysis.progress.stage(f"Estimating the analysis error from {members:,} member{'s' * (members > 1)}")
    HM, _, precision = analysis.observer.linearise(increment)
    with clock.section("analysis_error"):
        observed = Observed(HM, precision, analysis.keys)
        estimate = estimate_errors(covariance, unobserved, observed, case.solver, members, analysis.progress)
    system.H.release()
    analysis.progress.stage("Writing")
    deviations = {"analysis": estimate.analysis, "background": estimate.background}
    with clock.section("write"):
        labels = {"title": "Standard deviations of the analysis and background errors", "members": np.int32(members)}
        time = increment_time(case, background)
        write_errors(folder.draft(ANALYSIS_ERROR), background.domain, deviations, background.state, time, labels)
        rms = {
            name: {when: _rms(grid, name, fields[name]) for when, fields in deviations.items()} for name in VARIABLES
        }
    return {"members": members, "converged": estimate.converged, "iterations": estimate.iterations, "rms": rms}


def _whole_covariance(analysis: "Analysis", state: State) -> tuple[BackgroundError, dict[str, np.ndarray]]:
    """B about a state, with the controls that the analysis could leave out because no observation depends on them.

    The velocity's is too dear to build and affects nothing else, so only its deviations are given. In 4D-Var every
    control matters, and one that was left out is no part of B.
    """
    case, B = analysis.case, analysis.covariance
    missing = []
    if not case.has_linear_model:
        controls = read_controls(analysis.background.domain, case.covariance, list(VARIABLES), Progress())
        missing = [control for control in controls if not control.sigmas.keys() <= B.D.fields.keys()]
    unobserved = deviation_fields(state, next((control.sigmas for control in missing if "u" in control.sigmas), {}))
    if scalars := [control for control in missing if "u" not in control.sigmas]:
        cache = DiskCache(analysis.grid, case.covariance.cache, analysis.progress)
        return BackgroundError(state, [*B.controls, *scalars], case.balance, cache, analysis.progress), unobserved
    return B if state is analysis.covariance_state() else B.relinearised(state), unobserved


def _rms(grid: Grid, name: str, field: np.ndarray) -> float:
    """Over wet cells, unweighted."""
    cells = grid.comm.count(int(VARIABLES[name].mask(grid).sum()))
    return math.sqrt(exact_dots(grid.comm, [(field, field)])[0] / max(cells, 1))
