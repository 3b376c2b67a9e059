"""Writing a table whose rows lie on all ranks: the first rank writes, and holds one block of rows at a time."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Self

import netCDF4
import numpy as np

from parda.formats.netcdf import Dataset, held_draft
from parda.formats.store import writing
from parda.parallel.communicator import Communicator
from parda.parallel.route import Route
from parda.settings.held import held

BLOCK = 200_000


def rows_on_root(comm: Communicator, orders: np.ndarray, pack: Callable[[slice], np.ndarray]) -> Iterator[np.ndarray]:
    """Successive blocks of all ranks' rows, sorted by their increasing `orders`; empty on other ranks. Collective.

    `pack` gives a slice of this rank's rows.
    """
    orders, last = np.ascontiguousarray(orders), np.iinfo(np.int64).max
    done = 0
    while (start := int(comm.reduce(orders[done] if done < orders.size else np.int64(last), "min"))) < last:
        part = slice(done, int(np.searchsorted(orders, start + BLOCK)))
        route = Route(comm, np.zeros(part.stop - done, np.uint8))
        yield route.send(pack(part))[np.argsort(route.send(orders[part]), kind="stable")]
        done = part.stop


class RootWriter:
    """A NetCDF file that the first rank writes, and that takes its name only once complete. Collective.

    A failure to write is one RunError on all ranks, and leaves an earlier file of that name as it was.
    """

    def __init__(self, comm: Communicator, path: Path, kind: Any) -> None:
        self._comm, self._path, self._kind = comm, Path(path), kind
        self._partial = self._path.absolute().with_name(f".{self._path.name}.partial")
        self._dataset: netCDF4.Dataset | None = None
        self._is_held = held(self._path.parent) is not None

    def __enter__(self) -> Self:
        return self

    def run(self, action: Callable[..., None], *arguments: Any) -> None:
        """Call `action(dataset, *arguments)` on the first rank."""
        with self._comm.together(), self._comm.clock.section("I/O"):
            if self._comm.is_root:
                self.run_here(action, *arguments)

    def run_here(self, action: Callable[..., None], *arguments: Any) -> None:
        """As `run`, for the first rank to call by itself where its failure will be shared."""
        with writing(self._path):
            try:
                if self._dataset is None:
                    self._dataset = self._create()
                action(self._dataset, *arguments)
            except BaseException:
                self._discard()  # before the other ranks hear of the failure
                raise

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            self.run(self._finish)
        elif self._comm.is_root:
            self._discard()

    def _create(self) -> netCDF4.Dataset:
        return held_draft(self._path, self._kind) if self._is_held else Dataset(self._partial, "w", format=self._kind)

    def _finish(self, dataset: netCDF4.Dataset) -> None:
        self._dataset = None
        if not self._is_held:
            dataset.close()
            self._partial.replace(self._path)

    def _discard(self) -> None:
        dataset, self._dataset = self._dataset, None
        if self._is_held:
            return
        with contextlib.suppress(OSError, RuntimeError):
            if dataset is not None:
                dataset.close()
        with contextlib.suppress(OSError):
            self._partial.unlink()
