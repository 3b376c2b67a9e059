"""Maps of standard deviations and length scales, from the files that a case names."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from parda.covariance.scales import Scales
from parda.errors import InputError
from parda.formats import units
from parda.formats.gridded.domain import Domain
from parda.formats.gridded.parameters import has_parameter, parameter_units, read_only_field, read_parameter
from parda.parallel.topology import Point
from parda.progress import Progress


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
    field = _field(domain, path, names, "T")
    if field.ndim != 2:
        raise InputError.shared(f"{label}: {path} varies with depth. Give a map without a depth axis.")
    unit = domain.grid.comm.on_root(lambda: parameter_units(path, names))
    with domain.grid.comm.together():
        metres = units.convert(field.astype(float), unit or "km", "length", f"{label}: {path}")
    if domain.grid.comm.any(not ((metres >= 1) | (domain.grid.levels() == 0)).all()):
        raise InputError.shared(f"{label}: {path} must be 1 m or more at every wet point.")
    return metres


def sigma_in_file(
    domain: Domain, where: str, path: Path, names: list[str], point: Point, has_depth: bool
) -> tuple[np.ndarray, str]:
    """The first of `names`, or "sigma", or the only field; and its units. `where` begins any message. Collective."""
    field = _field(domain, path, names := [*names, "sigma"], point)
    if field.ndim > 2 and not has_depth:
        raise InputError.shared(f"{where} varies with depth. Give a map without a depth axis.")
    return field, domain.grid.comm.on_root(lambda: parameter_units(path, names))


def _field(domain: Domain, path: Path, names: list[str], point: Point) -> np.ndarray:
    """The first of `names` in the file, or else its only field. Collective."""
    field = read_parameter(domain, path, names, point)
    return read_only_field(domain, path, point) if field is None else field
