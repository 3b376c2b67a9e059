"""4D-Var on the surface forcing (Bonekamp et al. 2001, eq. 1), alone or with the initial state. All is collective."""

import functools
from collections.abc import Iterable
from typing import Any, cast

import numpy as np

from parda.algebra.operators import Operator
from parda.algebra.vectors import Vector
from parda.grid.fields import VARIABLES, Fields, State
from parda.model import Linearisation, OceanModel
from parda.observations import ObservingSystem
from parda.schemes.corrections import FluxInterpolation
from parda.schemes.forced_fields import ForcedFields
from parda.schemes.fourdvar import EvolvedObservation, ModelWindow


class ForcedLinearisation:
    """A `Linearisation` whose argument, and whose adjoint's result, have corrections beside the state's `names`."""

    def __init__(self, M: Linearisation, interpolation: FluxInterpolation, names: Iterable[str]) -> None:
        self._M, self._interpolation, self._names = M, interpolation, tuple(names)
        self._time = functools.partial(M.model.middle, M.start)

    def forward(self, x: ForcedFields, **hooks: Any) -> Fields:
        def add(step: int, fluxes: np.ndarray) -> None:
            self._interpolation.add(x.corrections, self._time(step), fluxes)

        return self._M.forward(x, fluxes=add, **hooks)

    def adjoint(self, y: Fields | None, **hooks: Any) -> ForcedFields:
        interpolation = self._interpolation
        gradient = ForcedFields(self._M.model.grid, self._names, interpolation.knots.count, len(interpolation.parts))

        def collect(step: int, fluxes: np.ndarray) -> None:
            interpolation.add_adjoint(gradient.corrections, self._time(step), fluxes)

        by_state = self._M.adjoint(y, fluxes=collect, **hooks)
        for name in self._names:
            gradient[name] = by_state[name]
        return gradient


class CorrectedModel:
    """The observer of forcing control: it runs the model with an increment's corrections, from its state.

    Making one runs the model from the background with the first-guess forcing, and compares the observations.
    """

    def __init__(
        self,
        system: ObservingSystem,
        window: ModelWindow,
        background: State,
        interpolation: FluxInterpolation,
        with_state: bool,
    ) -> None:
        self.system, self.window, self._background = system, window, background
        self._interpolation, self._names = interpolation, tuple(VARIABLES) if with_state else ()
        self.M: Linearisation | None = None
        window.compare(system, background)
        self._compared: str | None = ""  # the checksum of the increment whose run the observations last saw

    def linearise(self, increment: Fields | None) -> tuple[Operator, Vector, np.ndarray]:
        system, window = self.system, self._window_with(increment)
        self.M = self._compared = None  # two trajectories may not fit
        self.M = window.linearise(system, self._start(increment))
        self._compared = self._checksum(increment)
        forced = cast(Linearisation, ForcedLinearisation(self.M, self._interpolation, self._names))
        HM = EvolvedObservation(system.H_at(window.times), forced, window.steps)
        return HM, system.innovation, self.precision(increment)

    def precision(self, increment: Fields | None) -> np.ndarray:
        """The diagonal of R⁻¹ for an outer loop that starts from this increment."""
        if increment is None or self.system.screening.huber is None:
            return self.system.precision()
        return self.system.precision(self.residual(increment))

    def residual(self, increment: Fields | None) -> Vector:
        """The observations less the nonlinear run's equivalents."""
        if (checksum := self._checksum(increment)) != self._compared:
            self._compared = None
            self._window_with(increment).compare(self.system, self._start(increment))
            self._compared = checksum
        return self.system.innovation

    def residual_with_frozen_mixing(self, increment: Fields) -> Vector:
        """As `residual`, with the mixing coefficients of the last linearisation: what the adjoint differentiates."""
        assert self.M
        window, self._compared = self._window_with(increment), None
        indices = {step: index for index, step in enumerate(window.steps)}
        with self.system.comparing(window.times) as compare:
            window.model.run(
                self._start(increment),
                window.start,
                window.end,
                at=indices,
                visit=lambda step, state: compare(indices[step], state),
                frozen=self.M,
            )
        return self.system.innovation

    def record_analysis(self, increment: Fields) -> None:
        self.M = None
        self.residual(increment)
        self.system.record_analysis()

    def _window_with(self, increment: Fields | None) -> ModelWindow:
        model = self.window.model
        if increment is not None:
            model = corrected_model(model, self._interpolation, increment)
        return ModelWindow(model, self.window.start, self.window.end)

    def _start(self, increment: Fields | None) -> State:
        return self._background if increment is None else self._background.plus(increment)

    def _checksum(self, increment: Fields | None) -> str:
        return "" if increment is None else increment.grid.fingerprint(increment.values)


def corrected_model(model: OceanModel, interpolation: FluxInterpolation, increment: Fields) -> OceanModel:
    """The model with a copy of the increment's corrections added to its forcing (eq. 2)."""
    assert isinstance(increment, ForcedFields)
    return model.corrected(functools.partial(interpolation.add, increment.corrections.copy()))
