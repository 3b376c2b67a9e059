"""CF files whose levels differ by column: by a parametric coordinate, or by a depth for each cell, as parda's own."""

import dataclasses
import functools
import re
from pathlib import Path

import netCDF4
import numpy as np

from parda.errors import InputError
from parda.formats.gridded.axes import sorted_axes
from parda.formats.gridded.catalogue import Record, read_catalogue
from parda.formats.gridded.formulas import FORMULAS, Formula
from parda.formats.gridded.land import CELL_DEPTH, CELL_THICKNESS, FLOOR, is_filler
from parda.formats.gridded.layered import CENTRES, THICKNESS, Levels, ModelCatalogue
from parda.formats.gridded.layout import FileLayout, select
from parda.formats.gridded.source import Source
from parda.formats.models.layered import Holding, LayeredModel, as_layered, counted_levels, find_fields
from parda.formats.models.nemo.edges import find_edges
from parda.formats.models.nemo.mesh import ANGLE
from parda.formats.netcdf import describe, find_variable, open_dataset, read_values, text_attribute, variable_names
from parda.formats.units import convert
from parda.grid.curvilinear import POINTS, curvilinear_mesh
from parda.grid.lonlat import lonlat_mesh
from parda.grid.mesh import Mesh
from parda.grid.variables import VELOCITY
from parda.parallel.communicator import Communicator
from parda.parallel.node_memory import once_per_node
from parda.settings.files import expand
from parda.settings.inputs import BackgroundSettings

_HEIGHTS = ("depth", "altitude", "height", "height_above_mean_sea_level")


class Parametric(LayeredModel):
    name = "CF with layers"

    def has_grid(self, path: Path, is_grid_file: bool) -> bool:
        return self.has_state(path)

    def has_state(self, path: Path) -> bool:
        if not (names := variable_names(path)):
            return False
        with open_dataset(path) as dataset:
            fields = [variable for variable in dataset.variables.values() if variable.ndim >= 3]
            return CELL_DEPTH in names or any(_coordinate(each) is not None for each in fields)

    def holding(self, path: Path, settings: BackgroundSettings) -> Holding:
        with open_dataset(path) as dataset:
            fields = find_fields(path, dataset, settings, {THICKNESS: [CELL_THICKNESS], CENTRES: [CELL_DEPTH]})
            deep = next((variable for key, variable in fields.items() if key != "ssh"), None)
            coordinate, levels = None if deep is None else _coordinate(deep), None
            if coordinate is not None and coordinate.ndim == 1:
                formula = _formula(coordinate)
                depths = formula.depths(np.full((1, 1), 1e4), np.zeros((1, 1))).ravel()
                levels = Levels(bool(depths[0] > depths[-1]), formula)
                if (eta := _terms(coordinate).get("eta")) is not None and "ssh" not in settings.names:
                    fields["ssh"] = eta
            elif coordinate is not None:
                fields[CENTRES] = coordinate
            sources = {key: Source.of(path, variable, settings) for key, variable in fields.items()}
        if CENTRES in sources:
            with sources[CENTRES].planes() as read:
                first, last = (np.nansum(np.abs(read(k))) for k in (0, sources[CENTRES].level_count - 1))
                order = _file_attribute(path, "level_order")
            levels = Levels(order == "floor first" if order else bool(first > last))
        if "temperature" in sources and sources["temperature"].axes is None:
            # On a curvilinear grid, only parda's own mark says where a current lies and which way it points.
            sources = {key: source for key, source in sources.items() if key not in VELOCITY or source.on_face}
        times = next((source.times for source in sources.values() if source.times is not None), np.zeros(1))
        return Holding(sources, levels, times)

    def read_grid(
        self, comm: Communicator, grid_file: Path | None, settings: BackgroundSettings, notes: list[str]
    ) -> tuple[Mesh, FileLayout]:
        catalogue = self.catalogue(comm, settings.model_copy(update={"files": [grid_file]}) if grid_file else settings)
        first, levels = {key: records[0] for key, records in catalogue.records.items()}, catalogue.levels
        return once_per_node(comm, lambda: _read_mesh(first, levels or Levels()))


def catalogue_on_grid(model: LayeredModel, comm: Communicator, settings: BackgroundSettings) -> ModelCatalogue:
    """Of the background on a model's grid, which may also be one of parda's own results. Collective."""
    first = comm.on_root(lambda: expand(settings.files, "background.files")[0])
    for reader in (model, Parametric()):
        if comm.on_root(functools.partial(reader.has_state, first)):
            return reader.catalogue(comm, settings)
    return ModelCatalogue(**vars(read_catalogue(comm, settings)), levels=None)


def _file_attribute(path: Path, name: str) -> str:
    with open_dataset(path) as dataset:
        return text_attribute(dataset, name)


def _coordinate(field: netCDF4.Variable) -> netCDF4.Variable | None:
    """A field's parametric vertical coordinate, or else its three-dimensional one."""
    variables = field.group().variables
    related = [
        variables[n] for n in (*field.dimensions, *text_attribute(field, "coordinates").split()) if n in variables
    ]
    names = [text_attribute(variable, "standard_name").lower() for variable in related]
    pairs = list(zip(related, names, strict=True))
    deep = (variable for variable, name in pairs if variable.ndim >= 3 and name in _HEIGHTS)
    return next((variable for variable, name in pairs if variable.ndim == 1 and name in FORMULAS), next(deep, None))


def _terms(coordinate: netCDF4.Variable) -> dict[str, netCDF4.Variable]:
    """Those that the file has."""
    pairs = re.findall(r"(\w+)\s*:\s*(\S+)", text_attribute(coordinate, "formula_terms"))
    found = {term.lower(): find_variable(coordinate.group(), name) for term, name in pairs}
    return {term: variable for term, variable in found.items() if variable is not None}


def _formula(coordinate: netCDF4.Variable) -> Formula:
    name, given = text_attribute(coordinate, "standard_name").lower(), _terms(coordinate)
    needed = FORMULAS[name][1]
    if lacking := [term for term in (*needed, "depth") if term not in given]:
        raise InputError(
            f"{describe(coordinate)} is an {name}, but the file lacks its term {lacking[0]}. "
            "Keep all variables that its formula_terms name."
        )
    terms: dict[str, np.ndarray | float] = {}
    for term in given.keys() & {*needed, "nsigma"}:
        values = read_values(given[term], valid_range=False).ravel()
        if values.size not in (1, coordinate.size):
            raise InputError(f"{describe(given[term])} should be a number, or have one for each level. Correct it.")
        terms[term] = values if values.size > 1 else float(values[0])
    return Formula(name, terms)


def _read_mesh(first: dict[str, Record], levels: Levels) -> tuple[Mesh, FileLayout]:
    source, record = first["temperature"]
    order = np.arange(source.level_count)[:: -1 if levels.floor_first else 1]
    floor = _floor(first, order)
    with source.planes(record) as read, first["salinity"].source.planes(first["salinity"].position) as read_salinity:
        temperature, salinity = read(order[0]), read_salinity(order[0])
    wet = (floor > 0) & (floor < 12_000) & ~(is_filler(temperature) | (temperature == 0) & (salinity == 0))
    if not wet.any():
        raise InputError(f"{source} has no water at its top level. Use a file with ocean values in it.")
    if source.axes:
        x, y = sorted_axes(source)
        counts, depth, faces = counted_levels(select(wet, y.order, x.order), order.size)
        mesh = lonlat_mesh(
            x.centres, y.centres, depth, counts, longitude_faces=x.faces, latitude_faces=y.faces, faces=faces
        )
        if not _file_attribute(source.path, "NFtype"):  # parda's mark of a grid that is matched by its indices
            layout = FileLayout(mesh.topology, y.places, x.places, order, source.axes[0].values, is_layered=True)
            return as_layered(mesh, select(floor, y.order, x.order)), layout
    if (positions := source.positions()) is None or not np.isfinite(positions[0] + positions[1])[wet].all():
        raise InputError(f"{source} lacks longitudes and latitudes. Add them, or set grid.file to the model's grid.")
    longitude, latitude = np.nan_to_num(positions)
    with open_dataset(source.path) as dataset:
        edges = find_edges(source.path, dataset, longitude, latitude, wet)
        names = {ANGLE, *(f"e{axis}{point.lower()}" for axis in "12" for point in POINTS)} & dataset.variables.keys()
        stored = {name: edges.strip(read_values(dataset[name]).reshape(wet.shape)) for name in names}
    places = {"T": (edges.strip(longitude), edges.strip(latitude))}
    mesh = curvilinear_mesh(edges.topology, places, *counted_levels(edges.strip(wet), order.size), stored)
    if ANGLE in stored:
        mesh = dataclasses.replace(mesh, angle=stored[ANGLE].astype(np.float32))
    layout = edges.layout(mesh)
    return as_layered(mesh, edges.strip(floor)), dataclasses.replace(layout, levels=order, is_layered=True)


def _floor(first: dict[str, Record], order: np.ndarray) -> np.ndarray:
    """As the file states it, or else half a cell below the last centre."""
    source = first["temperature"].source
    with open_dataset(source.path) as dataset:
        coordinate, variables = _coordinate(dataset[source.name]), dataset.variables.values()
        stated = (each for each in variables if "sea_floor_depth" in text_attribute(each, "standard_name"))
        candidates = [
            None if coordinate is None else _terms(coordinate).get("depth"),
            dataset.variables.get(FLOOR),
            *stated,
        ]
        found = next((Source.of(source.path, variable) for variable in candidates if variable is not None), None)
    if found is not None and found.shape == source.shape:
        with found.planes() as read:
            return convert(read(0).astype(float), found.units or "m", "length", str(found))
    if CENTRES not in first:
        raise InputError(f"{source} has no depth of the sea floor on its own points. Add one.")
    centres, record = first[CENTRES]
    last, before = np.zeros((2, *source.shape))
    with centres.planes(record) as read:
        for plane in (np.abs(read(k)) for k in order):
            last, before = np.where(np.isnan(plane), [last, before], [plane, last])
    return convert(last + (last - before) / 2, centres.units or "m", "length", str(centres))
