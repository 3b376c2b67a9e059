"""MOM6's states: restarts, and history on its own layers or on z levels."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path

import netCDF4
import numpy as np

from parda.errors import InputError
from parda.formats.gridded.axes import sorted_depths
from parda.formats.gridded.background import read_states
from parda.formats.gridded.catalogue import Catalogue, read_catalogue
from parda.formats.gridded.domain import Domain
from parda.formats.gridded.land import is_land, with_floor
from parda.formats.gridded.layered import BOUSSINESQ_DENSITY, THICKNESS, Levels, ModelCatalogue, is_mass
from parda.formats.gridded.layout import FileLayout
from parda.formats.gridded.staggered import Staggered
from parda.formats.models.cf import CF
from parda.formats.models.interface import Correction, not_a_restart
from parda.formats.models.layered import Holding, LayeredModel, as_layered, counted_levels, find_fields, staggered
from parda.formats.models.mom6.grid import read_horizontal
from parda.formats.models.mom6.increments import write_increments
from parda.formats.models.mom6.restart import (
    add_with_checksum,
    calendar_beside,
    clock_file,
    continuations,
    correct_restart,
)
from parda.formats.models.parametric import catalogue_on_grid
from parda.formats.netcdf import (
    describe,
    dimension_names,
    open_dataset,
    pieces_of,
    read_values,
    text_attribute,
    variable_names,
)
from parda.formats.times import decode_times, is_time_units, read_times, unit_seconds
from parda.formats.units import conversion
from parda.grid.curvilinear import curvilinear_mesh
from parda.grid.lonlat import depth_faces
from parda.grid.mesh import Mesh
from parda.grid.trajectory import Trajectory
from parda.parallel.communicator import Communicator
from parda.parallel.node_memory import once_per_node
from parda.settings.inputs import BackgroundSettings

INCREMENTS = "mom6_increments.nc"
_NAMES = {"ssh": ["sfc", "ave_ssh"], THICKNESS: ["h", "thkcello", "ho"]}
_COLUMNS, _ROWS = ("xh", "lonh", "xaxis_1"), ("yh", "lath", "yaxis_1")
_LAYERS = ("zl", "layer", "zaxis_1")
_VANISHED = 0.011  # m; MIN_THICKNESS is 1e-3 unless it is set
_TRIPOLAR_FROM = 60.0  # degrees north
_ASK_FOR_GRID = "Set grid.file to ocean_geometry.nc, ocean_static.nc or ocean_hgrid.nc."


class Mom6(LayeredModel):
    name = "MOM6"
    increment_files = (INCREMENTS,)

    def has_grid(self, path: Path, is_grid_file: bool) -> bool:
        return self.has_state(path) or ({"nxp", "nyp"} <= dimension_names(path) and {"x", "y"} <= variable_names(path))

    def has_state(self, path: Path) -> bool:
        dimensions = dimension_names(path)
        is_unnamed = "xaxis_1" in dimensions and {"temp", "salt", "h"} <= variable_names(path)
        return is_unnamed or bool(dimensions & {"xh", "lonh"} and dimensions & {"yh", "lath", "yq", "latq"})

    def holding(self, path: Path, settings: BackgroundSettings) -> Holding:
        with open_dataset(path) as dataset:
            fields = find_fields(path, dataset, settings, _NAMES)
            if not fields:
                return Holding({}, None, np.zeros(1))
            first = next((each for key, each in fields.items() if key not in ("u", "v")), None)
            cells = _cells(path, dataset, fields) if first is None else first.shape[-2:]
            clock, times, is_restart = _times(path, next(iter(fields.values())), settings)
            sources = {key: staggered(path, key, variable, cells, _role, times) for key, variable in fields.items()}
            deep = [each.name for each in fields["temperature"].get_dims()[:-2]] if "temperature" in fields else []
        depth = sources["temperature"].depth if deep else None
        on_z = depth is not None and conversion(depth.units, "length") and not {*map(str.lower, deep)} & {*_LAYERS}
        return Holding(dict(sources), None if on_z or not deep else Levels(vanished=_VANISHED), clock, is_restart)

    def catalogue(self, comm: Communicator, settings: BackgroundSettings) -> ModelCatalogue:
        catalogue = super().catalogue(comm, settings)
        source = catalogue.records["temperature"][0].source
        if catalogue.levels and THICKNESS not in catalogue.records:
            raise InputError.shared(
                f"{source} is on MOM6's layers, whose axis is only nominal, and there is no h or thkcello. "
                "Add the file that has their thicknesses to background.files, or use history on z levels."
            )
        if catalogue.times is None and catalogue.levels:
            note = f"{source.path} is undated without an ocean_solo.res beside it. Set background.calendar."
            return dataclasses.replace(catalogue, notes=(*catalogue.notes, note))
        return catalogue

    def read_grid(
        self, comm: Communicator, grid_file: Path | None, settings: BackgroundSettings, notes: list[str]
    ) -> tuple[Mesh, FileLayout]:
        catalogue = catalogue_on_grid(self, comm, settings)
        source = catalogue.records["temperature"][0].source
        path = grid_file or source.path
        has_positions = comm.on_root(lambda: bool(variable_names(path) & {"geolon", "x"}))
        in_pieces = comm.on_root(lambda: len(pieces_of(source.path)) > 1)
        if has_positions or catalogue.levels or in_pieces:
            return once_per_node(comm, lambda: _read_mesh(path, catalogue))
        mesh, layout = CF().read_grid(comm, grid_file, settings, notes)
        if mesh.topology.periodic and mesh.latitude.max() > _TRIPOLAR_FROM:
            raise InputError.shared(
                f"{path} may be on a tripolar grid, where its axes are only nominal. {_ASK_FOR_GRID}"
            )
        notes.append(f"The axes of {path} are taken as true, which on a rotated grid they are not. {_ASK_FOR_GRID}")
        return mesh, layout

    def read_states(self, domain: Domain, settings: BackgroundSettings) -> Trajectory:
        comm = domain.grid.comm
        if (domain.model == self.name and domain.is_curvilinear) or self.catalogue(comm, settings).levels:
            return super().read_states(domain, settings)
        return read_states(domain, read_catalogue(comm, settings), settings)  # by the file's own axes

    def write_increments(self, folder: Path, correction: Correction) -> None:
        if correction.domain.is_curvilinear:
            write_increments(folder / INCREMENTS, correction)

    def restart_files(self, catalogue: Catalogue, index: int) -> list[Path]:
        path = catalogue.records["temperature"][index].source.path
        needed = [catalogue.records.get(key) for key in ("temperature", "salinity", "u", "v", THICKNESS)]
        with open_dataset(path) as dataset:
            time = dataset.variables.get("Time")
            is_restart = time is not None and not is_time_units(text_attribute(time, "units"))
        if not is_restart or not all(needed):
            raise not_a_restart(path, "MOM6, with Temp, Salt, h, u and v")
        paths = dict.fromkeys(records[index].source.path for records in catalogue.records.values())
        own = [piece.path for each in paths for piece in pieces_of(each)]
        others = [each for each in continuations(path) if each.name.endswith(".nc") == path.name.endswith(".nc")]
        if strays := [each for each in own if each not in others and each.parent != path.parent]:
            raise not_a_restart(strays[0], f"the same run as {path}")
        return own + others + [each for each in [clock_file(path)] if each]

    def correct_restart(self, copies: dict[Path, Path], correction: Correction) -> None:
        correct_restart(copies, correction)

    def add_to_restart(
        self, copies: dict[Path, Path], correction: Correction, source: Staggered, record: int, change: np.ndarray
    ) -> None:
        add_with_checksum(correction, copies, source, record, change, "T")


def _role(dimension: netCDF4.Dimension) -> str:
    return "t" if dimension.isunlimited() or "time" in dimension.name.lower() else "z"


def _cells(path: Path, dataset: netCDF4.Dataset, fields: dict[str, netCDF4.Variable]) -> tuple[int, int]:
    """The tracers' shape, for a file with only currents."""
    spans = pieces_of(path)[0].spans
    sizes = {
        name.lower(): spans[name].whole if name in spans else len(each) for name, each in dataset.dimensions.items()
    }
    rows, columns = (next((sizes[name] for name in names if name in sizes), None) for names in (_ROWS, _COLUMNS))
    if rows is None or columns is None:
        raise InputError(f"{describe(next(iter(fields.values())))} is alone in its file. Write u and v to one file.")
    return rows, columns


def _times(
    path: Path, field: netCDF4.Variable, settings: BackgroundSettings
) -> tuple[np.ndarray, np.ndarray | None, bool]:
    """The records' own times, their dates, and whether this is a restart, which counts days from the year 1."""
    axis = next((each for each in field.get_dims()[:-2] if _role(each) == "t"), None)
    time = None if axis is None else field.group().variables.get(axis.name)
    if axis is None or time is None:
        return np.arange(1 if axis is None else len(axis)), None, False
    clock, units = read_values(time, valid_range=False), text_attribute(time, "units")
    if np.isnan(clock).any():
        raise InputError(f"{describe(time)} has missing values. Give every record a time.")
    if is_time_units(units):
        return clock, read_times(time, calendar=settings.calendar), False
    calendar = settings.calendar or calendar_beside(path)
    if calendar is None or not unit_seconds(units):
        return clock, None, True
    return clock, decode_times(clock, f"{units} since 0001-01-01", calendar, describe(time)), True


def _read_mesh(path: Path, catalogue: ModelCatalogue) -> tuple[Mesh, FileLayout]:
    horizontal, first = read_horizontal(path), {key: each[0] for key, each in catalogue.records.items()}
    source, shape = first["temperature"].source, horizontal.positions["T"][0].shape
    if source.shape != shape:
        raise InputError(
            f"{source} has {source.shape[1]} x {source.shape[0]} points, but the grid of {path} has "
            f"{shape[1]} x {shape[0]}. Name the grid of the run that wrote it."
        )
    wet, floor = horizontal.wet, horizontal.floor
    if catalogue.levels:
        if wet is None or floor is None:
            levels, total = _water(catalogue)
            wet, floor = levels > 0 if wet is None else wet, total if floor is None else floor
        levels, depth, faces = counted_levels(wet & (floor > 0), source.level_count)
        order = np.arange(source.level_count)
    else:
        axis = sorted_depths(source)
        depth, faces, order = axis.centres, depth_faces(axis.centres) if axis.faces is None else axis.faces, axis.places
        levels = _water(catalogue)[0] * (True if wet is None else wet)
    if not levels.any():
        raise InputError(f"{path} and {source.path} have no sea in common. Use the files of one run.")
    mesh = curvilinear_mesh(
        horizontal.topology(levels > 0), horizontal.positions, levels, depth, faces, horizontal.factors
    )
    if floor is not None:
        mesh = as_layered(mesh, floor) if catalogue.levels else with_floor(mesh, floor)
    current = first["u"].source if "u" in first else None
    is_symmetric = current.stored_shape[1] > shape[1] if isinstance(current, Staggered) else horizontal.is_symmetric
    layout = dataclasses.replace(
        FileLayout.nemo(mesh),
        levels=order,
        is_layered=bool(catalogue.levels),
        has_first_faces=is_symmetric is not False,
    )
    return mesh, layout


def _water(catalogue: Catalogue) -> tuple[np.ndarray, np.ndarray]:
    """In each column of the first state, the levels that are not land; and the floor, if there are thicknesses."""

    def planes(key: str) -> Iterator[np.ndarray]:
        source, record = catalogue.records[key][0]
        with source.planes(record) as read:
            yield from map(read, range(source.level_count))

    shape = catalogue.records["temperature"][0].source.shape
    levels, floor = np.zeros(shape, np.int16), np.zeros(shape)
    for temperature, salinity in zip(planes("temperature"), planes("salinity"), strict=True):
        levels += ~is_land(temperature, salinity)
    if THICKNESS in catalogue.records:
        for plane in planes(THICKNESS):
            floor += np.nan_to_num(plane) / (
                BOUSSINESQ_DENSITY if is_mass(catalogue.records[THICKNESS][0].source) else 1
            )
        levels[floor <= _VANISHED * catalogue.records[THICKNESS][0].source.level_count] = 0
        # To the centimetre, so that the next state of the run gives the same grid.
        for plane in planes("ssh") if "ssh" in catalogue.records else ():
            floor -= np.nan_to_num(plane)
        floor.round(2, out=floor)
    return levels, floor
