"""Fields of parameters, such as standard deviations and length scales, on the analysis grid."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import netCDF4
import numpy as np

from parda.errors import InputError
from parda.formats.gridded.domain import Domain
from parda.formats.gridded.placement import place
from parda.formats.gridded.source import Source, gridded_variables
from parda.formats.gridded.tiles import read_tile
from parda.formats.netcdf import find_variable, open_dataset, text_attribute
from parda.formats.results.header import require_format
from parda.parallel.topology import Point

_LIMITS = (-1e15, 1e15)


def read_parameter(domain: Domain, path: Path, names: Sequence[str], point: Point = "T") -> np.ndarray | None:
    """The first of `names` in the file as a 2-D or 3-D tile field, 0 on land; None if none is there. Collective.

    Values keep the file's units: see `parameter_units`.
    """

    def find() -> Source | None:
        with open_dataset(path) as dataset:
            require_format(path, dataset, may_be_foreign=True)
            variable = find_variable(dataset, *names)
            return None if variable is None else Source.of(path, variable)

    source = domain.grid.comm.on_root(find)
    return None if source is None else _read(domain, source, point)


def read_only_field(domain: Domain, path: Path, point: Point = "T") -> np.ndarray:
    """As `read_parameter`, for a file with a single gridded variable of any name. Collective."""

    def find() -> Source:
        with open_dataset(path) as dataset:
            return Source.of(path, _only_field(path, dataset))

    return _read(domain, domain.grid.comm.on_root(find), point)


def has_parameter(path: Path, names: Sequence[str]) -> bool:
    """Not collective."""
    with open_dataset(path) as dataset:
        return find_variable(dataset, *names) is not None


def parameter_units(path: Path, names: str | Sequence[str] = ()) -> str:
    """The units of the first of `names` in the file, or else of its only field; "" if it has none. Not collective."""
    with open_dataset(path) as dataset:
        variable = find_variable(dataset, *([names] if isinstance(names, str) else names))
        return text_attribute(_only_field(path, dataset) if variable is None else variable, "units")


def _only_field(path: Path, dataset: netCDF4.Dataset) -> netCDF4.Variable:
    fields = gridded_variables(dataset)
    if len(fields) != 1:
        found = ", ".join(variable.name for variable in fields) or "none"
        raise InputError(f"{path} should hold one gridded variable, but has {found}. Keep just the one that is meant.")
    return fields[0]


def _read(domain: Domain, source: Source, point: Point) -> np.ndarray:
    flat = source.level_count == 1
    with domain.grid.comm.together():
        if source.times is not None and source.times.size > 1:
            raise InputError(f"{source} has {source.times.size} times. Keep the one that is meant.")
        is_on_z = source.depth is not None and source.level_count == domain.grid.nz
        own = domain.own if domain.own and source.level_count == domain.own.grid.nz > 1 and not is_on_z else None
        if own:
            placement = place(replace(source, depth=None), own.grid.mesh, own.is_curvilinear, point)
            placement = replace(placement, levels=np.argsort(own.layout.levels))
        else:
            placement = place(source, domain.grid.mesh, domain.is_curvilinear, point, flat=flat)
    with placement.planes() as read:
        field = read_tile(
            (own or domain).grid, source, read, point, flat, _LIMITS, "Give it a value at every wet point."
        )
    layers = domain.first_layers() if own else None
    return layers.to_z({"U": "u", "V": "v"}.get(point, "temperature"), field) if layers else field
