"""Linear operators that compose as in the papers: `U = K @ D @ F`, `G = H @ U`, `B = U @ U.T`."""

from abc import ABC, abstractmethod
from typing import Any


class Operator(ABC):
    """A linear map and its adjoint under the plain inner product. Both are collective.

    A global field takes gigabytes, so an operator owns its argument: it may overwrite it and return it, or
    return a buffer of its own that its next call reuses. Pass a copy of what you still need.
    """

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
        return _Product(self, right)


class _Transpose(Operator):
    def __init__(self, operator: Operator) -> None:
        self._operator = operator

    def forward(self, x: Any) -> Any:
        return self._operator.adjoint(x)

    def adjoint(self, y: Any) -> Any:
        return self._operator.forward(y)


class _Product(Operator):
    def __init__(self, left: Operator, right: Operator) -> None:
        self._left, self._right = left, right

    def forward(self, x: Any) -> Any:
        return self._left.forward(self._right.forward(x))

    def adjoint(self, y: Any) -> Any:
        return self._right.adjoint(self._left.adjoint(y))


def adjoint_error(operator: Operator, x: Any, y: Any) -> float:
    """|⟨Ax, y⟩ - ⟨x, Aᵀy⟩| relative to those products, with the inner product that the minimisers use.

    A y unrelated to Ax would make both products small by chance and the ratio meaningless, so y is given a
    share of Ax of its own size.
    """
    image = operator.forward(x.copy()).copy()
    size = image.norm()
    y = y.copy()
    if size > 0:
        y.add(y.norm() / size, image)
    left = image.dot(y)
    del image
    right = x.dot(operator.adjoint(y))
    return abs(left - right) / max(abs(left), abs(right)) if left != right else 0.0
