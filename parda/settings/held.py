"""Inputs and results that are held in memory, under names that stand where a file's path would.

A name, such as `<background>`, is the same on all ranks, and each rank holds its own content. Nothing is collective.
"""

import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, BinaryIO

_held: ContextVar[Mapping[Path, Any]] = ContextVar("held")


class HeldName(str):
    """Such a name as the value of a key. It is not made relative to any folder."""


@contextmanager
def holding(contents: Mapping[Path, Any]) -> Iterator[None]:
    """A content is a file's bytes, an object that reads as a NetCDF dataset, or a dictionary for a folder's files."""
    token = _held.set({**_held.get({}), **contents})
    try:
        yield
    finally:
        _held.reset(token)


def held(path: Path | str) -> Any:
    """None for a path on disk."""
    return _held.get({}).get(Path(path))


def open_bytes(path: Path) -> BinaryIO:
    return open(path, "rb") if (content := held(path)) is None else io.BytesIO(content)


def size_of(path: Path) -> int:
    return path.stat().st_size if (content := held(path)) is None else len(content)
