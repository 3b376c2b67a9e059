"""Reading the values of a graph's nodes, whichever ranks hold them."""

from collections.abc import Callable

import numpy as np

from parda.kernels import inlined, lean_kernel
from parda.parallel.communicator import Communicator
from parda.parallel.route import Route, exchange, spans


class Ghosts:
    """A reusable plan to read the values with these ids. All calls are collective.

    `places[n]` is where value n is in this rank's array or, if negative, ~places[n] is where it is among the ghosts.
    """

    def __init__(
        self, comm: Communicator, ids: np.ndarray, owners: np.ndarray, locate: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        """`locate` gives the places of ids on the rank that owns them."""
        self._comm, self._is_silent = comm, True
        if comm.size == 1:
            self.places = locate(ids).astype(np.int32)
            return
        is_mine = owners == comm.rank
        wanted, first, which = np.unique(ids[~is_mine], return_index=True, return_inverse=True)
        route = Route(comm, owners[~is_mine][first])
        self._asked = locate(route.send(wanted)).astype(np.int32)
        self.places = np.empty(ids.size, np.int32)
        self.places[is_mine], self.places[~is_mine] = locate(ids[is_mine]), ~np.argsort(route.packing)[which]
        self._count, self._is_silent = wanted.size, not (wanted.size or self._asked.size)
        self._traffic = spans(route.received), spans(route.sent)

    def fetch(self, values: np.ndarray) -> np.ndarray:
        """The ghosts, given each rank's own values."""
        if self._is_silent:
            return np.empty(0, values.dtype)
        exchange(self._comm, values[self._asked], ghosts := np.empty(self._count, values.dtype), *self._traffic)
        return ghosts

    def read(self, values: np.ndarray) -> np.ndarray:
        """The value of each id."""
        out = np.empty(self.places.size, values.dtype)
        _read(self.places, values, self.fetch(values), out)
        return out


@inlined
def value_at(place: int, values: np.ndarray, ghosts: np.ndarray) -> float:
    return values[np.uint32(place)] if place >= 0 else ghosts[np.uint32(~place)]


@lean_kernel
def _read(places: np.ndarray, values: np.ndarray, ghosts: np.ndarray, out: np.ndarray) -> None:
    for n in range(places.size):
        out[n] = value_at(places[n], values, ghosts)


def deliver(comm: Communicator, owners: np.ndarray, *columns: np.ndarray) -> list[np.ndarray]:
    """Send the rows of a table to their owners. Collective."""
    if comm.size == 1:
        return list(columns)
    leaves = owners != comm.rank
    route = Route(comm, owners[leaves])
    return [np.concatenate([column[~leaves], route.send(column[leaves])]) for column in columns]
