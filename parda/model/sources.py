"""Surface fluxes, surface restoring and sponges."""

import numpy as np

from parda.balance.taper import distance_to, open_boundary
from parda.grid.seawater import REFERENCE_DENSITY
from parda.kernels import kernel
from parda.model.cells import Cells
from parda.model.forcing import Forcing
from parda.model.padded_arrays import PaddedArrays
from parda.settings.inputs import DAY
from parda.settings.model import Restoring, Sponge

Array = np.ndarray
HEAT_CAPACITY = 3991.868  # J/kg/K, as in TEOS-10
_FRESH_DENSITY = 1000.0  # kg/m³
_RESTORED_DEPTH = 50.0  # m


class Wind:
    """Stress at T points, averaged to the faces and given to the top level. Linear, and collective."""

    def __init__(self, layout: PaddedArrays, u: Cells, v: Cells) -> None:
        self._halo = layout.halo
        self._top = slice(int(layout.plane), 2 * int(layout.plane))
        self._shifts = int(u.shift), int(v.shift)
        self._push = np.stack([u.area, v.area]) / (2 * REFERENCE_DENSITY)
        self._acceleration = self._push * np.stack([u.dt_over_volume[self._top], v.dt_over_volume[self._top]])
        self._padded = np.zeros((2, *layout.shape[1:]))

    def forward(self, stress: Array, velocity: Array) -> None:
        self._padded[self._halo.interior] = stress
        self._halo.fill(self._padded, vector=True)
        for c, shift in enumerate(self._shifts):
            plane = self._padded[c].reshape(-1)
            velocity[c, self._top][:-shift] += self._acceleration[c, :-shift] * (plane[:-shift] + plane[shift:])

    def adjoint(self, velocity: Array, stress: Array) -> None:
        for c, shift in enumerate(self._shifts):
            plane, share = self._padded[c].reshape(-1), self._push[c] * velocity[c, self._top]
            plane[:] = share
            plane[shift:] += share[:-shift]
        self._halo.adjoint(self._padded, vector=True)
        stress[...] = self._padded[self._halo.interior]


class Surface:
    """What heat, fresh water and restoring do to the top cells in a step. Arguments are (2, ny, nx) planes.

    Cells keep their volume, so fresh water dilutes them through a flux of salt, (e - p) S.
    """

    def __init__(
        self, layout: PaddedArrays, cells: Cells, settings: Restoring, forcing: Forcing, reference: Array
    ) -> None:
        area = layout.grid.area()
        self._dt_over_volume = layout.tile(cells.dt_over_volume)[0]
        self._per_flux = np.stack([area / (REFERENCE_DENSITY * HEAT_CAPACITY), area / _FRESH_DENSITY])
        speeds = [
            _RESTORED_DEPTH / (days * DAY) if days else 0.0
            for days in (settings.temperature_days, settings.salinity_days)
        ]
        self._rate = -np.expm1(-np.multiply.outer(speeds, self._dt_over_volume * area))
        self._targets = forcing.temperature, forcing.salinity
        self._reference = reference.copy()

    def inflow(self, fresh_water: Array) -> Array:
        """m³/s for each column. Its own adjoint."""
        return self._per_flux[1] * fresh_water

    def by_fluxes(self, fluxes: Array, top: Array) -> Array:
        change = self._dt_over_volume * self._per_flux * fluxes
        change[1] *= -top[1]
        return change

    def by_restoring(self, time: int, top: Array) -> Array:
        change = self._reference - top
        for c, target in enumerate(self._targets):
            if target:
                change[c] = target(time) - top[c]
        return self._rate * change

    def tangent(self, fresh_water: Array, top: Array, d_fluxes: Array, d_top: Array) -> Array:
        change = self.by_fluxes(d_fluxes, top) - self._rate * d_top
        change[1] -= self._dt_over_volume * self.inflow(fresh_water) * d_top[1]
        return change

    def adjoint(self, fresh_water: Array, top: Array, a_change: Array, a_fluxes: Array, a_top: Array) -> None:
        """Set `a_fluxes` and add to `a_top`."""
        np.multiply(self._per_flux, a_change, out=a_fluxes)
        a_fluxes[1] *= -top[1]
        a_top -= self._rate * a_change
        a_top[1] -= self._dt_over_volume * self.inflow(fresh_water) * a_change[1]


class Sponges:
    """Restoring of T and S at all depths, at a rate that falls as (1 - distance / width)² from the open edges."""

    def __init__(self, layout: PaddedArrays, settings: Sponge | None, reference: Array, step: int) -> None:
        rate = np.zeros(layout.shape[1:])
        if settings:
            distance = distance_to(layout.grid, open_boundary(layout.grid.mesh))
            nearness = np.maximum(1 - distance / (1000 * settings.width_km), 0.0)
            rate[layout.halo.interior] = -np.expm1(-(nearness**2) * step / (settings.days * DAY))
        self._columns = np.flatnonzero(rate).astype(np.uint64)
        self._rate, self._plane = rate.ravel()[self._columns], layout.plane
        self._target = np.ascontiguousarray(layout.levels(reference).reshape(2, layout.grid.nz, -1)[..., self._columns])

    def forward(self, tracers: Array, out: Array) -> None:
        """Add the change of one step to `out`."""
        _relax(tracers, self._target, 1.0, self._columns, self._rate, self._plane, out)

    def linear(self, tracers: Array, out: Array) -> None:
        """The tangent, which is its own adjoint."""
        _relax(tracers, self._target, 0.0, self._columns, self._rate, self._plane, out)


@kernel
def _relax(q: Array, target: Array, share: float, columns: Array, rate: Array, plane: np.uint64, out: Array) -> None:
    for c in range(2):
        for k in range(target.shape[1]):
            top = np.uint64(k + 1) * plane
            for m in range(columns.size):
                n = top + columns[m]
                out[c, n] += rate[m] * (share * target[c, k, m] - q[c, n])
