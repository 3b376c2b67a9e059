"""A stand-in for the output folder, for a run that is to write no file."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

import netCDF4

from parda.parallel.communicator import Communicator
from parda.settings.held import holding
from parda.storage.output_folder import OutputFolder

_BLOCK_BYTES = 2**28  # one message cannot pass 2 GB


class MemoryFolder(OutputFolder):
    """Its NetCDF drafts are made in the first rank's memory. Drafts of other kinds are dropped."""

    def __init__(self, comm: Communicator) -> None:
        super().__init__(comm, Path("<results>"))
        self.drafts = self.path
        self._datasets: dict[str, netCDF4.Dataset] = {}

    @contextmanager
    def opened(self) -> Iterator[Self]:
        try:
            with holding({self.path: self._datasets}):
                yield self
        finally:
            while self._datasets:
                self._datasets.popitem()[1].close()

    def take_files(self) -> Iterator[tuple[str, bytes]]:
        """Each draft's name and bytes, on all ranks. Collective."""
        comm = self.comm
        for name in comm.broadcast(sorted(self._datasets)):
            image: Any = self._datasets.pop(name).close() if comm.is_root else b""
            starts = range(0, comm.broadcast(len(image)), _BLOCK_BYTES)
            yield name, b"".join(comm.broadcast(bytes(image[start : start + _BLOCK_BYTES])) for start in starts)
