"""The B of `defaults = "classic"`: one control of the grid's own shape for each variable, worked on in place."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from parda.algebra.operators import Operator
from parda.algebra.vectors import Vector
from parda.balance.deviations import balanced_deviations
from parda.covariance.background_error import BackgroundError
from parda.covariance.blocks import BlockMaker, ClassicControl
from parda.covariance.correlation import Correlation, StandardDeviations
from parda.covariance.deviations import deviation_fields
from parda.covariance.horizontal.root import FactorCache
from parda.grid.fields import Fields, OnVariables, State
from parda.progress import Progress
from parda.settings.balance import BalanceSettings


class ClassicError(BackgroundError):
    def __init__(
        self,
        state: State,
        controls: Sequence[ClassicControl],
        balance: BalanceSettings,
        cache: FactorCache | None = None,
        progress: Progress | None = None,
    ) -> None:
        super().__init__(state, balance)
        self._controls, self._make_blocks = controls, BlockMaker(self.grid, cache, progress or Progress())

    @property
    def controls(self) -> list[ClassicControl]:
        return [control for control in self._controls if control.sigmas.keys() <= set(self.space.names)]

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

    def increment(self, control: Vector) -> Fields:
        return self.balance.forward(self.DF.forward(control).as_variables(self.grid.variables))

    def total_deviations(self, names: Sequence[str]) -> dict[str, np.ndarray]:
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

    def describe(self) -> list[str]:
        longest = (self.grid.comm.largest(np.maximum(*c.scales.in_cells(self.grid)), 0.0) for c in self.controls)
        return [
            f"{' and '.join(c.sigmas)} (L up to {cells:.1f} cells)"
            for c, cells in zip(self.controls, longest, strict=True)
        ]

    def expected_sizes(self) -> tuple[int, int]:
        entries, points = self.space.size, self.grid.nz * self.grid.tile.size
        return entries, 8 * entries + (16 + 8 * ("u" in self.space.names)) * points  # D, Λ, ∂S/∂T, α and β

    def _forget_state(self) -> None:
        self._sigmas: dict[str, np.ndarray] = {}
        self._scaled: dict[tuple[str, ...], Correlation] = {}
