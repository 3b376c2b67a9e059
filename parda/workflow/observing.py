"""Reading a case's observation files, each on one rank, and sending their values to the ranks that own them."""

import functools
import heapq
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from parda.errors import InputError
from parda.formats.netcdf import first_bytes
from parda.formats.observations import read_observations
from parda.formats.observations.reading import Reading
from parda.formats.topography import read_topography
from parda.grid.geometry import Grid
from parda.grid.variables import Variables
from parda.observations.checks import check_records
from parda.observations.records import RECORD, Status, Variable
from parda.observations.sites import send_to_owners
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.settings.case import Case
from parda.settings.files import expand
from parda.workflow.survey import Files, Survey

_ROUND = 100_000  # values that a rank reads before all ranks exchange
_ROUND_FILES = 200  # or so many files, so that one rank's bad file soon stops the others
_MANY_FILES = 100
_OPENING_COST = 200_000  # bytes that take as long to read as a file does to open


def list_files(case: Case, comm: Communicator) -> Files:
    """Collective."""

    def listed() -> Files:
        files = []
        for number, source in enumerate(case.observations):
            files += [(number, path) for path in expand(source.files, f"observations.{number}.files")]
            if source.mean_topography is not None:
                first_bytes(source.mean_topography)
        return files

    return comm.on_root(listed)


def gather_observations(
    case: Case, grid: Grid, files: Files | None = None, progress: Progress | None = None, survey: Survey | None = None
) -> np.ndarray:
    """This rank's checked records, sorted by `order`, which numbers all values as one reader would. Collective.

    `progress` hears the readers' warnings, and a `survey` of the same files keeps all that they told.
    """
    comm, progress = grid.comm, progress or Progress()
    files = list_files(case, comm) if files is None else files
    survey = survey or Survey(case.observations, files)
    if len(files) >= _MANY_FILES:
        progress.note(f"{len(files):,} files")
    readers = comm.on_root(lambda: _readers(files, comm.size))
    sizes = np.zeros(len(files), np.int64)
    rounds = _read_rounds(case, grid.variables, files, np.flatnonzero(readers == comm.rank), sizes, survey, progress)
    nothing = np.empty(0, RECORD)
    parts = []
    while True:
        with comm.together(), comm.clock.section("I/O"):
            batch = next(rounds, None)
        if not comm.any(batch is not None):
            break
        parts.append(send_to_owners(grid, nothing if batch is None else batch))
    survey.complete(comm, progress)
    sizes = comm.reduce(sizes, "sum")
    for part in parts:
        part["order"] += (np.cumsum(sizes) - sizes)[part["file"]]
    return _in_order(parts)


def _readers(files: Files, ranks: int) -> np.ndarray:
    """The rank that is to read each file: the least busy, largest first."""
    # A dangling link is left for its reader to report.
    costs = np.array([_OPENING_COST + (path.stat().st_size if path.exists() else 0) for _, path in files])
    readers = np.zeros(len(files), np.int32)
    loads = [(0, rank) for rank in range(ranks)]
    for file in np.argsort(-costs, kind="stable"):
        load, rank = loads[0]
        readers[file] = rank
        heapq.heapreplace(loads, (load + costs[file], rank))
    return readers


def _read_rounds(
    case: Case,
    variables: Variables,
    files: Files,
    mine: np.ndarray,
    sizes: np.ndarray,
    survey: Survey,
    progress: Progress,
) -> Iterator[np.ndarray]:
    """Checked records, a round's worth at a time, with `order` counted within each file. Fills in `sizes`."""
    topography_in = functools.lru_cache(maxsize=1)(read_topography)

    def checked(batches: list[np.ndarray], number: int) -> np.ndarray:
        records, source = np.concatenate(batches, dtype=RECORD), case.observations[number]
        topography = topography_in(source.mean_topography) if source.mean_topography else None
        check_records(records, source, case.window, topography, variables)
        return records

    for number in dict.fromkeys(files[file][0] for file in mine):
        batches: list[np.ndarray] = []
        for file in (file for file in mine if files[file][0] == number):
            path, reading = files[file][1], Reading(case.observations[number], variables)
            for batch in read_observations(path, reading):
                survey.add_records(file, batch)
                if case.observations[number].mean_topography is None:
                    _refuse_bare_anomalies(batch, path, number)
                batch["source"], batch["file"], batch["order"] = number, file, sizes[file] + np.arange(batch.size)
                sizes[file] += batch.size
                batches.append(batch)
                if len(batches) >= _ROUND_FILES or sum(map(len, batches)) >= _ROUND:
                    yield checked(batches, number)
                    batches = []
            survey.add_reading(file, reading)
            progress.advance((np.searchsorted(mine, file) + 1) / mine.size)
        if batches:
            yield checked(batches, number)


def _refuse_bare_anomalies(batch: np.ndarray, path: Path, number: int) -> None:
    if np.all(batch["variable"] == Variable.SLA) and np.any(batch["status"] == Status.USED):
        raise InputError(
            f"{path} holds sea level anomalies but no mean dynamic topography. "
            f"Name a file that has one in observations.{number}.mean_topography."
        )


def _in_order(parts: list[np.ndarray]) -> np.ndarray:
    """The parts as one sorted array. Each is freed once copied, so that the records are hardly held twice."""
    orders = np.concatenate([np.empty(0, np.int64), *(part["order"] for part in parts)])
    places = np.empty(orders.size, np.intp)
    places[np.argsort(orders, kind="stable")] = np.arange(orders.size)
    records = np.empty(orders.size, RECORD)
    end = orders.size
    while parts:
        part = parts.pop()
        records[places[end - part.size : end]] = part
        end -= part.size
    return records
