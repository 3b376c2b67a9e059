"""Incremental 4D-Var (Weaver 2003, eqs. 3-4; Bonekamp et al. 2001, eq. 1): M is the tangent-linear model.

Every call is collective.
"""

import functools
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from parda.algebra.blocks import BlockSpace, BlockVector
from parda.algebra.operators import Operator
from parda.algebra.vectors import Vector
from parda.grid.fields import Fields, FieldSpace, State
from parda.grid.trajectory import Trajectory
from parda.model import Linearisation
from parda.model.corrections import FluxInterpolation
from parda.observations import ObservingSystem
from parda.observations.operator import TimedOperator
from parda.schemes.parts import STATE, Propagator
from parda.schemes.propagators.persistence import Persistence
from parda.schemes.propagators.window import ModelWindow, Watcher

FORCING = "forcing"  # the increment's block of corrections to the surface fluxes


class EvolvedObservation(Operator):
    """y = Σₙ Hₙ M(tₙ, t₀) δx, from the state at the window's start and, with `fluxes`, the forcing's corrections."""

    keeps_argument = True
    domain: BlockSpace

    def __init__(
        self, H: TimedOperator, M: Linearisation, steps: list[int], fluxes: FluxInterpolation | None = None
    ) -> None:
        self._H, self._M, self._fluxes = H, M, fluxes
        self._indices = {step: index for index, step in enumerate(steps) if H.needs(index)}
        self._time = functools.partial(M.model.middle, M.start)
        self.domain, self.range = _carried(FieldSpace(M.model.grid), fluxes), H.range

    def forward(self, x: BlockVector) -> Vector:
        H, indices, y = self._H, self._indices, self.range.zeros()

        def correct(step: int, fluxes: np.ndarray) -> None:
            if self._fluxes:
                self._fluxes.add(x[FORCING].planes, self._time(step), fluxes)

        def observe(step: int, fields: Fields) -> None:
            H.forward(indices[step], fields, y)

        self._M.forward(x[STATE], at=indices, names=H.variables, observe=observe, fluxes=correct)
        return y

    def adjoint(self, y: Vector) -> BlockVector:
        H, indices = self._H, self._indices
        blocks = {FORCING: self._fluxes.space.zeros()} if self._fluxes else {}

        def collect(step: int, fluxes: np.ndarray) -> None:
            assert self._fluxes
            self._fluxes.add_adjoint(blocks[FORCING].planes, self._time(step), fluxes)

        def force(step: int, fields: Fields) -> None:
            H.adjoint(indices[step], y, fields)

        state = self._M.adjoint(None, at=indices, names=H.variables, force=force, fluxes=collect if blocks else None)
        return BlockVector(self.domain, {STATE: state, **blocks})


class RerunModel(Propagator):
    """Each outer loop runs the model from the latest estimate, for new innovations and a new M.

    With `fluxes` it runs with the increment's corrections to the forcing too. `watch` sees the first guess.
    """

    def __init__(
        self,
        system: ObservingSystem,
        window: ModelWindow,
        background: State,
        fluxes: FluxInterpolation | None = None,
        watch: Watcher | None = None,
    ) -> None:
        self.system, self.window, self.model = system, window, window.model
        self._background, self._fluxes, self._watch = background, fluxes, watch
        self.M: Linearisation | None = None
        self._is_frozen = False
        # Checksums of the increments whose runs M was made about, and the observations last saw.
        self._linearised: str | None = None
        self._compared: str | None = None
        self._first: Vector | None = None

    @property
    def domain(self) -> BlockSpace:
        return _carried(FieldSpace(self.system.grid), self._fluxes)

    def compare(self) -> None:
        self.M = self.window.linearise(self.system, self._background, self._watch)
        self._linearised = self._compared = ""

    def linearise(self, increment: BlockVector | None) -> tuple[Operator, Vector]:
        checksum = self._checksum(increment)
        if self.M is None or checksum != self._linearised:
            self._forget_run()
            self.M = None  # two trajectories may not fit
            self.M = self._window(increment).linearise(self.system, self._start(increment))
            self._linearised = self._compared = checksum
        H = self.system.H_at(self.window.times)
        return EvolvedObservation(H, self.M, self.window.steps, self._fluxes), self.innovation(increment)

    def innovation(self, increment: BlockVector | None) -> Vector:
        checksum = self._checksum(increment)
        if not checksum and self._first:
            return self._first.copy()
        self._run(increment, checksum)
        return self.system.innovation

    @contextmanager
    def frozen_mixing(self) -> Iterator[None]:
        """Runs keep the mixing coefficients of the last linearisation, which is what the adjoint differentiates."""
        self._is_frozen = True
        try:
            yield
        finally:
            self._is_frozen, self._compared = False, None

    def record_analysis(self, increment: BlockVector) -> None:
        self.M = None
        self._run(increment, self._checksum(increment))
        self.system.record_analysis()

    def _run(self, increment: BlockVector | None, checksum: str) -> None:
        if checksum != self._compared:
            self._forget_run()
            frozen = self.M if self._is_frozen else None
            self._window(increment).compare(self.system, self._start(increment), frozen=frozen)
            self._compared = checksum

    def _forget_run(self) -> None:
        if self._compared == "":
            self._first = self.system.innovation
        self._compared = None

    def _window(self, increment: BlockVector | None) -> ModelWindow:
        if not (increment and self._fluxes):
            return self.window
        model = self._fluxes.corrected(self.window.model, increment[FORCING].planes)
        return ModelWindow(model, self.window.start, self.window.end)

    def _start(self, increment: BlockVector | None) -> State:
        return self._background.plus(increment[STATE]) if increment else self._background

    def _checksum(self, increment: BlockVector | None) -> str:
        """Empty for the first guess."""
        arrays = self.domain.take(increment).arrays() if increment else []
        is_changed = self.system.comm.any(any(array.any() for array in arrays))
        return self.system.grid.fingerprint(*arrays) if is_changed else ""


class GivenTrajectory(Persistence):
    """M is linearised about another model's states. That model cannot be run again, so outer loops keep this M."""

    def __init__(self, system: ObservingSystem, window: ModelWindow, trajectory: Trajectory) -> None:
        super().__init__(system, lambda: system.compare(trajectory))
        self.window, self.model, self._trajectory = window, window.model, trajectory

    @property
    def domain(self) -> BlockSpace:
        return _carried(FieldSpace(self.system.grid), None)

    def compare(self) -> None:
        clock, window = self.system.comm.clock, self.window
        with clock.section("screening"):
            super().compare()
        with clock.section("trajectory"):
            self.M = Linearisation.of_trajectory(window.model, self._trajectory, window.start, window.end)

    def operator(self) -> Operator:
        return self._observing(self.system.H_at(self.window.times))

    def record_analysis(self, increment: BlockVector) -> None:
        with self.system.comm.clock.section("trajectory"):
            self.system.record_evolving_analysis(self.window.times, lambda H: self._observing(H).forward(increment))

    def _observing(self, H: TimedOperator) -> Operator:
        return EvolvedObservation(H, self.M, self.window.steps)


def _carried(state: FieldSpace, fluxes: FluxInterpolation | None) -> BlockSpace:
    return BlockSpace(state.comm, {STATE: state, FORCING: fluxes.space} if fluxes else {STATE: state})
