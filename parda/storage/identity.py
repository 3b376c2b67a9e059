"""Digests by which a resumed run knows that its inputs are those of the run that it continues."""

import functools
import hashlib
from pathlib import Path
from typing import Any

from parda.errors import InputError
from parda.settings.base import Section
from parda.settings.case import Case
from parda.settings.classic import classic_values
from parda.settings.files import expand


def digest(value: Any) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


def changed_keys(case: Case, table: str = "", exclude: Any = None, include: Any = None) -> dict[str, Any]:
    """The keys of the case, or of one of its tables, that differ from the defaults that the case has chosen.

    So a key added by a later release changes nothing, and a classic case has the digests of parda 0.1.
    """
    section = getattr(case, table) if table else case
    changed, whole = (section.model_dump(include=include, exclude=exclude, exclude_defaults=x) for x in (True, False))
    changed.pop("defaults", None)
    return _against_classic(section, f"{table}.".lstrip("."), changed, whole) if case.defaults == "classic" else changed


def by_content(case: Case, table: str = "", exclude: Any = None) -> dict[str, Any]:
    """`changed_keys` with each path replaced by its files' checksums: inputs may move, but not change.

    Not collective.
    """
    return _replace_paths(changed_keys(case, table, exclude), table)


def file_checksum(path: Path) -> str:
    status = path.stat()
    return _checksum(path, status.st_size, status.st_ctime_ns)


def _against_classic(section: Section, prefix: str, changed: dict[str, Any], whole: dict[str, Any]) -> dict[str, Any]:
    classic, keys = classic_values(section, prefix), {}
    for name, value in whole.items():
        if isinstance(held := getattr(section, name), Section):
            if inner := _against_classic(held, f"{prefix}{name}.", changed.get(name, {}), value):
                keys[name] = inner
        elif held != classic[name] if name in classic else name in changed:
            keys[name] = changed.get(name, value)
    return keys


def _replace_paths(value: Any, key: str) -> Any:
    if isinstance(value, dict):
        parts = {name: _replace_paths(part, f"{key}.{name}".lstrip(".")) for name, part in value.items()}
        return {name: part for name, part in parts.items() if part != {}}
    if isinstance(value, list):
        return [_replace_paths(part, key) for part in value]
    if not isinstance(value, Path):
        return value
    if value.is_dir():  # MITgcm's run folder, in which much else changes
        return "a folder"
    try:
        return [file_checksum(path) for path in expand([value], key)]
    except OSError as error:
        raise InputError(f"{key}: cannot read {error.filename}: {error.strerror}. Correct the path.") from None


@functools.cache
def _checksum(path: Path, *stamp: int) -> str:
    """Every cycle asks, so a file is read again only when its stamp changes."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
