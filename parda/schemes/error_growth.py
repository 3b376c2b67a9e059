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

from parda.algebra.minimisers.quadratic import Proceed
from parda.algebra.operators import Operator
from parda.algebra.vectors import Vector
from parda.grid.fields import Fields, State
from parda.parallel.communicator import Communicator
from parda.schemes.incremental import Covariance, Minimisation, Observer, quadratic_loop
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


class CorrelatedErrors:
    """An inner loop for `descend` with the correlated R̃. `H` is at the window's start. Calls are collective.

    Its control vector (v, w_1, w_2 ...) is one `Fields` whose names repeat.
    """

    def __init__(self, H: Operator, factors: Sequence[np.ndarray]) -> None:
        self.H, self.factors = H, factors

    def __call__(
        self,
        covariance: Covariance,
        observer: Observer,
        settings: SolverSettings,
        descent: Minimisation,
        proceed: Proceed,
    ) -> Fields:
        for grown in _parts(descent.control)[1:] if descent.control else ():
            grown.values[:] = 0  # each outer loop estimates these errors anew
        return quadratic_loop(_Repeated(covariance), _Grown(observer, self), settings, descent, proceed)


def _parts(x: Fields) -> list[Fields]:
    """Views of v, w_1, w_2 ..."""
    one = Fields(x.grid, dict.fromkeys(x.names))
    return [one.like(values) for values in np.split(x.values, len(x.names) // len(one.names))]


class _OnEachPart(Operator):
    def __init__(self, U: Operator) -> None:
        self._U = U

    def forward(self, x: Fields) -> Fields:
        for part in _parts(x):
            part.assign(self._U.forward(part))
        return x

    def adjoint(self, y: Fields) -> Fields:
        return _OnEachPart(self._U.T).forward(y)


class _GrownObservation(Operator):
    """y = H M δx + Σ_m f_m ∘ H e_m. Errors e_m that the argument lacks are zero."""

    def __init__(self, HM: Operator, errors: CorrelatedErrors) -> None:
        self._HM, self._H, self._factors = HM, errors.H, errors.factors

    def forward(self, x: Fields) -> Vector:
        increment, *errors = _parts(x)
        y = self._HM.forward(increment).copy()
        for factor, error in zip(self._factors, errors, strict=False):
            y.values += factor * self._H.forward(error).values
        return y

    def adjoint(self, y: Vector) -> Fields:
        first = self._HM.adjoint(y.copy())
        x = Fields(first.grid, first.names * (1 + len(self._factors)))
        increment, *errors = _parts(x)
        increment.assign(first)
        for factor, error in zip(self._factors, errors, strict=True):
            error.assign(self._H.adjoint(y.like(factor * y.values)).as_variables(error.names))
        return x


@dataclass(frozen=True)
class _Repeated:
    """B, for the increment and for each of the grown errors."""

    B: Covariance

    @property
    def U(self) -> Operator:
        return _OnEachPart(self.B.U)

    def increment(self, control: Fields) -> Fields:
        return self.B.increment(_parts(control)[0])

    def relinearised(self, state: State) -> Self:
        return type(self)(self.B.relinearised(state))


@dataclass(frozen=True)
class _Grown:
    observer: Observer
    errors: CorrelatedErrors

    def linearise(self, increment: Fields | None) -> tuple[Operator, Vector, np.ndarray]:
        HM, innovation, precision = self.observer.linearise(increment)
        return _GrownObservation(HM, self.errors), innovation, precision

    def record_analysis(self, increment: Fields) -> None:
        self.observer.record_analysis(increment)
