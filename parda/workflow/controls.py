"""The scales and standard deviations that a case's keys and files give, and from them the classic B's controls."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from parda.covariance.blocks import ClassicControl
from parda.covariance.defaults import default_scales
from parda.covariance.rossby import rossby_scales
from parda.covariance.scales import Scales, tropical_lengths
from parda.errors import InputError
from parda.formats import units
from parda.formats.gridded.domain import Domain
from parda.progress import Progress
from parda.settings import covariance as schema
from parda.workflow.error_maps import scales_in_file, sigma_in_file, tell_of_cap
from parda.workflow.inputs import CaseDomain

CONTROLS = {"temperature": ("temperature",), "salinity": ("salinity",), "ssh": ("ssh",), "velocity": ("u", "v")}
_MEASURES: dict[str, units.Quantity] = {
    "temperature": "temperature",
    "salinity": "salinity",
    "ssh": "length",
    "velocity": "speed",
}


def read_controls(
    domain: CaseDomain, settings: schema.CovarianceSettings, variables: Sequence[str], progress: Progress
) -> list[ClassicControl]:
    """The controls of these variables. Collective.

    A control that no observation depends on stays zero, so it is left out; its files are still checked.
    """
    controls = []
    common = _scales(domain, settings, "temperature", progress)
    for key, names in CONTROLS.items():
        keys = getattr(settings, key)
        scales = common
        if keys.lengths_given:
            scales = common if key == "temperature" else _scales(domain, settings, key, progress)
        scales = replace(scales, mixture=keys.mixture or scales.mixture, matern=keys.matern or scales.matern)
        if key == "temperature":
            common = scales
        sigmas = {
            name: keys.sigma
            if isinstance(keys.sigma, float | int | str)
            else read_sigma(domain, key, name, keys.sigma, f"covariance.{key}")
            for name in names
        }
        vertical = keys.vertical_levels if keys.vertical_levels is not None else settings.temperature.vertical_levels
        if names[0] in variables and keys.sigma != 0:
            controls.append(ClassicControl(sigmas, scales, vertical or 0.0))
    return controls


def _scales(domain: CaseDomain, settings: schema.CovarianceSettings, key: str, progress: Progress) -> Scales:
    keys = getattr(settings, key)
    if not keys.lengths_given:
        return default_scales(domain.grid, settings.max_cells)
    return given_scales(domain, keys, key, f"covariance.{key}", settings.max_cells, progress)


def given_scales(
    domain: CaseDomain, keys: schema.Lengths, key: str, label: str, cap: float | None, progress: Progress
) -> Scales:
    """From the one length that the table `label` of the control `key` gives."""
    grid, length = domain.grid, keys.length_km
    if keys.length_cells:
        return Scales.from_cells(grid, keys.length_cells)
    if keys.length_rossby:
        scales = rossby_scales(grid, domain.rossby_radius, keys.length_rossby, cap)
    elif length == "tropical":
        scales = Scales.from_metres(grid, *tropical_lengths(grid.latitude()), cap)
    elif isinstance(length, Path):
        scales = scales_in_file(domain, [key], f"{label}.length_km", length, cap)
    else:
        zonal, meridional = np.broadcast_to(np.asarray(length), 2) * 1e3
        scales = Scales.from_metres(grid, zonal, meridional, cap)
    tell_of_cap(scales, key, progress)
    return scales


def read_sigma(domain: Domain, key: str, name: str, sigma: Path, table: str) -> np.ndarray:
    where, quantity = f"{table}.sigma: {sigma}", domain.grid.variables[name]
    measure = _MEASURES.get(key) or units.Declared(name, "1" if quantity.is_logarithmic else quantity.units)
    names = [form.format(owner) for owner in (name, key) for form in ("{}_sigma", "sigma_{}", "{}")]
    field, unit = sigma_in_file(domain, where, sigma, names, quantity.point, quantity.has_depth)
    with domain.grid.comm.together():
        field = units.convert(field, unit, measure, where, difference=True) if unit else field
    if domain.grid.comm.any((field < 0).any()):
        raise InputError.shared(f"{where} must be 0 or more at every wet point.")
    return field.astype(np.float32)
