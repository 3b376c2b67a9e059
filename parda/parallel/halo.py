"""Halo exchange from one map, ghost cell -> owning cell and sign, for walls, the seam and both folds."""

from collections.abc import Callable

import numpy as np

from parda.kernels import kernel
from parda.parallel.route import Route, post
from parda.parallel.team import Team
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

    def __init__(self, team: Team, topology: Topology, tiling: Tiling, width: int, point: Point) -> None:
        tile = tiling.tiles[team.rank]
        self.team = team
        self.width = width
        self.shape = (tile.shape[0] + 2 * width, tile.shape[1] + 2 * width)
        self.interior = (..., slice(width, width + tile.shape[0]), slice(width, width + tile.shape[1]))
        places, cells, mirrored = ghost_map(topology, tile, width, point)
        route = Route(team, tiling.owner(cells))
        self._ghosts = _Side(places[route.packing], route.sent, mirrored[route.packing])
        wanted = route.send(tiling.local_index(cells, width))
        self._sources = _Side(wanted, route.received, np.zeros(wanted.size, bool))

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
        return self._move(padded, self._sources, self._ghosts, vector, add=False)

    def adjoint(self, padded: np.ndarray, vector: bool = False) -> None:
        """The adjoint of `fill`: add each ghost to its owner, then zero it.

        The order of the additions depends on the tiling. Where the bits must not, fill the adjoint field's
        halo instead and apply the transposed stencil.
        """
        finish = self._move(padded, self._ghosts, self._sources, vector, add=True)
        self._planes(padded)[:, self._ghosts.places] = 0
        finish()

    def _planes(self, padded: np.ndarray) -> np.ndarray:
        assert padded.flags.c_contiguous and padded.shape[-2:] == self.shape
        return padded.reshape(-1, self.shape[0] * self.shape[1])

    def _move(
        self, padded: np.ndarray, origin: "_Side", target: "_Side", vector: bool, add: bool
    ) -> Callable[[], None]:
        planes = self._planes(padded)
        depth = planes.shape[0]
        with self.team.clock.section("halos"):
            outgoing, incoming = origin.borrow(depth, padded.dtype), target.borrow(depth, padded.dtype)
            _pack(planes, origin.places, origin.ends, origin.mirrored, vector, outgoing)
            delivery = post(self.team, outgoing, origin.counts * depth, incoming, target.counts * depth)
            delivery.progress()

        def finish() -> None:
            with self.team.clock.section("halos"):
                _unpack(delivery.wait(), target.places, target.ends, target.mirrored, vector, add, planes)
            origin.spare.append(outgoing)
            target.spare.append(incoming)

        return finish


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


@kernel
def _pack(
    planes: np.ndarray,
    places: np.ndarray,
    ends: np.ndarray,
    mirrored: np.ndarray,
    vector: bool,
    out: np.ndarray,
) -> None:
    at, begin = 0, 0
    for end in ends:
        for k in range(planes.shape[0]):
            for n in range(begin, end):
                value = planes[k, places[n]]
                out[at] = -value if vector and mirrored[n] else value
                at += 1
        begin = end


@kernel
def _unpack(
    message: np.ndarray,
    places: np.ndarray,
    ends: np.ndarray,
    mirrored: np.ndarray,
    vector: bool,
    add: bool,
    planes: np.ndarray,
) -> None:
    at, begin = 0, 0
    for end in ends:
        for k in range(planes.shape[0]):
            for n in range(begin, end):
                value = -message[at] if vector and mirrored[n] else message[at]
                planes[k, places[n]] = planes[k, places[n]] + value if add else value
                at += 1
        begin = end
