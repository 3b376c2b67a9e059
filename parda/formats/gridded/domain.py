"""The analysis grid, together with the arrangement of the files that it came from."""

import logging
from dataclasses import dataclass, field, replace

import numpy as np

from parda.formats.gridded.layout import FileLayout
from parda.grid.geometry import Grid
from parda.grid.layers import Layers, layered_grid
from parda.grid.lonlat import AxesLocator
from parda.grid.mesh import Mesh
from parda.parallel.communicator import Communicator


@dataclass(frozen=True)
class Domain:
    grid: Grid
    layout: FileLayout
    notes: list[str] = field(default_factory=list)  # what the user should know about how the files were read
    model: str = "CF"  # whose grid it is
    own: "Domain | None" = None  # the model's own levels, where they differ by column and `grid` stands in for them

    @classmethod
    def from_mesh(cls, mesh: Mesh, comm: Communicator) -> "Domain":
        """For a mesh made in memory. Its files are in the mesh's own order, without halos."""
        nz, ny, nx = mesh.shape
        has_axes = isinstance(mesh.locate, AxesLocator) and not mesh.topology.fold
        longitude = np.array(mesh.longitude[0]) if has_axes else None
        return cls(Grid(mesh, comm), FileLayout(mesh.topology, np.arange(ny), np.arange(nx), np.arange(nz), longitude))

    @classmethod
    def of_files(cls, mesh: Mesh, layout: FileLayout, comm: Communicator, model: str = "CF") -> "Domain":
        """Collective."""
        if not layout.is_layered:
            with comm.together():
                return cls(Grid(mesh, comm), layout, model=model)
        grid, notes = layered_grid(mesh, comm), list[str]()
        assert grid.own
        on_z = replace(layout, levels=np.arange(grid.nz), is_layered=False)
        return cls(grid, on_z, notes, model, cls(grid.own, layout, notes, model))

    def first_layers(self) -> Layers | None:
        """Those of the first background, if it is known. Collective."""
        return None

    @property
    def is_curvilinear(self) -> bool:
        """Whether files are matched to it by their indices, and not by longitude and latitude axes."""
        return self.layout.longitude is None

    def note(self, text: str) -> None:
        """Keep a remark and log it as a warning, once."""
        if text not in self.notes:
            self.notes.append(text)
            if self.grid.comm.is_root:
                logging.getLogger("parda").warning("%s", text)
