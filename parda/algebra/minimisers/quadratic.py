"""The quadratic cost of one inner loop."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from parda.algebra.minimisers.state import InnerLoop
from parda.algebra.operators import Operator
from parda.algebra.vectors import Vector


@dataclass
class Quadratic:
    """J(δv) = ½ |v + δv|² + ½ (G δv - d)ᵀ R⁻¹ (G δv - d), eq. 4 of Weaver et al. (2005)."""

    G: Operator
    innovation: Vector  # d
    precision: np.ndarray  # the diagonal of R⁻¹
    offset: Vector | None = None  # v, the sum of earlier outer loops' steps
    # Quicker ways, on flat arrays of observations, if the problem has them.
    gram: Callable[[np.ndarray], np.ndarray] | None = None  # G Gᵀ
    rough_inverse: Callable[[np.ndarray], np.ndarray] | None = None  # near (G Gᵀ + R)⁻¹, and positive definite
    quick_adjoint: Callable[[Vector], Vector] | None = None  # Gᵀ, in less memory
    is_single: bool = False  # whether `gram` has only that precision

    def image(self, y: Vector) -> Vector:
        """G Gᵀ y, in new memory."""
        return y.like(self.gram(y.flat())) if self.gram else self.G.forward(self.G.adjoint(y.copy())).copy()

    def last_adjoint(self, y: Vector) -> Vector:
        """Gᵀ y, which ends the use of the quicker ways."""
        self.release()
        adjoint, self.quick_adjoint = self.quick_adjoint or self.G.adjoint, None
        return adjoint(y)

    def release(self) -> None:
        """Once the iterations are over, make room for the step."""
        self.gram = self.rough_inverse = None

    def preconditioned(self, y: Vector) -> Vector:
        return y.like(self.rough_inverse(y.flat())) if self.rough_inverse else self.weighted(y)

    def weighted(self, departure: Vector) -> Vector:
        """R⁻¹ times a vector of observations."""
        return departure.like(departure.flat() * self.precision)

    def initial_cost(self) -> float:
        background = self.offset.dot(self.offset) if self.offset else 0.0
        return (background + self.innovation.dot(self.weighted(self.innovation))) / 2


# Called at the start and after each iteration, with the InnerLoop complete; false ends the minimisation.
Proceed = Callable[[], bool]
# Returns δv, which may be a buffer of G's.
Minimiser = Callable[[Quadratic, InnerLoop, Proceed], Vector]
