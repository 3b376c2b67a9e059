"""The quadratic cost of one inner loop, and a minimiser's place in its search."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from parda.algebra.operators import Operator
from parda.algebra.vectors import Vector
from parda.errors import RunError


@dataclass(frozen=True)
class Problem:
    """J(δv) = ½ |v + δv|² + ½ (G δv - d)ᵀ R⁻¹ (G δv - d), eq. 4 of Weaver et al. (2005)."""

    G: Operator
    innovation: Vector  # d
    precision: np.ndarray  # the diagonal of R⁻¹
    offset: Vector | None = None  # v, the sum of earlier outer loops' steps

    def weighted(self, departure: Vector) -> Vector:
        """R⁻¹ times a vector of observations."""
        return departure.like(departure.values * self.precision)

    def initial_cost(self) -> float:
        background = self.offset.dot(self.offset) if self.offset else 0.0
        return (background + self.innovation.dot(self.weighted(self.innovation))) / 2


@dataclass
class InnerLoop:
    """Everything that a minimiser needs to go on from where it is: what a checkpoint stores."""

    cost: list[float] = field(default_factory=list)  # at the start and after each iteration
    gradient_norm: list[float] = field(default_factory=list)
    vectors: dict[str, Vector] = field(default_factory=dict)
    numbers: dict[str, float] = field(default_factory=dict)
    exhausted: bool = False  # nothing but round-off is left of the gradient

    @property
    def iterations(self) -> int:
        return max(len(self.cost) - 1, 0)

    def record(self, cost: float, squared_gradient: float) -> None:
        require_finite(cost + squared_gradient)
        self.cost.append(cost)
        self.gradient_norm.append(float(np.sqrt(max(squared_gradient, 0.0))))
        self.exhausted |= self.gradient_norm[-1] <= sys.float_info.epsilon * self.gradient_norm[0]


def require_finite(cost: float) -> None:
    if not np.isfinite(cost):
        raise RunError.shared("The cost is not finite. Look for extreme errors or deviations in the case.")


# Called at the start and after each iteration, with the InnerLoop complete; false ends the minimisation.
Proceed = Callable[[], bool]
# Returns δv, which may be a buffer of G's.
Minimiser = Callable[[Problem, InnerLoop, Proceed], Vector]
