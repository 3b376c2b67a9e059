"""The full cost, with a run of the model and one of its adjoint at every point. Every call is collective."""

from typing import cast

from parda.algebra.blocks import BlockVector
from parda.algebra.minimisers.lbfgs import OutOfReach, minimise
from parda.algebra.minimisers.quadratic import Proceed
from parda.algebra.minimisers.state import Minimisation
from parda.algebra.vectors import Vector
from parda.model.timestep import BlowUp
from parda.schemes.problem import Problem
from parda.settings.case import SolverSettings


class NonlinearCost:
    """J(δv) = ½ |v + δv|² + ½ rᵀ R⁻¹ r, with r the departures from the background plus δx + U δv.

    v and δx are the `control` and the `increment` so far. The gradient is v + δv - Uᵀ Mᵀ Hᵀ R⁻¹ r.
    """

    def __init__(self, problem: Problem, control: BlockVector, increment: BlockVector | None = None) -> None:
        self._problem, self._control, self._increment = problem, control, increment
        self._precision = problem.linearise(increment).precision

    def with_gradient(self, step: Vector) -> tuple[float, Vector]:
        H, residual, _ = self._problem.linearise(self._increment_at(step))
        gradient = (H @ self._problem.U).adjoint(residual.like(-self._precision * residual.flat()))
        return self._value(step, residual), gradient.copy().add(1.0, self._control).add(1.0, step)

    def value(self, step: Vector) -> float:
        return self._value(step, self._problem.departures(self._increment_at(step))[0])

    def slope_error(self, step: Vector, gradient: Vector) -> float:
        """The relative error of a gradient's length, by a central difference of a thousandth of σ each way."""
        if not (length := gradient.norm()):
            return 0.0
        reach = 1e-3 / length
        ahead, behind = (self.value(step.copy().add(side * reach, gradient)) for side in (1, -1))
        slopes = gradient.dot(gradient), (ahead - behind) / (2 * reach)
        return abs(slopes[0] - slopes[1]) / max(map(abs, slopes)) if slopes[0] != slopes[1] else 0.0

    def _increment_at(self, step: Vector) -> BlockVector:
        change = self._problem.increment(cast(BlockVector, step.copy()))
        return change.add(1.0, change.space.take(self._increment)) if self._increment else change

    def _value(self, step: Vector, residual: Vector) -> float:
        total = step.copy().add(1.0, self._control)
        return (total.dot(total) + residual.dot(residual.like(self._precision * residual.flat()))) / 2


def nonlinear_loop(problem: Problem, settings: SolverSettings, state: Minimisation, proceed: Proceed) -> BlockVector:
    """An inner loop of L-BFGS on the full cost, as in Bonekamp et al. (2001), section 3.3. It gives U δv."""
    state.control = state.control or problem.control_space.zeros()
    clock = problem.grid.comm.clock
    cost = NonlinearCost(problem, state.control, state.increment)
    state.inner.vectors.setdefault("step", state.control.zeros_like())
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
        step = cast(BlockVector, minimise(evaluate, state.inner, proceed, cautious=True))
    clock.seconds["minimisation"] -= clock.seconds["trajectory"] - running  # the summary's stages do not overlap
    # The gradient is not exact, so a line search that finds nothing lower does not show that this is the minimum.
    state.converged = state.gradient_reduction <= settings.tolerance
    state.control.add(1.0, step)
    with clock.section("increment"):
        return problem.increment(step)
