"""Files that appear under their name only when they are whole, and JSON records that hold their own checksum."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from parda.errors import PardaError, RunError


class Damaged(PardaError):
    """A working file is missing, cut off or altered."""


def write_record(path: Path, record: dict[str, Any]) -> None:
    """JSON with a checksum of itself. Not collective."""
    replace_whole(path, json.dumps(record | {"sha256": _digest(record)}, indent=1).encode())


def replace_whole(path: Path, content: bytes) -> Path:
    """An earlier file stays until the new one is whole. Not collective."""
    draft = draft_of(path)
    try:
        with writing(path), draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        put_in_place(draft, path)
    finally:
        discard(draft)
    return path


def read_record(path: Path) -> dict[str, Any]:
    """Not collective."""
    with reading(path):
        record = json.loads(path.read_bytes())
    if not isinstance(record, dict) or record.pop("sha256", None) != _digest(record):
        raise Damaged(f"{path} does not match its checksum")
    return record


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a full disk and its like into a message. The NetCDF library reports them as RuntimeError."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        raise RunError(
            f"Cannot write {path}: {getattr(error, 'strerror', None) or error}. The disk may be full, or the folder "
            "closed to some rank. Free some space or choose another folder; earlier results and checkpoints are "
            "unharmed."
        ) from None


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        raise Damaged(f"{path} cannot be read ({getattr(error, 'strerror', None) or 'it is garbled'})") from None


def _digest(record: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(record, sort_keys=True).encode()).hexdigest()


def draft_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.{os.urandom(4).hex()}.draft")


def put_in_place(draft: Path, path: Path) -> None:
    with writing(path):
        draft.replace(path)


def discard(draft: Path) -> None:
    with suppress(OSError):
        draft.unlink()
