"""The covariance of errors in the forcing (Bonekamp et al. 2001, section 3.2). Every call is collective."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from parda.algebra.operators import Operator
from parda.covariance.blocks import ClassicControl, correlation_blocks
from parda.covariance.correlation import Correlation
from parda.covariance.horizontal.root import FactorCache
from parda.covariance.scales import Scales
from parda.grid.fields import Fields
from parda.grid.planes import Planes, PlaneSpace
from parda.progress import Progress

_PLANE = "ssh"  # a flux has the shape and the coasts of sea level, so it borrows that variable's correlation


@dataclass(frozen=True)
class FluxError:
    """Of one part of the forcing: the standard deviation, a tile plane in that part's units, and the scales."""

    sigma: np.ndarray
    scales: Scales


class ForcingError(Operator):
    """U, with B = U Uᵀ, in place on corrections shaped (knot, part, ny, nx). Knots and parts are independent.

    Each correction is c = S L d (eqs. 5-6), with L the normalised diffusion and S the standard deviation.
    """

    def __init__(
        self,
        space: PlaneSpace,
        errors: Mapping[str, FluxError],
        cache: FactorCache | None = None,
        progress: Progress | None = None,
    ) -> None:
        self.domain = self.range = space
        grid = self._grid = space.grid
        controls = [ClassicControl({_PLANE: error.sigma}, error.scales, 0.0) for error in errors.values()]
        blocks = correlation_blocks(grid, controls, cache, progress or Progress())
        self._roots = [
            Correlation(grid, [block], {_PLANE: error.sigma})
            for block, error in zip(blocks, errors.values(), strict=True)
        ]

    def forward(self, x: Planes) -> Planes:
        for root, plane in self._planes(x):
            root.forward(plane)
        return x

    def adjoint(self, y: Planes) -> Planes:
        for root, plane in self._planes(y):
            root.adjoint(plane)
        return y

    def _planes(self, x: Planes) -> Iterator[tuple[Correlation, Fields]]:
        for knot in x.planes:
            for root, plane in zip(self._roots, knot, strict=True):
                yield root, Fields(self._grid, [_PLANE], plane.reshape(-1))
