"""Analysis and forecast in turn, from a case to a folder for each cycle.

Each cycle reads its background from the files that the one before wrote, so a resumed run takes the same path
as an unbroken one.
"""

import functools
import signal
import time
from pathlib import Path
from typing import Any

import numpy as np

from parda.cycling.external import require_program
from parda.cycling.folders import CycleFolders
from parda.cycling.forecasts import Forecasts, feeds_b
from parda.cycling.members import EnsembleOfAnalyses
from parda.cycling.observations import ObservationIndex
from parda.cycling.placeholders import placeholders
from parda.cycling.schedule import Schedule
from parda.cycling.track import Track
from parda.errors import InputError
from parda.formats.results.cycles import RECORD, cycle_folder, finished_cycles, read_cycle, write_cycle
from parda.formats.times import utc_stamp
from parda.grid.means import cycle_means
from parda.model import Budget
from parda.model.budget import cells_inside
from parda.parallel.communicator import Communicator
from parda.progress import Progress, WarningLog
from parda.schemes.parts import STATE
from parda.settings.case import Case
from parda.settings.inputs import DAY
from parda.settings.model import Region
from parda.storage.checkpoint import CHECKPOINT_RECORD
from parda.storage.identity import by_content, digest
from parda.storage.output_folder import OutputFolder
from parda.workflow.analysis import check_sources
from parda.workflow.dynamics import require_window
from parda.workflow.inputs import load_background
from parda.workflow.problem import pose
from parda.workflow.results import input_files, publish
from parda.workflow.resuming import adopt_defaults, stored_defaults
from parda.workflow.signals import Requests
from parda.workflow.solving import checkpoints_of, solve
from parda.workflow.survey import Files

_CURE = "Run without --resume to start afresh."
_OCCASIONAL_ENTRIES = ("covariance", "ensemble", "bias", "cost_reduction", "analysis_error", "forcing", "retained")
# Keys that a resumed run may change. The observations' values are compared window by window instead.
_FREE_KEYS = {
    "observations": {"__all__": {"files"}},
    "covariance": {"cache"},
    "solver": {"checkpoint_every"},
    "model": {"memory_gb", "directory", "timeout_minutes"},
    "cycle": {"count"},
    "ensemble": {"groups"},
    "output": {"directory"},
}


def cycle(case: Case, comm: Communicator, progress: Progress, resume: bool = False) -> list[dict[str, Any]]:
    """Run the case's cycles, and return what each one's cycle.json holds. Collective."""
    if case.operators:
        raise InputError.shared("An operator holds one window's values, so it cannot be cycled. Remove [[operators]].")
    schedule = _schedule(case)
    files = check_sources(case, comm)
    if case.model.kind == "external":
        comm.on_root(lambda: require_program(case.model))
    elif case.model.command and "kind" not in case.model.model_fields_set:
        progress.warn('model.command is not run: that takes model.kind = "external".')
    if case.model.kind == "external" and case.ensemble.members and not case.model.uses("perturbations"):
        progress.note(
            "model.command does not use {perturbations}, so the members' forcing differs only if it sees to that."
        )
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
                records.append(run.one_cycle(number, resume, records[-1] if records else None))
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
        self.grid = first.domain.grid
        if case.model.kind == "external":  # refuse a placeholder that cannot be given before the long work
            placeholders(case, first, schedule, 1, parent)
        self.region = case.model.budget or Region()
        self.inside = cells_inside(self.grid, self.region)
        if not comm.any(self.inside.any()):
            raise InputError.shared("model.budget: the region holds no cell of the sea. Widen it.")
        self.track = Track.starting(case, schedule, parent, first, progress)
        progress.stage("Sorting the observation files into windows")
        self.observations = ObservationIndex(case.observations, files, schedule, comm, progress, self.grid.variables)
        self.members = EnsembleOfAnalyses(self.track, self.observations, progress) if case.ensemble.members else None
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

    def one_cycle(self, number: int, resume: bool, earlier: dict[str, Any] | None) -> dict[str, Any]:
        """`earlier` is the record of the cycle before."""
        started, log, track = time.perf_counter(), WarningLog(self.progress), self.track
        log.warnings += self.observations.warnings
        start, following = self.schedule.start(number), self.schedule.start(number + 1)
        self.comm.clock.reset()
        self.progress.note(f"Cycle {number} of {self.schedule.count}, from {utc_stamp(start)}")
        case, background = track.case(number), track.background(number)
        with OutputFolder(self.comm, track.folder(number)).opened() as folder:
            gather = functools.partial(self.observations.gather, number)
            forecasts = Forecasts(track, number, background.state) if feeds_b(case, number) else None
            posed = pose(case, background, log, track.model, gather, track.previous(number), forecasts)
            checkpoints = checkpoints_of(posed, folder)
            minimisation = solve(posed, checkpoints, self.requests, log, resume)
            if case.solver.checkpoint_every:
                checkpoints.save(minimisation)  # a forecast that fails need not cost the minimisation
            summary = publish(posed, minimisation, folder, log, started)
            assert minimisation.increment
            model = track.model and posed.problem.forecast_model(track.model, minimisation.increment)
            handed_on = [name for part in posed.problem.parts for name in part.handed_on]
            increment, needed_bytes = minimisation.increment[STATE], posed.expected_bytes
            del posed, minimisation  # the forecast needs their memory
            later, of_members = WarningLog(self.progress), dict[str, Any]()
            if self.members:
                identity = self._identity(number), earlier and (earlier["next_background"], earlier["members"])
                of_members["members"] = self.members.run(number, summary, identity, needed_bytes, resume, later)
                volumes = self.inside * self.grid.area() * self.grid.thickness[:, None, None]
                of_members["spread"] = self.members.spread(number, background.state, volumes, folder)
            self.progress.stage(f"Going on to {utc_stamp(following)}")
            budget = Budget(model, self.region) if model else None
            track.forecast(number, folder, model, background, increment, budget)
            left = track.left(number, background, handed_on, later)
            record = {
                "number": number,
                "start": utc_stamp(start),
                "end": utc_stamp(self.schedule.end(number)),
                "next_start": utc_stamp(following),
                "defaults": case.defaults,
                "scheme": case.scheme,
                "model": case.model.kind,
                "update": track.update if model else None,
                **{name: summary[name] for name in ("version", "observations", "fit", "converged")},
                "warnings": summary["warnings"] + later.warnings,
                **{name: summary[name] for name in _OCCASIONAL_ENTRIES if name in summary},
                "region": self.region.model_dump(exclude_none=True),
                **cycle_means(self.inside, background.state, increment),
                "budget": budget.totals() if budget else None,
                "identity": self._identity(number),
                **left,
                **of_members,
            }
            self.comm.on_root(lambda: write_cycle(folder.path, record))
            checkpoints.remove()
        return self.comm.on_root(lambda: read_cycle(folder.path))

    def _require_unaltered(self, number: int, record: dict[str, Any]) -> None:
        """What a finished cycle and its members left for the next."""
        for member, left in enumerate([record, *record.get("members", ())]):
            if damage := self.track.of_member(member).damage(number, left):
                folder = self.track.folder(number)
                raise InputError.shared(f"{damage} Delete {folder}, and --resume will run that cycle again.")

    def _identity(self, number: int) -> dict[str, str]:
        values = self.observations.identity(number)
        return self.settings | {"observations": digest((self.settings.get("observations"), values))}
