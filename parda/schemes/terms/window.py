"""The window's own observations, seen through the propagator. Every call is collective."""

import copy
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from parda.algebra.blocks import BlockSpace, BlockVector
from parda.algebra.operators import Operator, Selection
from parda.algebra.spaces import Space
from parda.algebra.stacks import hstack
from parda.algebra.vectors import Vector
from parda.observations import ObservingSystem
from parda.schemes.memory import system_bytes
from parda.schemes.parts import Linearised, Propagator, Solution, Term
from parda.schemes.shares import cost_reduction
from parda.settings.case import SolverSettings


class Observations(Term):
    """A term whose errors can be made larger, or be given a part that is estimated: y = H δx + Σ A_b δ_b."""

    added: Mapping[str, Operator] = {}
    _more_variance: np.ndarray | None = None

    def also_seeing(self, operators: Mapping[str, Operator]) -> Self:
        """This term, with a linear dependence on more blocks of the increment."""
        other = copy.copy(self)
        other.added = {**self.added, **operators}
        return other

    def less_certain(self, variance: np.ndarray) -> Self:
        """This term, with so much more error variance."""
        other = copy.copy(self)
        other._more_variance = variance
        return other

    def _widened(self, domain: BlockSpace) -> BlockSpace:
        return domain.union(BlockSpace(domain.comm, {name: added.domain for name, added in self.added.items()}))

    def _with_added(self, H: Operator) -> Operator:
        if not self.added:
            return H
        added = hstack(self.added)
        return H @ Selection(self.domain, H.domain) + added @ Selection(self.domain, added.domain)

    def _less_added(self, innovation: Vector, increment: BlockVector | None) -> Vector:
        for name, added in self.added.items():
            if increment and name in increment:
                innovation.add(-1.0, added.forward(added.domain.take(increment[name]).copy()))
        return innovation

    def _weakened(self, precision: np.ndarray) -> np.ndarray:
        return precision if self._more_variance is None else precision / (1 + precision * self._more_variance)


class WindowObservations(Observations):
    """It may be made before the observations are screened, but only its memory is known until then."""

    name = "observations"

    def __init__(self, system: ObservingSystem, propagator: Propagator, from_a_run: bool = False) -> None:
        """`from_a_run`: the first guess is a run of the model, whose last bits depend on the tiling."""
        self.system, self._propagator, self._from_a_run = system, propagator, from_a_run

    @property
    def domain(self) -> BlockSpace:  # type: ignore[override]
        return self._widened(self._propagator.domain)

    @property
    def range(self) -> Space:  # type: ignore[override]
        return self.system.H.range

    def linearise(self, increment: BlockVector | None) -> Linearised:
        HM, innovation = self._propagator.linearise(increment)
        return Linearised(self._with_added(HM), *self._weighed(innovation, increment))

    def departures(self, increment: BlockVector | None) -> tuple[Vector, np.ndarray]:
        return self._weighed(self._propagator.innovation(increment), increment)

    def expected_bytes(self, solver: SolverSettings) -> int:
        return system_bytes(solver, self.system)

    def identity(self) -> dict[str, Any]:
        return {"observations": self.system.fingerprint(innovations=not self._from_a_run)}

    def write(self, solution: Solution) -> dict[str, Any]:
        state = solution.minimisation
        change, reduction = state.weighted_change, state.cost[0] - state.cost[-1]
        if not change and state.control and self._propagator.model:  # it did not start from the first guess
            costs = solution.terms.cost_change(state)
            change, reduction = costs.weighted_change, costs.first - state.cost[-1]
        return {"cost_reduction": cost_reduction(self.system, change[self.name], reduction) if change else None}

    def release(self) -> None:
        self.system.H.release()

    def _weighed(self, innovation: Vector, increment: BlockVector | None) -> tuple[Vector, np.ndarray]:
        innovation = self._less_added(innovation, increment)
        return innovation, self._weakened(self.system.precision(innovation if increment else None))
