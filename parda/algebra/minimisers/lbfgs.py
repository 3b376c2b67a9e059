"""Limited-memory BFGS, by PETSc TAO. It also serves costs that are not quadratic."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from parda.algebra.minimisers.quadratic import Proceed, Quadratic
from parda.algebra.minimisers.state import InnerLoop, require_finite
from parda.algebra.vectors import Vector
from parda.errors import PardaError
from parda.parallel.petsc import petsc

MOST_TRIALS = 6
# The cost at a point and its gradient. It must leave the point as it is.
_Evaluate = Callable[[Vector], tuple[float, Vector]]


class OutOfReach(Exception):
    """Raised by a cost, on all ranks, at a trial point where it has no value. The line search then steps back."""


class _Stalled(Exception):
    """A line search has used up its trials."""


def lbfgs(problem: Quadratic, loop: InnerLoop, proceed: Proceed) -> Vector:
    if "step" not in loop.vectors:
        loop.vectors["step"] = problem.G.adjoint(problem.innovation.zeros_like()).zeros_like()
    work = loop.vectors["step"].zeros_like()

    def evaluate(step: Vector) -> tuple[float, Vector]:
        departure = problem.G.forward(work.assign(step)).add(-1.0, problem.innovation)
        weighted = problem.weighted(departure)
        misfit = departure.dot(weighted)
        gradient = problem.G.adjoint(weighted)
        total = step.copy().add(1.0, problem.offset) if problem.offset else step
        return (total.dot(total) + misfit) / 2, gradient.add(1.0, total)

    return minimise(evaluate, loop, proceed)


class _Objective:
    """The cost as TAO sees it: divided by `scale`, and with a value everywhere.

    TAO's first trial is the whole gradient, which can be thousands of deviations long. A `cautious` scale shortens
    it to the minimum of a parabola along which the cost would fall by half.
    """

    def __init__(self, evaluate: _Evaluate, best: Vector, cautious: bool) -> None:
        self._evaluate, self._best, self._trials = evaluate, best, MOST_TRIALS if cautious else math.inf
        cost, slope = evaluate(best)
        require_finite(cost)
        self._latest = self._accepted = cost, slope.copy()
        ratio = slope.dot(slope) / cost if cautious and cost > 0 else 1.0
        self.scale = 2.0 ** round(math.log2(ratio)) if 1 < ratio < math.inf else 1.0  # so that it divides exactly
        self._tried = -1  # TAO begins with the point just evaluated

    def accept(self) -> None:
        """The latest trial has become `best`."""
        self._accepted, self._tried = self._latest, 0

    def __call__(self, point: Vector) -> tuple[float, np.ndarray]:
        self._tried += 1
        if self._tried > self._trials:
            raise _Stalled
        if self._tried:
            try:
                cost, slope = self._evaluate(point)
                require_finite(cost)
                self._latest = cost, slope.copy()
            except OutOfReach:
                # The end of a parabola whose minimum lies a tenth of the way here.
                cost, slope = self._accepted
                fall = -slope.dot(point.copy().add(-1.0, self._best))
                return (cost + 4 * fall) / self.scale, slope.flat() * (-9 / self.scale)
        return self._latest[0] / self.scale, self._latest[1].flat() / self.scale


def minimise(evaluate: _Evaluate, loop: InnerLoop, proceed: Proceed, cautious: bool = False) -> Vector:
    """Descend from `loop.vectors["step"]`. A resumed search goes on from its last point with a fresh history.

    Be `cautious` with a cost that runs a model: the first step is then short, and the search is exhausted when
    `MOST_TRIALS` do not complete an iteration. PETSc options with the prefix `lbfgs_` apply.
    """
    PETSc = petsc()
    reasons = getattr(PETSc.TAO, "ConvergedReason", None) or PETSc.TAO.Reason  # its name in older releases
    best = loop.vectors["step"]
    scaled = _Objective(evaluate, best, cautious)
    failures: list[BaseException] = []  # kept from crossing PETSc's frames, which would wrap them

    def objective(_: Any, x: Any, gradient: Any) -> float:
        try:
            if not failures:
                cost, gradient.array[:] = scaled(best.like(x.array_r))
                return cost
        except (PardaError, _Stalled, KeyboardInterrupt) as failure:
            failures.append(failure)
        gradient.set(0.0)
        return 0.0

    def test(tao: Any) -> None:
        iteration, cost, norm = tao.getSolutionStatus()[:3]
        cost, norm = cost * scaled.scale, norm * scaled.scale
        try:
            if failures or (iteration > 0 and cost >= loop.cost[-1]):
                loop.exhausted = True  # the line search can no longer tell costs apart
            elif iteration > 0 or not loop.cost:
                best.assign(best.like(tao.getSolution().array_r))
                scaled.accept()
                loop.record(cost, norm**2)
            stop = bool(failures) or not proceed()
        except (PardaError, KeyboardInterrupt) as failure:
            failures.append(failure)
            stop = True
        tao.setConvergedReason(reasons.CONVERGED_USER if stop else reasons.CONTINUE_ITERATING)

    x = best.as_petsc()
    gradient = x.duplicate()
    tao = PETSc.TAO().create(best.comm.mpi)
    try:
        tao.setOptionsPrefix("lbfgs_")
        tao.setType("lmvm")
        tao.setObjectiveGradient(objective, gradient)
        tao.setTolerances(0.0, 0.0, 0.0)
        tao.setMaximumIterations(2**30)
        tao.setMaximumFunctionEvaluations(2**30)
        tao.setConvergenceTest(test)
        tao.setFromOptions()
        tao.solve(x)
    finally:
        for handle in (tao, gradient, x):
            handle.destroy()
    if failures and not isinstance(failures[0], _Stalled):
        raise failures[0]
    return best
