"""Values of which each node keeps one copy, in memory that its ranks share.

The memory is a mapped file that has lost its name, in /dev/shm where there is one. Unlike an MPI window, it is freed
with the last array that uses it, needing no collective call, and a lack of room is an error that can be caught.
"""

import io
import logging
import mmap
import os
import pickle
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any, TypeVar

import numpy as np

from parda.parallel.communicator import Communicator

T = TypeVar("T")
_FOLDER = "/dev/shm"
_ALIGNMENT, _MESSAGE_BYTES = 64, 2**30


def once_per_node(comm: Communicator, make: Callable[[], T]) -> T:
    """As `comm.on_root`, but the ranks of a node share the result's arrays. A rank's changes to them are its own."""
    value: Any = None
    pickled, arrays = io.BytesIO(), list[pickle.PickleBuffer]()
    with comm.together():
        if comm.is_root:
            value = make()
            if comm.size > 1:
                _Pickler(pickled, 5, buffer_callback=arrays.append).dump(value)
    if comm.size == 1:
        return value
    skeleton, sizes = comm.broadcast((pickled.getvalue(), [array.raw().nbytes for array in arrays]))
    starts = np.cumsum([0, *(size + -size % _ALIGNMENT for size in sizes)]).tolist()
    spans = [slice(start, start + size) for start, size in zip(starts, sizes, strict=False)]

    def fill(memory: mmap.mmap) -> None:
        for span, array in zip(spans, arrays, strict=True):
            memory[span] = array.raw()

    if (memory := _shared(comm, max(starts[-1], 1), fill)) is None:
        if comm.is_root:
            logging.getLogger("parda").warning(
                "The ranks of a node cannot share %.0f MB in %s or %s, so each keeps its own copy of the mesh.",
                *(starts[-1] / 1e6, _FOLDER, tempfile.gettempdir()),
            )
        return comm.broadcast(value)
    return pickle.loads(skeleton, buffers=[memoryview(memory)[span] for span in spans])


def _shared(comm: Communicator, size: int, fill: Callable[[mmap.mmap], None]) -> mmap.mmap | None:
    """Each node's copy of what the first rank fills in. None on all ranks if any cannot have it."""
    with ExitStack() as stack:
        node = comm.node()
        stack.callback(node.mpi.Free)
        leaders = comm.split(int(node.is_root))
        stack.callback(leaders.mpi.Free)
        file = _reserved(size, stack) if node.is_root else None
        if comm.any(node.is_root and file is None):
            return None
        if file:
            with mmap.mmap(file.fileno(), size) as draft:
                if comm.is_root:
                    fill(draft)
                for start in range(0, size, _MESSAGE_BYTES):
                    leaders.mpi.Bcast(memoryview(draft)[start : start + _MESSAGE_BYTES])
        memory, name = None, node.broadcast(file.name if file else "")
        with suppress(OSError), open(name, "rb") as stream:
            memory = mmap.mmap(stream.fileno(), size, access=mmap.ACCESS_COPY)
        return None if comm.any(memory is None) else memory


def _reserved(size: int, stack: ExitStack) -> Any:
    """A file with room for so many bytes, which the stack removes; or None."""
    for folder in (_FOLDER, None):
        with suppress(OSError):
            file = stack.enter_context(tempfile.NamedTemporaryFile(prefix="parda-", dir=folder))  # noqa: SIM115
            file.truncate(size)
            if hasattr(os, "posix_fallocate"):  # or a full folder would show only as a bus error
                os.posix_fallocate(file.fileno(), 0, size)
            return file
    return None


class _Pickler(pickle.Pickler):
    """numpy hands over only contiguous arrays as buffers, and would write any other out in full."""

    def reducer_override(self, value: Any) -> Any:
        if type(value) is not np.ndarray or value.flags.forc:
            return NotImplemented
        if 0 in value.strides:
            distinct = value[tuple(slice(None if stride else 1) for stride in value.strides)]
            return np.broadcast_to, (np.ascontiguousarray(distinct), value.shape)
        return np.asarray, (np.ascontiguousarray(value),)
