"""Limited-memory BFGS, by PETSc TAO. It also serves costs that are not quadratic."""

from collections.abc import Callable
from typing import Any

from parda.minimisers.problem import Problem, Proceed, Search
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
    best = search.vectors["step"]
    point = best.copy()
    failures: list[BaseException] = []

    def objective(_: Any, x: Any, gradient: Any) -> float:
        cost, slope = evaluate(best.like(x.array_r))
        gradient.array[:] = slope.values
        return cost

    def test(tao: Any) -> None:
        iteration, cost, norm = tao.getSolutionStatus()[:3]
        # An exception must not cross PETSc's frames, which would print a trace of their own.
        try:
            if iteration > 0 or not search.cost:
                best.values[:] = tao.getSolution().array_r
                search.record(cost, norm**2)
            stop = not proceed()
        except BaseException as failure:
            failures.append(failure)
            stop = True
        tao.setConvergedReason(PETSc.TAO.Reason.CONVERGED_USER if stop else PETSc.TAO.Reason.CONTINUE_ITERATING)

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
