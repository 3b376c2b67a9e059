"""Choosing M for an analysis: persistence, or the model about its own run or about the user's."""

from typing import TYPE_CHECKING, Any

import numpy as np

from parda.errors import InputError
from parda.formats.times import iso_time
from parda.grid.fields import VARIABLES
from parda.observations import ObservingSystem
from parda.observations.records import CURRENTS, Status, is_among
from parda.progress import Progress
from parda.schemes.fgat import Persistence
from parda.schemes.incremental import Observer
from parda.settings.case import Case
from parda.storage.identity import by_content
from parda.workflow.inputs import Background

if TYPE_CHECKING:
    from parda.model import OceanModel
    from parda.schemes.fourdvar import Watcher


def require_window(case: Case, what: str) -> tuple[int, int]:
    if case.window is None:
        raise InputError.shared(f"{what} needs a window. Add a [window] table with its start and days.")
    return case.window.seconds


def controlled_variables(case: Case, system: ObservingSystem) -> tuple[str, ...]:
    """The model mixes all variables, but the velocity's correlations are too dear to normalise unasked."""
    used = system.records[["variable"]][system.records["status"] == Status.USED]
    if system.comm.any(is_among(used, CURRENTS).any()):
        return system.variables
    if not case.has_linear_model:
        return system.variables[:3]
    return tuple(VARIABLES)[: 3 if case.covariance.velocity.sigma == "auto" else None]


def model_for(case: Case, background: Background, progress: Progress) -> "OceanModel | None":
    """The model that a single analysis needs, if any. Collective."""
    if not case.has_linear_model:
        return None
    from parda.workflow.forecast import build_model

    return build_model(case, background, *require_window(case, "4D-Var"), progress)


def first_comparison(
    case: Case,
    background: Background,
    system: ObservingSystem,
    model: "OceanModel | None",
    progress: Progress,
    watch: "Watcher | None" = None,
) -> Observer:
    """Compare the observations with the background's trajectory, or else with the model's run. Collective."""
    trajectory = background.trajectory
    if model is None or trajectory.times.size > 1:
        with system.comm.clock.section("screening"):
            system.compare(trajectory)
    if model is None:
        return Persistence(system)
    from parda.schemes.fourdvar import GivenTrajectory, ModelWindow, RerunModel

    window = ModelWindow(model, *require_window(case, "The model"))
    if trajectory.times.size > 1:
        progress.stage("Linearising about the background's states")
        _warn_of_gaps(background, window.start, window.end, progress)
        return GivenTrajectory(system, window, trajectory)
    warn_if_dated_otherwise(background, window.start, progress)
    progress.stage(f"Running the background for {window.steps[-1]:,} steps of {model.step} s")
    if case.has_linear_model:
        return RerunModel(system, window, background.state, watch)
    window.compare(system, background.state, watch)
    return Persistence(system)


def warn_if_dated_otherwise(background: Background, start: int, progress: Progress) -> None:
    if background.time != start:
        assert background.time is not None
        given = iso_time(background.time)
        progress.warn(f"The background is dated {given}. It is taken as the state at the window's start.")


def model_identity(case: Case, background: Background) -> Any:
    """What M depends on, beyond the first state. Not collective."""
    model = by_content(case.model, "model", {"memory_gb", "budget", "command", "directory", "timeout_minutes"})
    given = by_content(case.background, "background") if background.trajectory.times.size > 1 else None
    return model, given, require_window(case, "The model")


def _warn_of_gaps(background: Background, start: int, end: int, progress: Progress) -> None:
    times = background.trajectory.times
    spacing = np.diff(times).max()
    if times[0] - start > spacing or end - times[-1] > spacing:
        progress.warn("The background's times do not span the window. Its first and last states stand for the rest.")
    if "u" not in background.state.values:
        progress.warn("The background has no currents, so the model is linearised about an ocean at rest.")
