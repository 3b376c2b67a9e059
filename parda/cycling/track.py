"""One chain of analyses and forecasts: the cycle's own, or a member's. Every call is collective."""

import dataclasses
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np

from parda.cycling.dates import check_date
from parda.cycling.external import FORECAST, LOG, run_external, state_patterns
from parda.cycling.perturbations import ForcingPerturbations
from parda.cycling.placeholders import placeholders
from parda.cycling.schedule import Schedule, carry_forward
from parda.errors import InputError, RunError
from parda.formats.results.corrected_forcing import PERTURBATIONS, write_perturbations
from parda.formats.results.cycles import cycle_folder, member_folder
from parda.formats.results.fields import write_state
from parda.grid.fields import Fields
from parda.grid.trajectory import Trajectory
from parda.model import Budget, OceanModel
from parda.model.corrections import FluxInterpolation, Knots
from parda.model.forcing import PARTS
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.settings.case import Case
from parda.settings.inputs import BackgroundSettings
from parda.storage.cache import DiskCache
from parda.storage.identity import file_checksum
from parda.storage.output_folder import OutputFolder
from parda.workflow.dynamics import build_model
from parda.workflow.inputs import Background, CaseDomain, background_on

RESTART = "restart.nc"


@dataclass(frozen=True)
class Track:
    """Methods take a cycle's number. The cycle's own analyses are `member` 0."""

    first_case: Case
    schedule: Schedule
    parent: Path
    domain: CaseDomain
    model: OceanModel | None
    noise: ForcingPerturbations | None
    member: int = 0

    @classmethod
    def starting(cls, case: Case, schedule: Schedule, parent: Path, first: Background, progress: Progress) -> Self:
        """With one model for all cycles: its time step, restoring and sponges keep to the first background."""
        model = None
        if case.model.kind == "primitive-equation":
            spans = schedule.length, schedule.step
            model = build_model(case, first, schedule.first, schedule.last_instant, progress, spans)
        noise, grid = None, first.domain.grid
        if (model and case.ensemble.members) or case.model.uses("perturbations"):
            cache = DiskCache(grid, case.covariance.cache, progress)
            noise = ForcingPerturbations(grid, case.ensemble, schedule.first, cache)
        return cls(case, schedule, parent, first.domain, model, noise)

    def of_member(self, member: int) -> Self:
        return dataclasses.replace(self, member=member)

    @property
    def comm(self) -> Communicator:
        return self.domain.grid.comm

    @property
    def update(self) -> Literal["iau", "direct"]:
        return self.first_case.cycle.update or ("direct" if self.first_case.is_4dvar else "iau")

    def folder(self, number: int) -> Path:
        folder = cycle_folder(self.parent, number)
        return member_folder(folder, self.member) if self.member else folder

    def previous(self, number: int) -> Path | None:
        return self.folder(number - 1) if number > 1 else None

    def case(self, number: int) -> Case:
        """The case of one cycle's analysis."""
        case, earlier = self.first_case, self.previous(number)
        assert case.window
        if earlier is None:
            return case
        background = BackgroundSettings(files=[earlier / RESTART])
        if case.model.kind == "external":
            files = self.comm.on_root(lambda: state_patterns(earlier / FORECAST)) or [earlier / FORECAST / "*.nc"]
            background = case.background.model_copy(update={"files": files})
        start = case.window.start + timedelta(seconds=self.schedule.start(number) - self.schedule.first)
        window = case.window.model_copy(update={"start": start})
        return case.model_copy(update={"background": background, "window": window})

    def background(self, number: int) -> Background:
        background = background_on(self.domain, self.case(number))
        if self.model:  # its run is the trajectory, whatever other times the files have
            return dataclasses.replace(background, trajectory=Trajectory.constant(background.state))
        return background

    def forced_model(self, number: int) -> OceanModel | None:
        """parda's own, with this member's perturbations of the forcing."""
        if self.model is None:
            return None
        knots, planes = self._perturbations(number)
        return FluxInterpolation(self.domain.grid, knots, list(PARTS)).corrected(self.model, planes)

    def forecast(
        self,
        number: int,
        folder: OutputFolder,
        model: OceanModel | None,
        background: Background,
        increment: Fields,
        budget: Budget | None = None,
    ) -> None:
        """Leave the next background in the folder."""
        if self.first_case.model.kind == "external":
            if self.noise:
                write_perturbations(folder.draft(PERTURBATIONS), self.domain, *self._perturbations(number))
                folder.publish()
            values = placeholders(self.case(number), background, self.schedule, number, folder.path, self.member)
            run_external(self.comm, self.first_case.model, folder.path, values)
            return
        if model:
            state = carry_forward(model, background.state, increment, self.schedule, number, self.update, budget)
        else:
            state = background.state.plus(increment)
        write_state(folder.draft(RESTART), self.domain, state, self.schedule.start(number + 1), {"title": "Restart"})
        folder.publish()

    def left(self, number: int, earlier: Background, handed_on: Iterable[str], progress: Progress) -> dict[str, Any]:
        """Checksums of what a cycle leaves. It is finished only if the next can start from that."""
        try:
            if self.first_case.model.kind == "external":
                own_time = None if earlier.time is None else earlier.time + self.schedule.step
                if doubt := check_date(self.comm, self.case(number + 1), own_time):
                    progress.warn(doubt)
            fingerprint = self._fingerprint(number + 1)
        except InputError as error:
            cure = "Check the increments, and consider output.limit_increments."
            if self.first_case.model.kind == "external":
                log = self.folder(number) / LOG
                cure = f"The log of model.command, which ended with status 0, is {log}. Go on with --resume."
            failure = RunError(f"What the model left after cycle {number} is no background: {error} {cure}")
            failure.on_all_ranks = error.on_all_ranks
            raise failure from None
        checksums = {name: self._checksum(self.folder(number) / name) for name in handed_on}
        return {"next_background": fingerprint, "handed_on": checksums}

    def damage(self, number: int, left: Mapping[str, Any]) -> str | None:
        """What has happened since to what a cycle `left`."""
        folder = self.folder(number)
        for name, checksum in left["handed_on"].items():
            if (found := self._checksum(folder / Path(name).name)) != checksum:
                fault = "has been altered" if found else "is missing"
                return f"{folder / name}, from which the next cycle starts, {fault}."
        try:
            if self._fingerprint(number + 1) == left["next_background"]:
                return None
        except InputError as error:
            if not error.on_all_ranks:
                raise
        return f"The restart in {folder} is missing or has been altered."

    def _perturbations(self, number: int) -> tuple[Knots, np.ndarray]:
        assert self.noise
        end = max(self.schedule.end(number), self.schedule.start(number + 1))
        return self.noise.of(self.member, self.schedule.start(number), end)

    def _fingerprint(self, number: int) -> str:
        return self.domain.grid.fingerprint(*self.background(number).state.values.values())

    def _checksum(self, path: Path) -> str | None:
        def read() -> str | None:
            with suppress(OSError):
                return file_checksum(path)[:16] if path.is_file() else None
            return None

        return self.comm.on_root(read)
