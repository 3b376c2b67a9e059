"""Choosing M for an analysis: persistence, or the model about its own run or about the user's."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from parda.errors import InputError
from parda.formats.forcing import read_forcing
from parda.formats.times import iso_time
from parda.model import OceanModel
from parda.model.corrections import FluxInterpolation
from parda.observations import ObservingSystem
from parda.progress import Progress
from parda.schemes.parts import Propagator
from parda.schemes.propagators.linear_model import GivenTrajectory, RerunModel
from parda.schemes.propagators.persistence import Persistence
from parda.schemes.propagators.window import ModelWindow, Watcher
from parda.settings.case import Case
from parda.storage.identity import by_content
from parda.workflow.inputs import Background
from parda.workflow.memory import forward_model_bytes, require_memory


def require_window(case: Case, what: str) -> tuple[int, int]:
    if case.window is None:
        raise InputError.shared(f"{what} needs a window. Add a [window] table with its start and days.")
    return case.window.seconds


def build_model(
    case: Case, background: Background, start: int, end: int, progress: Progress, spans: Iterable[int] = ()
) -> OceanModel:
    """The case's model, forced from `start` to `end`, with a step that divides that time and `spans`. Collective."""
    grid = background.domain.grid
    if grid.own or case.variables:
        what, cure = f'model.kind = "{case.model.kind}"', 'model.kind = "external" or "persistence" in a cycle'
        if case.has_linear_model:
            what, cure = f'scheme = "{case.scheme}"', 'scheme = "3dvar" or "toi"'
        why = "needs z levels, but this grid's levels differ by column"
        if case.variables:
            why = f"does not carry variables.{next(iter(case.variables))}"
        raise InputError.shared(f"{what} runs parda's own model, which {why}. Use {cure}.")
    progress.stage("Preparing the model")
    require_memory(grid.comm, forward_model_bytes(grid))
    with grid.comm.clock.section("read"):
        forcing = read_forcing(background.domain, case.model, start, end)
    return OceanModel(grid, case.model, forcing, background.state, (end - start, *spans))


def model_for(case: Case, background: Background, progress: Progress) -> OceanModel | None:
    """The model that a single analysis needs, if any. Collective."""
    if not case.has_linear_model:
        return None
    return build_model(case, background, *require_window(case, "4D-Var"), progress)


def propagator_for(
    case: Case,
    background: Background,
    system: ObservingSystem,
    model: OceanModel | None,
    progress: Progress,
    fluxes: FluxInterpolation | None = None,
    watch: Watcher | None = None,
) -> Propagator:
    """The first guess is the background's trajectory, or else the model's run, which `watch` then sees."""
    trajectory = background.trajectory

    def compare_with_trajectory() -> None:
        with system.comm.clock.section("screening"):
            system.compare(trajectory)

    if model is None:
        return Persistence(system, compare_with_trajectory)
    window = ModelWindow(model, *require_window(case, "The model"))
    if trajectory.times.size > 1 and not fluxes:
        progress.stage("Linearising about the background's states")
        _warn_of_gaps(background, window.start, window.end, progress)
        return GivenTrajectory(system, window, trajectory)
    warn_if_dated_otherwise(background, window.start, progress)
    if trajectory.times.size > 1:
        progress.note("Of the background's states only the one at the window's start is used.")
    progress.stage(f"Running the background for {window.steps[-1]:,} steps of {model.step} s")
    if case.has_linear_model:
        return RerunModel(system, window, background.state, fluxes, watch)
    return Persistence(system, lambda: window.compare(system, background.state, watch))


def warn_if_dated_otherwise(background: Background, start: int, progress: Progress) -> None:
    if background.time != start:
        assert background.time is not None
        given = iso_time(background.time)
        progress.warn(f"The background is dated {given}. It is taken as the state at the window's start.")


def model_identity(case: Case, background: Background) -> Any:
    """What M depends on, beyond the first state. Not collective."""
    model = by_content(case, "model", {"memory_gb", "budget", "command", "directory", "timeout_minutes"})
    given = by_content(case, "background") if background.trajectory.times.size > 1 else None
    return model, given, require_window(case, "The model")


def _warn_of_gaps(background: Background, start: int, end: int, progress: Progress) -> None:
    times = background.trajectory.times
    spacing = np.diff(times).max()
    if times[0] - start > spacing or end - times[-1] > spacing:
        progress.warn("The background's times do not span the window. Its first and last states stand for the rest.")
    if "u" not in background.state.values:
        progress.warn("The background has no currents, so the model is linearised about an ocean at rest.")
