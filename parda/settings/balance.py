"""Keys for the balance operator."""

from typing import Literal

from parda.settings.base import Positive, Section


class BalanceSettings(Section):
    salinity: bool = True
    """Balance salinity with temperature along the background's T-S curve."""
    slope: Literal["smooth", "local"] = "smooth"
    """∂S/∂T [smoothed and faded](balance.md#salinity) so that columns stay stable, or switched level by level."""
    ssh: Literal["dynamic-height", "elliptic", "none"] = "dynamic-height"
    """Balanced sea level from dynamic height, from the elliptic equation, or not at all."""
    reference_depth_m: Positive = 1500.0
    """The level of no motion, unless sea level is elliptic."""
    velocity: bool = True
    """Balance currents with pressure."""
