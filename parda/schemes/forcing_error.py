"""The covariance of errors in the forcing (Bonekamp et al. 2001, section 3.2). Every call is collective."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Self, cast

import numpy as np

from parda.algebra.operators import Operator
from parda.covariance.background_error import BackgroundError
from parda.covariance.blocks import Control, FactorCache, correlation_blocks
from parda.covariance.correlation import Correlation
from parda.covariance.scales import Scales
from parda.grid.fields import VARIABLES, Fields, State
from parda.grid.geometry import Grid
from parda.progress import Progress
from parda.schemes.forced_fields import ForcedFields

_PLANE = "ssh"  # a flux has the shape and the coasts of sea level, so it borrows that variable's correlation


@dataclass(frozen=True)
class FluxError:
    """The error of one part of the forcing: its deviation as a tile plane in that part's units, and its scales."""

    sigma: np.ndarray
    scales: Scales


class ForcingError(Operator):
    """U, with B = U Uᵀ, in place on ForcedFields. Knots, parts and the initial state are independent of each other.

    Each correction is c = S L d (eqs. 5-6), with L the normalised diffusion and S the deviation. The state's part
    is that of `initial`, or absent.
    """

    def __init__(
        self,
        grid: Grid,
        spreads: Mapping[str, FluxError],
        knots: int,
        initial: BackgroundError | None = None,
        cache: FactorCache | None = None,
        progress: Progress | None = None,
    ) -> None:
        self.grid, self.spreads, self.initial, self._knots = grid, spreads, initial, knots
        controls = [Control({_PLANE: spread.sigma}, spread.scales, 0.0) for spread in spreads.values()]
        blocks = correlation_blocks(grid, controls, cache, progress or Progress())
        self._roots = [
            Correlation(grid, [block], {_PLANE: spread.sigma})
            for block, spread in zip(blocks, spreads.values(), strict=True)
        ]
        self._plane = Fields(grid, [_PLANE])

    @property
    def U(self) -> Operator:
        return self

    def zero_control(self) -> ForcedFields:
        return ForcedFields(self.grid, VARIABLES if self.initial else (), self._knots, len(self.spreads))

    def forward(self, x: ForcedFields) -> ForcedFields:
        if self.initial:
            x.state.assign(self.initial.U.forward(x.state))
        for root, plane in self._planes(x):
            root.forward(plane)
        return x

    def adjoint(self, y: ForcedFields) -> ForcedFields:
        if self.initial:
            y.state.assign(self.initial.U.adjoint(y.state))
        for root, plane in self._planes(y):
            root.adjoint(plane)
        return y

    def increment(self, control: Fields) -> ForcedFields:
        """U v with all variables of the state, which are zero unless it is controlled. It overwrites v."""
        change = self.forward(cast(ForcedFields, control))
        if self.initial:
            return change
        whole = ForcedFields(self.grid, VARIABLES, self._knots, len(self.spreads))
        whole.corrections[...] = change.corrections
        return whole

    def relinearised(self, state: State) -> Self:
        other = copy.copy(self)
        other.initial = self.initial.relinearised(state) if self.initial else None
        return other

    def _planes(self, x: ForcedFields) -> Iterator[tuple[Correlation, Fields]]:
        for knot in x.corrections:
            for root, plane in zip(self._roots, knot, strict=True):
                yield root, self._plane.like(plane.reshape(-1))
