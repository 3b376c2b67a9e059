"""The implicit free surface.

The velocity u* has felt the old sea level. The change δη, and the velocity u* - g Δt ∇δη, follow from

    δη / Δt - g Δt ∇·(H ∇δη) = -∇·∫ u* dz + fresh water
"""

import numpy as np

from parda.grid.elliptic import EllipticSolver
from parda.grid.mesh import GRAVITY
from parda.model.continuity import Continuity
from parda.model.padded_arrays import PaddedArrays

Array = np.ndarray


class FreeSurface:
    """Linear, so `forward` is also the tangent. Collective."""

    def __init__(self, layout: PaddedArrays, continuity: Continuity, step: int) -> None:
        grid = layout.grid
        self._halo, self._continuity = layout.halo, continuity
        east, north = layout.tile(continuity.faces).sum(axis=1) * (GRAVITY * step)
        self._solver = EllipticSolver(grid, east / grid.dx("U"), north / grid.dy("V"), grid.area() / step, "model_")
        planes = np.zeros((3, *layout.shape[1:]))
        self._flat, self._plane = planes.reshape(-1), planes[1]
        self._tile = self._plane[layout.halo.interior]

    def forward(self, velocity: Array, ssh: Array, inflow: Array) -> None:
        """Advance both in place. `inflow` is the fresh water of each column in m³/s."""
        self._continuity.divergence(velocity, self._flat)
        self._solve(inflow - self._tile)
        self._halo.fill(self._plane)
        ssh += self._plane
        self._plane *= GRAVITY
        self._continuity.gradient(self._flat, velocity)

    def adjoint(self, velocity: Array, ssh: Array) -> Array:
        """Update `velocity`, and return the adjoint of the inflow. That of sea level is unchanged."""
        self._continuity.divergence(velocity, self._flat)
        self._plane *= GRAVITY
        self._plane += ssh
        self._halo.adjoint(self._plane)
        inflow = self._solve(self._tile)
        self._plane *= -1.0
        self._continuity.gradient(self._flat, velocity)
        return inflow

    def _solve(self, b: Array) -> Array:
        x = self._solver.solve(b)
        self._plane.fill(0.0)
        self._tile[...] = x
        return x
