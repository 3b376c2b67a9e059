"""Halo exchange from one map, ghost cell -> owning cell and sign, for walls, the seam and both folds."""

from collections.abc import Callable

import numpy as np

from parda.kernels import kernel
from parda.parallel.communicator import Communicator
from parda.parallel.route import Route, post
from parda.parallel.tiling import Tile, Tiling
from parda.parallel.topology import Point, Topology


def ghost_map(topology: Topology, tile: Tile, width: int, point: Point) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The ghosts of a padded tile: their flat places, their global source cells, and which are mirrored.

    Duplicates on the fold's row are ghosts too, though they lie inside the tile.
    """
    j, i = tile.indices(width)
    cell, mirrored = topology.source(j, i, point)
    outside = (j < tile.j0) | (j >= tile.j1) | (i < tile.i0) | (i >= tile.i1)
    places = np.flatnonzero((outside | mirrored) & (cell >= 0))
    return places, cell.ravel()[places], mirrored.ravel()[places]


class Halo:
    """Exchanges for C-contiguous arrays of shape (..., ny + 2 width, nx + 2 width). All are collective.

    All leading planes travel in one message for each neighbour. Ghosts beyond a wall are never touched.
    `vector` marks a grid-aligned component, which changes sign across the fold.
    """

    def __init__(self, comm: Communicator, topology: Topology, tiling: Tiling, width: int, point: Point) -> None:
        tile = tiling.tiles[comm.rank]
        self.comm = comm
        self.width = width
        self.shape = (tile.shape[0] + 2 * width, tile.shape[1] + 2 * width)
        self.interior = (..., slice(width, width + tile.shape[0]), slice(width, width + tile.shape[1]))
        places, cells, mirrored = ghost_map(topology, tile, width, point)
        route = Route(comm, tiling.owner(cells))
        self._ghosts = _Side(places[route.packing], route.sent, mirrored[route.packing])
        wanted = route.send(np.column_stack([tiling.local_index(cells, width), tiling.local_index(cells)]))
        self._sources, self._unpadded_sources = (_Side(n, route.received, np.zeros(n.size, bool)) for n in wanted.T)

    def pad(self, field: np.ndarray, vector: bool = False) -> np.ndarray:
        """A new padded copy of a tile's field, with its ghosts filled and 0 beyond walls."""
        padded = np.zeros(field.shape[:-2] + self.shape, field.dtype)
        padded[self.interior] = field
        self.fill(padded, vector)
        return padded

    def fill(self, padded: np.ndarray, vector: bool = False) -> None:
        """Copy each ghost's value from its owner."""
        self.start(padded, vector)()

    def start(self, padded: np.ndarray, vector: bool = False) -> Callable[[], None]:
        """Begin `fill`, and return the function that completes it; compute in between."""
        planes = self._planes(padded)
        frames = Frames(self.comm, planes, self._sources, self._ghosts, vector)
        return lambda: frames.deliver(planes, add=False)

    def send(self, field: np.ndarray, vector: bool = False) -> "Frames":
        """Begin an exchange for a (planes, ny, nx) field without halos, which may then be overwritten."""
        return Frames(self.comm, field.reshape(len(field), -1), self._unpadded_sources, self._ghosts, vector)

    def adjoint(self, padded: np.ndarray, vector: bool = False) -> None:
        """The adjoint of `fill`: add each ghost to its owner, then zero it.

        The order of the additions depends on the tiling. Where the bits must not, fill the adjoint field's
        halo instead and apply the transposed stencil.
        """
        planes = self._planes(padded)
        frames = Frames(self.comm, planes, self._ghosts, self._sources, vector)
        planes[:, self._ghosts.places] = 0
        frames.deliver(planes, add=True)

    def _planes(self, padded: np.ndarray) -> np.ndarray:
        assert padded.flags.c_contiguous and padded.shape[-2:] == self.shape
        return padded.reshape(-1, self.shape[0] * self.shape[1])


class Frames:
    """The ghost values of a stack of planes, on their way."""

    def __init__(self, comm: Communicator, planes: np.ndarray, origin: "_Side", target: "_Side", vector: bool) -> None:
        self._clock, self._origin, self._target, self._vector = comm.clock, origin, target, vector
        self._depth = depth = len(planes)
        with comm.clock.section("halos"):
            outgoing, incoming = origin.borrow(depth, planes.dtype), target.borrow(depth, planes.dtype)
            _pack(planes, origin.places, origin.ends, origin.mirrored, vector, outgoing)
            self._delivery = post(comm, outgoing, origin.counts * depth, incoming, target.counts * depth)
            self.progress = self._delivery.progress
            self.progress()

    def paste(self, k: int, padded: np.ndarray) -> None:
        """Fill the ghosts of one padded plane with those of plane k."""
        self._unpack(k, padded.reshape(1, -1), add=False)

    def deliver(self, planes: np.ndarray, add: bool) -> None:
        self._unpack(0, planes, add)
        self.close()

    def close(self) -> None:
        self._delivery.wait()
        self._origin.spare.append(self._delivery.outgoing)
        self._target.spare.append(self._delivery.incoming)

    def _unpack(self, first: int, planes: np.ndarray, add: bool) -> None:
        to = self._target
        with self._clock.section("halos"):
            _unpack(
                self._delivery.arrived(), self._depth, first, to.places, to.ends, to.mirrored, self._vector, add, planes
            )


class _Side:
    """One end of the exchange: places in the padded plane, grouped by the rank at the other end."""

    def __init__(self, places: np.ndarray, counts: np.ndarray, mirrored: np.ndarray) -> None:
        self.places, self.counts, self.mirrored = places.astype(np.uint32), counts, mirrored
        self.ends = np.cumsum(counts[counts > 0])
        self.spare: list[np.ndarray] = []

    def borrow(self, depth: int, dtype: np.dtype) -> np.ndarray:
        """A message buffer, reused so that iterations allocate nothing."""
        size = depth * self.places.size
        for n, buffer in enumerate(self.spare):
            if buffer.size == size and buffer.dtype == dtype:
                return self.spare.pop(n)
        return np.empty(size, dtype)


# A message holds, for each neighbour in turn, its places on each plane in turn.


@kernel
def _pack(
    planes: np.ndarray, places: np.ndarray, ends: np.ndarray, mirrored: np.ndarray, vector: bool, out: np.ndarray
) -> None:
    begin = 0
    for end in ends:
        where, flip = places[begin:end], mirrored[begin:end]
        for k in range(len(planes)):
            plane, part = planes[k], out[begin * len(planes) + k * where.size :]
            for n in range(where.size):
                part[n] = -plane[where[n]] if vector and flip[n] else plane[where[n]]
        begin = end


@kernel
def _unpack(
    message: np.ndarray, depth: int, first: int, places: np.ndarray, ends: np.ndarray, mirrored: np.ndarray,
    vector: bool, add: bool, planes: np.ndarray,
) -> None:  # fmt: skip
    begin = 0
    for end in ends:
        where, flip = places[begin:end], mirrored[begin:end]
        for k in range(len(planes)):
            plane, part = planes[k], message[begin * depth + (first + k) * where.size :]
            for n in range(where.size):
                value = -part[n] if vector and flip[n] else part[n]
                plane[where[n]] = plane[where[n]] + value if add else value
        begin = end
