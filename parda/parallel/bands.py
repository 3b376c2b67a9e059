"""Moving bands of whole rows between tiles and the ranks that read or write them.

A band of one level is a contiguous run of a file. Bands are dealt to the ranks in turn, level after level, so any
number of ranks share a file, and each holds one band at a time. Every function that takes `comm` is collective. The
`read` or `write` that it is given holds no collective, and its failure is raised on all ranks.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise, zip_longest

import numpy as np

from parda.parallel.communicator import Communicator
from parda.parallel.route import exchange
from parda.parallel.tiling import Tiling

ALL_ROWS = slice(None)
USUAL_BANDS = 8  # in a level, where there are ranks enough; more would only shorten the runs in the file

Piece = Callable[[int, slice], np.ndarray]  # from a level and some rows to their values
Writer = Callable[[int, int, np.ndarray], None]  # takes a level, the band's number and its values


def split_rows(rows: int, count: int, grain: int = 1) -> list[slice]:
    """So many bands, or as many as there are grains; each begins at a multiple of `grain`."""
    grains = -(-rows // grain)
    count = min(count, grains)
    edges = [min(grain * (grains * n // count), rows) for n in range(count + 1)]
    return [slice(*pair) for pair in pairwise(edges)]


def band_count(ranks: int, levels: int) -> int:
    """The bands of each level that leave no rank idle."""
    return max(min(ranks, USUAL_BANDS), -(-ranks // max(levels, 1)))


def shared_rows(one: slice, other: slice) -> tuple[slice, slice]:
    """The rows that two bands have in common, counted within each; empty if there are none."""
    low = max(one.start, other.start)
    high = max(min(one.stop, other.stop), low)
    return slice(low - one.start, high - one.start), slice(low - other.start, high - other.start)


def scatter_bands(comm: Communicator, tiling: Tiling, bands: Sequence[slice], read: Piece, out: np.ndarray) -> None:
    """Fill the tile field `out[k]` from `read(k, rows)`, for `bands` that cover the grid."""
    for turn in _dealt(comm, tiling, bands, len(out)):
        outgoing = np.empty(turn.band_size, out.dtype)
        with comm.together(), comm.clock.section("I/O"):
            if turn.band_size:
                band = read(turn.level, turn.rows)
                for _, span, place in turn.tiles:
                    outgoing[span].reshape(band[place].shape)[:] = band[place]
        incoming = turn.exchange(outgoing, to_bands=False)
        for _, span, (k, rows) in turn.holders:
            out[k, rows] = incoming[span].reshape(-1, out.shape[2])


def gather_bands(
    comm: Communicator,
    tiling: Tiling,
    bands: Sequence[slice],
    piece: Piece,
    levels: int,
    dtype: np.dtype,
    write: Writer,
    after_turn: Callable[[], None] = lambda: None,
) -> None:
    """Call `write` on one rank for each of the `bands` of each level. `piece` gives rows of the tile.

    All ranks call `after_turn` whenever each has had a band.
    """
    for turn in _dealt(comm, tiling, bands, levels):
        turn.gather(piece, dtype, write)
        after_turn()


def fetch_bands(comm: Communicator, tiling: Tiling, wanted: Sequence[slice], field: np.ndarray, write: Writer) -> None:
    """Call `write` for each level of the tile field `field[k]` and each band that this rank has `wanted`."""
    everyone = comm.gather_all([(rows.start, rows.stop) for rows in wanted])
    turns = [np.array(rows) for rows in zip_longest(*everyone, fillvalue=(0, 0))]
    for k in range(len(field)):
        for n, rows in enumerate(turns):
            turn = _Turn(comm, tiling, np.full(comm.size, k), rows, n)
            turn.gather(lambda k, rows: field[k, rows], field.dtype, write)


def over_levels(
    comm: Communicator,
    shape: tuple[int, ...],
    grain: int,
    summarise: Callable[[range, slice], Sequence[np.ndarray]],
    combine: Sequence[np.ufunc],
) -> list[np.ndarray]:
    """Planes that sum up all levels of a file of this `shape`, on the first rank alone. There are no tiles yet.

    Each rank summarises some levels, or none, of one band. Each plane has its way to `combine` those of one band.
    """
    bands = split_rows(shape[1], comm.size, grain)
    first, n = divmod(comm.rank, len(bands))
    levels, planes = range(first, shape[0], len(range(n, comm.size, len(bands)))), list[np.ndarray]()
    with comm.together(), comm.clock.section("I/O"):
        mine = summarise(levels, bands[n]) if levels or not first else ()

    def take(part: tuple[int, slice, Sequence[np.ndarray]]) -> None:
        first, rows, values = part
        planes[:] = planes or [np.empty((shape[1], band.shape[1]), band.dtype) for band in values]
        for plane, band, operation in zip(planes, values, combine, strict=False):
            plane[rows] = operation(plane[rows], band) if first else band

    comm.hand_to_root((first, bands[n], mine), take)
    return planes


def _dealt(comm: Communicator, tiling: Tiling, bands: Sequence[slice], levels: int) -> Iterator["_Turn"]:
    edges = np.array([(rows.start, rows.stop) for rows in bands])
    for first in range(0, levels * len(bands), comm.size):
        k, n = np.divmod(first + np.arange(comm.size), len(bands))
        yield _Turn(comm, tiling, k, edges[n] * (k < levels)[:, None], int(n[comm.rank]))


class _Turn:
    """The traffic when each rank r has the band from `rows[r, 0]` to `rows[r, 1]` of `levels[r]`, which may be empty.

    `tiles` lists the ranks whose tiles cross this one's band: each with its span of the buffer and its place in the
    band. `holders` lists those whose bands cross this one's tile: each with its span, its level and the tile's rows.
    """

    def __init__(self, comm: Communicator, tiling: Tiling, levels: np.ndarray, rows: np.ndarray, number: int) -> None:
        self._comm, self._number, self._width = comm, number, tiling.shape[1]
        start, stop = rows[comm.rank].tolist()
        self.level, self.rows = int(levels[comm.rank]), slice(start, stop)
        j0, j1, i0, i1 = tiling.bounds.T
        self.tiles: list[tuple[int, slice, tuple[slice, slice]]] = []
        self.holders: list[tuple[int, slice, tuple[int, slice]]] = []
        self.band_size = self.tile_size = 0
        for rank, low, high in _overlaps(j0, j1, start, stop):
            span = slice(self.band_size, self.band_size + (high - low) * int(i1[rank] - i0[rank]))
            self.tiles.append((rank, span, (slice(low, high), slice(i0[rank], i1[rank]))))
            self.band_size = span.stop
        tile = tiling.tiles[comm.rank]
        for rank, low, high in _overlaps(rows[:, 0], rows[:, 1], tile.j0, tile.j1):
            span = slice(self.tile_size, self.tile_size + (high - low) * tile.shape[1])
            self.holders.append((rank, span, (int(levels[rank]), slice(low, high))))
            self.tile_size = span.stop

    def exchange(self, outgoing: np.ndarray, to_bands: bool) -> np.ndarray:
        incoming = np.empty(self.band_size if to_bands else self.tile_size, outgoing.dtype)
        tiles, holders = ({rank: span for rank, span, _ in each} for each in (self.tiles, self.holders))
        sent, received = (holders, tiles) if to_bands else (tiles, holders)
        if self._comm.rank in sent:
            incoming[received.pop(self._comm.rank)] = outgoing[sent.pop(self._comm.rank)]
        exchange(self._comm, outgoing, incoming, list(sent.items()), list(received.items()))
        return incoming

    def gather(self, piece: Piece, dtype: np.dtype, write: Writer) -> None:
        outgoing = np.empty(self.tile_size, dtype)
        for _, span, (k, rows) in self.holders:
            outgoing[span].reshape(rows.stop - rows.start, -1)[:] = piece(k, rows)
        incoming = self.exchange(outgoing, to_bands=True)
        del outgoing
        with self._comm.together(), self._comm.clock.section("I/O"):
            if self.band_size:
                band = np.empty((self.rows.stop - self.rows.start, self._width), dtype)
                for _, span, place in self.tiles:
                    band[place] = incoming[span].reshape(band[place].shape)
                del incoming
                write(self.level, self._number, band)


def _overlaps(starts: np.ndarray, stops: np.ndarray, start: int, stop: int) -> Iterator[tuple[int, int, int]]:
    """Each range that meets the rows from `start` to `stop`, with what they share, counted from `start`."""
    low, high = np.maximum(starts, start) - start, np.minimum(stops, stop) - start
    ranks = np.flatnonzero(high > low)
    return zip(ranks.tolist(), low[ranks].tolist(), high[ranks].tolist(), strict=True)
