"""Arrays of caches and checkpoints: .npy files in global order, which all ranks write at once and any count reads."""

import io
import os
from pathlib import Path
from typing import Protocol

import numpy as np

from parda.formats.shared_file import SharedFile
from parda.formats.store import Damaged, discard, draft_of, put_in_place, reading, writing
from parda.grid.geometry import Grid
from parda.parallel.communicator import Communicator
from parda.parallel.hashing import checksum
from parda.parallel.route import Route


class Space(Protocol):
    """How the ranks' flat arrays make up one global array. Methods are collective."""

    comm: Communicator

    def global_size(self, values: np.ndarray) -> int: ...

    def fingerprint(self, values: np.ndarray) -> str: ...

    def write(self, file: "_Slabs", values: np.ndarray) -> None: ...

    def read(self, file: "_Slabs", values: np.ndarray) -> None: ...


class GridSpace:
    """Any stack of tile planes."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.comm = grid, grid.comm
        self._area, self._width = grid.topology.ny * grid.topology.nx, grid.topology.nx

    def global_size(self, values: np.ndarray) -> int:
        return values.size // self.grid.tile.size * self._area

    def fingerprint(self, values: np.ndarray) -> str:
        return self.grid.fingerprint(values)

    def write(self, file: "_Slabs", values: np.ndarray) -> None:
        self.grid.gather(values, lambda k, rows, band: file.write(k * self._area + rows.start * self._width, band))

    def read(self, file: "_Slabs", values: np.ndarray) -> None:
        def band(k: int, rows: slice) -> np.ndarray:
            first, count = k * self._area + rows.start * self._width, (rows.stop - rows.start) * self._width
            return file.read(first, count).reshape(-1, self._width)

        self.grid.scatter(band, values)


class KeyedSpace:
    """Values with distinct non-negative keys, stored in the order of their keys."""

    def __init__(self, comm: Communicator, keys: np.ndarray) -> None:
        self.comm, self._keys = comm, keys
        block = int(comm.largest(keys, default=0)) // comm.size + 1
        self._route = Route(comm, np.minimum(keys // block, comm.size - 1))
        self._order = np.argsort(self._route.send(keys))
        counts = comm.gather_all(self._order.size)
        self._first, self._size = sum(counts[: comm.rank]), sum(counts)

    def global_size(self, values: np.ndarray) -> int:
        return self._size

    def fingerprint(self, values: np.ndarray) -> str:
        return f"{int(self.comm.reduce(np.uint64(checksum(values, self._keys)), 'sum')):016x}"

    def write(self, file: "_Slabs", values: np.ndarray) -> None:
        mine = self._route.send(values)[self._order]
        with self.comm.together():
            file.write(self._first, mine)

    def read(self, file: "_Slabs", values: np.ndarray) -> None:
        mine = np.empty(self._order.size, values.dtype)
        with self.comm.together():
            mine[self._order] = file.read(self._first, mine.size)
        values[:] = self._route.reply(mine)


def write_array(path: Path, space: Space, values: np.ndarray) -> None:
    """Collective."""
    comm = space.comm
    draft = _Slabs(comm.broadcast(draft_of(path)), values.dtype, space.global_size(values))
    try:
        with comm.clock.section("I/O"):
            comm.on_root(draft.create)
            space.write(draft, values)
            with comm.together():
                draft.finish()
            comm.on_root(lambda: put_in_place(draft.path, path))
    finally:
        if comm.is_root:
            discard(draft.path)


def read_array(path: Path, space: Space, values: np.ndarray, fingerprint: str) -> None:
    """Fill `values`, or raise Damaged. Collective."""
    file = _Slabs(path, values.dtype, space.global_size(values))
    with space.comm.clock.section("I/O"):
        space.comm.on_root(file.check)
        space.read(file, values)
    if space.fingerprint(values) != fingerprint:
        raise Damaged.shared(f"{path} does not match its checksum")


class _Slabs:
    """Runs of a flat .npy file."""

    def __init__(self, path: Path, dtype: np.dtype, size: int) -> None:
        self.path, self._dtype, self._shared = path, dtype, SharedFile(path)
        header = io.BytesIO()
        np.lib.format.write_array_header_1_0(header, {"descr": dtype.str, "fortran_order": False, "shape": (size,)})
        self._header = header.getvalue()
        self._length = len(self._header) + size * dtype.itemsize

    def create(self) -> None:
        with writing(self.path.parent):
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self.path.write_bytes(self._header)
            os.truncate(self.path, self._length)

    def check(self) -> None:
        with reading(self.path), self.path.open("rb") as file:
            if file.read(len(self._header)) != self._header or file.seek(0, os.SEEK_END) != self._length:
                raise Damaged(f"{self.path} is cut off or altered")

    def write(self, first: int, values: np.ndarray) -> None:
        with writing(self.path.parent):
            self._shared.write(len(self._header) + first * self._dtype.itemsize, values)

    def finish(self) -> None:
        """Once all ranks have written."""
        with writing(self.path.parent):
            with self.path.open("r+b") as file:
                os.fsync(file.fileno())
            self._shared.verify()

    def read(self, first: int, count: int) -> np.ndarray:
        with reading(self.path):
            return np.fromfile(self.path, self._dtype, count, offset=len(self._header) + first * self._dtype.itemsize)
