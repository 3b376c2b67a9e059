"""How the user's files are arranged, as against the mesh."""

from dataclasses import dataclass

import numpy as np

from parda.formats.gridded.source import Source
from parda.grid.mesh import Mesh
from parda.parallel.topology import Point, Topology


@dataclass(frozen=True)
class FileLayout:
    """The mesh's index of each of the file's rows, columns and levels. Halos have indices beyond the mesh.

    Methods are serial, on global planes.
    """

    topology: Topology
    rows: np.ndarray
    columns: np.ndarray
    levels: np.ndarray
    longitude: np.ndarray | None = None  # the file's own longitude axis; None on curvilinear grids
    is_layered: bool = False  # the mesh's levels are only numbered, since their depths differ by column
    thickness: Source | None = None  # of such cells at rest, if the grid's file has it
    centres: Source | None = None  # likewise
    has_first_faces: bool = False  # the model's currents include the grid's west and south edges
    has_outer_ring: bool = False  # its outermost cells belong to the boundary condition

    @classmethod
    def nemo(cls, mesh: Mesh, side_halos: bool = False, top_halo: bool = False) -> "FileLayout":
        nz, ny, nx = mesh.shape
        return cls(mesh.topology, np.arange(ny + top_halo), np.arange(-int(side_halos), nx + side_halos), np.arange(nz))

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.size, self.columns.size

    def file_level(self, k: int) -> int:
        return int(np.flatnonzero(self.levels == k)[0])

    def to_file(self, plane: np.ndarray, point: Point = "T", vector: bool = False) -> np.ndarray:
        """A plane of the mesh as the file holds it, with halos and the fold's duplicates taken from their sources."""
        ny, nx = self.topology.shape
        result = select(plane, np.minimum(self.rows, ny - 1), self.columns % nx)
        if self.topology.fold:
            result = np.array(result)
            top = self.rows >= ny - 1
            result[top] = self.topology.sample(plane, self.rows[top, None], self.columns, point, vector)
        return result


def select(plane: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """`plane[rows][:, columns]`, as a view where the indices are consecutive."""

    def compact(indices: np.ndarray) -> np.ndarray | slice:
        return slice(indices[0], indices[-1] + 1) if (np.diff(indices) == 1).all() else indices

    return plane[compact(rows)][:, compact(columns)]
