"""The analysis grid, together with the arrangement of the files that it came from."""

import logging
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from parda.formats.gridded.catalogue import read_catalogue
from parda.formats.gridded.layout import FileLayout
from parda.formats.models.cf import grid_records, read_cf_mesh
from parda.formats.models.nemo.mesh import is_nemo_mesh, read_nemo_mesh
from parda.grid.geometry import Grid
from parda.grid.lonlat import AxesLocator
from parda.grid.mesh import Mesh
from parda.parallel.communicator import Communicator
from parda.settings.inputs import BackgroundSettings


@dataclass(frozen=True)
class Domain:
    grid: Grid
    layout: FileLayout
    notes: list[str] = field(default_factory=list)  # what the user should know about how the files were read

    @classmethod
    def from_mesh(cls, mesh: Mesh, comm: Communicator) -> "Domain":
        """For a mesh made in memory. Its files are in the mesh's own order, without halos."""
        nz, ny, nx = mesh.shape
        has_axes = isinstance(mesh.locate, AxesLocator) and not mesh.topology.fold
        longitude = np.array(mesh.longitude[0]) if has_axes else None
        return cls(Grid(mesh, comm), FileLayout(mesh.topology, np.arange(ny), np.arange(nx), np.arange(nz), longitude))

    @property
    def is_nemo(self) -> bool:
        return self.layout.longitude is None

    def note(self, text: str) -> None:
        """Keep a remark and log it as a warning, once."""
        if text not in self.notes:
            self.notes.append(text)
            if self.grid.comm.is_root:
                logging.getLogger("parda").warning("%s", text)


def read_domain(comm: Communicator, grid_file: Path | None, settings: BackgroundSettings) -> Domain:
    """The grid of `grid_file`, or else that of the background's first temperature and salinity. Collective."""
    notes: list[str] = []
    records = read_catalogue(comm, settings).records if grid_file is None else {}
    path = grid_file or records["temperature"][0].source.path
    if comm.on_root(lambda: is_nemo_mesh(path, whole=grid_file is None)):
        mesh, layout = read_nemo_mesh(comm, path, notes)
    elif grid_file is None:
        mesh, layout = read_cf_mesh(comm, records["temperature"][0], records["salinity"][0], notes)
    else:
        names = {str(key): name for key, name in settings.names.items()}
        mesh, layout = read_cf_mesh(comm, *comm.on_root(lambda: grid_records(path, names)), notes)
    with comm.together():
        domain = Domain(Grid(mesh, comm), layout)
    for text in notes:
        domain.note(text)
    return domain
