"""An analysis that corrects the surface forcing: its inputs, its files and what one cycle hands to the next."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Literal

import numpy as np

from parda.algebra.operators import Operator
from parda.algebra.vectors import Vector
from parda.errors import InputError
from parda.formats.results.corrected_forcing import CORRECTIONS, FORCING, read_control, write_corrections, write_forcing
from parda.formats.times import utc_stamp
from parda.grid.fields import Fields, State
from parda.model import Budget
from parda.model.forcing import PARTS
from parda.model.timestep import BlowUp
from parda.parallel.hashing import random_normal
from parda.schemes.corrections import FluxInterpolation, Knots
from parda.schemes.cycling import Schedule, carry_forward
from parda.schemes.diagnostics import area_mean
from parda.schemes.forced_fields import ForcedFields
from parda.schemes.forcing_control import CorrectedModel, corrected_model
from parda.schemes.forcing_error import ForcingError
from parda.schemes.fourdvar import ModelWindow
from parda.schemes.incremental import Minimisation, descend, quadratic_loop
from parda.schemes.nonlinear import NonlinearCost, nonlinear_loop
from parda.settings.case import Case
from parda.settings.inputs import DAY
from parda.storage.cache import DiskCache
from parda.storage.output_folder import OutputFolder
from parda.workflow.dynamics import require_window, warn_if_dated_otherwise
from parda.workflow.evaluation import cost_reduction
from parda.workflow.forcing_controls import read_spreads
from parda.workflow.inputs import Background
from parda.workflow.memory import require_memory
from parda.workflow.state_analysis import Analysis

_GRADIENT_LIMIT = 1e-1  # as for the tangent of H, which is part of the gradient
_MOST_NONLINEAR = 0.1  # the share of the linearised cost's fall that the corrected run may miss without a warning
_CONTROL_COPIES = 30  # L-BFGS's history, and the increments beside it
_OR_LBFGS = ', or use solver.method = "lbfgs"'


class ForcingAnalysis(Analysis):
    """`scheme = "wind-4dvar"`. Collective.

    `covariance` remains the state's, by which observations are screened; `forcing_error` is the control's.
    """

    observer: CorrectedModel

    def __init__(self, case: Case, background: Background, *arguments: Any, **keywords: Any) -> None:
        if case.model.kind != "primitive-equation":
            raise InputError.shared(
                f'scheme = "wind-4dvar" corrects the forcing of parda\'s own model, which model.kind = '
                f'"{case.model.kind}" does not run. Remove model.kind, or choose another scheme.'
            )
        start, self._end = require_window(case, "4D-Var")
        self.knots = Knots.spanning(start, self._end, round(case.forcing_control.knot_days * DAY))
        super().__init__(case, background, *arguments, **keywords)
        self._innovation = self.system.innovation  # the first guess's
        initial = self.covariance if case.forcing_control.initial_state else None
        with self.grid.comm.clock.section("covariance"):
            cache = DiskCache(self.grid, case.covariance.cache, self.progress)
            self.forcing_error = ForcingError(self.grid, self._spreads, self.knots.count, initial, cache, self.progress)

    def first_comparison(self) -> CorrectedModel:
        assert self.model
        domain, progress, start = self.background.domain, self.progress, self.knots.first
        earlier = self.previous / CORRECTIONS if self.previous else None
        parts = [part for part, key in PARTS.items() if getattr(self.case.forcing_control, key).sigma != 0]
        more = 8 * _CONTROL_COPIES * self.knots.count * len(parts) * self.grid.tile.size
        self.expected_bytes = require_memory(
            self.grid.comm,
            self.expected_bytes // self.grid.comm.size + more,
            "lower model.memory_gb, or raise forcing_control.knot_days",
        )
        with self.grid.comm.clock.section("read"):
            self._inherited = np.zeros((self.knots.count, len(parts), *self.grid.tile.shape))
            if earlier:
                knots, control = read_control(earlier, domain, parts)
                self._inherited = knots.resample(control, self.knots)
            self._spreads = read_spreads(domain, self.case, progress, earlier)
        self._interpolation = FluxInterpolation(self.grid, self.knots, parts)

        warn_if_dated_otherwise(self.background, start, progress)
        if self.background.trajectory.times.size > 1:
            progress.note("Of the background's states only the one at the window's start is used.")
        window = ModelWindow(self.model, start, self._end)
        progress.stage(f"Running the background for {window.steps[-1]:,} steps of {self.model.step} s")
        with_state = self.case.forcing_control.initial_state
        return CorrectedModel(self.system, window, self.background.state, self._interpolation, with_state)

    def identity(self) -> dict[str, Any]:
        maps = [plane for one in self._spreads.values() for plane in (one.sigma, one.scales.x, one.scales.y)]
        fingerprint = self.grid.fingerprint(*maps, self._inherited)
        controls = self.knots.spacing, list(self._spreads), self.case.forcing_control.initial_state, fingerprint
        return super().identity() | {"forcing_control": controls}

    def minimise(self, descent: Minimisation, after_iteration: Callable[[], None]) -> None:
        solver, B = self.case.solver, self.forcing_error
        if descent.control is None:
            descent.control = start = B.zero_control()
            start.corrections[...] = self._inherited
            descent.increment = B.increment(start.copy()) if start.norm() else None
        loop = nonlinear_loop if solver.method == "lbfgs" else quadratic_loop
        with self._explaining_blow_up():
            descend(self.background.state, B, self.observer, solver, descent, self.progress, after_iteration, loop)
        if loop is nonlinear_loop and not descent.converged:
            made = descent.iterations - descent.loop_starts[-1]
            if made < solver.iterations:
                self.progress.note(f"L-BFGS found no lower cost after iteration {descent.iterations}.")

    def write_more(self, folder: OutputFolder, descent: Minimisation) -> dict[str, Any]:
        assert self.model and isinstance(descent.increment, ForcedFields) and isinstance(descent.control, ForcedFields)
        domain, parts = self.background.domain, list(self._spreads)
        increment, control = descent.increment, descent.control
        self.observer.M = None
        with self._explaining_blow_up():
            residual = self.observer.residual(increment)
        forcing = corrected_model(self.model, self._interpolation, increment).forcing
        with self.grid.comm.clock.section("write"):
            write_forcing(folder.draft(FORCING), domain, forcing, parts, self.knots, self._end)
            path = folder.draft(CORRECTIONS)
            write_corrections(path, domain, self.knots, increment.corrections, control.corrections, self._spreads)
        sea = self.grid.area() * (self.grid.levels() > 0)
        squares = [area_mean(self.grid, sea, plane) or 0.0 for plane in np.mean(increment.corrections**2, axis=0)]
        reduction, costs = self._assess(descent, residual)
        return {
            "cost_reduction": reduction,
            "forcing": {
                "knots": [utc_stamp(time) for time in self.knots.times],
                "initial_state": self.case.forcing_control.initial_state,
                "rms": {part: square**0.5 for part, square in zip(parts, squares, strict=True)},
                **costs,
            },
        }

    def _assess(self, descent: Minimisation, r: Vector) -> tuple[dict[str, Any], dict[str, float]]:
        """The sources' shares of the fall from the first guess's J, and the costs of the two nonlinear runs."""
        assert descent.control
        d, last = self._innovation, descent.cost[-1]
        before, after = _weighted(d, self.system.precision()), _weighted(r, self.observer.precision(descent.increment))
        first, penalty = d.dot(before) / 2, descent.control.dot(descent.control) / 2
        reached = penalty + r.dot(after) / 2
        if self.case.solver.method != "lbfgs" and reached - last > _MOST_NONLINEAR * max(first - last, 1.0):
            self.progress.warn(
                f"J is {first:.6g} for the first guess and {reached:.6g} for the corrected run, not {last:.6g}: the "
                f"model is far from linear in these corrections. Raise solver.outer_loops{_OR_LBFGS}."
            )
        misfit = r.dot(r.like(r.values / self.system.errors**2)) / 2
        costs = {"first_guess_cost": first, "background_cost": penalty, "observation_cost": misfit}
        return cost_reduction(self, descent.pull or before.add(-1.0, after), first - last), costs

    @contextmanager
    def _explaining_blow_up(self) -> Iterator[None]:
        try:
            yield
        except BlowUp as failure:
            other = _OR_LBFGS * (self.case.solver.method != "lbfgs")
            cure = f"If a forecast with the first guess runs, lower the sigmas of forcing_control{other}."
            raise BlowUp.shared(f"{failure} {cure}") from None

    def release(self) -> None:
        super().release()
        del self.forcing_error

    def carry_forward(
        self, increment: Fields, schedule: Schedule, number: int, update: Literal["iau", "direct"], budget: Budget
    ) -> State:
        assert self.model
        model = corrected_model(self.model, self._interpolation, increment)
        return carry_forward(model, self.background.state, increment, schedule, number, update, budget)

    def root_and_noise(self) -> tuple[Operator, Fields]:
        grid, noise = self.grid, self.forcing_error.zero_control()
        if noise.names:
            noise.state.assign(Fields.random(grid, noise.names, 1))
        for seed, plane in enumerate(noise.corrections.reshape(-1, *grid.tile.shape)):
            plane[...] = random_normal(grid.cells(), 10 + seed) * (grid.levels() > 0)
        return self.forcing_error, noise

    def more_checks(self) -> tuple[dict[str, str], list[tuple[str, float, float]]]:
        grid, settings, described = self.grid, self.case.forcing_control, []
        for part, spread in self._spreads.items():
            sigma, cells = (grid.comm.largest(x, 0.0) for x in (spread.sigma, np.array(spread.scales.in_cells(grid))))
            described.append(f"{part.replace('_', ' ')} (σ up to {sigma:.3g}, L up to {cells:.1f} cells)")
        facts = {"forcing": f"{', '.join(described)}; {self.knots.count} knots, {settings.knot_days:g} days apart"}
        if not settings.initial_state:
            facts["controls"] = "the forcing alone"
        assert self.model
        facts["model"] = f"steps of {self.model.step} s, linearised about its own run"
        zero = self.forcing_error.zero_control()
        error = NonlinearCost(self.forcing_error, self.observer, zero).slope_error(zero)
        return facts, [("gradient of the cost, by finite differences", error, _GRADIENT_LIMIT)]


def _weighted(departures: Vector, precision: np.ndarray) -> Vector:
    return departures.like(precision * departures.values)
