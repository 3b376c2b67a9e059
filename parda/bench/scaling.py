"""Strong and weak scaling studies on the global ocean, with any launcher."""

import json
import math
import platform
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from parda.bench.launcher import Launcher
from parda.bench.scaling_report import plot, study_table
from parda.errors import InputError, RunError
from parda.examples.catalogue import EXAMPLES
from parda.examples.datasets import dataset_path
from parda.examples.levitus import FILE
from parda.formats.store import writing
from parda.version import __version__

STUDY_FORMAT = 1
RESULT = "run.json"  # what a run leaves in its scratch folder


@dataclass(frozen=True)
class Study:
    kind: str  # "strong": one grid for all runs. "weak": as many columns for each rank as in the first run
    ranks: Sequence[int]  # increasing
    resolution: float  # degrees, of the first run
    levels: int
    iterations: int

    def resolution_for(self, ranks: int) -> float:
        return self.resolution * (math.sqrt(self.ranks[0] / ranks) if self.kind == "weak" else 1.0)


def run_study(study: Study, launcher: Launcher, folder: Path, note: Callable[[str], None]) -> str:
    """Return the table. The files are written after each run, so a failure keeps the runs before it."""
    _check(study)
    record: dict[str, Any] = {
        "format": STUDY_FORMAT,
        "version": __version__,
        "machine": f"{platform.system()} {platform.machine()}",
        "launcher": launcher.words,
        **vars(study),
        "runs": [],
    }
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(prefix=".scratch-", dir=folder.resolve(), ignore_cleanup_errors=True)
    except OSError as error:
        raise InputError(f"Cannot use {folder} as a folder: {error.strerror}. Name another.") from None
    with scratch:
        for ranks in study.ranks:
            note(f"Running on {ranks} {'rank' if ranks == 1 else 'ranks'} at {study.resolution_for(ranks):.3g}°")
            record["runs"].append(_launch(study, launcher, ranks, Path(scratch.name)))
            texts = {"json": json.dumps(record, indent=1), "txt": study_table(record)}
            contents = {suffix: f"{text}\n".encode() for suffix, text in texts.items()} | {"png": plot(record)}
            for suffix, content in contents.items():
                draft, path = Path(scratch.name, "draft"), folder / f"{study.kind}.{suffix}"
                with writing(path):
                    draft.write_bytes(content)
                    draft.replace(path)
    return study_table(record)


def _check(study: Study) -> None:
    dataset_path(FILE)
    finest, reached = EXAMPLES["global"].resolutions[0], study.resolution_for(study.ranks[-1])
    if not reached >= finest:
        raise InputError(
            f"The last run would be at {reached:.3g}°, and the relief goes no finer than {finest}°. "
            "Choose a larger --resolution, or in a weak study a narrower range of --ranks."
        )


def _launch(study: Study, launcher: Launcher, ranks: int, scratch: Path) -> dict[str, Any]:
    result = scratch / RESULT
    result.unlink(missing_ok=True)
    arguments = (scratch, ranks, study.resolution_for(ranks), study.levels, study.iterations)
    launcher.run(ranks, ["bench", "scaling-run", *map(str, arguments)], {"PARDA_CACHE": str(scratch)})
    if not result.is_file():
        raise RunError(
            "The launcher ended without an error, but left no result. It must run the command that follows it "
            "and wait for it, on nodes that all see the study's folder."
        )
    return json.loads(result.read_bytes())
