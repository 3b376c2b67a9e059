"""An analysis that keeps used observations on: Timely OI, and 3D-Var or 4D-Var with `toi.variational`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from parda.algebra.operators import Operator
from parda.formats.results.retained import NAME, write_retained
from parda.grid.fields import Fields, State
from parda.grid.trajectory import Trajectory
from parda.observations import ObservingSystem
from parda.observations.drift import drift
from parda.observations.interpolation import Interpolation
from parda.observations.operator import ObservationOperator
from parda.observations.records import NO_TIME, Status, reject
from parda.observations.retained import Retained, newly_used
from parda.parallel.hashing import checksum
from parda.schemes.batches import Batch
from parda.schemes.error_growth import MOST_AGES, CorrelatedErrors, Growth
from parda.schemes.fgat import Persistence
from parda.schemes.fourdvar import MOST_WATCHED, ModelWindow
from parda.schemes.incremental import Minimisation, Observer, descend, quadratic_loop
from parda.schemes.timely import Retaining, WithRetained
from parda.settings.inputs import DAY
from parda.storage.output_folder import OutputFolder
from parda.workflow.dynamics import first_comparison, require_window
from parda.workflow.memory import timely_bytes
from parda.workflow.state_analysis import Analysis
from parda.workflow.timely_inputs import inherit, is_unexpired, moves

_NOTABLE_SHARE = 0.01  # of W


class TimelyAnalysis(Analysis):
    """`rows` match the innovation's entries: the window's own observations, then the retained. Collective."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        self._currents: dict[int, State] = {}  # of the model's first guess, by time
        self._correlated: CorrelatedErrors | None = None
        super().__init__(*arguments, **keywords)
        new, retained, reference = newly_used(self.system), self.inherited.rows, self.inherited.reference
        retained["order"] += int(self.grid.comm.largest(new["order"], -1)) + 1
        if reference:
            new["departure"] = self.system.innovation.values
            self.system.change_background(self.background.trajectory)
            batch = Batch(self.system, new, retained, reference.state, self.background.state)
            self.observer, self.rows = batch, batch.rows
        else:
            self.rows = np.concatenate([new, retained])
            self.rows["departure"] = np.nan
            self.observer = self._retaining(retained)
        self.rows["time"][self.rows["time"] == NO_TIME] = self.start

    @property
    def keys(self) -> np.ndarray:
        return np.ascontiguousarray(self.rows["order"])

    def observing_system(self, records: np.ndarray) -> ObservingSystem:
        case, grid = self.case, self.grid
        self.start, self.end = require_window(case, "Timely OI")
        self.inherited, self._read = inherit(case, self.background, self.previous, self.progress)
        self._inherited_places = Interpolation(grid, self.inherited.rows)
        if self.previous:  # a cycle gives the undated to every window, and the first has used them
            reject(records, (records["time"] == NO_TIME) & (records["status"] == Status.USED), Status.DUPLICATE)
        if moves(case) and not self.model and "u" not in self.background.state.values:
            self.progress.warn(
                "The background has no currents, so observations stay in place. Add them, or set toi.advect = false."
            )
        move = self._back_to_start if case.toi.evolve and moves(case) else None
        return ObservingSystem(grid, records, case.screening, case.observations, move)

    def controlled_variables(self) -> tuple[str, ...]:
        return max(super().controlled_variables(), self._inherited_places.variables, key=len)

    def covariance_state(self) -> State:
        return self.inherited.reference.state if self.inherited.reference else self.background.state

    def more_bytes(self) -> int:
        toi, reference = self.case.toi, self.inherited.reference
        controls = len(set(self.controlled_variables()) - {"ssh"})
        controls *= MOST_AGES * (toi.correlated_growth is not None)
        currents = (MOST_WATCHED if self.model else 1) * moves(self.case)
        held = sum(field.nbytes for field in reference.state.values.values()) if reference else 0
        return timely_bytes(self.grid, self.case, self.inherited.rows.size, controls, currents) + held

    def first_comparison(self) -> Observer:
        if self.inherited.reference or self.case.toi.evolve:
            self.system.compare(Trajectory.constant(self.covariance_state()))
            return Persistence(self.system)
        watch = self._keep_currents if moves(self.case) else None
        return first_comparison(self.case, self.background, self.system, self.model, self.progress, watch)

    def identity(self) -> dict[str, Any]:
        rows, reference = self.inherited.rows, self.inherited.reference
        columns = ("time", "j", "i", "depth", "variable", "error", "weight", *(["departure"] * bool(reference)))
        part = sum(checksum(rows[name].astype(float), rows["order"], n) for n, name in enumerate(columns))
        keys = self.case.toi.model_dump(exclude={"previous"}, exclude_defaults=True)
        return super().identity() | {"toi": (sum(self.grid.comm.gather_all(part)) % 2**64, keys, self.start)}

    def minimise(self, descent: Minimisation, after_iteration: Callable[[], None]) -> None:
        if isinstance(self.observer, Batch) and descent.increment is None:
            descent.control = self.observer.offset(self.covariance.U)
            descent.increment = Fields(self.grid) if descent.control else None
        state, solver, loop = self.background.state, self.case.solver, self._correlated or quadratic_loop
        descend(state, self.covariance, self.observer, solver, descent, self.progress, after_iteration, loop)

    def write_more(self, folder: OutputFolder, descent: Minimisation) -> dict[str, Any]:
        grid, kept = self.grid, np.flatnonzero(is_unexpired(self.case, self.rows, self.end))
        rows, is_new = self.rows[kept], kept < self.system.keys.size
        with grid.comm.clock.section("write"):
            if moves(self.case):
                since = np.where(is_new & (not self.case.toi.evolve), rows["time"], self.start)
                rows = drift(grid, rows, since, self.end, self._flow)
            write_retained(folder.draft(NAME), grid, Retained(rows, self.end, self.inherited.reference))
        counts = {"used": grid.comm.count(self.inherited.rows.size), "written": grid.comm.count(rows.size)}
        entry = {"read": self._read, "expired": self._read - counts["used"], **counts}
        return super().write_more(folder, descent) | {"retained": entry}

    def root_and_noise(self) -> tuple[Operator, Fields]:
        U, noise = super().root_and_noise()
        names = max(noise.names, self._inherited_places.variables, key=len)
        return U, Fields.random(self.grid, names, seed=1)

    def more_checks(self) -> tuple[dict[str, str], list[tuple[str, float, float]]]:
        toi, used = self.case.toi, self.grid.comm.count(self.inherited.rows.size)
        scales = " and ".join(f"{days:g}" for days, _ in toi.time_scales)
        form = "uncorrelated" if toi.correlated_growth is None else "correlated"
        growth = f"{form} errors grow over {scales} days" if scales else "errors do not grow"
        places = "move with the currents" if moves(self.case) else "stay in place"
        fact = f"{used:,} of {self._read:,} read; they {places} for {toi.retain_days:g} days; {growth}"
        return {"retained": fact}, []

    def release(self) -> None:
        super().release()
        del self.rows, self.inherited, self._inherited_places, self._correlated
        self._currents.clear()

    def _retaining(self, retained: np.ndarray) -> Observer:
        toi, system, places = self.case.toi, self.system, self._inherited_places
        H, growth = ObservationOperator(places), Growth(toi.time_scales, toi.correlated_growth or 0.0)
        ages = (self.start - self._dated(self.rows)) / DAY
        ages[: system.keys.size] *= toi.evolve
        grown = np.zeros(ages.size)
        if toi.correlated_growth is None:
            spreads = places.deviation(self.covariance.total_deviations(places.variables))
            grown = np.concatenate([system.background_sigmas(), spreads]) ** 2 * growth.between(ages, ages)
        else:
            factors, left_out = growth.factors(self.grid.comm, ages)
            self._correlated = CorrelatedErrors(WithRetained(system.H, system.keys.size, H), factors)
            if left_out > _NOTABLE_SHARE:
                self.progress.warn(
                    f"toi.correlated_growth gives no covariance at these ages, so its negative part, {left_out:.0%}, "
                    "is left out. Lower it, or lengthen toi.error_growth_days."
                )
        return Retaining(self.observer, H, retained["error"] ** 2, grown)

    def _dated(self, sites: np.ndarray) -> np.ndarray:
        return np.where(sites["time"] == NO_TIME, self.start, sites["time"])

    def _back_to_start(self, sites: np.ndarray) -> np.ndarray:
        if self.model:
            self.progress.stage("Running the background for its currents")
            ModelWindow(self.model, self.start, self.end).run(self.background.state, self._keep_currents)
        return drift(self.grid, sites, self._dated(sites), self.start, self._flow)

    def _keep_currents(self, time: int, state: State) -> None:
        self._currents[time] = State(self.grid, {name: state[name].astype(np.float32) for name in ("u", "v")})

    @property
    def _flow(self) -> Trajectory:
        """The first guess's currents through the window."""
        times, currents = sorted(self._currents), self._currents
        return Trajectory(np.array(times), lambda n: currents[times[n]]) if times else self.background.trajectory
