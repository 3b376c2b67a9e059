"""Analysis and forecast in turn, from a case to a folder for each cycle.

Each cycle reads its background from the files that the one before wrote, so a resumed run takes the same path
as an unbroken one.
"""

import dataclasses
import functools
import signal
import time
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from parda.cycling.dates import check_date
from parda.cycling.external import FORECAST, LOG, require_program, run_external, state_patterns
from parda.cycling.folders import CycleFolders
from parda.cycling.observations import ObservationIndex
from parda.cycling.placeholders import placeholders
from parda.cycling.schedule import Schedule, carry_forward
from parda.errors import InputError, RunError
from parda.formats.results.cycles import RECORD, cycle_folder, finished_cycles, read_cycle, write_cycle
from parda.formats.results.fields import write_state
from parda.formats.times import utc_stamp
from parda.grid.fields import Fields
from parda.grid.means import cycle_means
from parda.grid.trajectory import Trajectory
from parda.model import Budget, OceanModel
from parda.model.budget import cells_inside
from parda.parallel.communicator import Communicator
from parda.progress import Progress, WarningLog
from parda.schemes.parts import STATE
from parda.settings.case import Case
from parda.settings.inputs import DAY, BackgroundSettings
from parda.settings.model import Region
from parda.storage.checkpoint import CHECKPOINT_RECORD
from parda.storage.identity import by_content, digest, file_checksum
from parda.storage.output_folder import OutputFolder
from parda.workflow.analysis import check_sources
from parda.workflow.dynamics import build_model, require_window
from parda.workflow.inputs import Background, background_on, load_background
from parda.workflow.problem import pose
from parda.workflow.results import input_files, publish
from parda.workflow.resuming import adopt_defaults, stored_defaults
from parda.workflow.signals import Requests
from parda.workflow.solving import checkpoints_of, solve
from parda.workflow.survey import Files

RESTART = "restart.nc"
_CURE = "Run without --resume to start afresh."
_OCCASIONAL_ENTRIES = ("covariance", "ensemble", "bias", "cost_reduction", "analysis_error", "forcing", "retained")
# Keys that a resumed run may change. The observations' values are compared window by window instead.
_FREE_KEYS = {
    "observations": {"__all__": {"files"}},
    "covariance": {"cache"},
    "solver": {"checkpoint_every"},
    "model": {"memory_gb", "directory", "timeout_minutes"},
    "cycle": {"count"},
    "output": {"directory"},
}


def cycle(case: Case, comm: Communicator, progress: Progress, resume: bool = False) -> list[dict[str, Any]]:
    """Run the case's cycles, and return what each one's cycle.json holds. Collective."""
    schedule = _schedule(case)
    files = check_sources(case, comm)
    if case.model.kind == "external":
        comm.on_root(lambda: require_program(case.model))
    elif case.model.command and "kind" not in case.model.model_fields_set:
        progress.warn('model.command is not run: that takes model.kind = "external".')
    folders, requests = CycleFolders(case.output.directory), Requests(comm)
    with requests.catching(signal.SIGUSR1), OutputFolder(comm, case.output.directory).opened():
        try:
            parent = comm.on_root(lambda: folders.choose(resume))
            if resume:
                first = [cycle_folder(parent, 1) / name for name in (RECORD, CHECKPOINT_RECORD)]
                case = adopt_defaults(case, comm.on_root(lambda: stored_defaults(first)), parent, progress)
            run = _Run(case, files, schedule, parent, comm, progress, requests)
            comm.on_root(lambda: folders.refuse_inputs_within(run.inputs()))
            records = run.finished() if resume else []
            if not resume:
                comm.on_root(lambda: folders.start_afresh(parent))
            for number in range(len(records) + 1, schedule.count + 1):
                records.append(run.one_cycle(number, resume))
                resume = False
            comm.on_root(lambda: folders.finish(schedule.count))
        finally:
            if comm.is_root:
                folders.tidy()
    return records


def _schedule(case: Case) -> Schedule:
    start, end = require_window(case, "A cycle")
    step = round(case.cycle.step_days * DAY) if case.cycle.step_days else end - start
    schedule = Schedule(start, end - start, step, case.cycle.count)
    if not step or np.datetime64(schedule.last_instant, "s") >= np.datetime64("9999"):
        raise InputError.shared("cycle: the windows must be a second apart and end before 9999. Check their days.")
    if case.retains_observations and step < schedule.length:
        raise InputError.shared(
            "cycle.step_days is shorter than window.days, so retained observations would count twice. Remove it."
        )
    return schedule


class _Run:
    """What all cycles share. Everything but `inputs` is collective."""

    def __init__(
        self,
        case: Case,
        files: Files,
        schedule: Schedule,
        parent: Path,
        comm: Communicator,
        progress: Progress,
        requests: Requests,
    ) -> None:
        self.case, self.schedule, self.parent = case, schedule, parent
        self.comm, self.progress, self.requests = comm, progress, requests
        first = load_background(case, comm, progress)
        self.domain, self.grid = first.domain, first.domain.grid
        if case.model.kind == "external":  # refuse a placeholder that cannot be given before the long work
            placeholders(case, first, schedule, 1, parent)
        self.region = case.model.budget or Region()
        self.inside = cells_inside(self.grid, self.region)
        if not comm.any(self.inside.any()):
            raise InputError.shared("model.budget: the region holds no cell of the sea. Widen it.")
        # One model for all cycles: its time step, restoring and sponges keep to the first background.
        self.model = None
        if case.model.kind == "primitive-equation":
            spans = schedule.length, schedule.step
            self.model = build_model(case, first, schedule.first, schedule.last_instant, progress, spans)
        self.update = case.cycle.update or ("direct" if case.is_4dvar else "iau")
        progress.stage("Sorting the observation files into windows")
        self.observations = ObservationIndex(case.observations, files, schedule, comm, progress)
        self.settings = comm.on_root(lambda: {k: digest(v) for k, v in by_content(case, "", _FREE_KEYS).items()})

    def inputs(self) -> list[Path]:
        named = [path for path in (self.case.grid.file, self.case.toi.previous) if path]
        return [*input_files(self.case, is_cycle=True), *named, *self.observations.paths]

    def finished(self) -> list[dict[str, Any]]:
        """The records of the cycles that an earlier run with these inputs finished."""
        found = self.comm.on_root(lambda: {n: read_cycle(path) for n, path in finished_cycles(self.parent).items()})
        if list(found) != list(range(1, len(found) + 1)):
            raise InputError.shared(f"{self.parent} lacks some of the cycles before number {max(found)}. {_CURE}")
        for number, record in found.items():
            then, now = record["identity"], self._identity(number)
            if number > self.schedule.count:
                raise InputError.shared(f"{self.parent} holds {len(found)} cycles, more than cycle.count. {_CURE}")
            if changed := sorted(part for part in then | now if then.get(part) != now.get(part)):
                cure = "Delete it and any later cycles, and --resume will run them again." if number > 1 else _CURE
                raise InputError.shared(
                    f"{cycle_folder(self.parent, number)} belongs to other inputs: "
                    f"these differ: {', '.join(changed)}. {cure}"
                )
        done = len(found)
        if 0 < done < self.schedule.count:
            self._require_unaltered(done, found[done])
        self.progress.note(
            f"Resuming after cycle {done}." if done else "No cycle has finished: starting with the first."
        )
        return list(found.values())

    def one_cycle(self, number: int, resume: bool) -> dict[str, Any]:
        started, log = time.perf_counter(), WarningLog(self.progress)
        log.warnings += self.observations.warnings
        start, following = self.schedule.start(number), self.schedule.start(number + 1)
        self.comm.clock.reset()
        self.progress.note(f"Cycle {number} of {self.schedule.count}, from {utc_stamp(start)}")
        case, background = self._case(number), self._background(number)
        with OutputFolder(self.comm, cycle_folder(self.parent, number)).opened() as folder:
            gather = functools.partial(self.observations.gather, number)
            previous = cycle_folder(self.parent, number - 1) if number > 1 else None
            posed = pose(case, background, log, self.model, gather, previous)
            checkpoints = checkpoints_of(posed, folder)
            minimisation = solve(posed, checkpoints, self.requests, log, resume)
            if case.solver.checkpoint_every:
                checkpoints.save(minimisation)  # a forecast that fails need not cost the minimisation
            summary = publish(posed, minimisation, folder, log, started)
            assert minimisation.increment
            model = self.model and posed.problem.forecast_model(self.model, minimisation.increment)
            handed_on = [name for part in posed.problem.parts for name in part.handed_on]
            increment = minimisation.increment[STATE]
            del posed, minimisation  # the forecast needs their memory
            self.progress.stage(f"Going on to {utc_stamp(following)}")
            budget = self._forecast(number, folder, model, background, increment)
            next_background, doubts = self._check_forecast(number + 1, background)
            record = {
                "number": number,
                "start": utc_stamp(start),
                "end": utc_stamp(self.schedule.end(number)),
                "next_start": utc_stamp(following),
                "defaults": case.defaults,
                "scheme": case.scheme,
                "model": case.model.kind,
                "update": self.update if self.model else None,
                **{name: summary[name] for name in ("version", "observations", "fit", "converged")},
                "warnings": summary["warnings"] + doubts,
                **{name: summary[name] for name in _OCCASIONAL_ENTRIES if name in summary},
                "region": self.region.model_dump(exclude_none=True),
                **cycle_means(self.inside, background.state, increment),
                "budget": budget,
                "identity": self._identity(number),
                "next_background": next_background,
                "handed_on": {name: self._checksum(folder.path / name) for name in handed_on},
            }
            self.comm.on_root(lambda: write_cycle(folder.path, record))
            checkpoints.remove()
        return self.comm.on_root(lambda: read_cycle(folder.path))

    def _forecast(
        self, number: int, folder: OutputFolder, model: OceanModel | None, background: Background, increment: Fields
    ) -> dict[str, Any] | None:
        """Leave the next background in the folder. Only parda's own model has a budget to return."""
        if self.case.model.kind == "external":
            values = placeholders(self._case(number), background, self.schedule, number, folder.path)
            run_external(self.comm, self.case.model, folder.path, values)
            return None
        budget = None
        if model:
            budget = Budget(model, self.region)
            state = carry_forward(model, background.state, increment, self.schedule, number, self.update, budget)
        else:
            state = background.state.plus(increment)
        write_state(folder.draft(RESTART), self.domain, state, self.schedule.start(number + 1), {"title": "Restart"})
        folder.publish()
        return budget.totals() if budget else None

    def _case(self, number: int) -> Case:
        """The case of one cycle's analysis."""
        case, earlier = self.case, cycle_folder(self.parent, number - 1)
        assert case.window
        if number == 1:
            return case
        background = BackgroundSettings(files=[earlier / RESTART])
        if case.model.kind == "external":
            files = self.comm.on_root(lambda: state_patterns(earlier / FORECAST)) or [earlier / FORECAST / "*.nc"]
            background = case.background.model_copy(update={"files": files})
        start = case.window.start + timedelta(seconds=self.schedule.start(number) - self.schedule.first)
        window = case.window.model_copy(update={"start": start})
        return case.model_copy(update={"background": background, "window": window})

    def _background(self, number: int) -> Background:
        background = background_on(self.domain, self._case(number))
        if self.model:  # its run is the trajectory, whatever other times the files have
            return dataclasses.replace(background, trajectory=Trajectory.constant(background.state))
        return background

    def _fingerprint(self, number: int) -> str:
        return self.grid.fingerprint(*self._background(number).state.values.values())

    def _checksum(self, path: Path) -> str | None:
        def read() -> str | None:
            with suppress(OSError):
                return file_checksum(path)[:16] if path.is_file() else None
            return None

        return self.comm.on_root(read)

    def _require_unaltered(self, number: int, record: dict[str, Any]) -> None:
        """What a finished cycle left for the next."""
        folder = cycle_folder(self.parent, number)
        cure = f"Delete {folder}, and --resume will run that cycle again."
        for name, checksum in record["handed_on"].items():
            if (found := self._checksum(folder / Path(name).name)) != checksum:
                fault = "has been altered" if found else "is missing"
                raise InputError.shared(f"{folder / name}, from which the next cycle starts, {fault}. {cure}")
        try:
            is_intact = self._fingerprint(number + 1) == record["next_background"]
        except InputError as error:
            if not error.on_all_ranks:
                raise
            is_intact = False
        if not is_intact:
            raise InputError.shared(f"The restart in {folder} is missing or has been altered. {cure}")

    def _check_forecast(self, number: int, earlier: Background) -> tuple[str, list[str]]:
        """A cycle is finished only if the next can start from what it left. Gives its fingerprint and warnings."""
        try:
            doubt = None
            if self.case.model.kind == "external":
                own_time = None if earlier.time is None else earlier.time + self.schedule.step
                if doubt := check_date(self.comm, self._case(number), own_time):
                    self.progress.warn(doubt)
            return self._fingerprint(number), [doubt] if doubt else []
        except InputError as error:
            cure = "Check the increments, and consider output.limit_increments."
            if self.case.model.kind == "external":
                log = cycle_folder(self.parent, number - 1) / LOG
                cure = f"The log of model.command, which ended with status 0, is {log}. Go on with --resume."
            failure = RunError(f"What the model left after cycle {number - 1} is no background: {error} {cure}")
            failure.on_all_ranks = error.on_all_ranks
            raise failure from None

    def _identity(self, number: int) -> dict[str, str]:
        values = self.observations.identity(number)
        return self.settings | {"observations": digest((self.settings.get("observations"), values))}
