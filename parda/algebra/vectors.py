"""Distributed vectors: all that the minimisers know of controls and observations."""

import copy
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from parda.kernels import kernel
from parda.parallel.communicator import Communicator
from parda.parallel.petsc import petsc
from parda.parallel.sums import exact_dots


class Vector:
    """This rank's part of a vector, as one flat float64 array.

    Arithmetic does not go through BLAS, whose rounding depends on the length of a rank's part.
    """

    def __init__(self, comm: Communicator, values: np.ndarray) -> None:
        assert values.ndim == 1 and values.dtype == np.float64
        self.comm = comm
        self.values = values

    def arrays(self) -> list[np.ndarray]:
        """Its memory, in order."""
        return [self.values]

    def flat(self) -> np.ndarray:
        """All of this rank's entries, to read."""
        arrays = self.arrays()
        return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)

    def like(self, values: np.ndarray) -> Self:
        """A vector of the same space around other memory."""
        twin = copy.copy(self)
        twin.values = values
        return twin

    def copy(self) -> Self:
        return self.like(self.values.copy())

    def narrowed(self) -> Self:
        """A copy in single precision, to be kept and only read."""
        return self.like(self.values.astype(np.float32))

    def zeros_like(self) -> Self:
        return self.like(np.zeros(self.values.size))

    def assign(self, other: "Vector") -> Self:
        for mine, theirs in self._beside(other):
            np.copyto(mine, theirs)
        return self

    def add(self, factor: float, other: "Vector", keep: float = 1.0) -> Self:
        """self = keep · self + factor · other."""
        for mine, theirs in self._beside(other):
            _combine(float(keep), mine, float(factor), theirs)
        return self

    def dot(self, other: "Vector") -> float:
        """Collective, and exact up to the rounding of each product."""
        return float(self.dots([other])[0])

    def dots(self, others: Sequence["Vector"]) -> np.ndarray:
        """Several inner products in one reduction."""
        return exact_dots(self.comm, [(self.values, other.values) for other in others])

    def norm(self) -> float:
        return float(np.sqrt(self.dot(self)))

    def as_petsc(self) -> Any:
        """A PETSc Vec of a copy of it. Collective; destroy it when done."""
        values = np.concatenate(self.arrays())
        return petsc().Vec().createWithArray(values, size=(values.size, None), comm=self.comm.mpi)

    def _beside(self, other: "Vector") -> list[tuple[np.ndarray, np.ndarray]]:
        pairs = list(zip(self.arrays(), other.arrays(), strict=True))
        assert all(mine.size == theirs.size for mine, theirs in pairs)
        return pairs


@kernel
def _combine(keep: float, y: np.ndarray, factor: float, x: np.ndarray) -> None:
    for n in range(y.size):
        y[n] = keep * y[n] + factor * x[n]
