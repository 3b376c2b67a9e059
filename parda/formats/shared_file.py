"""A file of which several ranks, on several nodes, write adjacent ranges at once.

Linux's NFS client may send a whole cached page for a write to part of it, and so undo another node's bytes. It
sends only what was written while a byte range of the file is locked, or if the file is opened with O_DSYNC
(`nfs_can_extend_write` in the kernel's fs/nfs/write.c).
"""

import fcntl
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from parda.errors import RunError

_BLOCK_BYTES = 2**22


class SharedFile:
    """One rank's writes to a file that exists. No method is collective; failures of the system are OSError."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._unverified: list[tuple[int, int, int]] = []  # offset, size and checksum

    def write(self, offset: int, values: np.ndarray) -> None:
        data = values.reshape(-1).view(np.uint8).data
        if not data.nbytes:
            return  # a lock of no length would reach to the file's end
        self._unverified.append((offset, data.nbytes, zlib.crc32(data)))
        with self._opened(offset, data.nbytes, os.O_WRONLY, fcntl.LOCK_EX) as descriptor:
            while data.nbytes:
                written = os.pwrite(descriptor, data, offset)
                data, offset = data[written:], offset + written

    def verify(self) -> None:
        """Read back what this rank wrote. All ranks must have finished writing."""
        ranges, self._unverified = self._unverified, []
        for offset, size, checksum in ranges:
            found, end = 0, offset + size
            # Taking a lock also makes an NFS client drop what it has cached.
            with self._opened(offset, size, os.O_RDONLY, fcntl.LOCK_SH) as descriptor:
                for start in range(offset, end, _BLOCK_BYTES):
                    found = zlib.crc32(os.pread(descriptor, min(_BLOCK_BYTES, end - start), start), found)
            if found != checksum:
                raise RunError(
                    f"A file in {self._path.parent} did not keep what was written to it, so it is discarded. This file "
                    "system is faulty, or unsafe for several nodes at once. Choose a folder on another one."
                )

    @contextmanager
    def _opened(self, offset: int, size: int, flags: int, lock: int) -> Iterator[int]:
        descriptor = os.open(self._path, flags)
        try:
            try:
                fcntl.lockf(descriptor, lock | fcntl.LOCK_NB, size, offset)  # no other rank wants these bytes
            except OSError:
                unlocked, descriptor = descriptor, os.open(self._path, flags | os.O_DSYNC)
                os.close(unlocked)
            yield descriptor
        finally:
            os.close(descriptor)  # sends the bytes, then frees the lock
