"""Moving whole horizontal planes between tiles and the ranks that read or write them.

Plane k belongs to rank k modulo the rank count, so files are read and written in large contiguous slabs by
many ranks at once, a compressed level is inflated once, and no rank holds more than one global plane.
"""

from collections.abc import Callable, Iterator

import numpy as np

from parda.parallel.communicator import Communicator
from parda.parallel.route import post
from parda.parallel.tiling import Tiling


def scatter_planes(comm: Communicator, tiling: Tiling, read: Callable[[int], np.ndarray], out: np.ndarray) -> None:
    """Fill the C-contiguous tile field `out[k]` from the global planes `read(k)`. Collective.

    `read` runs on one rank for each k and holds no collective; its failure is raised on all ranks.
    """
    assert out.flags.c_contiguous
    for block, mine, to_tiles, to_planes in _rounds(comm, tiling, len(out)):
        outgoing = np.empty(to_tiles.sum(), out.dtype)
        with comm.together(), comm.clock.section("I/O"):
            if mine is not None:
                plane = read(mine)
                for piece, tile in zip(np.split(outgoing, np.cumsum(to_tiles)[:-1]), tiling.tiles, strict=True):
                    piece.reshape(tile.shape)[:] = plane[tile.slices]
        post(comm, outgoing, to_tiles, out[block].reshape(-1), to_planes).wait()


def gather_planes(
    comm: Communicator, tiling: Tiling, field: np.ndarray, write: Callable[[int, np.ndarray], None]
) -> None:
    """Call `write(k, plane)` with each global plane of the tile field `field[k]`. Collective.

    `write` runs on one rank for each k and holds no collective; its failure is raised on all ranks.
    """
    for block, mine, from_tiles, to_planes in _rounds(comm, tiling, len(field)):
        incoming = np.empty(from_tiles.sum(), field.dtype)
        post(comm, np.ascontiguousarray(field[block]).reshape(-1), to_planes, incoming, from_tiles).wait()
        with comm.together(), comm.clock.section("I/O"):
            if mine is not None:
                plane = np.empty(tiling.shape, field.dtype)
                for piece, tile in zip(np.split(incoming, np.cumsum(from_tiles)[:-1]), tiling.tiles, strict=True):
                    plane[tile.slices] = piece.reshape(tile.shape)
                write(mine, plane)


def _rounds(
    comm: Communicator, tiling: Tiling, count: int
) -> Iterator[tuple[slice, int | None, np.ndarray, np.ndarray]]:
    """Each round's planes, this rank's plane, and its traffic with each tile and with each plane's rank."""
    sizes = np.array([tile.size for tile in tiling.tiles])
    for first in range(0, count, comm.size):
        busy = first + np.arange(comm.size) < count
        mine = first + comm.rank if busy[comm.rank] else None
        yield slice(first, first + comm.size), mine, sizes * busy[comm.rank], sizes[comm.rank] * busy
