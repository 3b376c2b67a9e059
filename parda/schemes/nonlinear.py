"""The full cost, with a run of the model and one of its adjoint at every point. Every call is collective."""

from typing import cast

from parda.algebra.minimisers.lbfgs import OutOfReach, minimise
from parda.algebra.minimisers.quadratic import Proceed
from parda.algebra.vectors import Vector
from parda.grid.fields import Fields
from parda.model.timestep import BlowUp
from parda.schemes.forcing_control import CorrectedModel
from parda.schemes.incremental import Covariance, Minimisation, Observer
from parda.settings.case import SolverSettings


class NonlinearCost:
    """J(δv) = ½ |v + δv|² + ½ rᵀ R⁻¹ r, with r the observations less the run with the increment δx + U δv.

    v and δx are the `control` and the `increment` so far. The gradient is v + δv - Uᵀ Mᵀ Hᵀ R⁻¹ r.
    """

    def __init__(
        self, covariance: Covariance, observer: CorrectedModel, control: Fields, increment: Fields | None = None
    ) -> None:
        self._covariance, self._observer, self._control, self._increment = covariance, observer, control, increment
        self._precision = observer.precision(increment)

    def with_gradient(self, step: Vector) -> tuple[float, Vector]:
        HM, residual, _ = self._observer.linearise(self._increment_at(step))
        gradient = (HM @ self._covariance.U).adjoint(residual.like(-self._precision * residual.values))
        return self._value(step, residual), gradient.add(1.0, self._control).add(1.0, step)

    def value(self, step: Vector, frozen: bool = False) -> float:
        """If `frozen`, with the vertical mixing of the run at which the gradient was last taken."""
        run = self._observer.residual_with_frozen_mixing if frozen else self._observer.residual
        return self._value(step, run(self._increment_at(step)))

    def slope_error(self, step: Vector, direction: Vector | None = None, frozen: bool = True) -> float:
        """The relative error of the adjoint's slope along a direction, by default the gradient's own.

        The central difference spans a thousandth of a deviation each way.
        """
        gradient = self.with_gradient(step)[1]
        direction = direction or gradient
        if not (length := direction.norm()):
            return 0.0
        reach = 1e-3 / length
        ahead, behind = (self.value(step.copy().add(side * reach, direction), frozen) for side in (1, -1))
        slopes = gradient.dot(direction), (ahead - behind) / (2 * reach)
        return abs(slopes[0] - slopes[1]) / max(map(abs, slopes)) if slopes[0] != slopes[1] else 0.0

    def _increment_at(self, step: Vector) -> Fields:
        change = self._covariance.increment(cast(Fields, step.copy()))
        return change.add(1.0, self._increment) if self._increment else change

    def _value(self, step: Vector, residual: Vector) -> float:
        total = step.copy().add(1.0, self._control)
        return (total.dot(total) + residual.dot(residual.like(self._precision * residual.values))) / 2


def nonlinear_loop(
    covariance: Covariance, observer: Observer, settings: SolverSettings, descent: Minimisation, proceed: Proceed
) -> Fields:
    """An inner loop for `descend`: L-BFGS on the full cost, as in Bonekamp et al. (2001), section 3.3."""
    assert descent.control and isinstance(observer, CorrectedModel)
    search, clock = descent.search, descent.control.comm.clock
    cost = NonlinearCost(covariance, observer, descent.control, descent.increment)
    search.vectors.setdefault("step", descent.control.zeros_like())
    has_begun = False

    def evaluate(step: Vector) -> tuple[float, Vector]:
        nonlocal has_begun
        try:
            return cost.with_gradient(step)
        except BlowUp:
            if has_begun:
                raise OutOfReach from None
            raise
        finally:
            has_begun = True

    running = clock.seconds["trajectory"]
    with clock.section("minimisation"):
        step = cast(Fields, minimise(evaluate, search, proceed, cautious=True))
    clock.seconds["minimisation"] -= clock.seconds["trajectory"] - running  # the summary's stages do not overlap
    # The gradient is not exact, so a line search that finds nothing lower does not show that this is the minimum.
    descent.converged = descent.gradient_fall <= settings.tolerance
    descent.control.add(1.0, step)
    with clock.section("increment"):
        return covariance.increment(step)
