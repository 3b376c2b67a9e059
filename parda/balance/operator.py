"""K as a chain of steps, each of which adds one variable's balanced part (Weaver et al. 2005, eqs. 13 and 15)."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cached_property
from typing import Protocol

import numpy as np

from parda.algebra.operators import Operator
from parda.balance.currents import Currents
from parda.balance.density import Expansion
from parda.balance.dynamic_height import DynamicHeight
from parda.balance.elliptic_height import EllipticHeight
from parda.balance.salinity import SalinityBalance, local_slope, smooth_slope
from parda.grid.fields import Fields, FieldSpace, OnVariables, State
from parda.grid.geometry import Grid
from parda.grid.seawater import expansion_coefficients
from parda.settings.balance import BalanceSettings


class Balance(Operator):
    """Turns (δT, δS_U, δη_U, δu_U, δv_U) into (δT, δS, δη, δu, δv), in place, about a state.

    Only the variables that the fields hold are computed, and each must come with those that it needs. Any other
    variable of the grid has no balanced part.
    Coefficients are made when first needed, from the state as it then is. Everything is collective.
    """

    def __init__(self, state: State, settings: BalanceSettings) -> None:
        self.state = state
        self.settings = settings
        self.grid = state.grid
        self.domain = self.range = FieldSpace(self.grid)
        self._fixed = _FixedParts(self.grid, settings)

    def on(self, space: FieldSpace) -> Operator:
        """K for some of the variables."""
        return OnVariables(self, space)

    def relinearised(self, state: State) -> "Balance":
        """K about another state on the same grid. It shares the factorisation and the buffers."""
        assert state.grid is self.grid
        balance = Balance(state, self.settings)
        balance._fixed = self._fixed
        return balance

    @property
    def salinity_slope(self) -> np.ndarray | None:
        """∂S/∂T as it is applied, a float32 field; None if salinity is not balanced."""
        return self._salinity.slope if self.settings.salinity else None

    @cached_property
    def expansion(self) -> Expansion:
        """The float32 fields α and β of eq. 18."""
        with self.grid.comm.clock.section("balance set-up"):
            return Expansion(*expansion_coefficients(self.state))

    def forget_expansion(self) -> None:
        """To make room while they are not needed. Not collective."""
        vars(self).pop("expansion", None)

    def forward(self, x: Fields) -> Fields:
        self._add_salinity(x, 1.0)
        self._add_dynamics(x, 1.0)
        return x

    def adjoint(self, y: Fields) -> Fields:
        for part in reversed(self._dynamics(y)):
            expansion = self.expansion
            with self._timed():
                part.add_adjoint(expansion, y)
        if "salinity" in y and self.settings.salinity:
            salinity = self._salinity
            with self._timed():
                salinity.add_adjoint(y)
        return y

    def inverse(self, x: Fields) -> Fields:
        """K⁻¹ x, the unbalanced parts."""
        self._add_dynamics(x, -1.0)
        self._add_salinity(x, -1.0)
        return x

    @contextmanager
    def rebalancing(self, increment: Fields) -> Iterator[None]:
        """Let sea level and currents follow the changes that the block makes to δT and δS."""
        self._add_dynamics(increment, -1.0)
        yield
        self._add_dynamics(increment, 1.0)

    @cached_property
    def _salinity(self) -> SalinityBalance:
        expansion = self.expansion if self.settings.slope == "smooth" else None
        with self.grid.comm.clock.section("balance set-up"):
            slope = smooth_slope(self.state, expansion) if expansion else local_slope(self.state)
            return SalinityBalance(self.grid, slope, self.settings.smoothing_km)

    def _add_salinity(self, fields: Fields, sign: float) -> None:
        if "salinity" in fields and self.settings.salinity:
            salinity = self._salinity
            with self._timed():
                salinity.add(fields, sign)

    def _add_dynamics(self, fields: Fields, sign: float) -> None:
        """Add the balanced sea level and currents, or take them away in the reverse order."""
        for part in self._dynamics(fields)[:: int(sign)]:
            expansion = self.expansion
            with self._timed():
                part.add(expansion, fields, sign)

    def _dynamics(self, fields: Fields) -> list["_DensityPart"]:
        assert fields.names == self.grid.variables.with_needs(fields.names), fields.names
        currents = [self._fixed.currents] if "u" in fields and self.settings.velocity else []
        sea_level = [self._fixed.sea_level] if "ssh" in fields and self.settings.ssh != "none" else []
        # Eq. 21 takes the total sea level, and eq. 22 only its unbalanced part.
        return sea_level + currents if self.settings.ssh == "elliptic" else currents + sea_level

    def _timed(self) -> AbstractContextManager[None]:
        """Callers fetch lazy coefficients first, so that set-up is not counted as application."""
        return self.grid.comm.clock.section("balance")


class _DensityPart(Protocol):
    def add(self, expansion: Expansion, fields: Fields, sign: float) -> None: ...

    def add_adjoint(self, expansion: Expansion, fields: Fields) -> None: ...


class _FixedParts:
    """The balances that depend on the grid alone."""

    def __init__(self, grid: Grid, settings: BalanceSettings) -> None:
        self._grid = grid
        self._elliptic = settings.ssh == "elliptic"
        self._reference_depth = settings.reference_depth_m

    @cached_property
    def sea_level(self) -> _DensityPart:
        with self._grid.comm.clock.section("balance set-up"):
            return EllipticHeight(self._grid) if self._elliptic else DynamicHeight(self._grid, self._reference_depth)

    @cached_property
    def currents(self) -> _DensityPart:
        with self._grid.comm.clock.section("balance set-up"):
            return Currents(self._grid, 0.0 if self._elliptic else self._reference_depth)
