"""Where a run's cycles go, so that it neither harms an earlier run's nor is mixed with them. Not collective.

In a folder without finished cycles they are written in place. Otherwise they wait in `unfinished-cycles`, and
replace the earlier ones once all are done. Each step of that exchange is one rename, and the names tell a later
run how to complete it after a kill.
"""

import os
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from parda.errors import InputError
from parda.formats.results.cycles import RECORD, cycle_folders, finished_cycles
from parda.formats.store import writing
from parda.storage.output_folder import SUMMARY

_OWN_MARKS = (RECORD, SUMMARY, "increment.nc", "checkpoint", ".unfinished", ".lock")


class CycleFolders:
    def __init__(self, output: Path) -> None:
        self.output = output
        self._waiting = output / "unfinished-cycles"
        self._complete, self._arriving = output / ".complete-cycles", output / ".arriving-cycles"
        self._discarded = output / ".discarded-cycles"

    def choose(self, resume: bool) -> Path:
        """The folder that is to hold this run's cycles."""
        with writing(self.output):
            self._exchange()
            for path in cycle_folders(self.output).values():
                if any(path.iterdir()) and not any((path / name).exists() for name in _OWN_MARKS):
                    raise InputError(f"{path} is not from parda. Move it away, or set another output.directory.")
            if self._waiting.is_dir() or (not resume and finished_cycles(self.output)):
                self._waiting.mkdir(exist_ok=True)
                return self._waiting
        return self.output

    def refuse_inputs_within(self, inputs: Iterable[Path]) -> None:
        doomed = {Path(os.path.realpath(path)) for path in (*cycle_folders(self.output).values(), self._waiting)}
        for path in inputs:
            if doomed.intersection(Path(os.path.realpath(path)).parents):
                raise InputError(
                    f"{path} is an input, in a folder that this run would replace. Set another output.directory."
                )

    def start_afresh(self, parent: Path) -> None:
        """Drop what an unfinished run left there, last cycle first, so that what a kill leaves is still a run."""
        with writing(self.output):
            self._discard(cycle_folders(parent).values())

    def finish(self, count: int) -> None:
        with writing(self.output):
            if self._waiting.is_dir():
                self._waiting.rename(self._complete)
            self._exchange()
            self._discard(path for number, path in cycle_folders(self.output).items() if number > count)
            (self.output / "report.html").unlink(missing_ok=True)

    def tidy(self) -> None:
        with suppress(OSError):
            self._waiting.rmdir()

    def _exchange(self) -> None:
        if self._complete.is_dir():
            self._discard(cycle_folders(self.output).values())
            self._complete.rename(self._arriving)
        if self._arriving.is_dir():
            for path in cycle_folders(self._arriving).values():
                path.rename(self.output / path.name)
            shutil.rmtree(self._arriving)

    def _discard(self, folders: Iterable[Path]) -> None:
        shutil.rmtree(self._discarded, ignore_errors=True)
        self._discarded.mkdir(exist_ok=True)
        for path in reversed(list(folders)):
            path.rename(self._discarded / path.name)
        shutil.rmtree(self._discarded, ignore_errors=True)
