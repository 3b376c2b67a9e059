"""Keys for the balance operator."""

from typing import Annotated, Literal

from pydantic import Field

from parda.settings.base import NonNegative, Positive, Section
from parda.settings.covariance import one_of

_Kilometres = Annotated[NonNegative, Field(le=20_000)]
Smoothing = Annotated[
    _Kilometres | tuple[_Kilometres, _Kilometres], one_of("a length from 0 to 20000 km, or [along x, along y]")
]


class BalanceSettings(Section):
    salinity: bool = True
    """Balance salinity with temperature along the background's T-S curve."""
    slope: Literal["smooth", "local"] = "smooth"
    """∂S/∂T [smoothed and faded](balance.md#salinity) so that columns stay stable, or switched level by level."""
    smoothing_km: Smoothing | None = None
    """Smooth ∂S/∂T by exp(-r²/2L²), with L at most ten cells: a number or `[x, y]`. Default: three cells."""
    ssh: Literal["dynamic-height", "elliptic", "none"] = "dynamic-height"
    """Balanced sea level from dynamic height, from the elliptic equation, or not at all."""
    reference_depth_m: Positive = 1500.0
    """The level of no motion, unless sea level is elliptic."""
    velocity: bool = True
    """Balance currents with pressure."""
