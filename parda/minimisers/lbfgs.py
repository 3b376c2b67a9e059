"""Limited-memory BFGS, by PETSc TAO. It also serves costs that are not quadratic."""

from collections.abc import Callable
from typing import Any

from parda.errors import PardaError
from parda.minimisers.problem import Problem, Proceed, Search, require_finite
from parda.parallel.petsc import petsc
from parda.parallel.vectors import Vector

# The cost at a point and its gradient. It must leave the point as it is.
Evaluate = Callable[[Vector], tuple[float, Vector]]


def lbfgs(problem: Problem, search: Search, proceed: Proceed) -> Vector:
    if "step" not in search.vectors:
        search.vectors["step"] = problem.G.adjoint(problem.innovation.zeros_like()).zeros_like()
    work = search.vectors["step"].zeros_like()

    def evaluate(step: Vector) -> tuple[float, Vector]:
        departure = problem.G.forward(work.assign(step)).add(-1.0, problem.innovation)
        weighted = problem.weighted(departure)
        misfit = departure.dot(weighted)
        gradient = problem.G.adjoint(weighted)
        total = step.copy().add(1.0, problem.offset) if problem.offset else step
        return (total.dot(total) + misfit) / 2, gradient.add(1.0, total)

    return minimise(evaluate, search, proceed)


def minimise(evaluate: Evaluate, search: Search, proceed: Proceed) -> Vector:
    """Descend from `search.vectors["step"]`. A resumed search goes on from its last point with a fresh history.

    PETSc options with the prefix `lbfgs_` apply.
    """
    PETSc = petsc()
    reasons = getattr(PETSc.TAO, "ConvergedReason", None) or PETSc.TAO.Reason  # its name in older releases
    best = search.vectors["step"]
    point = best.copy()
    failures: list[PardaError] = []  # kept from crossing PETSc's frames, which would wrap them

    def objective(_: Any, x: Any, gradient: Any) -> float:
        try:
            cost, slope = evaluate(best.like(x.array_r))
            require_finite(cost)
        except PardaError as failure:
            failures.append(failure)
            gradient.set(0.0)
            return 0.0
        gradient.array[:] = slope.values
        return cost

    def test(tao: Any) -> None:
        iteration, cost, norm = tao.getSolutionStatus()[:3]
        try:
            if failures or (iteration > 0 and cost >= search.cost[-1]):
                search.exhausted = True  # the line search can no longer tell costs apart
            elif iteration > 0 or not search.cost:
                best.values[:] = tao.getSolution().array_r
                search.record(cost, norm**2)
            stop = bool(failures) or not proceed()
        except PardaError as failure:
            failures.append(failure)
            stop = True
        tao.setConvergedReason(reasons.CONVERGED_USER if stop else reasons.CONTINUE_ITERATING)

    x = point.as_petsc()
    gradient = x.duplicate()
    tao = PETSc.TAO().create(best.team.comm)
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
    if failures:
        raise failures[0]
    return best
