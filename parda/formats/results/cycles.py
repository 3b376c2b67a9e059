"""The folders of a cycle, and `cycle.json`, which is written last in each and marks it as finished."""

import re
from pathlib import Path
from typing import Any

from parda.errors import InputError
from parda.formats import store

RECORD, SPREAD = "cycle.json", "spread.nc"
_MEMBER_RECORD = "member.json"
_CYCLE_FORMAT = _MEMBER_FORMAT = 1


def cycle_folder(parent: Path, number: int) -> Path:
    return parent / f"cycle-{number:03d}"


def member_folder(cycle: Path, member: int) -> Path:
    return cycle / f"member-{member:03d}"


def cycle_folders(parent: Path) -> dict[int, Path]:
    """By increasing number, finished or not."""
    names = (re.fullmatch(r"cycle-([0-9]+)", path.name) for path in parent.glob("cycle-*") if path.is_dir())
    numbers = sorted({int(name[1]) for name in names if name})
    return {n: cycle_folder(parent, n) for n in numbers if cycle_folder(parent, n).is_dir()}


def finished_cycles(parent: Path) -> dict[int, Path]:
    return {number: path for number, path in cycle_folders(parent).items() if (path / RECORD).exists()}


def write_cycle(folder: Path, record: dict[str, Any]) -> None:
    store.write_record(folder / RECORD, {"format": _CYCLE_FORMAT} | record)


def read_cycle(folder: Path) -> dict[str, Any]:
    try:
        record = store.read_record(folder / RECORD)
    except store.Damaged as damage:
        raise InputError(f"{damage}. Run the cycle again, without --resume.") from None
    if record["format"] > _CYCLE_FORMAT:
        raise InputError(f"{folder / RECORD} is from a later parda. Upgrade parda.")
    return record


def write_member(folder: Path, record: dict[str, Any]) -> None:
    store.write_record(folder / _MEMBER_RECORD, {"format": _MEMBER_FORMAT} | record)


def finished_member(folder: Path) -> dict[str, Any] | None:
    """Its record, if it has a sound one of this format. Otherwise it is simply run again."""
    try:
        record = store.read_record(folder / _MEMBER_RECORD)
    except store.Damaged:
        return None
    return record if record.get("format") == _MEMBER_FORMAT else None
