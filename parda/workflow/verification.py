"""A case's skill at observations that its analysis did not see. Every call is collective."""

import json
from collections.abc import Sequence
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from parda.errors import InputError
from parda.formats.store import replace_whole, writing
from parda.grid.fields import Fields
from parda.grid.variables import Variables
from parda.observations import ObservingSystem
from parda.observations.records import NO_TIME, Status, is_live
from parda.observations.skill.folds import BOX_DEGREES, deal, platforms_of
from parda.observations.skill.table import NEXT, WITHHELD, score_table
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.settings.case import Case
from parda.storage.memory_folder import MemoryFolder
from parda.version import __version__
from parda.workflow.analysis import check_sources
from parda.workflow.inputs import Background, background_on, load_background
from parda.workflow.observing import gather_observations
from parda.workflow.problem import PosedCase, pose
from parda.workflow.results import conclude
from parda.workflow.solving import solve_through

FILE, FORMAT = "verification.json", 1
_SOUND = (Status.USED, Status.THINNED, Status.VERIFY_ONLY)
_COLUMNS = ("order", "source", "variable", "status", "time", "longitude", "latitude")


def verify(
    case: Case, comm: Communicator, progress: Progress, folds: int = 5, windows: int = 1, sources: Sequence[int] = ()
) -> dict[str, Any]:
    """Write `FILE` in the output folder, and return what it holds. Only `sources` are withheld, if any are named."""
    files = check_sources(case, comm)
    _check_options(case, folds, windows, sources)
    output = case.output.model_copy(update={"error_members": 0, "restart": False})
    case = case.model_copy(update={"output": output})
    with comm.together(), writing(output.directory):
        if comm.is_root:
            output.directory.mkdir(parents=True, exist_ok=True)
    background = load_background(case, comm, progress)
    progress.stage("Reading the observations")
    records = gather_observations(_moved(case, 0, windows + 1), background.domain.grid, files, progress)
    run = _Run(records[is_live(records)], folds, sources or range(len(case.observations)), comm, progress)
    del records
    for number in range(windows + bool(case.window)):
        run.add_window(number, _moved(case, number), background, is_analysed=number < windows)
    progress.stage("Tuning the optimal interpolation, and scoring")
    settings = {"folds": folds, "windows": windows, "sources": list(sources), "settings": case.model_dump(mode="json")}
    scores = comm.on_root(lambda: run.scores(background.domain.grid.variables))
    result = {"format": FORMAT, "version": __version__, **scores, **settings}
    comm.on_root(lambda: replace_whole(output.directory / FILE, (json.dumps(result, indent=1) + "\n").encode()))
    return result


class _Run:
    """The analyses, window by window. The first rank keeps a table of all values that were compared."""

    def __init__(
        self, records: np.ndarray, folds: int, sources: Sequence[int], comm: Communicator, progress: Progress
    ) -> None:
        self._records, self._folds, self._sources = records, folds, sources
        self._comm, self._progress, self._quiet = comm, progress, _WarningsOnce(progress)
        self._tables: list[pd.DataFrame] = []
        self._increment: Fields | None = None  # of the last window, from all its observations

    def add_window(self, number: int, case: Case, first: Background, is_analysed: bool) -> None:
        records = self._records
        if case.window:
            (start, end), time = case.window.seconds, records["time"]
            records = records[np.where(time == NO_TIME, number == 0, (time >= start) & (time < end))]
        earlier, self._increment = self._increment, None
        if not self._comm.any(records.size > 0):
            self._progress.note(f"Window {number + 1} has no observations.")
            return
        try:
            background = background_on(first.domain, case) if number else first
        except InputError as error:
            if is_analysed:
                raise
            self._progress.warn(f"The next window is not scored. {error}")
            return
        self._progress.stage(f"Window {number + 1}: all observations")
        posed = self._pose(case, background, records)
        table = self._table(posed.system).assign(window=number, fold=0, **{WITHHELD: np.nan, NEXT: np.nan})
        self._tables.append(table)
        if earlier:
            posed.system.record_analysis(earlier)
            table[NEXT] = self._residuals(posed.system).where(table["time"] != NO_TIME)
        if is_analysed:
            self._increment = self._analyse(posed)
            table[WITHHELD] = self._residuals(posed.system).reindex(table.index).where(~table["is_given"])
            # A second copy of a withheld value must not stand in for it.
            copies = posed.system.records["order"][posed.system.records["status"] == Status.DUPLICATE]
            del posed
            records = records[~np.isin(records["order"], np.concatenate(self._comm.gather_all(copies)))]
            self._withhold_in_turn(number, case, background, records, table)

    def scores(self, variables: Variables) -> dict[str, Any]:
        """On the first rank."""
        table = pd.concat(self._tables or [pd.DataFrame(columns=["is_sound", WITHHELD, NEXT])])
        scored = table[table[[WITHHELD, NEXT]].notna().any(axis=1)]
        if not scored["is_sound"].any():
            raise InputError(
                "There is nothing to score: no sound value could be withheld, and the next window has none. "
                "`parda check` gives the fate of the observations."
            )
        return {
            "scores": score_table(table[table["is_sound"]], variables),
            "screened_out": int((~scored["is_sound"]).sum()),
        }

    def _withhold_in_turn(
        self, number: int, case: Case, background: Background, records: np.ndarray, table: pd.DataFrame
    ) -> None:
        table["fold"] = deal(table, self._folds, self._sources)
        count = self._comm.broadcast(int(np.max(table["fold"].to_numpy(), initial=0)))
        for fold in range(1, count + 1):
            self._progress.stage(f"Window {number + 1}: without fold {fold} of {count}")
            withheld, kept = table["fold"] == fold, records.copy()
            kept["status"][np.isin(kept["order"], self._comm.broadcast(table.index[withheld]))] = Status.VERIFY_ONLY
            posed = self._pose(case, background, kept)
            self._analyse(posed)
            table[WITHHELD] = table[WITHHELD].mask(withheld, self._residuals(posed.system))
            del posed

    def _pose(self, case: Case, background: Background, records: np.ndarray) -> PosedCase:
        return pose(case, background, self._quiet, gather=lambda *_: records.copy())

    def _analyse(self, posed: PosedCase) -> Fields:
        with MemoryFolder(self._comm).opened() as folder:
            return conclude(posed, solve_through(posed, self._quiet), folder, self._quiet)[0]

    def _table(self, system: ObservingSystem) -> pd.DataFrame:
        """By `order`; empty but on the first rank."""
        compared = np.isfinite(system.background)
        records = system.records[compared]
        names, places = np.unique(records["platform"], return_inverse=True)
        mine = pd.DataFrame({name: records[name] for name in _COLUMNS}).assign(
            platform=np.char.decode(names, errors="backslashreplace").astype(object)[places] if names.size else "",
            level=np.searchsorted(system.grid.mesh.faces[1:-1], records["depth"], side="right"),
            departure=records["value"] - system.background[compared],
        )
        table = pd.concat(self._comm.gather(mine) or [mine[:0]]).set_index("order").sort_index()
        if nameless := int((table["platform"] == "").any()):
            self._quiet.warn(f"Values without a platform are withheld and resampled in boxes of {BOX_DEGREES}°.")
        is_given = table["source"].isin([n for n, source in enumerate(system.sources) if source.role == "assimilate"])
        platforms = platforms_of(table) if nameless else table["platform"]
        return table.assign(platform=platforms, is_given=is_given, is_sound=table["status"].isin(_SOUND))

    def _residuals(self, system: ObservingSystem) -> pd.Series:
        mine = pd.Series(system.records["value"] - system.analysis, system.records["order"])
        return pd.concat(self._comm.gather(mine) or [mine[:0]])


class _WarningsOnce(Progress):
    """The analyses are much alike, so each kind of warning is passed on once, and nothing else is."""

    def __init__(self, display: Progress) -> None:
        self._display, self._seen = display, set[str]()

    def warn(self, text: str) -> None:
        if (kind := "".join(filter(str.isalpha, text))[:40]) not in self._seen:
            self._seen.add(kind)
            self._display.warn(text)


def _moved(case: Case, windows: int, length: int = 1) -> Case:
    """The case so many windows later, with a window that is so many times as long."""
    if not (window := case.window):
        return case
    start, end = window.seconds
    later = {"start": window.start + timedelta(seconds=windows * (end - start)), "days": length * window.days}
    operators = [] if windows else case.operators
    return case.model_copy(update={"window": window.model_copy(update=later), "operators": operators})


def _check_options(case: Case, folds: int, windows: int, sources: Sequence[int]) -> None:
    if folds == 1:
        raise InputError.shared("--folds 1 would withhold everything at once. Give 2 or more, or 0 for none.")
    if windows > 1 and not case.window:
        raise InputError.shared("--windows needs a [window] in the case. Add its start and days.")
    if windows > 1 and case.operators:
        raise InputError.shared("An operator holds one window's values. Remove [[operators]], or --windows.")
    assimilated = [number for number, source in enumerate(case.observations) if source.role == "assimilate"]
    if odd := [number for number in sources if number not in assimilated]:
        raise InputError.shared(f"--source {odd[0]}: the case assimilates no such source. They are numbered from 0.")
