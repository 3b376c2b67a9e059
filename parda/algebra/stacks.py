"""Operators on named blocks: a row, a column and a diagonal of a block matrix.

With one operator they cost nothing, and it still works in place. With more, a result that is a buffer of one
operator must not be that of another: make every use of such an operator `Unshared`.
"""

from collections.abc import Mapping

from parda.algebra.blocks import BlockSpace, BlockVector
from parda.algebra.operators import Operator, require_same, spare
from parda.algebra.vectors import Vector


def hstack(operators: Mapping[str, Operator]) -> Operator:
    """[A₁ A₂ ...], which takes a block for each operator and adds their results."""
    return _Row(operators)


def vstack(operators: Mapping[str, Operator]) -> Operator:
    """The operators one above the other: each is given the same argument, and gives a block of the result."""
    return _Row({name: operator.T for name, operator in operators.items()}).T


def block_diagonal(operators: Mapping[str, Operator]) -> Operator:
    """Each operator on its own block."""
    return _Diagonal(operators)


class _Row(Operator):
    domain: BlockSpace

    def __init__(self, operators: Mapping[str, Operator]) -> None:
        self._operators = dict(operators)
        first, *others = self._operators.values()
        for other in others:
            require_same(first.range, other.range, f"A stack of {first} and {other}")
        self.range = first.range
        self.domain = BlockSpace(first.range.comm, {name: each.domain for name, each in operators.items()})
        self.keeps_argument = all(each.keeps_argument for each in operators.values())

    def forward(self, x: BlockVector) -> Vector:
        results = (operator.forward(x[name]) for name, operator in self._operators.items())
        total = next(results)
        for result in results:
            total.add(1.0, result)
        return total

    def adjoint(self, y: Vector) -> BlockVector:
        """The first operator goes last, so that it can work in the argument's own memory."""
        (first_name, first), *others = self._operators.items()
        blocks = {name: operator.adjoint(spare(operator, y)) for name, operator in others}
        return BlockVector(self.domain, blocks | {first_name: first.adjoint(y)})

    def __repr__(self) -> str:
        return f"stack({', '.join(self._operators)})"


class _Diagonal(Operator):
    domain: BlockSpace
    range: BlockSpace

    def __init__(self, operators: Mapping[str, Operator]) -> None:
        self._operators = dict(operators)
        comm = next(iter(operators.values())).domain.comm
        self.domain = BlockSpace(comm, {name: each.domain for name, each in operators.items()})
        self.range = BlockSpace(comm, {name: each.range for name, each in operators.items()})
        self.keeps_argument = all(each.keeps_argument for each in operators.values())

    def forward(self, x: BlockVector) -> BlockVector:
        return BlockVector(self.range, {name: each.forward(x[name]) for name, each in self._operators.items()})

    def adjoint(self, y: BlockVector) -> BlockVector:
        return BlockVector(self.domain, {name: each.adjoint(y[name]) for name, each in self._operators.items()})

    def __repr__(self) -> str:
        return f"diagonal({', '.join(self._operators)})"
