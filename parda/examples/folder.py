"""Putting an example's files in place without harming anything of the user's."""

import hashlib
import json
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from parda.errors import InputError
from parda.formats.observations import write_table
from parda.formats.store import writing
from parda.parallel.communicator import Communicator

CASE = "case.toml"
# The checksums of what examples wrote here, by which an untouched file is told from the user's work.
MANIFEST = ".parda-example.json"


@contextmanager
def replacing(folder: Path, comm: Communicator) -> Iterator[Path]:
    """Yield an empty draft folder whose files move into `folder` once all are complete. Collective."""
    draft = comm.on_root(lambda: _begin(folder))
    try:
        yield draft
        comm.on_root(lambda: _finish(draft, folder))
    finally:
        if comm.is_root:
            shutil.rmtree(draft, ignore_errors=True)


def write_case(draft: Path, comm: Communicator, text: str, observations: Callable[[], np.ndarray]) -> int:
    """Write the case file and `observations.csv` from the first rank, and count the records. Collective."""

    def write() -> int:
        records = observations()
        with writing(draft.parent):
            write_table(draft / "observations.csv", records)
            (draft / CASE).write_text(text, encoding="utf-8")
        return records.size

    return comm.on_root(write)


def _begin(folder: Path) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _refuse_if_edited(folder, [CASE])
        return Path(tempfile.mkdtemp(prefix=".draft-", dir=folder))
    except OSError as error:
        raise InputError(f"Cannot use {folder} as a folder: {error.strerror}. Name another.") from None


def _finish(draft: Path, folder: Path) -> None:
    with writing(folder):
        # The case goes last, so that where it is, its inputs are too.
        names = sorted((path.name for path in draft.iterdir()), key=lambda name: name == CASE)
        _refuse_if_edited(folder, names)
        checksums = _known_checksums(folder) | {_checksum(draft / name) for name in names}
        (draft / MANIFEST).write_text(json.dumps({"format": 1, "sha256": sorted(checksums)}, indent=1))
        for name in [MANIFEST, *names]:
            (draft / name).replace(folder / name)


def _refuse_if_edited(folder: Path, names: Iterable[str]) -> None:
    known = _known_checksums(folder)
    for path in (folder / name for name in names):
        if path.is_symlink() or (path.exists() and not (path.is_file() and _checksum(path) in known)):
            raise InputError(
                f"{path} exists and is not as an example left it, so nothing was replaced. "
                "Move it away or name another folder."
            )


def _known_checksums(folder: Path) -> set[str]:
    try:
        return set(json.loads((folder / MANIFEST).read_bytes())["sha256"])
    except (OSError, ValueError, LookupError, TypeError):
        return set()


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
