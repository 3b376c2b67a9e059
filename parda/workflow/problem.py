"""From a case to its problem: each scheme is a list of parts. Every call is collective."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from parda.covariance.background_error import BackgroundError
from parda.covariance.multiscale import MultiscaleError
from parda.grid.geometry import Grid
from parda.grid.variables import VARIABLES, VELOCITY
from parda.model import OceanModel
from parda.observations import ObservingSystem
from parda.observations.records import CURRENTS, Status, is_among
from parda.progress import Progress
from parda.schemes.analysis_error import ErrorMaps
from parda.schemes.controls.state import StateControl
from parda.schemes.parts import Control
from parda.schemes.problem import Problem
from parda.schemes.terms.window import WindowObservations
from parda.settings.case import Case
from parda.storage.cache import DiskCache
from parda.workflow.adapting import AdaptedErrors, adapt_and_screen
from parda.workflow.bias_correction import BiasCorrection
from parda.workflow.components import background_error
from parda.workflow.custom_operators import custom_terms
from parda.workflow.dynamics import model_for, propagator_for, require_window
from parda.workflow.ensemble import Ensemble
from parda.workflow.forcing_controls import forcing_control
from parda.workflow.inputs import Background
from parda.workflow.members import Members
from parda.workflow.memory import problem_bytes, require_indexable, require_memory
from parda.workflow.observing import gather_observations
from parda.workflow.retaining import Retaining

Gather = Callable[[Case, Grid], np.ndarray]


@dataclass(frozen=True)
class PosedCase:
    """A case's problem, with the inputs that it was made from. B screens the observations even if it is no part."""

    case: Case
    background: Background
    system: ObservingSystem
    covariance: BackgroundError
    model: OceanModel | None
    problem: Problem
    expected_bytes: int
    errors: AdaptedErrors | None  # unless B is the classic one
    ensemble: Ensemble | None
    retaining: Retaining | None


def pose(
    case: Case,
    background: Background,
    progress: Progress,
    model: OceanModel | None = None,
    gather: Gather = gather_observations,
    previous: Path | None = None,
    forecasts: Members | None = None,
) -> PosedCase:
    """Read the observations, compare them with the first guess, screen them, and list the problem's parts.

    A cycle gives the `model` that it keeps, whose run is then the first guess, its own way to `gather` records,
    the folder of the `previous` cycle, and the `forecasts` of its members, which replace the case's.
    """
    grid, clock = background.domain.grid, background.domain.grid.comm.clock
    model = model or model_for(case, background, progress)
    cache = DiskCache(grid, case.covariance.cache, progress)
    progress.stage("Reading the observations")
    with clock.section("read"):
        records = gather(case, grid)
        background = background.for_observations(records)
        retaining = Retaining(case, background, model, previous, progress) if case.retains_observations else None
        move = retaining.prepare(records) if retaining else None
        system = ObservingSystem(grid, records, case.screening, case.observations, move, background.state.layers)
        del records
        custom = custom_terms(case, background, progress)
        also_seen = {name for term in custom for name in term.variables}.union(retaining.variables if retaining else ())
        covariance = _covariance(case, background, system, retaining, also_seen, progress)
        forcing = forcing_control(case, background, model, previous, cache, progress) if case.controls_forcing else None
        ensemble = Ensemble(case, background, progress, forecasts) if forecasts or case.ensemble.is_used else None

    propagator = retaining and retaining.propagator(system)
    fluxes, watch = forcing.fluxes if forcing else None, retaining.watch if retaining else None
    propagator = propagator or propagator_for(case, background, system, model, progress, fluxes, watch)
    terms = (WindowObservations(system, propagator, from_a_run=model is not None), *custom)

    def problem_with(covariance: BackgroundError) -> Problem:
        controls: list[Control | None] = [_state_control(case, background, covariance, progress), forcing]
        return Problem(grid, tuple(filter(None, controls)), terms, propagator, bool(forcing and forcing.is_nonlinear))

    require_indexable(grid.comm, case, covariance.expected_sizes()[0] * case.controls_state)  # before B is normalised
    members = ensemble.expected_bytes(covariance) if ensemble and isinstance(covariance, MultiscaleError) else 0
    _require_memory(problem_with(covariance), case, background, system, model, members)

    propagator.compare()
    biases = BiasCorrection(case, background.domain, system, previous, progress) if case.estimates_biases else None
    covariance, errors = _screen(case, covariance, system, bool(retaining and retaining.reference), ensemble, progress)
    problem = biases.added_to(problem_with(covariance), cache) if biases else problem_with(covariance)
    for warning in system.warnings:
        progress.warn(warning)
    if retaining:
        problem = retaining.added_to(problem, system, covariance)
    expected_bytes = _require_memory(problem, case, background, system, model, members)
    with clock.section("covariance"):
        require_indexable(grid.comm, case, problem.U.domain.size)
    _warn_if_idle(case, system, problem, progress)
    return PosedCase(case, background, system, covariance, model, problem, expected_bytes, errors, ensemble, retaining)


def _covariance(
    case: Case,
    background: Background,
    system: ObservingSystem,
    retaining: Retaining | None,
    also_seen: set[str],
    progress: Progress,
) -> BackgroundError:
    """B, for the variables that the observations depend on.

    The model mixes all variables, but the velocity's correlations are too dear to normalise unasked.
    """
    used = system.records[["variable"]][system.records["status"] == Status.USED]
    has_currents = system.comm.any(is_among(used, CURRENTS).any()) or "u" in also_seen
    wanted = {*(VARIABLES if case.has_linear_model else system.variables), *also_seen}
    if not (has_currents or (case.has_linear_model and case.covariance.velocity.sigma != "auto")):
        wanted -= set(VELOCITY)
    available = wanted if case.has_linear_model else {*VARIABLES, *wanted}
    state = (retaining and retaining.reference) or background.state
    return background_error(case, background.domain, state, list(available), progress).on(wanted)


def _screen(
    case: Case,
    covariance: BackgroundError,
    system: ObservingSystem,
    in_batches: bool,
    ensemble: Ensemble | None,
    progress: Progress,
) -> tuple[BackgroundError, AdaptedErrors | None]:
    if isinstance(covariance, MultiscaleError):
        if in_batches and case.covariance.adapt:
            progress.note(
                "Batches must share one B, so it is not fitted to the departures. `parda tune` gives factors."
            )
        return adapt_and_screen(covariance, system, case.covariance.adapt and not in_batches, ensemble, progress)
    with system.comm.clock.section("covariance"):
        sigmas = covariance.total_deviations(system.variables)
    progress.stage("Screening")
    with system.comm.clock.section("screening"):
        system.screen(sigmas)
    return covariance, None


def _state_control(
    case: Case, background: Background, covariance: BackgroundError, progress: Progress
) -> StateControl | None:
    if not case.controls_state:
        return None
    members, time = case.output.error_members, background.increment_time(case)
    errors = ErrorMaps(background.domain, background.state, time, members, case.solver, progress) if members else None
    return StateControl(covariance, background.state, errors)


def _require_memory(
    problem: Problem,
    case: Case,
    background: Background,
    system: ObservingSystem,
    model: OceanModel | None,
    members: int,
) -> int:
    steps = model.steps(*require_window(case, "The model")) if model else None
    needed = problem_bytes(problem, case, background.state, system, steps) + members
    if members > needed / 2:
        return require_memory(problem.grid.comm, needed, 'take fewer members, or set ensemble.use = "variances"')
    if case.has_linear_model:
        cure = "lower model.memory_gb" + ", or raise forcing_control.knot_days" * case.controls_forcing
        return require_memory(problem.grid.comm, needed, cure)
    return require_memory(problem.grid.comm, needed)


def _warn_if_idle(case: Case, system: ObservingSystem, problem: Problem, progress: Progress) -> None:
    counts = system.counts()
    reason = "departures.nc gives the reasons." if counts["read"] else "The files have none for this window."
    if {source.role for source in case.observations} == {"verify"}:  # a control run
        if "verify_only" not in counts["rejected"]:
            progress.warn(f"No observation could be compared. {reason}")
    elif not counts["used"] and not case.operators:
        progress.warn(f"No observation was used, so the increment is zero. {reason}")
    elif not counts["used"] and case.observations:
        progress.warn(f"Only the operators' observations were used. {reason}")
    for term in problem.idle_terms:
        progress.warn(
            f"The {term.name} depend only on the {' and '.join(term.domain.blocks)}, which is not controlled."
        )
