"""The Coriolis force C u, and its implicit treatment.

Velocities are averaged to each other's points with the square roots of their volumes as weights (Espelid,
Berntsen and Barthel 2000). C then does no work and has no frequency above f, however thin a partial step is.
"""

import numpy as np

from parda.kernels import kernel
from parda.model.cells import Cells
from parda.model.padded_arrays import ONE, WIDTH, PaddedArrays

Array = np.ndarray
Index = np.uint64
# The weight of the new velocity. Above a half it damps inertial oscillations, and balanced flow not at all.
_IMPLICIT = 0.75


class Coriolis:
    """Both maps are linear and add to their last argument. Each adjoint is the same map with f reversed."""

    def __init__(self, layout: PaddedArrays, u: Cells, v: Cells, step: int) -> None:
        grid = layout.grid
        self._strides = layout.row, layout.plane
        dt_over_volume = np.stack([u.dt_over_volume, v.dt_over_volume])
        self._weights = np.divide(
            1.0, np.sqrt(dt_over_volume), out=np.zeros(dt_over_volume.shape), where=dt_over_volume > 0
        )
        turn = np.stack([step * grid.coriolis(point, WIDTH).ravel() for point in ("T", "U", "V")])
        turn = np.pad(turn, ((0, 0), (0, int(layout.row))))
        slowing = 1 / (1 + (_IMPLICIT * turn) ** 2)
        self._explicit = turn[0] / 4, np.zeros(slowing[1:].shape)
        self._implicit = _IMPLICIT * turn[0] * slowing[0] / 4, slowing[1:]

    def force(self, velocity: Array, out: Array, sign: float = 1.0) -> None:
        """out += Δt C u."""
        _rotate(velocity, self._weights, sign, *self._explicit, *self._strides, None, out)

    def deflect(self, change: Array, out: Array, sign: float = 1.0, base: Array | None = None) -> None:
        """out += (1 - θ Δt C)⁻¹ change, with the inverse that is exact for uniform flow.

        Applied to the sum of all forces, this leaves any steady balance among them as it is. With a `base`,
        that is added to instead of `out`.
        """
        _rotate(change, self._weights, sign, *self._implicit, *self._strides, base, out)


@kernel
def _rotate(
    velocity: Array,
    weights: Array,
    sign: float,
    turn: Array,
    diagonal: Array,
    row: Index,
    plane: Index,
    base: Array | None,
    out: Array,
) -> None:
    for top in range(plane, np.uint64(out.shape[1]) - plane, plane):
        for c in range(2):
            own, other, weight = velocity[c], velocity[1 - c], weights[1 - c]
            ahead, aside, direction = (row, ONE, -sign) if c else (ONE, row, sign)
            for m in range(plane):
                n = top + m
                near = weight[n] * other[n] + weight[n - aside] * other[n - aside]
                far = weight[n + ahead] * other[n + ahead] + weight[n + ahead - aside] * other[n + ahead - aside]
                turned = direction * (turn[m] * near + turn[m + ahead] * far) / weights[c, n]
                before = out[c, n] if base is None else base[c, n]
                out[c, n] = before + (diagonal[c, m] * own[n] + (turned if weights[c, n] > 0.0 else 0.0))
