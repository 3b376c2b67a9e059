"""Corrections to the surface fluxes: given at knots, and linear in time between them (Bonekamp et al. 2001, eq. 2).

Corrections are arrays shaped (knot, part, ny, nx) at T points. Nothing here is collective.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parda.grid.geometry import Grid
from parda.grid.planes import PlaneSpace
from parda.model.forcing import PARTS
from parda.model.ocean import OceanModel


@dataclass(frozen=True)
class Knots:
    """Evenly spaced times, in seconds since 1970. Beyond the last, a correction falls to zero in one spacing."""

    first: int
    spacing: int
    count: int

    @classmethod
    def spanning(cls, start: int, end: int, spacing: int) -> "Knots":
        """From the start to the first knot that is not before the end."""
        return cls(start, spacing, -((start - end) // spacing) + 1)

    @property
    def times(self) -> np.ndarray:
        return self.first + self.spacing * np.arange(self.count, dtype=np.int64)

    def weights(self, time: int) -> list[tuple[int, float]]:
        """The knots that count at a time, each with its weight."""
        before, rest = divmod(int(time) - self.first, self.spacing)
        pairs = (before, 1 - rest / self.spacing), (before + 1, rest / self.spacing)
        return [(knot, weight) for knot, weight in pairs if weight and 0 <= knot < self.count]

    def resample(self, values: np.ndarray, others: "Knots") -> np.ndarray:
        """Values at these knots as values at the others: how a window inherits from the one before (section 3.3)."""
        result = np.zeros((others.count, *values.shape[1:]))
        for row, time in zip(result, others.times, strict=True):
            for knot, weight in self.weights(time):
                row += weight * values[knot]
        return result


class FluxInterpolation:
    """From corrections to the model's flux array at any time, and back. Stress is turned to the grid's axes."""

    def __init__(self, grid: Grid, knots: Knots, parts: Sequence[str]) -> None:
        self.knots, self.parts = knots, tuple(parts)
        self.space = PlaneSpace(grid, (knots.count, len(parts)), "corrections")
        cos, sin = np.cos(grid.angle()), np.sin(grid.angle())
        rows: list[dict[int, np.ndarray | float]] = [{0: cos, 1: -sin}, {0: sin, 1: cos}, {2: 1.0}, {3: 1.0}]
        shares = dict(zip(PARTS, rows, strict=True))
        self._links = [(n, flux, share) for n, part in enumerate(parts) for flux, share in shares[part].items()]

    def corrected(self, model: OceanModel, corrections: np.ndarray) -> OceanModel:
        """The model with a copy of the corrections added to its forcing."""
        return model.corrected(functools.partial(self.add, corrections.copy()))

    def add(self, corrections: np.ndarray, time: int, fluxes: np.ndarray) -> None:
        for knot, weight in self.knots.weights(time):
            for part, flux, share in self._links:
                fluxes[flux] += weight * share * corrections[knot, part]

    def add_adjoint(self, corrections: np.ndarray, time: int, fluxes: np.ndarray) -> None:
        """Add the gradient by the fluxes of one time to that by the corrections."""
        for knot, weight in self.knots.weights(time):
            for part, flux, share in self._links:
                corrections[knot, part] += weight * share * fluxes[flux]
