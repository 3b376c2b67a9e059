"""Case keys that several papers share. They are dotted, so that `|` replaces them one by one."""

from typing import Any

from parda.settings.classic import CLASSIC

# A twin has no gross errors to screen.
UNSCREENED: dict[str, Any] = {"screening.background_check": False, "screening.superob": False} | {
    key: off for key, off in CLASSIC.items() if key.startswith("screening.")
}
NO_UNBALANCED_PARTS: dict[str, Any] = {f"covariance.{name}.sigma": 0 for name in ("salinity", "ssh", "velocity")}
NO_BALANCE: dict[str, Any] = {"balance.salinity": False, "balance.ssh": "none", "balance.velocity": False}
# Weaver et al. (2005).
WHOLE_BALANCE: dict[str, Any] = {
    "balance.salinity": True,
    "balance.smoothing_km": [630, 160],  # the square root of its correlations on the equator, 8° by 2°
    "balance.ssh": "dynamic-height",
    "balance.reference_depth_m": 1500,
    "balance.velocity": True,
}


def shapiro_filter(resolution: float) -> dict[str, Any]:
    """Ricci et al. smooth the T-S slope by 1-2-1, which spreads over 0.7 of the Pacific grid's equatorial cells."""
    return {"balance.smoothing_km": [78 * resolution, 39 * resolution]}


def tropical_covariance(sigma: str, vertical_levels: float) -> dict[str, Any]:
    """Temperature's, with the length scales of Ricci et al. (2005)."""
    keys = {"sigma": sigma, "length_km": "tropical", "vertical_levels": vertical_levels}
    return {f"covariance.temperature.{key}": value for key, value in keys.items()}
