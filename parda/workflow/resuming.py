"""A resumed run keeps the defaults that it began with."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from parda.errors import InputError
from parda.formats import store
from parda.progress import Progress
from parda.settings.case import Case
from parda.settings.classic import with_classic


def stored_defaults(records: Iterable[Path]) -> str | None:
    """Those of the first of these checkpoints' or cycles' records that exists. Not collective."""
    for path in records:
        with suppress(store.Damaged):  # which is reported when the record is needed
            return str(store.read_record(path).get("defaults", "classic"))
    return None


def adopt_defaults(case: Case, stored: str | None, folder: Path, progress: Progress) -> Case:
    """The case with which the run in `folder` goes on. Every rank passes the same."""
    if stored in (None, case.defaults):
        return case
    if stored != "classic" or "defaults" in case.model_fields_set:
        raise InputError.shared(
            f'The run in {folder} began with defaults = "{stored}", but the case has "{case.defaults}". '
            "Remove that key to resume it, or run without --resume to start afresh."
        )
    progress.note('This run began with the defaults of parda 0.1, and keeps them, as with defaults = "classic".')
    return with_classic(case).model_copy(update={"defaults": "classic"})
