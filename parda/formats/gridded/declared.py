"""The background's fields of the variables that a case declares. They may be in any of its NetCDF files."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import netCDF4
import numpy as np

from parda.errors import InputError
from parda.formats.concentrations import factor_between, is_concentration
from parda.formats.gridded.catalogue import Catalogue, Record, one_of_each
from parda.formats.gridded.domain import Domain
from parda.formats.gridded.layered import LayeredReader, Levels, ModelCatalogue
from parda.formats.gridded.placement import place
from parda.formats.gridded.source import Source, gridded_variables
from parda.formats.gridded.staggered import Staggered
from parda.formats.gridded.tiles import read_tile
from parda.formats.known_variables import known, usual_names
from parda.formats.netcdf import find_variable, open_dataset, text_attribute, variable_names
from parda.formats.times import iso_time
from parda.formats.units import Declared, convert
from parda.grid.fields import State
from parda.grid.variables import FIRST_DECLARED, FIRST_DECLARED_AT_SURFACE, VARIABLES, Quantity, Variables
from parda.settings.files import expand
from parda.settings.inputs import DAY, BackgroundSettings
from parda.settings.variables import ICE, DeclaredSettings

_LARGEST = 1e15
_ICE_LIMITS = (-0.05, 1.05)  # advection and packing overshoot a little
_LEAST_CHLOROPHYLL = 0.01  # mg/m³, about what a fluorometer can tell from none

Records = dict[str, list[Record]]  # by variable, one for each of the catalogue's times


def find_declared(
    catalogue: Catalogue, settings: BackgroundSettings, declared: Mapping[str, DeclaredSettings]
) -> Records:
    """Not collective."""
    paths = one_of_each([path for path in expand(settings.files, "background.files") if variable_names(path)])
    return {name: _records(name, keys, paths, catalogue, settings) for name, keys in declared.items()}


def registry_with(declared: Mapping[str, DeclaredSettings], records: Records) -> Variables:
    variables = VARIABLES
    for number, (name, keys) in enumerate(sorted(declared.items())):
        source, has_depth = records[name][0].source, not (keys.surface or name == ICE)
        code = number + (FIRST_DECLARED if has_depth else FIRST_DECLARED_AT_SURFACE)
        if name == ICE:
            quantity = Quantity("T", False, "1", "sea-ice concentration", number=code, bounds=(0.0, 1.0))
        else:
            units, floor = keys.units or source.units, keys.floor or 0.0
            if name == "chlorophyll" and not floor:
                floor = _LEAST_CHLOROPHYLL * (factor_between("mg/m3", units) or 0.0)
            bounds = (0.0 if is_concentration(units) and not keys.logarithm else -np.inf, np.inf)
            description = name.replace("_", " ")
            quantity = Quantity("T", has_depth, units, description, (), code, bounds, floor if keys.logarithm else None)
        variables = variables.plus(name, quantity)
    return variables


def with_declared(domain: Domain, catalogue: Catalogue, state: State, records: Mapping[str, Record]) -> State:
    """The state with these variables too. Collective."""
    values, own = dict(state.values), dict(state.own.values) if state.own else {}
    for name, record in records.items():
        if state.layers and domain.grid.variables[name].has_depth and _is_on_layers(domain, record.source):
            levels = catalogue.levels if isinstance(catalogue, ModelCatalogue) else None
            reader = LayeredReader(domain, levels or Levels())
            own[name] = reader.field(name, record, as_stored=True) * factor_of(domain, name, record.source)
            reader.settle(name, record.source, own[name], state.layers, _limits(domain.grid.variables[name]))
            values[name] = state.layers.to_z(name, own[name])
        else:
            values[name] = _on_z_levels(domain, name, record)
            own[name] = state.layers.to_own(name, values[name]) if state.layers else values[name]
    return dataclasses.replace(state, values=values, own=state.own and dataclasses.replace(state.own, values=own))


def factor_of(domain: Domain, name: str, source: Source) -> float:
    """From the file's units to the analysis's. Collective."""
    with domain.grid.comm.together():
        return float(
            convert(np.ones(1), source.units, Declared(name, domain.grid.variables[name].units), str(source))[0]
        )


def _is_on_layers(domain: Domain, source: Source) -> bool:
    return bool(domain.own and (source.level_count <= domain.own.grid.nz or source.depth is None))


def _limits(quantity: Quantity) -> tuple[float, float]:
    return (1e-37 if quantity.floor == 0 else -_LARGEST), _LARGEST


def _on_z_levels(domain: Domain, name: str, record: Record) -> np.ndarray:
    grid, source, quantity = domain.grid, record.source, domain.grid.variables[name]
    factor, flat = factor_of(domain, name, source), not quantity.has_depth
    with grid.comm.together():
        if not flat and source.level_count == 1 < grid.nz:
            raise InputError(
                f"{source} has no levels. Give it those of the grid, or set variables.{name}.surface = true."
            )
        one = dataclasses.replace(source, level_count=1) if name == ICE else source
        placement = place(one, grid.mesh, domain.is_curvilinear, flat=flat)
    if name != ICE:
        cure = f"A logarithm needs positive values, or variables.{name}.floor." * (quantity.floor == 0)
        with placement.planes(record.position) as read:
            cure = cure or "Correct the value, or check that the file belongs to this grid."
            return read_tile(grid, source, lambda k, rows: read(k, rows) * factor, "T", flat, _limits(quantity), cure)
    with source.planes(record.position) as read:

        def cover(_: int, rows: slice) -> np.ndarray:
            """Over all categories of thickness. Many products leave open water missing."""
            categories = range(source.level_count)
            return factor * placement.arrange(lambda band: np.nansum([read(k, band) for k in categories], axis=0), rows)

        cure = 'Ice is a fraction from 0 to 1, unless its units are "%".'
        return np.clip(read_tile(grid, source, cover, "T", True, _ICE_LIMITS, cure), 0, 1)


def _records(
    name: str, keys: DeclaredSettings, paths: Sequence[Path], catalogue: Catalogue, settings: BackgroundSettings
) -> list[Record]:
    water = catalogue.records["temperature"]
    beside = {record.source.path: record.source for record in water}
    sources = {}
    for path in dict.fromkeys([*(path for path in beside if variable_names(path)), *paths]):
        with open_dataset(path) as dataset:
            if (variable := _search(path, dataset, name, keys)) is not None:
                sources[path] = _like(beside.get(path), variable) or Source.of(path, variable, settings)
    if not sources:
        cure = f"Correct variables.{name}.name" if keys.name else f"Give its name in variables.{name}.name"
        raise InputError(
            f"variables.{name}: no NetCDF file of background.files has a variable {keys.name or name}. "
            f"{cure}, or add its file."
        )
    times = [None] if catalogue.times is None or catalogue.yearly else catalogue.times.tolist()
    return [
        Record(own, record.position)
        if (own := sources.get(record.source.path))
        and np.array_equal(np.asarray(own.times), np.asarray(record.source.times))
        else _nearest(name, list(sources.values()), times[min(n, len(times) - 1)])
        for n, record in enumerate(water)
    ]


def _search(path: Path, dataset: netCDF4.Dataset, name: str, keys: DeclaredSettings) -> netCDF4.Variable | None:
    if keys.name:  # parda's own analysis, which may be the next background, has the case's word
        return find_variable(dataset, keys.name, *[name] * ("parda_format" in dataset.ncattrs()))
    if (usual := find_variable(dataset, *usual_names(name))) is not None and usual.ndim > 1:
        return usual
    pattern = known(name).standard_name
    fields = gridded_variables(dataset) if pattern else []
    found = [each for each in fields if re.fullmatch(pattern, text_attribute(each, "standard_name"))]
    if len(found) > 1:
        raise InputError(
            f"{path}: both {found[0].name} and {found[1].name} could be the {name}. Choose with variables.{name}.name."
        )
    return found[0] if found else None


def _like(temperature: Source | None, variable: netCDF4.Variable) -> Source | None:
    """A model's own reader knows the dimensions and the times of its temperature, which the fields beside it share."""
    if not isinstance(temperature, Staggered):
        return None
    roles = dict(zip(variable.group()[temperature.name].dimensions, temperature.roles, strict=True))
    if not set(variable.dimensions) <= roles.keys():
        return None
    own, units = "".join(map(roles.__getitem__, variable.dimensions)), text_attribute(variable, "units")
    return dataclasses.replace(
        temperature,
        name=variable.name,
        roles=own,
        level_count=temperature.level_count if "z" in own else 1,
        units="" if units.startswith("nondim") else units,
    )


def _nearest(name: str, sources: list[Source], time: int | None) -> Record:
    """Ice and tracers are often written as daily means, in files of their own."""
    records = [
        (when, Record(source, position))
        for source in sources
        for position, when in enumerate([None] if source.times is None else source.times.tolist())
    ]
    if len(records) > 1 and (time is None or any(when is None for when, _ in records)):
        raise InputError(
            f"{sources[0]} is one of {len(records)} records of the {name}, which cannot be matched to the "
            "temperature's without dates. Keep the one that is meant in background.files."
        )
    gap, record = min(((abs(when - time) if when and time else 0, each) for when, each in records), key=lambda x: x[0])
    if time and gap > DAY:
        raise InputError(
            f"{record.source} has no record within a day of the temperature's, at {iso_time(time)}. "
            "Give both the same times."
        )
    return record
