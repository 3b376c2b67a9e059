"""The default components of B, in physical units. docs/covariances.md gives the reasons for each number."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from parda.covariance.components import Component, Pattern
from parda.covariance.scales import Scales
from parda.grid.geometry import Grid
from parda.grid.smoothing import smooth


class Prior(NamedTuple):
    """One scale's standard deviation against its variable's pattern, and its length in the stretched depth."""

    tracers: float
    sea_level: float
    vertical: float
    pattern: Pattern


PRIORS = {
    "eddy": Prior(0.6, 0.5, 0.6, "sharp"),
    "broad": Prior(0.55, 0.7, 0.75, "smoothed"),
    "basin": Prior(0.3, 0.7, 0.65, "flat"),
}

# Added in squares. Eddies shrink more slowly than the Rossby radius does (Stammer 1997). On the equator the sum is as
# wide as a Kelvin wave: currents go as 1/L² there, and a narrower error would be balanced by jets of metres a second.
_EDDY_METRES, _EDDY_RADII = 32e3, 1.3
_LEAST_CELLS = 0.7
_BROAD_IN_EDDIES, _BROADEST_METRES = 4.5, 600e3
_BASIN_METRES, _BASIN_MIXTURE = 3600e3, ((1.0, 0.3), (0.2, 0.7))
_EQUATORIAL_STRETCH, _EQUATORIAL_DEGREES = 2.5, 12.0
_SMOOTHING_PASSES = 8


def ocean_scales(grid: Grid, rossby_radius: np.ndarray, max_cells: float) -> dict[str, Scales]:
    """By the names of `PRIORS`. Collective."""
    eddy = np.hypot(_EDDY_METRES, _EDDY_RADII * rossby_radius)
    smooth(grid, eddy, _SMOOTHING_PASSES)
    broad = 1 / np.hypot(1 / (_BROAD_IN_EDDIES * eddy), 1 / _BROADEST_METRES)
    stretch = 1 + (_EQUATORIAL_STRETCH - 1) * np.exp(-((grid.latitude() / _EQUATORIAL_DEGREES) ** 2))

    def resolved(scales: Scales, cells: float) -> Scales:
        return replace(scales, x=np.maximum(scales.x, cells * grid.dx()), y=np.maximum(scales.y, cells * grid.dy()))

    found = {
        "eddy": resolved(Scales.from_metres(grid, eddy * stretch, eddy, max_cells), min(_LEAST_CELLS, max_cells)),
        "broad": resolved(Scales.from_metres(grid, broad * stretch, broad, max_cells), min(1.0, max_cells)),
        "basin": replace(Scales.from_metres(grid, _BASIN_METRES, _BASIN_METRES, max_cells), mixture=_BASIN_MIXTURE),
    }
    return {name: replace(scales, is_nominal=True) for name, scales in found.items()}


def coupled(components: Sequence[Component]) -> list[Component]:
    """Let default errors of one tracer bring the other's with them, where that alters nothing that a case gives.

    Stirring makes salinity errors that temperature compensates. A displacement moves both. And a basin's error of
    temperature comes from no motion at all, so it takes back the salinity that the balance gives it.
    """
    by_name, result = {each.name: each for each in components}, {}
    for scale, prior in PRIORS.items():
        heat, salt = by_name.get(f"temperature_{scale}"), by_name.get(f"salinity_{scale}")
        if heat and salt and heat.is_adaptive and salt.is_adaptive and _is_alike(heat, salt):
            if prior.pattern == "flat":
                result[heat.name] = replace(heat, variables=("temperature", "salinity"))
            else:
                result[salt.name] = replace(salt, variables=("salinity", "temperature"))
    if "displacement" in by_name and "salinity_eddy" in result:
        result["displacement"] = replace(by_name["displacement"], variables=("temperature", "salinity"))
    return list((by_name | result).values())


def _is_alike(a: Component, b: Component) -> bool:
    return a.scales is b.scales and (a.vertical, a.by_depth) == (b.vertical, b.by_depth)
