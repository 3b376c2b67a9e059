"""Minimising a case's problem, with checkpoints and signals. Every call is collective."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from parda.algebra.minimisers.state import Minimisation
from parda.errors import RunError
from parda.model.timestep import BlowUp
from parda.progress import Progress
from parda.schemes.controls.forcing import OR_LBFGS
from parda.schemes.outer_loops import minimise
from parda.settings.case import Case
from parda.storage.checkpoint import CHECKPOINT_RECORD, Checkpoints
from parda.storage.identity import changed_keys, digest
from parda.storage.output_folder import OutputFolder
from parda.workflow.custom_operators import require_sound_operators
from parda.workflow.dynamics import model_identity
from parda.workflow.problem import PosedCase
from parda.workflow.signals import Requests


def checkpoints_of(posed: PosedCase, folder: OutputFolder) -> Checkpoints:
    problem = posed.problem
    identity = {name: digest(part) for name, part in _identity(posed).items()}
    spaces = problem.control_space, problem.increment_space, problem.observation_space
    return Checkpoints(folder.path / CHECKPOINT_RECORD.parent, problem.grid, *spaces, identity, posed.case.defaults)


def solve(
    posed: PosedCase, checkpoints: Checkpoints, requests: Requests, progress: Progress, resume: bool
) -> Minimisation:
    require_sound_operators(posed.problem, progress)
    saved = checkpoints.load(posed.problem.first_gradient_norm) if resume else None
    if resume:
        progress.note(f"Resuming after iteration {saved.iterations}." if saved else "No checkpoint: starting afresh.")
    state, every = saved or posed.problem.start(), posed.case.solver.checkpoint_every

    def after_iteration() -> None:
        signals = requests.take()
        if signals or (every and state.iterations and state.iterations % every == 0):
            with posed.problem.grid.comm.clock.section("checkpoints"):
                checkpoints.save(state)
        saved_at = f"the checkpoint of iteration {state.iterations} is in {checkpoints.folder}"
        if signal.SIGTERM in signals:
            raise RunError.shared(f"Stopped by SIGTERM; {saved_at}. Go on with --resume.")
        if signals:
            progress.note(f"SIGUSR1: {saved_at}.")

    progress.stage("Minimising")
    with requests.catching(signal.SIGTERM), explaining_blow_up(posed.case):
        minimise(posed.problem, posed.case.solver, state, progress, after_iteration)
    return state


def solve_through(posed: PosedCase, progress: Progress) -> Minimisation:
    """With no checkpoints, and no heed of signals."""
    require_sound_operators(posed.problem, progress)
    progress.stage("Minimising")
    state = posed.problem.start()
    with explaining_blow_up(posed.case):
        minimise(posed.problem, posed.case.solver, state, progress)
    return state


@contextmanager
def explaining_blow_up(case: Case) -> Iterator[None]:
    """Corrections to the forcing can wreck a run that the first guess survives."""
    try:
        yield
    except BlowUp as failure:
        if not case.controls_forcing:
            raise
        other = OR_LBFGS * (case.solver.method != "lbfgs")
        cure = f"If a forecast with the first guess runs, lower the sigmas of forcing_control{other}."
        raise BlowUp.shared(f"{failure} {cure}") from None


# What the later keys do shows in the checksum of the observations.
_FIRST_SCREENING_KEYS = {"background_check", "superob", "slot_hours", "huber"}


def _identity(posed: PosedCase) -> dict[str, Any]:
    """What a checkpoint depends on, by the names that a refusal gives."""
    case, grid, state = posed.case, posed.problem.grid, posed.background.state
    fields = [field for field in (*state.values.values(), state.mixing) if field is not None]
    geometry = grid.fingerprint(grid.floor(), grid.area(), grid.latitude())
    identity: dict[str, Any] = {
        "grid": (grid.mesh.shape, grid.mesh.faces.tolist(), geometry),
        "background": (grid.fingerprint(*fields), state.temperature_kind, state.salinity_kind),
        "screening": changed_keys(case, "screening", include=_FIRST_SCREENING_KEYS),
        "balance": changed_keys(case, "balance"),
        "solver": (case.scheme, changed_keys(case, "solver", exclude={"checkpoint_every"})),
    }
    for part in posed.problem.parts:
        identity |= part.identity()
    if posed.model:
        identity["model"] = grid.comm.on_root(lambda: model_identity(case, posed.background))
    return identity
