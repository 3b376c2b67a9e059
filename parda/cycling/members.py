"""An ensemble of analyses: perturbed copies of a cycle, whose forecasts make its next B.

The ranks form groups, each with its own tiling of the grid. All groups start a member together, and meet again
when they are done, which is where one's failure ends the others.
"""

import functools
import re
import signal
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from parda.cycling.forecasts import Forecasts, OtherForecasts, feeds_b
from parda.cycling.observations import ObservationIndex
from parda.cycling.perturbations import perturb_analysis
from parda.cycling.track import Track
from parda.errors import PardaError, RunError
from parda.formats.results.cycles import SPREAD, finished_member, write_member
from parda.formats.results.fields import write_errors
from parda.grid.fields import State
from parda.parallel.petsc import petsc
from parda.parallel.sums import exact_dots
from parda.progress import Progress, WarningLog
from parda.schemes.outer_loops import minimise
from parda.schemes.parts import STATE
from parda.settings.case import Case
from parda.settings.covariance import CovarianceSettings
from parda.storage.identity import digest
from parda.storage.output_folder import OutputFolder
from parda.workflow.inputs import load_background
from parda.workflow.memory import require_memory
from parda.workflow.problem import pose
from parda.workflow.results import publish
from parda.workflow.signals import Requests


class EnsembleOfAnalyses:
    """Beside the cycle's own `track`. All is collective over all ranks."""

    def __init__(self, track: Track, observations: ObservationIndex, progress: Progress) -> None:
        case, comm = track.first_case, track.comm
        assert case.ensemble.members
        self._track, self._observations, self._progress = track, observations, progress
        self._count = case.ensemble.members
        self._groups = min(case.ensemble.groups, comm.size, self._count)
        if self._groups < case.ensemble.groups:
            progress.note(f"{comm.size} rank(s) and {self._count} members make only {self._groups} group(s).")
        self._group = comm.rank * self._groups // comm.size
        self._comm = comm.split(self._group) if self._groups > 1 else comm
        if self._groups > 1:
            with suppress(RunError):  # whatever needs PETSc says that it is missing
                petsc()  # all ranks must start it together

    def run(
        self, number: int, summary: Mapping[str, Any], identity: Any, needed_bytes: int, resume: bool, log: Progress
    ) -> list[dict[str, Any]]:
        """After the cycle's own analysis, which has this `summary`. Gives what each member left.

        With `resume`, members that were finished under the same `identity` are kept.
        """
        comm, factors = self._track.comm, summary["covariance"]["factors"]
        if self._groups > 1:
            require_memory(comm, needed_bytes // self._comm.size, "lower ensemble.groups")
        identity, records, forecasts = digest((identity, number)), {}, None
        if number > 1:
            forecasts = Forecasts(self._own_track, number, self._own_track.background(number).state)
        for first in range(1, self._count + 1, self._groups):
            last, member, failure = min(first + self._groups - 1, self._count), first + self._group, None
            self._progress.stage(f"Member{f's {first} to' * (last > first)} {last} of {self._count}")
            try:
                if member <= last:
                    track = self._own_track.of_member(member)
                    record = self._finished(track, number, identity) if resume else None
                    records[member] = record or self._one_member(track, number, forecasts, factors, identity)
            except PardaError as error:
                failure = type(error)(f"Member {member}: {error}")
                if not error.on_all_ranks and self._comm.size > 1:
                    raise failure from None
            self._meet(failure)
        records = dict(sorted(pair for part in comm.gather_all(records) for pair in part.items()))
        _pass_on({m: record["warnings"] for m, record in records.items()}, summary["warnings"], log)
        return [{key: record[key] for key in ("next_background", "handed_on")} for record in records.values()]

    def spread(self, number: int, centre: State, volumes: np.ndarray, folder: OutputFolder) -> dict[str, float]:
        """Write the standard deviations of the members' forecasts, and give their RMS over these cells' volumes."""
        grid, forecasts = centre.grid, Forecasts(self._track, number + 1, centre)
        mean, squares = dict[str, Any](), dict[str, Any]()
        for before, state in enumerate(forecasts.states()):
            for name, values in state.values.items():
                change = grid.variables[name].analysed(values.astype(float)) - mean.get(name, 0.0)
                mean[name] = mean.get(name, 0.0) + change / (before + 1)
                squares[name] = squares.get(name, 0.0) + change**2 * (before / (before + 1))
        sigmas, rms = {name: np.sqrt(each / (self._count - 1)) for name, each in squares.items()}, {}
        for name, sigma in sigmas.items():
            quantity = grid.variables[name]
            weights = (volumes if quantity.has_depth else grid.area() * volumes.any(axis=0)) * quantity.mask(grid)
            total, size = exact_dots(grid.comm, [(weights, sigma**2), (weights, np.ones(weights.shape))])
            rms[name] = float(np.sqrt(total / size)) if size else 0.0
        labels = {"title": "Standard deviations of the members' forecasts", "members": np.int32(self._count)}
        when = self._track.schedule.start(number + 1)
        write_errors(folder.draft(SPREAD), self._track.domain, {"forecast": sigmas}, centre, when, labels)
        folder.publish()
        return rms

    @functools.cached_property
    def _own_track(self) -> Track:
        """On this rank's group, over which it is collective."""
        track = self._track
        if self._groups == 1:
            return track
        first = load_background(track.first_case, self._comm, Progress())
        return Track.starting(track.first_case, track.schedule, track.parent, first, Progress())

    def _meet(self, failure: PardaError | None) -> None:
        """Wait for the other groups. One that waits outlives a SIGTERM, so that they can stop their models."""
        comm, requests = self._track.comm, Requests(self._track.comm)
        with requests.catching(signal.SIGTERM):
            comm.rest()
        with comm.together():
            if failure:
                raise failure
        if requests.take():
            raise RunError.shared("Stopped by SIGTERM. Go on with --resume, which keeps the finished members.")

    def _finished(self, track: Track, number: int, identity: str) -> dict[str, Any] | None:
        record = track.comm.on_root(lambda: finished_member(track.folder(number)))
        return record if record and record["identity"] == identity and not track.damage(number, record) else None

    def _one_member(
        self, track: Track, number: int, forecasts: Forecasts | None, factors: Mapping[str, Any], identity: str
    ) -> dict[str, Any]:
        started, log = time.perf_counter(), WarningLog(Progress())
        track.comm.clock.reset()
        case, background = _as_member(track.case(number), factors), track.background(number)
        with OutputFolder(track.comm, track.folder(number)).opened() as folder:
            model = track.forced_model(number)
            gather = functools.partial(self._observations.gather, number)
            others = OtherForecasts(forecasts, track.member) if forecasts and feeds_b(case, number) else None
            posed = pose(case, background, log, model, gather, track.previous(number), others)
            shift = perturb_analysis(posed, track.member, number, forecasts.centre if forecasts else None)
            minimisation = posed.problem.start()
            increment = minimise(posed.problem, case.solver, minimisation)[STATE]
            increment.add(1.0, shift)
            publish(posed, minimisation, folder, log, started)
            handed_on = [name for part in posed.problem.parts for name in part.handed_on]
            del posed, shift, minimisation  # the forecast needs their memory
            track.forecast(number, folder, model, background, increment)
            record = track.left(number, background, handed_on, log) | {"identity": identity, "warnings": log.warnings}
            track.comm.on_root(lambda: write_member(folder.path, record))
        return record


def _as_member(case: Case, factors: Mapping[str, Any]) -> Case:
    """With the errors that the cycle's own analysis fitted: a member's departures are larger by its perturbations."""
    checked = CovarianceSettings.model_validate({"factors": factors}).factors
    covariance = case.covariance.model_copy(update={"adapt": False, "factors": checked})
    files = {"analysis": case.model.uses("analysis"), "feedback": False}
    output = case.output.model_copy(update=files | {"error_members": 0})
    return case.model_copy(update={"covariance": covariance, "output": output})


def _pass_on(warnings: Mapping[int, list[str]], known: list[str], progress: Progress) -> None:
    """One warning for all those of the members that the cycle's own analysis did not give, with whatever counts."""
    kinds = {_kind(text) for text in known}
    new = {member: texts for member, each in warnings.items() if (texts := [x for x in each if _kind(x) not in kinds])}
    if new:
        progress.warn(f"{len(new)} member(s) have warnings of their own. Member {min(new)}: {new[min(new)][0]}")


def _kind(warning: str) -> str:
    return re.sub(r"[0-9,]+", "", warning.partition(" - ")[0])
