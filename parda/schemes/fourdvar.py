"""Incremental 4D-Var (Weaver 2003, eqs. 3-4): M is the tangent-linear model. Every call is collective."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from parda.algebra.operators import Operator
from parda.algebra.vectors import Vector
from parda.grid.fields import Fields, State
from parda.grid.trajectory import Trajectory
from parda.model import Linearisation, OceanModel
from parda.model.ocean import Visitor
from parda.observations import ObservingSystem
from parda.observations.operator import TimedOperator
from parda.schemes.fgat import Persistence

_SECONDS_BETWEEN_LOOKS = 6 * 3600
MOST_WATCHED = 11

# Is given a time and the state then, at up to MOST_WATCHED times from the window's start to its end.
Watcher = Callable[[int, State], None]


class ModelWindow:
    """The model over one window, and the `steps` between which observations see it as linear in time."""

    def __init__(self, model: OceanModel, start: int, end: int) -> None:
        self.model, self.start, self.end = model, start, end
        last = model.steps(start, end)
        self.steps = [*range(0, last, max(_SECONDS_BETWEEN_LOOKS // model.step, 1)), last]
        self.times = start + model.step * np.array(self.steps, np.int64)

    def run(self, state: State, watch: Watcher) -> None:
        at, visit = self._watching(watch)
        self.model.run(state, self.start, self.end, at=at, visit=visit)

    def compare(self, system: ObservingSystem, state: State, watch: Watcher | None = None) -> None:
        """Run the model from this state, and compare the observations with the run."""
        with self._comparing(system, watch) as (at, visit):
            self.model.run(state, self.start, self.start + max(at, default=0) * self.model.step, at=at, visit=visit)

    def linearise(self, system: ObservingSystem, state: State, watch: Watcher | None = None) -> Linearisation:
        """As `compare`, and give M about that run."""
        with self._comparing(system, watch) as (at, visit):
            return Linearisation.of_run(self.model, state, self.start, self.end, at=at, visit=visit)

    def _watching(self, watch: Watcher) -> tuple[list[int], Visitor]:
        stride = -(-len(self.steps[1:]) // (MOST_WATCHED - 1))
        at = [*self.steps[:-1:stride], self.steps[-1]]
        return at, lambda step, state: watch(self.start + step * self.model.step, state)

    @contextmanager
    def _comparing(self, system: ObservingSystem, watch: Watcher | None = None) -> Iterator[tuple[list[int], Visitor]]:
        with system.comm.clock.section("trajectory"), system.comparing(self.times) as compare:
            needed = {step: index for index, step in enumerate(self.steps) if compare.needs(index)}
            watched, show = self._watching(watch) if watch else ([], None)

            def visit(step: int, state: State) -> None:
                if step in needed:
                    compare(needed[step], state)
                if show and step in watched:
                    show(step, state)

            yield sorted({*needed, *watched}), visit


class EvolvedObservation(Operator):
    """y = Σₙ Hₙ M(tₙ, t₀) δx, from an increment at the window's start. The adjoint gives all five variables."""

    def __init__(self, H: TimedOperator, M: Linearisation, steps: list[int]) -> None:
        self._H, self._M = H, M
        self._indices = {step: index for index, step in enumerate(steps) if H.needs(index)}

    def forward(self, x: Fields) -> Vector:
        H, indices = self._H, self._indices
        y = Vector(x.comm, np.zeros(H.size))
        self._M.forward(x, at=indices, names=H.variables, observe=lambda n, fields: H.forward(indices[n], fields, y))
        return y

    def adjoint(self, y: Vector) -> Fields:
        H, indices = self._H, self._indices
        return self._M.adjoint(
            None, at=indices, names=H.variables, force=lambda n, fields: H.adjoint(indices[n], y, fields)
        )


class RerunModel:
    """Each outer loop runs the model from the latest estimate, for new innovations and a new M.

    Making one runs it from the background, and compares the observations with that run.
    """

    def __init__(
        self, system: ObservingSystem, window: ModelWindow, background: State, watch: Watcher | None = None
    ) -> None:
        self.system, self.window, self._background = system, window, background
        self.M = window.linearise(system, background, watch)

    def linearise(self, increment: Fields | None) -> tuple[Operator, Vector, np.ndarray]:
        system, window = self.system, self.window
        if increment is not None:
            del self.M  # two trajectories may not fit
            self.M = window.linearise(system, self._background.plus(increment))
        innovation = system.innovation
        precision = system.precision(None if increment is None else innovation)
        return EvolvedObservation(system.H_at(window.times), self.M, window.steps), innovation, precision

    def record_analysis(self, increment: Fields) -> None:
        del self.M
        self.window.compare(self.system, self._background.plus(increment))
        self.system.record_analysis()


class GivenTrajectory(Persistence):
    """M is linearised about another model's states. That model cannot be run again, so outer loops keep this M."""

    def __init__(self, system: ObservingSystem, window: ModelWindow, trajectory: Trajectory) -> None:
        super().__init__(system)
        self.window = window
        with system.comm.clock.section("trajectory"):
            self.M = Linearisation.of_trajectory(window.model, trajectory, window.start, window.end)

    def operator(self) -> Operator:
        return EvolvedObservation(self.system.H_at(self.window.times), self.M, self.window.steps)

    def record_analysis(self, increment: Fields) -> None:
        with self.system.comm.clock.section("trajectory"):
            self.system.record_evolving_analysis(
                self.window.times, lambda H: EvolvedObservation(H, self.M, self.window.steps).forward(increment)
            )
