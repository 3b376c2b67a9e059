"""The mesh of a CF file with longitude, latitude and depth axes."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from parda.errors import InputError
from parda.formats.gridded.axes import sorted_axes, sorted_depths
from parda.formats.gridded.background import read_states
from parda.formats.gridded.catalogue import Record, recognise
from parda.formats.gridded.domain import Domain
from parda.formats.gridded.land import FLOOR, is_filler, is_land, with_floor
from parda.formats.gridded.layout import FileLayout, select
from parda.formats.gridded.placement import Placement, place
from parda.formats.gridded.source import Source, gridded_variables
from parda.formats.models.cf_currents import with_currents_on_faces
from parda.formats.models.cf_curvilinear import curvilinear_cf_mesh
from parda.formats.models.interface import Model
from parda.formats.netcdf import open_dataset, text_attribute
from parda.grid.lonlat import lonlat_mesh
from parda.grid.mesh import Mesh
from parda.grid.trajectory import Trajectory
from parda.parallel.bands import over_levels
from parda.parallel.communicator import Communicator
from parda.parallel.node_memory import once_per_node
from parda.settings.inputs import BackgroundSettings

T = TypeVar("T")


class CF(Model):
    name = "CF"

    def has_grid(self, path: Path, is_grid_file: bool) -> bool:
        return True

    def has_state(self, path: Path) -> bool:
        return True

    def read_grid(
        self, comm: Communicator, grid_file: Path | None, settings: BackgroundSettings, notes: list[str]
    ) -> tuple[Mesh, FileLayout]:
        if grid_file is None:
            records = self.catalogue(comm, settings).records
            return read_cf_mesh(comm, records["temperature"][0], records["salinity"][0], notes)
        names = {str(key): name for key, name in settings.names.items()}
        return read_cf_mesh(comm, *comm.on_root(lambda: grid_records(grid_file, names)), notes)

    def read_states(self, domain: Domain, settings: BackgroundSettings) -> Trajectory:
        catalogue = self.catalogue(domain.grid.comm, settings)
        if domain.is_curvilinear and domain.model == self.name:
            with domain.grid.comm.together():
                catalogue = with_currents_on_faces(catalogue, domain.grid.mesh, domain.note)
        return read_states(domain, catalogue, settings)


def grid_records(path: Path, names: dict[str, str]) -> tuple[Record, Record | None]:
    """The variables that give a CF grid file's land: temperature and salinity, a mask, or any deep field."""
    found = recognise(path, names)
    if "temperature" in found and "salinity" in found:
        return Record(found["temperature"], 0), Record(found["salinity"], 0)
    with open_dataset(path) as dataset:
        fields = [variable for variable in gridded_variables(dataset) if variable.ndim >= 3]
        fields.sort(
            key=lambda variable: "mask" not in variable.name.lower() + text_attribute(variable, "standard_name")
        )
        for variable in fields:
            source = Source.of(path, variable)
            if "z" in source.roles and (source.axes or source.positions()):
                return Record(source, 0), None
    raise InputError(
        f"grid.file: {path} is neither a NEMO mesh (with glamt and gphit) nor a longitude-latitude-depth file. "
        "Name a mesh_mask or domain_cfg file."
    )


def read_cf_mesh(
    comm: Communicator, first: Record, salinity: Record | None, notes: list[str]
) -> tuple[Mesh, FileLayout]:
    """The mesh of a temperature and a salinity, or of one other variable. Collective."""
    source = first.source
    if source.axes is None:
        return _curvilinear_mesh(comm, first, salinity, notes)
    with comm.together():
        (x, y), z = sorted_axes(source), sorted_depths(source)

    def mesh_of(levels: np.ndarray) -> Mesh:
        return lonlat_mesh(
            x.centres, y.centres, z.centres, levels, longitude_faces=x.faces, latitude_faces=y.faces, faces=z.faces
        )

    def with_steps(levels: np.ndarray) -> Mesh:
        floor = _stored_floor(source)
        return mesh_of(levels) if floor is None else with_floor(mesh_of(levels), select(floor, y.order, x.order))

    shape = (z.centres.size, y.centres.size, x.centres.size)
    flooded = once_per_node(comm, lambda: mesh_of(np.full(shape[1:], shape[0], np.int16)))
    layout = FileLayout(flooded.topology, y.places, x.places, z.places, source.axes[0].values)
    marks = _land_marks(comm, shape, lambda each: place(each, flooded, False), first, salinity)
    mesh, log = once_per_node(comm, lambda: _from_marks(marks, source, with_steps))
    notes += log
    return mesh, layout


def _curvilinear_mesh(
    comm: Communicator, first: Record, salinity: Record | None, notes: list[str]
) -> tuple[Mesh, FileLayout]:
    source = first.source
    with comm.together():
        if source.positions() is None or not (source.depth and source.depth.units):  # NEMO's restarts have none
            raise InputError(
                f"{source} has no longitude and latitude axes, so it does not define a grid. "
                "Set grid.file to the model's mesh_mask or domain_cfg file, or add the axes."
            )
        order = sorted_depths(source).order

    def as_stored(other: Source) -> Placement:
        if (other.level_count, other.shape) != (source.level_count, source.shape):
            raise InputError(f"{other} is not on the grid of {source}. Use files of one grid.")
        return Placement(other, sorted_depths(other).order if other.depth else order, lambda read, rows: read(rows))

    marks = _land_marks(comm, (order.size, *source.shape), as_stored, first, salinity)
    found, log = once_per_node(comm, lambda: _from_marks(marks, source, partial(curvilinear_cf_mesh, source)))
    notes += [*log, f"{source.path} gives the grid: cell sizes follow from its positions, and no cell is partial."]
    return found


def _stored_floor(source: Source) -> np.ndarray | None:
    with open_dataset(source.path) as dataset:
        floor = Source.of(source.path, dataset[FLOOR]) if FLOOR in dataset.variables else None
    if floor is None or floor.shape != source.shape:
        return None
    with floor.planes() as read:
        return read(0)


def _land_marks(
    comm: Communicator,
    shape: tuple[int, int, int],
    placed: Callable[[Source], Placement],
    first: Record,
    salinity: Record | None,
) -> list[np.ndarray]:
    """On the first rank: the first level that is land, the first that lacks just one variable, minus the last whole."""

    def summarise(levels: range, rows: slice) -> list[np.ndarray]:
        marks = np.full((3, rows.stop - rows.start, shape[2]), shape[0], np.int16)
        with _classifier(placed, first, salinity, rows) as classify:
            for k in levels:
                land, half = classify(k)
                np.minimum(marks[0], k, out=marks[0], where=land)
                np.minimum(marks[1], k, out=marks[1], where=half)
                np.copyto(marks[2], -k, where=~(land | half))
        return list(marks)

    return over_levels(comm, shape, first.source.grain, summarise, [np.minimum] * 3)


def _from_marks(marks: list[np.ndarray], source: Source, build: Callable[[np.ndarray], T]) -> tuple[T, list[str]]:
    """What is built on each column's water from the surface down to its first land, and notes."""
    (first_land, first_half, last_whole), notes = marks, []
    last_whole = np.where(last_whole > 0, -1, -last_whole)
    # A value that is missing above complete ones is a fault; its column stays, for the reader to report it.
    hole = first_half < np.minimum(last_whole, first_land)
    levels = np.asarray(np.where(hole, first_land, np.minimum(first_land, first_half)))
    if not levels.any():
        raise InputError(f"{source} has no water at its top level. Use a file with ocean values in it.")
    if short := np.count_nonzero(levels < first_land):
        notes.append(f"{source.path}: {short:,} columns end where only one of temperature and salinity is given.")
    if covered := np.count_nonzero(last_whole >= levels):
        notes.append(f"{source.path}: in {covered:,} columns, water below missing values counts as land.")
    return build(levels), notes


@contextmanager
def _classifier(
    placed: Callable[[Source], Placement], first: Record, salinity: Record | None, rows: slice
) -> Iterator[Callable[[int], tuple[np.ndarray, np.ndarray]]]:
    """A function from a level to where these rows are land, and where just one of two variables is missing."""
    with placed(first.source).planes(first.position) as read:
        if salinity is not None:
            with placed(salinity.source).planes(salinity.position) as read_salinity:

                def by_both(k: int) -> tuple[np.ndarray, np.ndarray]:
                    temperature, salt = read(k, rows), read_salinity(k, rows)
                    land = is_land(temperature, salt)
                    return land, (np.isnan(temperature) | np.isnan(salt)) & ~land

                yield by_both
            return
        label = first.source.name.lower() + first.source.standard_name

        def by_one(k: int) -> tuple[np.ndarray, np.ndarray]:
            values = read(k, rows)
            dry = values == 1 if "land_binary" in label else values == 0 if "mask" in label else False
            return is_filler(values) | dry, np.zeros(values.shape, bool)

        yield by_one
