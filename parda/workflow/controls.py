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
from parda.formats.gridded.parameters import has_parameter, parameter_units, read_only_field, read_parameter
from parda.grid.variables import VARIABLES
from parda.parallel.topology import Point
from parda.progress import Progress
from parda.settings import covariance as schema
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


def tell_of_cap(scales: Scales, name: str, progress: Progress) -> None:
    if scales.capped_share:
        tell = progress.warn if scales.capped_share > 0.25 else progress.note
        tell(f"covariance.max_cells shortens the {name} scale in {scales.capped_share:.1%} of the sea's columns.")


def scales_in_file(domain: Domain, owners: Sequence[str], label: str, path: Path, cap: float | None) -> Scales:
    """From maps whose names may begin with one of `owners`. `label` is the key, for messages. Collective."""
    prefixes = [*(f"{owner}_" for owner in owners), ""]

    def spellings(*ways: str) -> list[str]:
        return [f"{prefix}{way}length{unit}" for prefix in prefixes for way in ways for unit in ("_km", "")]

    if domain.grid.comm.on_root(lambda: has_parameter(path, spellings("x_"))):
        x, y = (_length_map(domain, label, path, spellings(way)) for way in ("x_", "y_"))
        return Scales.along_axes(domain.grid, x, y, cap)
    zonal, meridional = (_length_map(domain, label, path, spellings(way, "")) for way in ("zonal_", "meridional_"))
    return Scales.from_metres(domain.grid, zonal, meridional, cap)


def _length_map(domain: Domain, label: str, path: Path, names: list[str]) -> np.ndarray:
    field = parameter_field(domain, path, names, "T")
    if field.ndim != 2:
        raise InputError.shared(f"{label}: {path} varies with depth. Give a map without a depth axis.")
    unit = domain.grid.comm.on_root(lambda: parameter_units(path, names))
    with domain.grid.comm.together():
        metres = units.convert(field.astype(float), unit or "km", "length", f"{label}: {path}")
    _require(
        domain, (metres >= 1) | (domain.grid.levels() == 0), f"{label}: {path} must be 1 m or more at every wet point."
    )
    return metres


def read_sigma(domain: Domain, key: str, name: str, sigma: Path, table: str) -> np.ndarray:
    label, quantity = f"{table}.sigma", VARIABLES[name]
    names = [form.format(owner) for owner in (name, key) for form in ("{}_sigma", "sigma_{}", "{}")]
    names.append("sigma")
    field = parameter_field(domain, sigma, names, quantity.point)
    if unit := domain.grid.comm.on_root(lambda: parameter_units(sigma, names)):
        with domain.grid.comm.together():
            field = units.convert(field, unit, _MEASURES[key], f"{label}: {sigma}", difference=True)
    if field.ndim > 2 and not quantity.has_depth:
        raise InputError.shared(f"{label}: {sigma} varies with depth. Give a map without a depth axis.")
    _require(
        domain, (field >= 0) | ~quantity.mask(domain.grid), f"{label}: {sigma} must be 0 or more at every wet point."
    )
    return field.astype(np.float32)


def parameter_field(domain: Domain, path: Path, names: list[str], point: Point) -> np.ndarray:
    """The first of `names` in the file, or else its only field. Collective."""
    field = read_parameter(domain, path, names, point)
    return read_only_field(domain, path, point) if field is None else field


def _require(domain: Domain, holds: np.ndarray, message: str) -> None:
    if domain.grid.comm.any(not holds.all()):
        raise InputError.shared(message)
