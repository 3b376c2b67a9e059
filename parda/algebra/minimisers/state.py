"""How far a minimisation has come: what a checkpoint stores."""

import sys
from dataclasses import dataclass, field

import numpy as np

from parda.algebra.blocks import BlockVector
from parda.algebra.vectors import Vector
from parda.errors import RunError


@dataclass
class InnerLoop:
    """Everything that a minimiser needs to go on from where it is."""

    cost: list[float] = field(default_factory=list)  # at the start and after each iteration
    gradient_norm: list[float] = field(default_factory=list)
    vectors: dict[str, Vector] = field(default_factory=dict)
    numbers: dict[str, float] = field(default_factory=dict)
    exhausted: bool = False  # nothing but round-off is left of the gradient

    @property
    def iterations(self) -> int:
        return max(len(self.cost) - 1, 0)

    def is_within(self, share: float) -> bool:
        """Whether J is within this share of its minimum: by a lower bound, or else by its last five iterations."""
        if "bound" in self.numbers:
            return self.cost[-1] - self.numbers["bound"] < share * self.numbers["bound"]
        return bool(share) and len(self.cost) > 5 and self.cost[-6] - self.cost[-1] < share / 5 * self.cost[-1]

    def record(self, cost: float, squared_gradient: float) -> None:
        require_finite(cost + squared_gradient)
        self.cost.append(cost)
        self.gradient_norm.append(float(np.sqrt(max(squared_gradient, 0.0))))
        self.exhausted |= self.gradient_norm[-1] <= sys.float_info.epsilon * self.gradient_norm[0]


@dataclass
class Minimisation:
    """The outer loops so far. Equations are those of Weaver et al. (2005)."""

    inner: InnerLoop = field(default_factory=InnerLoop)  # the loop under way
    control: BlockVector | None = None  # the sum of finished loops' steps (eq. 8)
    increment: BlockVector | None = None  # and of their increments (eq. 14)
    cost: list[float] = field(default_factory=list)  # of finished loops: J at the start and after each iteration
    gradient_norm: list[float] = field(default_factory=list)
    loop_starts: list[int] = field(default_factory=list)  # iterations done before each finished loop
    converged: bool = False
    # R⁻¹ d of the first loop, less R⁻¹ (d - G δv) once the last has ended. The cost reduction is half its product
    # with d. Only a quadratic minimisation from the background sets it.
    weighted_change: BlockVector | None = None

    @property
    def iterations(self) -> int:
        return max(len(self.cost) - 1, 0) + self.inner.iterations

    @property
    def gradient_reduction(self) -> float:
        first = (self.gradient_norm or self.inner.gradient_norm)[0]
        return self.inner.gradient_norm[-1] / first if first else 0.0

    def finish_loop(self) -> None:
        self.loop_starts.append(self.iterations - self.inner.iterations)
        skip = 1 if self.cost else 0
        self.cost += self.inner.cost[skip:]
        self.gradient_norm += self.inner.gradient_norm[skip:]
        self.inner = InnerLoop()


def require_finite(cost: float) -> None:
    if not np.isfinite(cost):
        raise RunError.shared("The cost is not finite. Look for extreme errors or standard deviations in the case.")
