"""MITgcm behind the models' interface."""

import dataclasses
from pathlib import Path

from parda.errors import InputError
from parda.formats.gridded.background import read_states
from parda.formats.gridded.catalogue import Catalogue, Record, assemble, one_of_each
from parda.formats.gridded.coordinates import Axis
from parda.formats.gridded.domain import Domain
from parda.formats.gridded.layout import FileLayout
from parda.formats.models.cf import read_cf_mesh
from parda.formats.models.interface import Correction, Model, Steps
from parda.formats.models.mitgcm.grid import find_grid, read_mitgcm_mesh
from parda.formats.models.mitgcm.mds import is_mds, stem_of
from parda.formats.models.mitgcm.parameters import read_parameters
from parda.formats.models.mitgcm.pickup import correct_pickup, files_of_pickup
from parda.formats.models.mitgcm.states import Field, fields_in
from parda.formats.netcdf import attribute, find_variable, open_dataset, read_values, variable_names
from parda.grid.mesh import Mesh
from parda.grid.trajectory import Trajectory
from parda.parallel.communicator import Communicator
from parda.settings.files import expand
from parda.settings.inputs import BackgroundSettings


class Mitgcm(Model):
    name = "MITgcm"

    def has_grid(self, path: Path, is_grid_file: bool) -> bool:
        return path.is_dir() or self.has_state(path)

    def has_state(self, path: Path) -> bool:
        if is_mds(path) or not variable_names(path):
            return is_mds(path)
        with open_dataset(path) as dataset:
            return attribute(dataset, "MITgcm_mnc_ver") is not None

    def read_grid(
        self, comm: Communicator, grid_file: Path | None, settings: BackgroundSettings, notes: list[str]
    ) -> tuple[Mesh, FileLayout]:
        records = {} if grid_file else self.catalogue(comm, settings).records
        path = grid_file or records["temperature"][0].source.path
        if found := comm.on_root(lambda: find_grid(path)):
            return read_mitgcm_mesh(comm, found, notes)
        first = records["temperature"][0].source if records else None
        if first and first.depth and first.axes and first.axes[0].units.startswith("degree"):
            notes.append(f"{path} has no grid files beside it, so its zeros give the land, and no cell is partial.")
            return read_cf_mesh(comm, records["temperature"][0], records["salinity"][0], notes)
        raise InputError.shared(
            f"{path if grid_file else path.parent} holds no grid of MITgcm: neither XC.meta nor grid*.nc. "
            "Set grid.file to the folder of a run, or to another model's grid file."
        )

    def catalogue(self, comm: Communicator, settings: BackgroundSettings) -> Catalogue:
        def listed() -> list[Path]:
            paths = expand(settings.files, "background.files")
            stems = {stem_of(path): path for path in reversed(paths) if is_mds(path)}
            return sorted(stems.values()) + one_of_each([path for path in paths if not is_mds(path)])

        paths = comm.on_root(listed)
        with comm.together():
            share = paths[len(paths) * comm.rank // comm.size : len(paths) * (comm.rank + 1) // comm.size]
            mine = [fields_in(path, settings) for path in share]
        found = [fields for part in comm.gather_all(mine) for fields in part]
        with comm.together():
            return assemble(paths, found, {str(key): name for key, name in settings.names.items()})

    def read_states(self, domain: Domain, settings: BackgroundSettings) -> Trajectory:
        """The files have the grid's own indices, but do not all say where those are."""
        catalogue, mesh, longitude = (
            self.catalogue(domain.grid.comm, settings),
            domain.grid.mesh,
            domain.layout.longitude,
        )
        axes = None if longitude is None else (Axis(longitude), Axis(mesh.latitude[domain.layout.rows, 0]))

        def placed(record: Record) -> Record:
            source = record.source
            if source.shape != domain.layout.shape:
                raise InputError.shared(
                    f"{source} has {source.shape[1]} x {source.shape[0]} points, and the grid "
                    f"{domain.layout.shape[1]} x {domain.layout.shape[0]}. Use the grid of the run that wrote it."
                )
            return record._replace(source=dataclasses.replace(source, axes=axes))

        records = {name: list(map(placed, each)) for name, each in catalogue.records.items()}
        return read_states(domain, dataclasses.replace(catalogue, records=records), settings)

    def restart_files(self, catalogue: Catalogue, index: int) -> list[Path]:
        return files_of_pickup(_temperature(catalogue, index))

    def correct_restart(self, copies: dict[Path, Path], correction: Correction) -> None:
        correct_pickup(copies, correction)

    def steps(self, catalogue: Catalogue, index: int) -> Steps:
        field = _temperature(catalogue, index)
        if field.mds:
            numbers = field.mds.numbers("timeStepNumber")
        else:
            with open_dataset(field.path) as dataset:
                variable, position = find_variable(dataset, "iter"), catalogue.records["temperature"][index].position
                numbers = [] if variable is None else read_values(variable)[position:].tolist()
        return Steps(round(numbers[0]) if numbers else None, read_parameters(field.path.parent).step_seconds)


def _temperature(catalogue: Catalogue, index: int) -> Field:
    field = catalogue.records["temperature"][index].source
    assert isinstance(field, Field)
    return field
