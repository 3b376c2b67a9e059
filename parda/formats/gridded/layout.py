"""How the user's files are arranged, as against the mesh."""

from dataclasses import dataclass

import numpy as np

from parda.formats.gridded.source import Source
from parda.grid.mesh import Mesh
from parda.parallel.bands import ALL_ROWS
from parda.parallel.topology import Point, Topology


@dataclass(frozen=True)
class FileLayout:
    """The mesh's index of each of the file's rows, columns and levels. Halos have indices beyond the mesh.

    Methods are serial.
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
        return self.band_to_file(plane[self.mesh_rows(ALL_ROWS)], ALL_ROWS, point, vector)

    def mesh_rows(self, rows: slice) -> slice:
        """Those that these rows of the file are made from."""
        ny, wanted = self.topology.ny, self.rows[rows]
        first, last = int(wanted.min()), int(wanted.max())
        if self.topology.fold and last >= ny - 1:
            return slice(max(min(first, 2 * ny - 3 - last), 0), ny)
        return slice(first, last + 1)

    def band_to_file(self, band: np.ndarray, rows: slice, point: Point = "T", vector: bool = False) -> np.ndarray:
        """As `to_file`, for some rows of the file, from their `mesh_rows`."""
        (ny, nx), wanted, first = self.topology.shape, self.rows[rows], self.mesh_rows(rows).start
        result = select(band, np.minimum(wanted, ny - 1) - first, self.columns % nx)
        if self.topology.fold and (top := wanted >= ny - 1).any():
            cells, mirrored = self.topology.source(wanted[top, None], self.columns, point)
            values = band[np.divmod(cells - first * nx, nx)]
            result = np.array(result)
            result[top] = np.where(mirrored, -values, values) if vector else values
        return result


def as_slice(indices: np.ndarray) -> np.ndarray | slice:
    """If they are consecutive, so that indexing gives a view."""
    return slice(indices[0], indices[-1] + 1) if (np.diff(indices) == 1).all() else indices


def select(plane: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """`plane[rows][:, columns]`, as a view where the indices are consecutive."""
    return plane[as_slice(rows)][:, as_slice(columns)]
