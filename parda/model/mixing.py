"""Vertical mixing and bottom drag.

The coefficients are those of Pacanowski and Philander (1981), with r = 1 / (1 + 5 Ri):

    ν = ν0 r² + ν_background        κ = (ν0 r² + ν_background) r + κ_background

Ri takes N² filtered by 1-2-1 in depth. With its own N², a face that lost stratification would mix harder and lose more,
and the water above the undercurrent would break into a chequerboard of steps.

Both backgrounds grow towards the surface, for the stirring by wind. An unstable column convects. The background
diffusivity stands for the breaking of internal waves, so still water has none, and an ocean at rest stays so.
Water that crosses a good part of a level in one step is mixed too, which keeps vertical advection stable at any speed.
The linear model takes the coefficients from its trajectory and does not perturb them.
"""

import numpy as np

from parda.kernels import kernel
from parda.model.cells import Cells
from parda.model.padded_arrays import ONE, PaddedArrays
from parda.settings.model import ModelSettings

Array = np.ndarray
Index = np.uint64

_SHEARED = 1e-2  # m²/s, ν0
_CONVECTIVE = 1.0  # m²/s
_STIRRING, _STIRRING_DEPTH = 5e-3, 10.0  # m²/s at the surface, and its e-folding in metres
_STILL = 1e-4  # m/s
_SAFE_COURANT = 0.3
_BLOCK = np.uint64(1000)  # columns solved together


class Mixing:
    """Coefficients are a float32 array of two fields in m²/s at the bottom of each T cell: ν and κ."""

    def __init__(self, layout: PaddedArrays, cells: Cells, settings: ModelSettings) -> None:
        grid = layout.grid
        self._layout, self._cells = layout, cells
        self.gaps = np.append(np.diff(grid.depth), 1.0)  # metres down to the next level
        stirring = _STIRRING * np.exp(-grid.mesh.faces[1:] / _STIRRING_DEPTH)
        self._background = np.add.outer([settings.vertical_viscosity, settings.vertical_diffusivity], stirring)
        self._spread = 0.25 if settings.richardson == "smooth" else 0.0
        self._scratch = np.zeros((grid.nz + 6, int(_BLOCK)))

    def new_coefficients(self) -> Array:
        return np.zeros((2, self._layout.size), np.float32)

    def coefficients(self, velocity: Array, stability: Array, sinking: Array, out: Array) -> None:
        """From N² Δz and the flow in m³/s at the bottom of each cell."""
        geometry = self._cells.dt_over_volume, self._cells.area, self.gaps, self._layout.row
        _coefficients(velocity, stability, sinking, self._background, self._spread, *geometry, out)

    def diffusivity(self, coefficients: Array) -> Array:
        """A tile field of κ at each cell's top face, as states carry it; 0 at the surface and on land."""
        field = np.zeros(self._layout.grid.shape, np.float32)
        field[1:] = self._layout.tile(coefficients[1])[:-1]
        return np.where(self._layout.grid.mask(), field, np.float32(0))

    def apply(self, cells: Cells, coefficient: Array, fields: Array) -> None:
        """One implicit step, in place. It is linear, and its own adjoint."""
        _solve(fields, coefficient, cells.dt_over_volume, cells.area, self.gaps, cells.drag, cells.shift, self._scratch)


@kernel
def _coefficients(
    velocity: Array,
    stability: Array,
    sinking: Array,
    background: Array,
    spread: float,
    dt_over_volume: Array,
    area: Array,
    gaps: Array,
    row: Index,
    out: Array,
) -> None:
    u, v, viscosity, diffusivity, plane = velocity[0], velocity[1], out[0], out[1], np.uint64(area.size)
    for k in range(gaps.size - 1):
        top, gap, least_viscosity, least_diffusivity = (
            np.uint64(k + 1) * plane,
            gaps[k],
            background[0, k],
            background[1, k],
        )
        # The weights of N² at the faces above and below, and what turns their N² Δz into that over this face's Δz.
        upper, from_above, from_below = spread * (k > 0), gap / gaps[max(k - 1, 0)], gap / gaps[k + 1]
        for m in range(plane):
            n = top + m
            west, south = n - ONE, n - row
            along = (u[n] - u[n + plane]) ** 2 + (u[west] - u[west + plane]) ** 2
            across = (v[n] - v[n + plane]) ** 2 + (v[south] - v[south + plane]) ** 2
            shear = 0.5 * (along + across)
            energy = 0.5 * ((u[n] ** 2 + u[west] ** 2) + (v[n] ** 2 + v[south] ** 2))
            lower = spread if dt_over_volume[n + plane + plane] > 0.0 else 0.0
            above, below = from_above * max(stability[n - plane], 0.0), from_below * max(stability[n + plane], 0.0)
            filtered = (1.0 - upper - lower) * max(stability[n], 0.0) + upper * above + lower * below
            ratio = shear / (shear + 5.0 * gap * filtered + 1e-20)
            friction = _SHEARED * ratio**2 + least_viscosity
            stable = friction * ratio + least_diffusivity * energy / (energy + _STILL**2)
            courant = abs(sinking[n]) * max(dt_over_volume[n], dt_over_volume[n + plane])
            rushing = max(courant - _SAFE_COURANT, 0.0) * abs(sinking[n]) * gap / area[m]
            viscosity[n] = rushing + friction
            diffusivity[n] = rushing + (_CONVECTIVE if stability[n] < 0.0 else stable)


@kernel
def _solve(
    fields: Array,
    coefficient: Array,
    dt_over_volume: Array,
    area: Array,
    gaps: Array,
    drag: float,
    shift: Index,
    scratch: Array,
) -> None:
    """Thomas's algorithm on a block of columns at once, factored once for all the fields.

    What passes from level to level goes through rows of its own: a loop that read one level of an array and
    wrote the next would not be vectorised.
    """
    plane, nz = np.uint64(area.size), gaps.size
    carry, last = scratch[:nz], scratch[nz + 4 :]
    link, held, lower, inverse = scratch[nz], scratch[nz + 1], scratch[nz + 2], scratch[nz + 3]
    for begin in range(np.uint64(0), plane, _BLOCK):
        count = min(_BLOCK, plane - begin)
        scratch[nz:] = 0.0
        for k in range(nz):
            top, reach = np.uint64(k + 1) * plane + begin, 0.5 / gaps[k]
            for m in range(count):
                n = top + m
                speed = reach * (np.float64(coefficient[n]) + np.float64(coefficient[n + shift]))
                wet_below = dt_over_volume[n + plane] > 0.0
                loss = area[begin + m] * (speed if wet_below else drag)
                below = loss if wet_below else 0.0
                pivot = 1.0 / (1.0 + dt_over_volume[n] * (loss + held[m]))
                upper = dt_over_volume[n] * below * pivot
                lower[m], inverse[m], carry[k, m] = dt_over_volume[n] * link[m], pivot, upper
                link[m], held[m] = below, below * (1.0 - upper)
            for c in range(len(fields)):
                for m in range(count):
                    value = (fields[c, top + m] + lower[m] * last[c, m]) * inverse[m]
                    fields[c, top + m] = last[c, m] = value
        for c in range(len(fields)):
            for k in range(nz - 2, -1, -1):
                top = np.uint64(k + 1) * plane + begin
                for m in range(count):
                    value = fields[c, top + m] + carry[k, m] * last[c, m]
                    fields[c, top + m] = last[c, m] = value
