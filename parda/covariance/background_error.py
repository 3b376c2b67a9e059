"""B = K D F Fᵀ D Kᵀ."""

import copy
import weakref
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from parda.algebra.operators import Operator
from parda.algebra.vectors import Vector
from parda.balance import Balance
from parda.balance.deviations import balanced_deviations
from parda.covariance.blocks import BlockMaker, Control, FactorCache
from parda.covariance.correlation import Correlation, StandardDeviations
from parda.covariance.deviations import deviation_fields
from parda.grid.fields import Fields, FieldSpace, OnVariables, State
from parda.progress import Progress
from parda.settings.balance import BalanceSettings


class BackgroundError:
    """The factors of B about one state (Weaver et al. 2005, eq. 10), for the variables of `space`.

    All act in place on Fields. Each is made when it is first needed, so every use is collective.
    """

    def __init__(
        self,
        state: State,
        controls: Sequence[Control],
        balance: BalanceSettings,
        cache: FactorCache | None = None,
        progress: Progress | None = None,
    ) -> None:
        self.state, self.grid, self._controls = state, state.grid, controls
        self.space = FieldSpace(self.grid)
        self.balance = Balance(state, balance)
        self._make_blocks = BlockMaker(self.grid, cache, progress or Progress())
        # What the views of one B share, and the B's about other states that are still in use.
        self._sigmas: dict[str, np.ndarray] = {}
        self._scaled: dict[tuple[str, ...], Correlation] = {}
        self._others: weakref.WeakValueDictionary[Any, BackgroundError] = weakref.WeakValueDictionary()

    def on(self, names: Iterable[str]) -> "BackgroundError":
        """B for these variables and those that they need, whose controls alone are then built."""
        other = copy.copy(self)
        other.space = FieldSpace(self.grid, self.grid.variables.with_needs(names))
        return other

    def relinearised(self, state: State) -> "BackgroundError":
        """The same correlations, with the balance and the variances of another state."""
        key = self.space.names, self.grid.fingerprint(state["temperature"], state["salinity"])
        if (other := self._others.get(key)) is None:
            self._others[key] = other = copy.copy(self)
            other.state, other.balance, other._sigmas, other._scaled = state, self.balance.relinearised(state), {}, {}
        return other

    @property
    def controls(self) -> list[Control]:
        return [control for control in self._controls if control.sigmas.keys() <= set(self.space.names)]

    @property
    def K(self) -> Operator:
        return self.balance.on(self.space)

    @property
    def D(self) -> StandardDeviations:
        wanted = {name: sigma for control in self.controls for name, sigma in control.sigmas.items()}
        if missing := {name: sigma for name, sigma in wanted.items() if name not in self._sigmas}:
            self._sigmas |= deviation_fields(self.state, missing)
        return StandardDeviations(self.space, {name: self._sigmas[name] for name in wanted})

    @property
    def F(self) -> Operator:
        return OnVariables(Correlation(self.grid, self._make_blocks(self.controls)), self.space)

    @property
    def DF(self) -> Operator:
        """It costs no more than F, whose last pass applies both factors at once."""
        if (names := self.space.names) not in self._scaled:
            self._scaled[names] = Correlation(self.grid, self._make_blocks(self.controls), self.D.fields)
        return OnVariables(self._scaled[names], self.space)

    @property
    def U(self) -> Operator:
        return self.K @ self.DF

    def increment(self, control: Vector) -> Fields:
        """U v for all variables, in new memory. It overwrites v."""
        return self.balance.forward(self.DF.forward(control).as_variables(self.grid.variables))

    def total_deviations(self, names: Sequence[str]) -> dict[str, np.ndarray]:
        """Estimates of the root of B's diagonal, balanced parts included, good enough to screen observations."""
        first = self.controls[0] if self.controls else None
        lengths = (first.scales.x, first.scales.y) if first else (self.grid.dx(), self.grid.dy())
        vertical = first.vertical_levels if first else 0.0
        return balanced_deviations(self.balance, dict(self.D.fields), vertical, lengths, names)

    def identity(self) -> Any:
        fingerprint = self.grid.fingerprint
        shapes = [
            (list(c.sigmas), fingerprint(c.scales.x, c.scales.y), c.scales.shape, c.vertical_levels)
            for c in self.controls
        ]
        return fingerprint(*self.D.fields.values()), shapes
