"""The incremental outer loops (Weaver et al. 2005, section 2.2), which all schemes share. They are collective."""

from collections.abc import Callable
from typing import cast

from parda.algebra.blocks import BlockVector
from parda.algebra.minimisers.methods import MINIMISERS
from parda.algebra.minimisers.quadratic import Proceed, Quadratic
from parda.algebra.minimisers.state import Minimisation
from parda.progress import Progress
from parda.schemes.nonlinear import nonlinear_loop
from parda.schemes.observed.shortcuts import add_shortcuts, is_large, method_for, plain_parts
from parda.schemes.problem import Problem
from parda.settings.case import SolverSettings


def minimise(
    problem: Problem,
    settings: SolverSettings,
    minimisation: Minimisation | None = None,
    progress: Progress | None = None,
    after_iteration: Callable[[], None] = lambda: None,
) -> BlockVector:
    """The analysis increment, from the problem's start or from where a minimisation has come."""
    state, progress = minimisation or problem.start(), progress or Progress()
    shown = state.iterations if state.inner.cost or state.cost else -1

    def proceed() -> bool:
        nonlocal shown
        inner = state.inner
        if state.iterations > shown:
            shown = state.iterations
            progress.iteration(shown, inner.cost[-1], state.gradient_reduction)
            progress.advance((len(state.loop_starts) + inner.iterations / settings.iterations) / settings.outer_loops)
            after_iteration()
        state.converged = inner.exhausted or state.gradient_reduction <= settings.tolerance
        state.converged |= inner.is_within(settings.cost_share)
        return not state.converged and inner.iterations < settings.iterations

    for loop in range(len(state.loop_starts), settings.outer_loops):
        if loop and state.increment:
            problem = problem.relinearised(state.increment)
        for control in problem.controls:
            if control.is_transient and state.control:
                block = state.control[control.target][control.name]
                block.assign(block.zeros_like())
        change = (nonlinear_loop if problem.is_nonlinear else _quadratic_loop)(problem, settings, state, proceed)
        state.finish_loop()
        change = problem.increment_space.take(change)
        state.increment = state.increment.add(1.0, change) if state.increment else change
        del change
    if problem.is_nonlinear and not state.converged and state.iterations - state.loop_starts[-1] < settings.iterations:
        progress.note(f"L-BFGS found no lower cost after iteration {state.iterations}.")
    problem.release()
    assert state.increment
    return state.increment


def _quadratic_loop(problem: Problem, settings: SolverSettings, state: Minimisation, proceed: Proceed) -> BlockVector:
    """The inner loop of eq. 4. It adds the step δv to any `state.control`, and gives U δv."""
    H, innovation, precision = problem.linearise(state.increment)
    cost = Quadratic(H @ problem.U, innovation, precision, state.control if state.increment else None)
    if state.increment is None:
        state.weighted_change = cast(BlockVector, cost.weighted(innovation))
    with innovation.comm.clock.section("minimisation"):
        add_shortcuts(cost, problem, settings)
        step = cast(BlockVector, MINIMISERS[method_for(problem, settings)](cost, state.inner, proceed))
    state.inner.vectors.clear()
    del cost  # which holds U
    if plain_parts(problem):
        problem.release()
    state.converged |= state.inner.exhausted
    is_last = len(state.loop_starts) + 1 == settings.outer_loops
    if state.control or not is_last:
        state.control = state.control.add(1.0, step) if state.control else step.copy()
    with innovation.comm.clock.section("increment"):
        change = problem.increment(step, is_last and is_large(problem, settings))
        del step
        if state.weighted_change and is_last:
            seen = problem.seen.take(change)
            fitted = H.forward(seen if H.keeps_argument else seen.copy())
            state.weighted_change.add(-1.0, innovation.like(precision * (innovation.flat() - fitted.flat())))
    return change
