"""The incremental outer loops (Weaver et al. 2005, section 2.2), which 3D-Var and 4D-Var share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol, Self, cast

import numpy as np

from parda.algebra.minimisers.cg import conjugate_gradients
from parda.algebra.minimisers.dual_cg import dual_conjugate_gradients
from parda.algebra.minimisers.lbfgs import lbfgs
from parda.algebra.minimisers.quadratic import InnerLoop, Minimiser, Problem, Proceed
from parda.algebra.operators import Operator
from parda.algebra.vectors import Vector
from parda.grid.fields import Fields, State
from parda.progress import Progress
from parda.settings.case import SolverSettings

MINIMISERS: dict[str, Minimiser] = {"dual-cg": dual_conjugate_gradients, "cg": conjugate_gradients, "lbfgs": lbfgs}


class Observer(Protocol):
    """How a scheme sees the observations from the window's start: H M, where the schemes differ in M."""

    def linearise(self, increment: Fields | None) -> tuple[Operator, Vector, np.ndarray]:
        """H M, the innovation d and the diagonal of R⁻¹, about the background plus the increment so far."""
        ...

    def record_analysis(self, increment: Fields) -> None:
        """Give the observations their equivalents in the analysis. This is the last call."""
        ...


class Covariance(Protocol):
    """What the loops need of B = U Uᵀ. `BackgroundError` is one."""

    @property
    def U(self) -> Operator: ...

    def increment(self, control: Fields) -> Fields:
        """U v for all variables. It overwrites v."""
        ...

    def relinearised(self, state: State) -> Self: ...


@dataclass
class Minimisation:
    """How far the outer loops have come: what a checkpoint stores."""

    search: InnerLoop = field(default_factory=InnerLoop)  # of the loop under way
    control: Fields | None = None  # the sum of finished loops' steps (eq. 8)
    increment: Fields | None = None  # and of their increments (eq. 14)
    cost: list[float] = field(default_factory=list)  # of finished loops: J at the start and after each iteration
    gradient_norm: list[float] = field(default_factory=list)
    loop_starts: list[int] = field(default_factory=list)  # iterations done before each finished loop
    converged: bool = False
    # By observation: R⁻¹ d of the first loop, less R⁻¹ (d - G δv) once the last has ended. J fell by ½ dᵀ pull.
    # Only a quadratic descent from the background sets it.
    pull: Vector | None = None

    @property
    def iterations(self) -> int:
        return max(len(self.cost) - 1, 0) + self.search.iterations

    @property
    def gradient_fall(self) -> float:
        first = (self.gradient_norm or self.search.gradient_norm)[0]
        return self.search.gradient_norm[-1] / first if first else 0.0

    def finish_loop(self) -> None:
        self.loop_starts.append(self.iterations - self.search.iterations)
        skip = 1 if self.cost else 0
        self.cost += self.search.cost[skip:]
        self.gradient_norm += self.search.gradient_norm[skip:]
        self.search = InnerLoop()


# Minimises about the descent's estimate. It adds the step δv to any `descent.control`, and gives U δv.
LoopSolver = Callable[[Covariance, Observer, SolverSettings, Minimisation, Proceed], Fields]


def quadratic_loop(
    covariance: Covariance, observer: Observer, settings: SolverSettings, descent: Minimisation, proceed: Proceed
) -> Fields:
    """The inner loop of eq. 4. Collective."""
    HM, innovation, precision = observer.linearise(descent.increment)
    offset = descent.control if descent.increment else None
    problem = Problem(HM @ covariance.U, innovation, precision, offset)
    if descent.increment is None:
        descent.pull = problem.weighted(innovation)
    with innovation.comm.clock.section("minimisation"):
        step = cast(Fields, MINIMISERS[settings.method](problem, descent.search, proceed))
    descent.converged |= descent.search.exhausted
    is_last = len(descent.loop_starts) + 1 == settings.outer_loops
    if descent.control or not is_last:
        descent.control = descent.control.add(1.0, step) if descent.control else step.copy()
    with innovation.comm.clock.section("increment"):
        change = covariance.increment(step)
        if descent.pull and is_last:
            descent.pull.add(-1.0, problem.weighted(innovation.copy().add(-1.0, HM.forward(change))))
    return change


def descend(
    background: State,
    covariance: Covariance,
    observer: Observer,
    settings: SolverSettings,
    descent: Minimisation,
    progress: Progress,
    after_iteration: Callable[[], None] = lambda: None,
    inner_loop: LoopSolver = quadratic_loop,
) -> Fields:
    """Go on from `descent` to the analysis increment. Collective.

    A new descent may bring a `control` and its `increment` to start from. With a zero control alone it starts from
    the background, and keeps the sum of all steps there.
    """
    shown = descent.iterations if descent.search.cost or descent.cost else -1

    def proceed() -> bool:
        nonlocal shown
        search = descent.search
        if descent.iterations > shown:
            shown = descent.iterations
            progress.iteration(shown, search.cost[-1], descent.gradient_fall)
            progress.advance(
                (len(descent.loop_starts) + search.iterations / settings.iterations) / settings.outer_loops
            )
            after_iteration()
        descent.converged = search.exhausted or descent.gradient_fall <= settings.tolerance
        return not descent.converged and search.iterations < settings.iterations

    for loop in range(len(descent.loop_starts), settings.outer_loops):
        if loop and descent.increment:
            covariance = covariance.relinearised(background.plus(descent.increment))
        change = inner_loop(covariance, observer, settings, descent, proceed)
        descent.finish_loop()
        descent.increment = descent.increment.add(1.0, change) if descent.increment else change
        del change
    assert descent.increment
    return descent.increment
