"""One rank's tile of the mesh."""

import copy
import dataclasses
from collections.abc import Callable

import numpy as np

from parda.grid.mesh import ROTATION_RATE, Mesh, Plane
from parda.grid.variables import VARIABLES, Variables
from parda.parallel import bands
from parda.parallel.communicator import Communicator
from parda.parallel.halo import Halo
from parda.parallel.hashing import checksum
from parda.parallel.node_memory import once_per_node
from parda.parallel.tiling import Tiling
from parda.parallel.topology import Point


class Grid:
    """A tile's geometry, and the means to talk to the other tiles.

    Fields are (nz, ny, nx) or (ny, nx) arrays without halos. They are 0 on land, and 0 at the fold's duplicated
    points, which are not unknowns: a halo exchange fills them like ghosts.

    Methods that take a `width` return the tile padded by so many cells, with true values at ghosts and
    duplicates. `halo`, `dx`, `dy` and `area` are collective.
    """

    def __init__(self, mesh: Mesh, comm: Communicator, variables: Variables = VARIABLES) -> None:
        self.mesh, self.variables = mesh, variables
        self.comm = comm
        self.topology = mesh.topology
        self.tiling = Tiling(mesh.levels, comm.size)
        self.tile = self.tiling.tiles[comm.rank]
        self.nz = mesh.depth.size
        self.shape = (self.nz, *self.tile.shape)
        self.depth = mesh.depth
        self.thickness = np.diff(mesh.faces)  # of full cells
        self._halos: dict[tuple[int, Point], Halo] = {}
        self._levels: dict[Point, np.ndarray] = {}
        # Where a model's levels differ by column, these z levels stand in for its `own`; see `grid/layers.py`.
        self.own: Grid | None = None
        self.widest_blend = np.inf  # m between z levels, beyond which B does not correlate them well

    def on_levels(self, chosen: np.ndarray) -> "Grid":
        """The same tile with only these levels, each as thick as reaches half way to the next. Collective."""
        if chosen.size == self.nz:
            return self
        mesh, depth = self.mesh, self.depth[chosen]
        faces = np.r_[mesh.faces[0], (depth[1:] + depth[:-1]) / 2, mesh.faces[-1]]
        kept = np.searchsorted(chosen, np.arange(self.nz + 1)).astype(mesh.levels.dtype)
        levels = once_per_node(self.comm, lambda: kept[mesh.levels])
        return self.with_mesh(dataclasses.replace(mesh, levels=levels, depth=depth, faces=faces))

    def with_mesh(self, mesh: Mesh) -> "Grid":
        """The same tile of a mesh that differs only in its levels."""
        other = copy.copy(self)
        other.mesh, other.nz, other.depth, other.thickness = mesh, mesh.depth.size, mesh.depth, np.diff(mesh.faces)
        other.shape, other.own = (other.nz, *self.tile.shape), None
        other._levels = {}
        return other

    def halo(self, width: int, point: Point = "T") -> Halo:
        key = (width, point if self.topology.fold else "T")
        if key not in self._halos:
            self._halos[key] = Halo(self.comm, self.topology, self.tiling, *key)
        return self._halos[key]

    def levels(self, point: Point = "T") -> np.ndarray:
        """How many unknowns each column has: its wet cells, or 0 at a duplicate. Cell k is one if k < levels."""
        if point not in self._levels:
            _, duplicate = self.topology.source(*self.tile.indices(), point)
            self._levels[point] = self.wet_levels(point, 0) * ~duplicate
        return self._levels[point]

    def mask(self, point: Point = "T") -> np.ndarray:
        """(nz, ny, nx), true at the unknowns."""
        return np.arange(self.nz)[:, None, None] < self.levels(point)

    def wet_levels(self, point: Point, width: int) -> np.ndarray:
        """Wet cells in each column; a face or corner is wet where all cells around it are."""
        return self.mesh.shallowest(self.mesh.levels, *self.tile.indices(width), point)

    def floor(self, point: Point = "T", width: int = 0) -> np.ndarray:
        """Depth of the sea floor in metres. A wet cell k is min(faces[k + 1], floor) - faces[k] thick."""
        return self.mesh.shallowest(self.mesh.floor, *self.tile.indices(width), point).astype(float)

    def dx(self, point: Point = "T", width: int = 0) -> np.ndarray:
        """Spacing along i in metres; 1 beyond walls."""
        return self._spacing(self.mesh.dx[point], point, width)

    def dy(self, point: Point = "T", width: int = 0) -> np.ndarray:
        """Spacing along j in metres; 1 beyond walls."""
        return self._spacing(self.mesh.dy[point], point, width)

    def area(self, point: Point = "T", width: int = 0) -> np.ndarray:
        return self.dx(point, width) * self.dy(point, width)

    def longitude(self) -> np.ndarray:
        """Degrees east at T points."""
        return np.array(self.mesh.longitude[self.tile.slices], float)

    def latitude(self, point: Point = "T", width: int = 0) -> np.ndarray:
        """Degrees north: at a face or corner the mean of the cells around it. Edge values extend past walls."""
        j, i = self.tile.indices(width)

        def at(dj: int, di: int) -> np.ndarray:
            rows = np.clip(j + dj, 0, 2 * self.topology.ny - 3 if self.topology.fold else self.topology.ny - 1)
            columns = i + di if self.topology.periodic else np.clip(i + di, 0, self.topology.nx - 1)
            return self.topology.sample(self.mesh.latitude, rows, columns).astype(float)

        north, east = int(point in "VF"), int(point in "UF")
        return ((at(0, 0) + at(north, east)) + (at(north, 0) + at(0, east))) / 4

    def coriolis(self, point: Point = "T", width: int = 0) -> np.ndarray:
        """f in 1/s."""
        return 2 * ROTATION_RATE * np.sin(np.radians(self.latitude(point, width)))

    def angle(self) -> np.ndarray:
        """Radians anticlockwise from east to the i axis, at T points."""
        return np.array(self.mesh.angle[self.tile.slices], float)

    def cells(self) -> np.ndarray:
        """Each column's flat global index."""
        j, i = self.tile.indices()
        return j * self.topology.nx + i

    def tile_columns(self, cells: np.ndarray) -> np.ndarray:
        """The flat index in this tile of each of these, which it holds."""
        j, i = np.divmod(cells, self.topology.nx)
        return (j - self.tile.j0) * self.tile.shape[1] + (i - self.tile.i0)

    def scatter(self, read: bands.Piece, out: np.ndarray, grain: int = 1) -> None:
        """Fill a 2-D or 3-D tile field from bands of the grid, `read(k, rows)`, each read by one rank. Collective.

        Bands begin at multiples of `grain`.
        """
        assert out.flags.c_contiguous
        out = out.reshape(-1, *self.tile.shape)
        bands.scatter_bands(self.comm, self.tiling, self._bands(len(out), grain), read, out)

    def gather(self, field: np.ndarray, write: Callable[[int, slice, np.ndarray], None]) -> None:
        """Hand each band of the grid, of a 2-D or 3-D tile field, to `write(k, rows, band)` on one rank. Collective."""
        stack = field.reshape(-1, *self.tile.shape)
        rows = self._bands(len(stack))
        bands.gather_bands(
            self.comm,
            self.tiling,
            rows,
            lambda k, mine: stack[k, mine],
            len(stack),
            stack.dtype,
            lambda k, n, band: write(k, rows[n], band),
        )

    def whole(self, field: np.ndarray) -> np.ndarray:
        """A tile field as the global array, on every rank: not for 3-D fields on the main path. Collective."""
        result = np.empty(field.shape[:-2] + self.topology.shape, field.dtype)
        for tile, part in zip(self.tiling.tiles, self.comm.gather_all(np.asarray(field)), strict=True):
            result[(..., *tile.slices)] = part
        return result

    def fingerprint(self, *fields: np.ndarray) -> str:
        """A checksum of 2-D or 3-D tile fields that is the same on any tiling. Collective."""
        cells = self.cells()
        stack = (plane for field in fields for plane in field.reshape(-1, *self.tile.shape))
        part = sum(checksum(plane, cells, seed) for seed, plane in enumerate(stack))
        return f"{int(self.comm.reduce(np.uint64(part % 2**64), 'sum')):016x}"

    def _bands(self, levels: int, grain: int = 1) -> list[slice]:
        return bands.split_rows(self.topology.ny, bands.band_count(self.comm.size, levels), grain)

    def _spacing(self, plane: Plane, point: Point, width: int) -> np.ndarray:
        padded = self.halo(width, point).pad(np.asarray(plane[self.tile.slices], float))
        return np.where(padded > 0, padded, 1.0)
