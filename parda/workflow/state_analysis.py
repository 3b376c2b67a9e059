"""The steps of an analysis of the state, by 3D-Var or 4D-Var. The other schemes override some."""

import signal
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from parda.algebra.operators import Operator
from parda.balance.plausibility import check_increment, limit_increment
from parda.covariance.background_error import BackgroundError
from parda.errors import RunError
from parda.grid.fields import VARIABLES, Fields, State
from parda.grid.geometry import Grid
from parda.observations import ObservingSystem
from parda.progress import Progress
from parda.schemes.cycling import Schedule, carry_forward
from parda.schemes.incremental import Minimisation, Observer, descend
from parda.settings.case import Case
from parda.storage.cache import DiskCache
from parda.storage.checkpoint import Checkpoints
from parda.storage.identity import digest
from parda.storage.output_folder import OutputFolder
from parda.workflow.controls import read_controls
from parda.workflow.dynamics import controlled_variables, first_comparison, model_for, model_identity, require_window
from parda.workflow.evaluation import evaluate
from parda.workflow.inputs import Background
from parda.workflow.memory import expected_bytes, model_bytes, require_memory
from parda.workflow.observing import gather_observations
from parda.workflow.results import WarningLog, publish_results
from parda.workflow.signals import Requests

if TYPE_CHECKING:
    from parda.model import Budget, OceanModel


class Analysis:
    """The observations and the covariance of a case, read, compared with the background and screened. Collective.

    A cycle gives the `model` that it keeps, whose run is then the first guess, its own way to `gather` records,
    and the folder of the `previous` cycle.
    """

    def __init__(
        self,
        case: Case,
        background: Background,
        progress: Progress,
        model: "OceanModel | None" = None,
        gather: Callable[[Case, Grid], np.ndarray] = gather_observations,
        previous: Path | None = None,
    ) -> None:
        self.case, self.background, self.progress, self.previous = case, background, progress, previous
        self.grid = grid = background.domain.grid
        self.model = model or model_for(case, background, progress)
        progress.stage("Reading the observations")
        with grid.comm.clock.section("read"):
            records = gather(case, grid)
            self.system = system = self.observing_system(records)
            controls = read_controls(background.domain, case.covariance, self.controlled_variables(), progress)
        self.expected_bytes = self._require_memory(records.size)

        self.observer = self.first_comparison()
        with grid.comm.clock.section("covariance"):
            cache = DiskCache(grid, case.covariance.cache, progress)
            self.covariance = BackgroundError(self.covariance_state(), controls, case.balance, cache, progress)
        progress.stage("Screening")
        with grid.comm.clock.section("screening"):
            system.screen(self.covariance.total_deviations(system.variables))
        self._warn_if_none_served(system.counts())

    @property
    def keys(self) -> np.ndarray:
        """The global number of each entry of the observer's innovation."""
        return self.system.keys

    def observing_system(self, records: np.ndarray) -> ObservingSystem:
        return ObservingSystem(self.grid, records, self.case.screening, self.case.observations)

    def controlled_variables(self) -> tuple[str, ...]:
        return controlled_variables(self.case, self.system)

    def covariance_state(self) -> State:
        """The state that gives B its variances and its balance."""
        return self.background.state

    def more_bytes(self) -> int:
        """The memory that a scheme takes on this rank beyond 3D-Var's or 4D-Var's."""
        return 0

    def root_and_noise(self) -> tuple[Operator, Fields]:
        """U, and a random control vector for it."""
        names = VARIABLES if self.model else self.system.assimilated_variables
        return self.covariance.U, Fields.random(self.grid, names, seed=1)

    def more_checks(self) -> tuple[dict[str, str], list[tuple[str, float, float]]]:
        """What `parda check` shows beyond the usual: facts by name, and each test's name, error and limit."""
        return {}, []

    def first_comparison(self) -> Observer:
        return first_comparison(self.case, self.background, self.system, self.model, self.progress)

    def _warn_if_none_served(self, counts: dict[str, Any]) -> None:
        reason = "departures.nc gives the reasons." if counts["read"] else "The files have none for this window."
        if {source.role for source in self.case.observations} == {"verify"}:  # a control run
            if "verify_only" not in counts["rejected"]:
                self.progress.warn(f"No observation could be compared. {reason}")
        elif not counts["used"]:
            self.progress.warn(f"No observation was used, so the increment is zero. {reason}")

    def _require_memory(self, observations: int) -> int:
        case, grid = self.case, self.grid
        held = sum(field.nbytes for field in self.background.state.values.values())
        depths = 4 if case.has_linear_model else len(self.system.variables) - ("ssh" in self.system.variables)
        needed = expected_bytes(grid, case, depths, held, observations) + self.more_bytes()
        if self.model:
            needed += model_bytes(grid, case, self.model.steps(*require_window(case, "The model")))
        if case.has_linear_model:
            return require_memory(grid.comm, needed, "lower model.memory_gb")
        return require_memory(grid.comm, needed)

    def checkpoints(self, folder: OutputFolder) -> Checkpoints:
        identity = {name: digest(part) for name, part in self.identity().items()}
        return Checkpoints(folder.path / "checkpoint", self.grid, self.keys, identity)

    def identity(self) -> dict[str, Any]:
        """What a checkpoint depends on, by the names that a refusal gives."""
        case, grid, state = self.case, self.grid, self.background.state
        controls = self.covariance.controls
        fields = [field for field in (*state.values.values(), state.mixing) if field is not None]
        parts: dict[str, Any] = {
            "grid": (
                grid.mesh.shape,
                grid.mesh.faces.tolist(),
                grid.fingerprint(grid.floor(), grid.area(), grid.latitude()),
            ),
            "background": (grid.fingerprint(*fields), state.temperature_kind, state.salinity_kind),
            "observations": self.system.fingerprint(innovations=self.model is None),
            "covariance": (
                grid.fingerprint(*self.covariance.D.fields.values()),
                [
                    (list(c.sigmas), grid.fingerprint(c.scales.x, c.scales.y), c.scales.shape, c.vertical_levels)
                    for c in controls
                ],
            ),
            # Keys at their defaults are left out, so that a key added by a later release changes nothing.
            "screening": case.screening.model_dump(exclude_defaults=True),
            "balance": case.balance.model_dump(exclude_defaults=True),
            "solver": (case.scheme, case.solver.model_dump(exclude={"checkpoint_every"}, exclude_defaults=True)),
        }
        if self.model:
            parts["model"] = grid.comm.on_root(lambda: model_identity(case, self.background))
        return parts

    def solve(self, checkpoints: Checkpoints, requests: Requests, resume: bool) -> Minimisation:
        saved = checkpoints.load() if resume else None
        if resume:
            found = f"Resuming after iteration {saved.iterations}." if saved else "No checkpoint: starting afresh."
            self.progress.note(found)
        descent, every = saved or Minimisation(), self.case.solver.checkpoint_every

        def after_iteration() -> None:
            signals = requests.take()
            if signals or (every and descent.iterations and descent.iterations % every == 0):
                with self.grid.comm.clock.section("checkpoints"):
                    checkpoints.save(descent)
            saved_at = f"the checkpoint of iteration {descent.iterations} is in {checkpoints.folder}"
            if signal.SIGTERM in signals:
                raise RunError.shared(f"Stopped by SIGTERM; {saved_at}. Go on with --resume.")
            if signals:
                self.progress.note(f"SIGUSR1: {saved_at}.")

        self.progress.stage("Minimising")
        with requests.catching(signal.SIGTERM):
            self.minimise(descent, after_iteration)
        self.system.H.release()
        return descent

    def minimise(self, descent: Minimisation, after_iteration: Callable[[], None]) -> None:
        state, solver = self.background.state, self.case.solver
        descend(state, self.covariance, self.observer, solver, descent, self.progress, after_iteration)

    def publish(self, folder: OutputFolder, descent: Minimisation, log: WarningLog, started: float) -> dict[str, Any]:
        self.progress.stage("Checking and writing")
        assert descent.increment
        checks = self.check_increment(descent.increment)
        entries = {"checks": checks} | self.write_more(folder, descent)
        self.observer.record_analysis(descent.increment)
        return publish_results(folder, self.case, self.background, self.system, descent, entries, log, started)

    def write_more(self, folder: OutputFolder, descent: Minimisation) -> dict[str, Any]:
        """Draft the files beyond the usual ones, and return more entries for the summary."""
        return evaluate(self, folder, descent)

    def release(self) -> None:
        """Free what only the minimisation needed, for the forecast that follows."""
        del self.covariance, self.observer

    def carry_forward(
        self, increment: Fields, schedule: Schedule, number: int, update: Literal["iau", "direct"], budget: "Budget"
    ) -> State:
        """The background of the window after this one, whose number is given."""
        assert self.model
        return carry_forward(self.model, self.background.state, increment, schedule, number, update, budget)

    def check_increment(self, increment: Fields) -> dict[str, int]:
        """Count the impossible water that the increment would make, after limiting it if the case says so."""
        state, limit = self.background.state, self.case.output.limit_increments
        with self.grid.comm.clock.section("checks"):
            limited = {"limited_cells": limit_increment(state, increment, self.covariance.K)} if limit else {}
            counts = check_increment(state, increment)
        if any(counts.values()):
            found = ", ".join(f"{name.replace('_', ' ')}: {count:,}" for name, count in counts.items() if count)
            self.progress.warn(
                f"Cells that the increment spoils - {found}. output.limit_increments = true prevents it."
            )
        return counts | limited
