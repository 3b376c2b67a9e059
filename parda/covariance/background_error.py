"""B = K D F Fᵀ D Kᵀ."""

import copy
import functools
from collections.abc import Sequence

import numpy as np

from parda.algebra.operators import Operator
from parda.balance import Balance
from parda.balance.deviations import balanced_deviations
from parda.covariance.blocks import Control, FactorCache, correlation_blocks
from parda.covariance.correlation import Correlation, Deviations
from parda.covariance.deviations import deviation_fields
from parda.grid.fields import VARIABLES, Fields, State
from parda.progress import Progress
from parda.settings.balance import BalanceSettings


class BackgroundError:
    """The factors of B about one state (Weaver et al. 2005, eq. 10). All act in place on Fields."""

    def __init__(
        self,
        state: State,
        controls: Sequence[Control],
        balance: BalanceSettings,
        cache: FactorCache | None = None,
        progress: Progress | None = None,
    ) -> None:
        self.controls = controls
        self.F = Correlation(state.grid, correlation_blocks(state.grid, controls, cache, progress or Progress()))
        self.K = Balance(state, balance)
        self.D = self._deviations(state)

    def relinearised(self, state: State) -> "BackgroundError":
        """The same correlations, with the balance and the variances of another state."""
        other = copy.copy(self)
        other.__dict__.pop("DF", None)
        other.K, other.D = self.K.relinearised(state), self._deviations(state)
        return other

    @functools.cached_property
    def DF(self) -> Operator:
        return self.D @ self.F

    @property
    def U(self) -> Operator:
        return self.K @ self.DF

    def increment(self, control: Fields) -> Fields:
        """U v for all variables, from a control vector that may hold only the first few. It overwrites v."""
        return self.K.forward(self.DF.forward(control).as_variables(VARIABLES))

    def total_deviations(self, names: Sequence[str]) -> dict[str, np.ndarray]:
        """Estimates of the root of B's diagonal, balanced parts included, good enough to screen observations."""
        grid = self.F.grid
        first = self.controls[0] if self.controls else None
        lengths = (first.scales.x, first.scales.y) if first else (grid.dx(), grid.dy())
        return balanced_deviations(self.K, dict(self.D.fields), first.vertical_levels if first else 0.0, lengths, names)

    def _deviations(self, state: State) -> Deviations:
        sigmas = {name: sigma for control in self.controls for name, sigma in control.sigmas.items()}
        return Deviations(deviation_fields(state, sigmas))
