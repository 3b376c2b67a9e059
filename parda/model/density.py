"""The equation of state, and the pressure and stratification that follow from it.

On each level, with t = T - 10 and s = S - 35,

    g ρ / ρ0 = constant + t (c0 + t (c1 + t (c2 + t c3))) + s (c4 + t (c5 + t c6))

is fitted to TEOS-10 at that level's pressure. The powers of t give cabbeling, and the change of the
coefficients with depth thermobaricity. The constant drives nothing and is left out.

A partial step holds its tracers at the depth of its full level. Pressure is thus compared at equal depths,
and water that is stratified only in the vertical feels no force over any relief.
"""

import numpy as np

from parda.grid import seawater
from parda.grid.fields import SalinityKind, TemperatureKind
from parda.grid.mesh import GRAVITY
from parda.kernels import inlined, kernel
from parda.model.cells import Cells
from parda.model.padded_arrays import PaddedArrays

Array = np.ndarray
Index = np.uint64
Polynomial = tuple[float, float, float, float, float, float, float]


def fit_polynomials(pressures: Array, temperature_kind: TemperatureKind, salinity_kind: SalinityKind) -> Array:
    """(levels, 7) coefficients, for water from -2 to 32°C and from 30 to 39 in salinity."""
    # Chebyshev points keep the error small at the ends of the range, where the polar seas are.
    temperature, salinity = np.meshgrid(15 + 17 * np.cos(np.linspace(0, np.pi, 17)), np.linspace(30, 39, 4))
    temperature, salinity = temperature.reshape(-1, 1), salinity.reshape(-1, 1)
    density = seawater.potential_density(temperature, temperature_kind, salinity, salinity_kind, 0.0, pressures)
    t, s = temperature - 10, salinity - 35
    terms = np.hstack([t, t**2, t**3, t**4, s, s * t, s * t**2, np.ones(t.shape)])
    fit = np.linalg.lstsq(terms, density - seawater.REFERENCE_DENSITY, rcond=None)[0]
    return np.ascontiguousarray(fit[:-1].T) * (GRAVITY / seawater.REFERENCE_DENSITY)


class Pressure:
    """p / ρ0 = g η + ∫ g ρ / ρ0 dz - ν ∇·u in m²/s², at T points.

    The last term is a viscosity that acts on divergence alone. It holds down the gravity waves that would grow
    where a current carries them, since waves and advection are stepped side by side.
    """

    def __init__(self, layout: PaddedArrays, cells: Cells, polynomials: Array, viscosity_per_step: float) -> None:
        grid = layout.grid
        # For each level: the polynomial, the distance from the top face to the centre, and the thickness.
        self._table = np.column_stack([polynomials, grid.depth - grid.mesh.faces[:-1], grid.thickness])
        self._dt_over_volume, self._damping = cells.dt_over_volume, viscosity_per_step
        self._column = np.zeros(int(layout.plane))

    def forward(self, tracers: Array, ssh: Array, p: Array) -> None:
        """`p` comes in as the divergence in m³/s."""
        np.multiply(ssh.reshape(-1), GRAVITY, out=self._column)
        _forward(tracers, self._table, self._dt_over_volume, self._damping, self._column, p)

    def tangent(self, tracers: Array, d_tracers: Array, d_ssh: Array, p: Array) -> None:
        np.multiply(d_ssh.reshape(-1), GRAVITY, out=self._column)
        _tangent(tracers, d_tracers, self._table, self._dt_over_volume, self._damping, self._column, p)

    def adjoint(self, tracers: Array, p: Array, a_tracers: Array, a_ssh: Array) -> None:
        """Add to the last two. `p` comes in as the plain adjoint of pressure and leaves as that of divergence."""
        self._column.fill(0.0)
        _adjoint(tracers, a_tracers, self._table, self._dt_over_volume, self._damping, self._column, p)
        a_ssh += GRAVITY * self._column.reshape(a_ssh.shape)

    def stability(self, tracers: Array, out: Array) -> None:
        """N² Δz in m/s² at the bottom of each cell, from the densities of both waters at one pressure."""
        _stability(tracers, self._table, np.uint64(self._column.size), out)


@inlined
def _polynomial(table: Array, k: int) -> Polynomial:
    return table[k, 0], table[k, 1], table[k, 2], table[k, 3], table[k, 4], table[k, 5], table[k, 6]


@inlined
def _weight(c: Polynomial, temperature: float, salinity: float) -> float:
    t, s = temperature - 10.0, salinity - 35.0
    return t * (c[0] + t * (c[1] + t * (c[2] + t * c[3]))) + s * (c[4] + t * (c[5] + t * c[6]))


@inlined
def _slopes(c: Polynomial, temperature: float, salinity: float) -> tuple[float, float]:
    t, s = temperature - 10.0, salinity - 35.0
    by_temperature = c[0] + t * (2.0 * c[1] + t * (3.0 * c[2] + t * (4.0 * c[3]))) + s * (c[5] + t * (2.0 * c[6]))
    return by_temperature, c[4] + t * (c[5] + t * c[6])


@kernel
def _forward(tracers: Array, table: Array, dt_over_volume: Array, damping: float, column: Array, p: Array) -> None:
    plane = np.uint64(column.size)
    for k in range(len(table)):
        c, upper, whole, top = _polynomial(table, k), table[k, 7], table[k, 8], np.uint64(k + 1) * plane
        for m in range(plane):
            n = top + m
            weight = _weight(c, tracers[0, n], tracers[1, n])
            p[n] = column[m] + upper * weight - damping * dt_over_volume[n] * p[n]
            column[m] += whole * weight


@kernel
def _tangent(
    tracers: Array, d: Array, table: Array, dt_over_volume: Array, damping: float, column: Array, p: Array
) -> None:
    plane = np.uint64(column.size)
    for k in range(len(table)):
        c, upper, whole, top = _polynomial(table, k), table[k, 7], table[k, 8], np.uint64(k + 1) * plane
        for m in range(plane):
            n = top + m
            by_temperature, by_salinity = _slopes(c, tracers[0, n], tracers[1, n])
            weight = by_temperature * d[0, n] + by_salinity * d[1, n]
            p[n] = column[m] + upper * weight - damping * dt_over_volume[n] * p[n]
            column[m] += whole * weight


@kernel
def _adjoint(
    tracers: Array, a: Array, table: Array, dt_over_volume: Array, damping: float, column: Array, p: Array
) -> None:
    plane, a_temperature, a_salinity = np.uint64(column.size), a[0], a[1]
    for k in range(len(table) - 1, -1, -1):
        c, upper, whole, top = _polynomial(table, k), table[k, 7], table[k, 8], np.uint64(k + 1) * plane
        for m in range(plane):
            n = top + m
            by_temperature, by_salinity = _slopes(c, tracers[0, n], tracers[1, n])
            weight = dt_over_volume[n] * (upper * p[n] + whole * column[m])
            column[m] += p[n]
            p[n] *= -damping * dt_over_volume[n]
            a_temperature[n] += by_temperature * weight
            a_salinity[n] += by_salinity * weight


@kernel
def _stability(tracers: Array, table: Array, plane: Index, out: Array) -> None:
    for k in range(1, len(table)):
        c, top = _polynomial(table, k), np.uint64(k) * plane
        for n in range(top, top + plane):
            below = _weight(c, tracers[0, n + plane], tracers[1, n + plane])
            out[n] = below - _weight(c, tracers[0, n], tracers[1, n])
