"""The incremental outer loops (Weaver et al. 2005, section 2.2), which 3D-Var and 4D-Var share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol, cast

import numpy as np

from parda.covariance.background_error import BackgroundError
from parda.grid.fields import Fields, State
from parda.minimisers.cg import conjugate_gradients
from parda.minimisers.dual_cg import dual_conjugate_gradients
from parda.minimisers.lbfgs import lbfgs
from parda.minimisers.problem import Minimiser, Problem, Search
from parda.operators import Operator
from parda.parallel.vectors import Vector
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


@dataclass
class Descent:
    """How far the outer loops have come: what a checkpoint stores."""

    search: Search = field(default_factory=Search)  # of the loop under way
    control: Fields | None = None  # the sum of finished loops' steps (eq. 8)
    increment: Fields | None = None  # and of their increments (eq. 14)
    cost: list[float] = field(default_factory=list)  # of finished loops: J at the start and after each iteration
    gradient_norm: list[float] = field(default_factory=list)
    loop_starts: list[int] = field(default_factory=list)  # iterations done before each finished loop
    converged: bool = False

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
        self.search = Search()


def descend(
    background: State,
    covariance: BackgroundError,
    observer: Observer,
    settings: SolverSettings,
    descent: Descent,
    progress: Progress,
    after_iteration: Callable[[], None] = lambda: None,
) -> Fields:
    """Go on from `descent` to the analysis increment. Collective."""
    clock = background.grid.team.clock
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
        if descent.increment:
            covariance = covariance.relinearised(background.plus(descent.increment))
        HM, innovation, precision = observer.linearise(descent.increment)
        problem = Problem(HM @ covariance.U, innovation, precision, descent.control)
        with clock.section("minimisation"):
            step = cast(Fields, MINIMISERS[settings.method](problem, descent.search, proceed))
        descent.converged |= descent.search.exhausted
        descent.finish_loop()
        if loop + 1 < settings.outer_loops:
            descent.control = descent.control.add(1.0, step) if descent.control else step.copy()
        with clock.section("increment"):
            change = covariance.increment(step)
            descent.increment = descent.increment.add(1.0, change) if descent.increment else change
        del step, change, HM, problem
    assert descent.increment
    return descent.increment
