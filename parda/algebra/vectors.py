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
    """This rank's part of a vector, as one flat float64 array that PETSc can share.

    Arithmetic does not go through BLAS, whose rounding depends on the length of a rank's part.
    """

    def __init__(self, comm: Communicator, values: np.ndarray) -> None:
        assert values.ndim == 1 and values.dtype == np.float64
        self.comm = comm
        self.values = values

    def like(self, values: np.ndarray) -> Self:
        """A vector of the same space around other memory."""
        twin = copy.copy(self)
        twin.values = values
        return twin

    def copy(self) -> Self:
        return self.like(self.values.copy())

    def zeros_like(self) -> Self:
        return self.like(np.zeros(self.values.size))

    def assign(self, other: "Vector") -> Self:
        np.copyto(self.values, other.values)
        return self

    def add(self, factor: float, other: "Vector", keep: float = 1.0) -> Self:
        """self = keep · self + factor · other."""
        assert other.values.size == self.values.size
        _combine(float(keep), self.values, float(factor), other.values)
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
        """A PETSc Vec on the same memory. Collective; destroy it when done."""
        return petsc().Vec().createWithArray(self.values, size=(self.values.size, None), comm=self.comm.mpi)


@kernel
def _combine(keep: float, y: np.ndarray, factor: float, x: np.ndarray) -> None:
    for n in range(y.size):
        y[n] = keep * y[n] + factor * x[n]
