"""Seawater by TEOS-10, through gsw. Temperatures are in °C, depths in metres down, pressures in dbar.

Where no longitude is at hand, Reference Salinity stands in for Absolute Salinity. They differ by under
0.03 g/kg in the open ocean, which moves a converted temperature by under a thousandth of a degree.
"""

from collections.abc import Iterator

import gsw
import numpy as np

from parda.grid.fields import SalinityKind, State, TemperatureKind
from parda.grid.geometry import Grid

REFERENCE_DENSITY = 1026.0  # kg/m³, as in NEMO
# Grams per kilogram in one unit of each kind of salinity.
GRAMS_PER_UNIT: dict[SalinityKind, float] = {"practical": 35.16504 / 35, "absolute": 1.0}

Values = np.ndarray | float


def pressure(depth: Values, latitude: Values) -> np.ndarray:
    """Sea pressure; 0 at and above the surface."""
    return gsw.p_from_z(-np.maximum(depth, 0.0), latitude)


def convert_temperature(
    value: Values,
    from_kind: TemperatureKind,
    to_kind: TemperatureKind,
    salinity: Values,
    salinity_kind: SalinityKind,
    depth: Values,
    latitude: Values,
) -> np.ndarray:
    """The same water's temperature of another kind."""
    if from_kind == to_kind:
        return np.asarray(value, float)
    absolute = absolute_salinity(salinity, salinity_kind)
    p = pressure(depth, latitude) if "in-situ" in (from_kind, to_kind) else 0.0
    return _from_conservative(conservative_temperature(value, from_kind, absolute, p), to_kind, absolute, p)


def convert_salinity(
    value: Values, from_kind: SalinityKind, to_kind: SalinityKind, depth: Values, longitude: Values, latitude: Values
) -> np.ndarray:
    """The same water's salinity of another kind, with TEOS-10's atlas of composition where that reaches."""
    if from_kind == to_kind:
        return np.asarray(value, float)
    convert = gsw.SA_from_SP if to_kind == "absolute" else gsw.SP_from_SA
    with np.errstate(invalid="ignore"):
        result = convert(value, pressure(depth, latitude), np.mod(longitude, 360.0), latitude)
    return np.where(
        np.isfinite(result), result, np.multiply(value, GRAMS_PER_UNIT[from_kind] / GRAMS_PER_UNIT[to_kind])
    )


def absolute_salinity(value: Values, kind: SalinityKind) -> np.ndarray:
    """g/kg without the atlas, and never negative."""
    return np.maximum(value, 0.0, dtype=float) * GRAMS_PER_UNIT[kind]


def conservative_temperature(value: Values, kind: TemperatureKind, absolute: Values, p: Values) -> np.ndarray:
    if kind == "conservative":
        return np.asarray(value, float)
    return gsw.CT_from_pt(absolute, value) if kind == "potential" else gsw.CT_from_t(absolute, value, p)


def potential_density(
    temperature: Values, kind: TemperatureKind, salinity: Values, salinity_kind: SalinityKind, p: Values, at: Values = 0
) -> np.ndarray:
    """kg/m³ of water that lies at pressure `p`, once moved to the pressure `at`."""
    absolute = absolute_salinity(salinity, salinity_kind)
    return gsw.rho(absolute, conservative_temperature(temperature, kind, absolute, p), at)


def freezing_point(kind: TemperatureKind, salinity: Values, salinity_kind: SalinityKind, p: Values) -> np.ndarray:
    """The temperature, of this kind, at which air-saturated water freezes."""
    absolute = absolute_salinity(salinity, salinity_kind)
    return _from_conservative(gsw.CT_freezing_poly(absolute, p, 1.0), kind, absolute, p)


def level_pressures(grid: Grid) -> np.ndarray:
    """(nz,) pressures for the equation of state. Gravity is that of 45°, within 0.3% of any latitude's."""
    return pressure(grid.depth, 45.0)


def expansion_coefficients(state: State) -> tuple[np.ndarray, np.ndarray]:
    """α = -(1/ρ0) ∂ρ/∂T and β = (1/ρ0) ∂ρ/∂S for the state's own kinds of T and S: float32, 0 on land."""
    alpha, beta = np.zeros(state.grid.shape, np.float32), np.zeros(state.grid.shape, np.float32)
    pressures = level_pressures(state.grid)
    for k, wet in _wet_planes(state.grid):
        absolute = absolute_salinity(state["salinity"][k][wet], state.salinity_kind)
        temperature = state["temperature"][k][wet].astype(float)
        by_temperature, by_salinity = _density_slopes(temperature, state.temperature_kind, absolute, pressures[k])
        alpha[k][wet] = by_temperature * (-1 / REFERENCE_DENSITY)
        beta[k][wet] = by_salinity * (GRAMS_PER_UNIT[state.salinity_kind] / REFERENCE_DENSITY)
    return alpha, beta


def _wet_planes(grid: Grid) -> Iterator[tuple[int, np.ndarray]]:
    levels = grid.levels()
    return ((k, k < levels) for k in range(levels.max()))


def _density_slopes(
    temperature: np.ndarray, kind: TemperatureKind, absolute: np.ndarray, p: float
) -> tuple[np.ndarray, np.ndarray]:
    """∂ρ/∂T and ∂ρ/∂S_A, each with the other held."""
    if kind == "in-situ":
        # Differences of the Gibbs function's density cost half of what gsw's exact derivatives do.
        step = 1e-3
        density = gsw.rho_t_exact(absolute, temperature, p)
        warmer, saltier = (
            gsw.rho_t_exact(absolute, temperature + step, p),
            gsw.rho_t_exact(absolute + step, temperature, p),
        )
        return (warmer - density) / step, (saltier - density) / step
    conservative = conservative_temperature(temperature, kind, absolute, p)
    by_salinity, by_conservative, _ = gsw.rho_first_derivatives(absolute, conservative, p)
    if kind == "conservative":
        return by_conservative, by_salinity
    step = 1e-3
    warmer, saltier = gsw.CT_from_pt(absolute, temperature + step), gsw.CT_from_pt(absolute + step, temperature)
    by_conservative /= step
    return by_conservative * (warmer - conservative), by_salinity + by_conservative * (saltier - conservative)


def _from_conservative(value: np.ndarray, kind: TemperatureKind, absolute: Values, p: Values) -> np.ndarray:
    if kind == "conservative":
        return value
    return gsw.pt_from_CT(absolute, value) if kind == "potential" else gsw.t_from_CT(absolute, value, p)
