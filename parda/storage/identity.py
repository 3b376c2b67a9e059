"""Digests by which a resumed run knows that its inputs are those of the run that it continues."""

import functools
import hashlib
from pathlib import Path
from typing import Any

from parda.errors import InputError
from parda.settings.base import Section
from parda.settings.files import expand


def digest(value: Any) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


def by_content(section: Section, key: str = "", exclude: Any = None) -> dict[str, Any]:
    """A table's keys with each path replaced by its files' checksums, so that inputs may move but not change.

    Keys at their defaults are left out, so that a key added by a later release changes nothing. Not collective.
    """
    return _replace_paths(section.model_dump(exclude=exclude, exclude_defaults=True), key)


def file_checksum(path: Path) -> str:
    status = path.stat()
    return _checksum(path, status.st_size, status.st_ctime_ns)


def _replace_paths(value: Any, key: str) -> Any:
    if isinstance(value, dict):
        parts = {name: _replace_paths(part, f"{key}.{name}".lstrip(".")) for name, part in value.items()}
        return {name: part for name, part in parts.items() if part != {}}
    if isinstance(value, list):
        return [_replace_paths(part, key) for part in value]
    if not isinstance(value, Path):
        return value
    try:
        return [file_checksum(path) for path in expand([value], key)]
    except OSError as error:
        raise InputError(f"{key}: cannot read {error.filename}: {error.strerror}. Correct the path.") from None


@functools.cache
def _checksum(path: Path, *stamp: int) -> str:
    """Every cycle asks, so a file is read again only when its stamp changes."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
