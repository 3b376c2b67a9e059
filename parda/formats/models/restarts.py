"""The corrected copy of a model's restart. A model is handed only the copies, so the user's own cannot change."""

import shutil
from pathlib import Path

from parda.errors import InputError
from parda.formats.gridded.catalogue import Catalogue
from parda.formats.gridded.declared import Records, factor_of
from parda.formats.models.interface import Correction, Model
from parda.formats.store import writing

RESTART_FOLDER = "restart"


def restart_files(model: Model, catalogue: Catalogue, index: int) -> list[Path]:
    """Those to be copied, each under its own name. Not collective."""
    paths = list(dict.fromkeys(model.restart_files(catalogue, index)))
    named: dict[str, Path] = {}
    for path in paths:
        if named.setdefault(path.name, path) != path:
            raise InputError(f"output.restart: {named[path.name]} and {path} would be copied to one name. Rename one.")
    return paths


def write_restart(folder: Path, model: Model, correction: Correction, declared: Records | None = None) -> None:
    """Collective."""
    comm = correction.domain.grid.comm
    paths = comm.on_root(lambda: restart_files(model, correction.catalogue, correction.index))
    copies = {path: folder / path.name for path in paths}
    with comm.together(), writing(folder):
        folder.mkdir(exist_ok=True)
        for path in paths[comm.rank :: comm.size]:
            shutil.copyfile(path, copies[path])
    model.correct_restart(copies, correction)
    for name, records in (declared or {}).items():
        record = records[correction.index]
        change = correction.increment[name] / factor_of(correction.domain, name, record.source)
        if record.source.path not in copies or not model.correct_declared(copies, correction, name, record, change):
            correction.domain.note(
                f"{record.source} is no part of a restart that parda can correct, "
                f"so {RESTART_FOLDER}/ lacks the increment of {name}."
            )
