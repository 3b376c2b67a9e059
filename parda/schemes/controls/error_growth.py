"""The growth of an observation's error with its age: R̃ = R + (H B Hᵀ) ∘ W, eq. 14 of Bell et al. (2003).

    W_ij = Σ_k s_k T(a / τ_k) (1 + γ T(b / τ_k)),    T(x) = min(x, 1),

where a is the age of the younger of the two, b the time between them, and s_k the share of the time scale τ_k.

The diagonal form adds σb² W_ii to each variance. The correlated form is never built or inverted. With W = Σ_m f_m f_mᵀ,
the grown error is Σ_m f_m ∘ H U w_m for white w_m, so these join the control vector and the minimisers see the
diagonal R. The minimum is that of the cost with R̃.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from parda.algebra.blocks import BlockVector
from parda.algebra.operators import Operator
from parda.algebra.spaces import Space
from parda.covariance.background_error import BackgroundError
from parda.grid.fields import FieldSpace, State
from parda.parallel.communicator import Communicator
from parda.schemes.memory import control_bytes
from parda.schemes.parts import STATE, Control
from parda.settings.case import SolverSettings

MOST_AGES = 10  # each costs a product with B in every iteration
_ROUND_OFF = 1e-12


@dataclass(frozen=True)
class Growth:
    """Ages are in days, and negative for observations that were carried back in time."""

    time_scales: Sequence[tuple[float, float]]  # days, and share of B
    gamma: float = 0.0

    def between(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """W. Errors that grew before the analysis time and after it are independent."""
        younger, apart = np.minimum(np.abs(first), np.abs(second)), np.abs(first - second)
        total = np.zeros(younger.shape)
        for days, share in self.time_scales:
            total += share * (np.minimum(younger, days) / days) * (1 + self.gamma * np.minimum(apart, days) / days)
        return total * (first * second > 0)

    def factors(self, comm: Communicator, ages: np.ndarray) -> tuple[list[np.ndarray], float]:
        """Each f_m at these ages, and the share of W that is left out because it is negative. Collective.

        W is exact for up to MOST_AGES distinct ages. With more it is bilinear between that many, evenly spaced.
        """
        distinct = np.unique(ages[ages != 0])
        some = np.unique(np.concatenate(comm.gather_all(np.r_[distinct[:MOST_AGES], distinct[-1:]])))
        knots = some if some.size <= MOST_AGES else np.linspace(some[0], some[-1], MOST_AGES)
        if not knots.size:
            return [], 0.0
        values, vectors = comm.on_root(lambda: np.linalg.eigh(self.between(knots[:, None], knots)))
        kept = values > _ROUND_OFF * values[-1]
        new = np.searchsorted(knots, 0.0)
        roots = np.insert(vectors[:, kept] * np.sqrt(values[kept]), new, 0.0, axis=0)
        factors = [np.interp(ages, np.insert(knots, new, 0.0), root) for root in roots.T]
        return factors, float(-values[values < 0].sum() / values[kept].sum()) if factors else 0.0


class GrownError(Control):
    """One of the errors e_m = U w_m, which have the covariance of the state's. Calls are collective."""

    is_transient = True

    def __init__(self, number: int, covariance: BackgroundError, background: State) -> None:
        self.name = self.target = f"grown error {number}"
        self._number, self._covariance, self._background = number, covariance, background

    def root(self, seen: Space) -> Operator:
        assert isinstance(seen, FieldSpace)
        return self._covariance.on(seen.names).U

    def relinearised(self, increment: BlockVector) -> Self:
        state = self._background.plus(increment[STATE])
        return type(self)(self._number, self._covariance.relinearised(state), self._background)

    def expected_bytes(self, solver: SolverSettings) -> int:
        return control_bytes(solver, self._covariance.expected_sizes()[0]) + 8 * self._covariance.space.size
