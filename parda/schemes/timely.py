"""Timely OI (Bell et al. 2003, eq. 4 and section 5b): used observations stay in the cost with zero innovation.

A vector of observations holds the window's own, and then the retained ones. Every call is collective.
"""

import numpy as np

from parda.algebra.operators import Operator
from parda.algebra.vectors import Vector
from parda.grid.fields import Fields
from parda.observations.operator import ObservationOperator
from parda.schemes.incremental import Observer


class WithRetained(Operator):
    """y = (H M δx, H̃ δx): the retained observations see the increment at the window's start."""

    def __init__(self, HM: Operator, new: int, retained: ObservationOperator) -> None:
        """`new` is the length of this rank's part of H M δx."""
        self._HM, self._new, self._retained = HM, new, retained

    def forward(self, x: Fields) -> Vector:
        kept = self._retained.forward(x)  # first, since H M may overwrite x
        return kept.like(np.concatenate([self._HM.forward(x).values, kept.values]))

    def adjoint(self, y: Vector) -> Fields:
        x = self._HM.adjoint(y.like(y.values[: self._new]))
        if len(x.names) < len(self._retained.variables):
            x = x.as_variables(self._retained.variables)
        self._retained.add_adjoint(y.like(y.values[self._new :]), x)
        return x


class Retaining:
    """Any scheme's observer, with retained observations of these error variances. All variances grow by `growth`."""

    def __init__(
        self, inner: Observer, retained: ObservationOperator, variance: np.ndarray, growth: np.ndarray
    ) -> None:
        self.inner, self._retained, self._variance, self._growth = inner, retained, variance, growth

    def linearise(self, increment: Fields | None) -> tuple[Operator, Vector, np.ndarray]:
        HM, innovation, precision = self.inner.linearise(increment)
        # Their values are the background's, so they oppose what earlier outer loops have added.
        kept = np.zeros(self._variance.size) if increment is None else -self._retained.forward(increment).values
        precision = np.concatenate([precision, 1 / self._variance])
        return (
            WithRetained(HM, innovation.values.size, self._retained),
            innovation.like(np.concatenate([innovation.values, kept])),
            precision / (1 + precision * self._growth),
        )

    def record_analysis(self, increment: Fields) -> None:
        self.inner.record_analysis(increment)
