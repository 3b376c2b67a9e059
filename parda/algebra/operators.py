"""Linear operators that compose as in the papers: `U = K @ D @ F`, `G = H @ U`, `B = U @ U.T`, `A + B`."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from parda.algebra.spaces import Mismatch, Space
from parda.algebra.vectors import Vector


class Operator(ABC):
    """A linear map from `domain` to `range`, and its adjoint under the plain inner product. Both are collective.

    A global field takes gigabytes, so an operator owns its argument: it may overwrite it and return it, or
    return a buffer of its own that its next call reuses. Pass a copy of what you still need. One that neither
    changes nor returns its argument, in either direction, says so by `keeps_argument` and is spared such copies.
    """

    domain: Space
    range: Space
    keeps_argument = False

    @abstractmethod
    def forward(self, x: Any) -> Any:
        """A x."""

    @abstractmethod
    def adjoint(self, y: Any) -> Any:
        """Aᵀ y."""

    @property
    def T(self) -> "Operator":
        return _Transpose(self)

    def __matmul__(self, right: "Operator") -> "Operator":
        require_same(self.domain, right.range, f"{self} @ {right}")
        return _Product(self, right)

    def __add__(self, other: "Operator") -> "Operator":
        require_same(self.domain, other.domain, f"{self} + {other}")
        require_same(self.range, other.range, f"{self} + {other}")
        return _Sum(self, other)

    def __repr__(self) -> str:
        return type(self).__name__


def require_same(first: Space, second: Space, expression: str) -> None:
    if first != second:
        raise Mismatch(f"{expression}: one has {first} where the other has {second}.")


def spare(operator: Operator, x: Vector) -> Vector:
    """An argument that is still needed after this operator has had it."""
    return x if operator.keeps_argument else x.copy()


class Identity(Operator):
    def __init__(self, space: Space) -> None:
        self.domain = self.range = space

    def forward(self, x: Vector) -> Vector:
        return x

    def adjoint(self, y: Vector) -> Vector:
        return y


class Diagonal(Operator):
    """Each entry times its factor, in place."""

    def __init__(self, space: Space, factors: np.ndarray | float) -> None:
        self.domain = self.range = space
        self._factors = factors

    def forward(self, x: Vector) -> Vector:
        x.values *= self._factors
        return x

    def adjoint(self, y: Vector) -> Vector:
        return self.forward(y)


class Selection(Operator):
    """What two related spaces have in common, with zeros for the rest: some blocks, or some variables."""

    def __init__(self, domain: Space, range: Space) -> None:
        domain.union(range)  # refuses spaces that are not related
        self.domain, self.range = domain, range

    def forward(self, x: Vector) -> Vector:
        return self.range.take(x)

    def adjoint(self, y: Vector) -> Vector:
        return self.domain.take(y)


class Unshared(Operator):
    """An operator whose results are copies, so that it can stand several times in one stack."""

    def __init__(self, operator: Operator) -> None:
        self._operator, self.domain, self.range = operator, operator.domain, operator.range
        self.keeps_argument = operator.keeps_argument

    def forward(self, x: Vector) -> Vector:
        return self._operator.forward(x).copy()

    def adjoint(self, y: Vector) -> Vector:
        return self._operator.adjoint(y).copy()


class _Transpose(Operator):
    def __init__(self, operator: Operator) -> None:
        self._operator, self.domain, self.range = operator, operator.range, operator.domain
        self.keeps_argument = operator.keeps_argument

    def forward(self, x: Any) -> Any:
        return self._operator.adjoint(x)

    def adjoint(self, y: Any) -> Any:
        return self._operator.forward(y)

    def __repr__(self) -> str:
        return f"({self._operator}).T"


class _Product(Operator):
    def __init__(self, left: Operator, right: Operator) -> None:
        self._left, self._right, self.domain, self.range = left, right, right.domain, left.range
        passes_on = [isinstance(factor, Selection) for factor in (left, right)]
        keeps = [factor.keeps_argument for factor in (left, right)]
        self.keeps_argument = all(keeps) or (any(keeps) and any(passes_on))

    def forward(self, x: Any) -> Any:
        return self._left.forward(self._right.forward(x))

    def adjoint(self, y: Any) -> Any:
        return self._right.adjoint(self._left.adjoint(y))

    def __repr__(self) -> str:
        return f"{self._left} @ {self._right}"


class _Sum(Operator):
    def __init__(self, first: Operator, second: Operator) -> None:
        self._first, self._second, self.domain, self.range = first, second, first.domain, first.range
        self.keeps_argument = first.keeps_argument and second.keeps_argument

    def forward(self, x: Vector) -> Vector:
        total = self._first.forward(spare(self._first, x)).copy()  # the two may share a buffer
        return total.add(1.0, self._second.forward(x))

    def adjoint(self, y: Vector) -> Vector:
        return _Sum(self._first.T, self._second.T).forward(y)

    def __repr__(self) -> str:
        return f"({self._first} + {self._second})"


def adjoint_error(operator: Operator, x: Any = None, y: Any = None) -> float:
    """|⟨Ax, y⟩ - ⟨x, Aᵀy⟩| relative to those products, with the inner product that the minimisers use.

    Both vectors are noise unless they are given. A y unrelated to Ax would make both products small by chance
    and the ratio meaningless, so y is given a share of Ax of its own size.
    """
    x = operator.domain.random(1) if x is None else x
    image = operator.forward(x.copy()).copy()
    size = image.norm()
    y = operator.range.random(2) if y is None else y.copy()
    if size > 0:
        y.add(y.norm() / size, image)
    left = image.dot(y)
    del image
    right = x.dot(operator.adjoint(y))
    return abs(left - right) / max(abs(left), abs(right)) if left != right else 0.0
