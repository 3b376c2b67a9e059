"""Keeping used observations on, as Timely OI does, in any scheme's problem. Every call is collective."""

import dataclasses
from collections.abc import Callable
from pathlib import Path

import numpy as np

from parda.algebra.operators import Diagonal, Operator, Selection, Unshared
from parda.covariance.background_error import BackgroundError
from parda.grid.trajectory import Trajectory
from parda.model import OceanModel
from parda.observations import ObservingSystem
from parda.observations.interpolation import Interpolation
from parda.observations.operator import ObservationOperator
from parda.observations.records import NO_TIME, SEA_LEVELS, Status, is_among, reject
from parda.observations.retained import newly_used
from parda.progress import Progress
from parda.schemes.controls.error_growth import GrownError, Growth
from parda.schemes.parts import STATE, Propagator
from parda.schemes.problem import Problem
from parda.schemes.propagators.persistence import Persistence
from parda.schemes.propagators.window import ModelWindow
from parda.schemes.terms.batches import Batch
from parda.schemes.terms.retained import RetainedObservations
from parda.schemes.terms.retention import Retention
from parda.schemes.terms.window import Observations
from parda.settings.case import Case
from parda.settings.inputs import DAY
from parda.workflow.dynamics import require_window
from parda.workflow.inputs import Background
from parda.workflow.timely_inputs import inherit, moves

_NOTABLE_SHARE = 0.01  # of W


class Retaining:
    """`variables` are those that the retained observations depend on, and `reference` the first batch's background."""

    def __init__(
        self, case: Case, background: Background, model: OceanModel | None, previous: Path | None, progress: Progress
    ) -> None:
        self._toi, self._background, self._model = case.toi, background, model
        self._follows_a_cycle, self._progress = previous is not None, progress
        grid, (_, end) = background.domain.grid, require_window(case, "Timely OI")
        inherited, read = inherit(case, background, previous, progress)
        flow = background.trajectory if moves(case) else None
        self._retention = Retention(grid, case.toi, inherited, read, end, flow)
        self.variables = Interpolation(grid, inherited.rows).variables
        self.sea_level_cells = inherited.rows["cell"][is_among(inherited.rows, SEA_LEVELS)]
        self.reference = inherited.reference.state if inherited.reference else None
        self.watch = self._retention.watch if flow else None
        if flow and not model and "u" not in background.state.values:
            progress.warn(
                "The background has no currents, so observations stay in place. Add them, or set toi.advect = false."
            )

    def prepare(self, records: np.ndarray) -> Callable[[np.ndarray], np.ndarray] | None:
        """Reject what an earlier cycle has used, and give the way to move the window's own sites, if they move."""
        if self._follows_a_cycle:  # a cycle gives the undated to every window, and the first has used them
            reject(records, (records["time"] == NO_TIME) & (records["status"] == Status.USED), Status.DUPLICATE)
        return self._back_to_start if self._toi.evolve and self._retention.moves else None

    def propagator(self, system: ObservingSystem) -> Propagator | None:
        """Batches and evolved observations are compared with one state, whatever the model."""
        if not (self.reference or self._toi.evolve):
            return None
        return Persistence(
            system, lambda: system.compare(Trajectory.constant(self.reference or self._background.state))
        )

    def added_to(self, problem: Problem, system: ObservingSystem, covariance: BackgroundError) -> Problem:
        """The problem with the retained observations, and with the growth of all errors. After the screening."""
        retention, (window, *others) = self._retention, problem.terms
        new, retained = newly_used(system), retention.inherited.rows
        retained["order"] += int(system.comm.largest(new["order"], -1)) + 1
        if self.reference:
            new["departure"] = system.innovation.values
            system.change_background(self._background.trajectory)
            return dataclasses.replace(problem, terms=(Batch(system, new, retention, self._background.state), *others))
        rows = np.concatenate([new, retained])
        rows["departure"], rows["time"] = np.nan, retention.dated(rows)
        ages = (retention.start - rows["time"]) / DAY
        ages[: new.size] *= self._toi.evolve
        places = Interpolation(system.grid, retained, system.layers)
        H, growth = ObservationOperator(places), Growth(self._toi.time_scales, self._toi.correlated_growth or 0.0)
        assert isinstance(window, Observations)
        terms, own = [window, RetainedObservations(H, retention, rows)], [slice(new.size), slice(new.size, None)]
        controls = []
        if self._toi.correlated_growth is None:
            sigmas = system.background_sigmas(), places.deviation(covariance.total_deviations(places.variables))
            grown = np.concatenate(sigmas) ** 2 * growth.between(ages, ages)
            terms = [term.less_certain(grown[part]) for term, part in zip(terms, own, strict=True)]
        else:
            for number, factor in enumerate(self._factors(growth, ages), 1):
                controls.append(control := GrownError(number, covariance, self._background.state))
                seen = [_scaled(factor[part], each, problem) for each, part in zip((system.H, H), own, strict=True)]
                terms = [term.also_seeing({control.target: A}) for term, A in zip(terms, seen, strict=True)]
        return dataclasses.replace(problem, terms=(*terms, *others)).plus(controls)

    def _factors(self, growth: Growth, ages: np.ndarray) -> list[np.ndarray]:
        factors, left_out = growth.factors(self._retention.grid.comm, ages)
        if left_out > _NOTABLE_SHARE:
            self._progress.warn(
                f"toi.correlated_growth gives no covariance at these ages, so its negative part, {left_out:.0%}, "
                "is left out. Lower it, or lengthen toi.error_growth_days."
            )
        return factors

    def _back_to_start(self, sites: np.ndarray) -> np.ndarray:
        retention = self._retention
        if self._model:
            self._progress.stage("Running the background for its currents")
            ModelWindow(self._model, retention.start, retention.end).run(self._background.state, retention.watch)
        return retention.moved(sites, retention.dated(sites), retention.start)


def _scaled(factor: np.ndarray, H: ObservationOperator, problem: Problem) -> Operator:
    """f ∘ H, on at least the variables that the state's increment has."""
    fields = H.domain.union(problem.terms[0].domain[STATE])
    return Diagonal(H.range, factor) @ Unshared(H) @ Selection(fields, H.domain)
