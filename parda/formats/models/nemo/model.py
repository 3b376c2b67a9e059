"""NEMO, from version 3.6 on."""

from pathlib import Path

import numpy as np

from parda.formats.gridded.catalogue import Catalogue, Record
from parda.formats.gridded.layout import FileLayout
from parda.formats.models.interface import Correction, Model, Steps, not_a_restart
from parda.formats.models.nemo.increments import write_nemo_increments
from parda.formats.models.nemo.mesh import is_nemo_mesh, read_nemo_mesh
from parda.formats.models.nemo.restart import correct_declared, correct_restart, files_of_restart
from parda.formats.netcdf import find_variable, open_dataset, read_values, variable_names
from parda.grid.mesh import Mesh
from parda.parallel.communicator import Communicator
from parda.settings.inputs import BackgroundSettings

INCREMENTS = "assim_background_increments.nc"


class Nemo(Model):
    name = "NEMO"
    increment_files = (INCREMENTS,)

    def has_grid(self, path: Path, is_grid_file: bool) -> bool:
        return bool(variable_names(path)) and is_nemo_mesh(path, whole=not is_grid_file)

    def has_state(self, path: Path) -> bool:
        return bool(variable_names(path) & {"ndastp", "rdastp"})

    def read_grid(
        self, comm: Communicator, grid_file: Path | None, settings: BackgroundSettings, notes: list[str]
    ) -> tuple[Mesh, FileLayout]:
        path = grid_file or self.catalogue(comm, settings).records["temperature"][0].source.path
        return read_nemo_mesh(comm, path, notes)

    def write_increments(self, folder: Path, correction: Correction) -> None:
        write_nemo_increments(folder / INCREMENTS, correction.domain, correction.increment, correction.time)

    def restart_files(self, catalogue: Catalogue, index: int) -> list[Path]:
        path = catalogue.records["temperature"][index].source.path
        if not {"ndastp", "tn", "sn"} <= variable_names(path):
            raise not_a_restart(path, self.name)
        return files_of_restart(path)

    def correct_restart(self, copies: dict[Path, Path], correction: Correction) -> None:
        correct_restart(copies, correction)

    def correct_declared(
        self, copies: dict[Path, Path], correction: Correction, name: str, record: Record, change: np.ndarray
    ) -> bool:
        return correct_declared(copies, correction, name, record.source, change)

    def steps(self, catalogue: Catalogue, index: int) -> Steps:
        with open_dataset(catalogue.records["temperature"][index].source.path) as dataset:
            found = (find_variable(dataset, name) for name in ("kt", "rdt"))
            taken, seconds = (None if each is None else read_values(each).item() for each in found)
        return Steps(None if taken is None else round(taken), seconds)
