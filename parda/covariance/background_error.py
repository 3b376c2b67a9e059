"""B = U Uᵀ with U = K D F (Weaver et al. 2005, eq. 10): what every model of the background error offers."""

import copy
import weakref
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np

from parda.algebra.operators import Operator
from parda.algebra.vectors import Vector
from parda.balance import Balance
from parda.covariance.correlation import StandardDeviations
from parda.grid.fields import Fields, FieldSpace, State
from parda.settings.balance import BalanceSettings


class BackgroundError(ABC):
    """About one state, for the variables of `space`. Each factor is made when first needed, so all is collective."""

    def __init__(self, state: State, balance: BalanceSettings) -> None:
        self.state, self.grid = state, state.grid
        self.space = FieldSpace(self.grid)
        self.balance = Balance(state, balance)
        self._others: weakref.WeakValueDictionary[Any, Self] = weakref.WeakValueDictionary()  # about other states
        self._forget_state()

    def on(self, names: Iterable[str]) -> Self:
        """B for these variables and those that they need, whose controls alone are then built."""
        other = copy.copy(self)
        other.space = FieldSpace(self.grid, self.grid.variables.with_needs(names))
        return other

    def relinearised(self, state: State) -> Self:
        """The same horizontal correlations, with the balance and the variances of another state."""
        key = self.space.names, self.grid.fingerprint(state["temperature"], state["salinity"])
        if (other := self._others.get(key)) is None:
            self._others[key] = other = copy.copy(self)
            other.state, other.balance = state, self.balance.relinearised(state)
            other._forget_state()
        return other

    @property
    def K(self) -> Operator:
        return self.balance.on(self.space)

    @property
    def U(self) -> Operator:
        return self.K @ self.DF

    @property
    @abstractmethod
    def D(self) -> StandardDeviations:
        """Of the unbalanced variables."""

    @property
    @abstractmethod
    def DF(self) -> Operator:
        """From the control to the unbalanced variables."""

    @property
    @abstractmethod
    def F(self) -> Operator:
        """The root of the correlations."""

    @abstractmethod
    def increment(self, control: Vector) -> Fields:
        """U v for all variables, in new memory. It may overwrite v."""

    def last_increment(self, control: Vector) -> Fields:
        """The same, from a B that may free itself to make room. Any later use would build it again."""
        return self.increment(control)

    @abstractmethod
    def total_deviations(self, names: Sequence[str]) -> dict[str, np.ndarray]:
        """The root of B's diagonal, balanced parts included, well enough to screen observations."""

    def release(self) -> None:  # noqa: B027
        """Free what only the set-up and the iterations need. Not collective, but all ranks must."""

    @abstractmethod
    def identity(self) -> Any: ...

    @abstractmethod
    def describe(self) -> list[str]:
        """A few words on each control."""

    @abstractmethod
    def expected_sizes(self) -> tuple[int, int]:
        """This rank's control entries, and the bytes of all else, before anything is built. Not collective."""

    @abstractmethod
    def _forget_state(self) -> None:
        """Start anew what was made from the state. The views of one B share it."""
