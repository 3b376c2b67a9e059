"""Compressed files, unpacked for as long as they are read."""

import bz2
import gzip
import tempfile
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from parda.errors import InputError, RunError

MAX_UNPACKED_BYTES = 2**31
_BLOCK = 2**22
_METHODS: dict[bytes, tuple[str, Callable[[Path], Any]]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    **{b"BZh%d" % level: ("bzip2", bz2.open) for level in range(1, 10)},
}


def compression(start: bytes) -> str:
    """The method that packed a file which begins so; empty if it is none that parda unpacks."""
    return next((name for signature, (name, _) in _METHODS.items() if start.startswith(signature)), "")


@contextmanager
def unpacked(path: Path, start: bytes) -> Iterator[Path]:
    """A temporary copy of the content. Messages about it name the original."""
    opener = next(opener for signature, (_, opener) in _METHODS.items() if start.startswith(signature))
    deque(_blocks(path, opener), maxlen=0)  # so that one past the limit does not fill the disk first
    with _room_for(path):
        folder = tempfile.TemporaryDirectory(prefix="parda-")
    with folder:
        copy = Path(folder.name).absolute() / path.stem
        with _room_for(path), open(copy, "wb") as target:
            for block in _blocks(path, opener):
                target.write(block)
        try:
            yield copy
        except InputError as error:
            raise InputError(str(error).replace(str(copy), str(path))) from None


@contextmanager
def _room_for(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(f"Cannot unpack {path}: {error.strerror}. Set TMPDIR to a folder with room.") from None


def _blocks(path: Path, opener: Callable[[Path], Any]) -> Iterator[bytes]:
    size = 0
    try:
        with opener(path) as packed:
            while block := packed.read(_BLOCK):
                if (size := size + len(block)) > MAX_UNPACKED_BYTES:
                    raise InputError(
                        f"{path} unpacks to more than the limit of {MAX_UNPACKED_BYTES / 2**30:g} GiB. Unpack it first."
                    )
                yield block
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} is cut off or damaged ({error}). Copy or download it again.") from None
