"""Which observation files each window of a cycle needs, so that it reads only those."""

import hashlib
from collections import defaultdict
from pathlib import Path

import numpy as np
from numpy.lib.recfunctions import repack_fields

from parda.cycling.schedule import Schedule
from parda.formats.observations import read_observations
from parda.formats.observations.reading import Reading
from parda.grid.geometry import Grid
from parda.grid.variables import VARIABLES, Variables
from parda.observations.checks import POSSIBLE_TIMES
from parda.observations.records import NO_TIME, RECORD
from parda.parallel.communicator import Communicator
from parda.progress import Progress, WarningLog
from parda.settings.case import Case
from parda.settings.observations import Source
from parda.storage.identity import digest
from parda.workflow.observing import gather_observations
from parda.workflow.survey import Files, Survey

_FILES_AT_ONCE = 200  # on each rank, so that one rank's bad file soon stops the others
# The fields of parda 0.1, whose cycles must resume. The topography is part of the value.
_IDENTIFYING = [name for name in RECORD.names or () if name != "topography"]


class ObservationIndex:
    """One pass over all files, which keeps none of their values. Making it and `gather` are collective.

    The readers' warnings are given here, once, and not again for each window.
    """

    def __init__(
        self,
        sources: list[Source],
        files: Files,
        schedule: Schedule,
        comm: Communicator,
        progress: Progress,
        variables: Variables = VARIABLES,
    ) -> None:
        self._files, self._schedule = files, schedule
        found, survey = {}, Survey(sources, files)
        for first in range(0, len(self._files), _FILES_AT_ONCE * comm.size):
            with comm.together():
                for file in range(first, len(self._files))[comm.rank : _FILES_AT_ONCE * comm.size : comm.size]:
                    reading = Reading(sources[files[file][0]], variables)
                    found[file] = self._checksums(files[file][1], reading)
                    survey.add_reading(file, reading)
                    progress.advance((file + 1) / len(files))
        log = WarningLog(progress)
        survey.complete(comm, log)
        self.warnings = log.warnings
        self._by_window: dict[int, dict[int, str]] = defaultdict(dict)
        for file, checksums in sorted(entry for part in comm.gather_all(found) for entry in part.items()):
            for number, checksum in checksums.items():
                self._by_window[number][file] = checksum

    @property
    def paths(self) -> list[Path]:
        return [path for _, path in self._files]

    def identity(self, number: int) -> str:
        """A digest of one window's values. Data that arrive for later windows leave it as it is."""
        return digest([(self._files[file][0], checksum) for file, checksum in self._by_window[number].items()])

    def gather(self, number: int, case: Case, grid: Grid) -> np.ndarray:
        """As `gather_observations`, without the records of other windows."""
        records = gather_observations(case, grid, [self._files[file] for file in self._by_window[number]])
        return records[self._belongs(records["time"], number)]

    def _checksums(self, path: Path, reading: Reading) -> dict[int, str]:
        """By window, of the file's values in it."""
        schedule = self._schedule
        sums: dict[int, hashlib._Hash] = defaultdict(hashlib.sha256)
        for batch in filter(len, read_observations(path, reading)):
            time, first, last = batch["time"], 1, schedule.count
            if not _undated(time).any():
                first = max(first, (int(time.min()) - schedule.end(1)) // schedule.step + 2)
                last = min(last, (int(time.max()) - schedule.start(1)) // schedule.step + 1)
            for number in range(first, last + 1):
                if (inside := self._belongs(time, number)).any():
                    sums[number].update(repack_fields(batch[inside][_IDENTIFYING]).tobytes())
        return {number: checksum.hexdigest()[:16] for number, checksum in sums.items()}

    def _belongs(self, time: np.ndarray, number: int) -> np.ndarray:
        return _undated(time) | ((time >= self._schedule.start(number)) & (time < self._schedule.end(number)))


def _undated(time: np.ndarray) -> np.ndarray:
    """Records without a usable time go to every window, which uses or rejects them as a single analysis would."""
    return (time == NO_TIME) | (time < POSSIBLE_TIMES[0]) | (time > POSSIBLE_TIMES[1])
