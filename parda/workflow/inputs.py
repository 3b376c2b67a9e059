"""A case's grid and background."""

import weakref
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from parda.covariance.levels import control_levels
from parda.covariance.rossby import rossby_radius
from parda.errors import InputError
from parda.formats.gridded.domain import Domain
from parda.formats.models.recognition import background_model, declare, find_states, read_background, read_domain
from parda.formats.models.restarts import restart_files
from parda.formats.times import iso_time
from parda.grid.fields import State
from parda.grid.layers import Layers
from parda.grid.trajectory import Trajectory
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.settings.case import Case
from parda.workflow.dating import in_season, in_window
from parda.workflow.memory import declared_bytes, least_bytes, require_memory


@dataclass(frozen=True, kw_only=True)
class CaseDomain(Domain):
    """The domain of a case, which all its cycles share."""

    case: Case
    first_state: list[weakref.ref[State]] = field(default_factory=list)  # spares reading it again while it is held

    @cached_property
    def eddy_radius(self) -> np.ndarray:
        """As `rossby_radius`, from B's control levels alone."""
        state, chosen = self._first_state(), control_levels(self.grid.depth)
        values = {name: state[name][chosen] for name in ("temperature", "salinity")}
        return rossby_radius(replace(state, grid=self.grid.on_levels(chosen), values=values))

    @cached_property
    def rossby_radius(self) -> np.ndarray:
        """That of the first background, so that later cycles keep their scales and normalisation. Collective."""
        return rossby_radius(self._first_state())

    def first_layers(self) -> Layers | None:
        return self._first_state().layers if self.own else None

    def _first_state(self) -> State:
        held = self.first_state[0]() if self.first_state else None
        return background_on(self, self.case).state if self.grid.comm.any(held is None) or held is None else held


@dataclass(frozen=True)
class Background:
    domain: CaseDomain
    trajectory: Trajectory
    state: State  # the one nearest to the window's start, to which the increment is added
    time: int | None  # that state's, or else the window's start
    index: int = 0  # that state's, among the files' times

    def increment_time(self, case: Case) -> int | None:
        return case.window.seconds[0] if case.window else self.time

    def for_observations(self, records: np.ndarray) -> "Background":
        """Without a window, it is their times that say which season of a climatology is meant. Collective."""
        found = in_season(self.trajectory, records, self.domain.grid.comm) if self.trajectory.yearly else None
        if found is None:
            return self
        series, index = found
        time = int(series.times[index])
        self.domain.note(f"The case has no window, so the climatology is analysed on {iso_time(time)[:10]}.")
        return replace(self, trajectory=series, state=series.state(index), time=time)


def load_background(case: Case, comm: Communicator, progress: Progress) -> Background:
    """Collective."""
    progress.stage("Reading the background")
    with comm.clock.section("read"):
        if case.grid.file is None:
            source = find_states(comm, case.background).records["temperature"][0].source
            needed = declared_bytes((source.level_count, *source.shape), comm)
            require_memory(comm, needed, f"use a part of {source.path} or a coarser grid")
        domain = read_domain(comm, case.grid.file, case.background)
        if case.variables:
            declare(domain, case.background, case.variables)
        domain.grid.widest_blend = _widest_blend(case)
        require_memory(comm, least_bytes(domain.grid, case))
    background = background_on(CaseDomain(**vars(domain), case=case), case)
    background.domain.first_state.append(weakref.ref(background.state))
    return background


def _widest_blend(case: Case) -> float:
    """The spacing of z levels at which a vertical scale that the case gives still correlates them by 0.8."""
    controls = [getattr(case.covariance, key) for key in ("temperature", "salinity", "velocity")]
    controls += case.variables.values()
    lengths = [each for control in controls for each in (control, *(control.scales or ()))]
    if any(each.vertical_levels is not None and each.vertical_levels < 1.5 for each in lengths):
        return 0.0
    return min((each.vertical_m / 1.5 for each in lengths if isinstance(each.vertical_m, int | float)), default=np.inf)


def background_on(domain: CaseDomain, case: Case) -> Background:
    """The case's background on a grid that has been read. Collective."""
    comm = domain.grid.comm
    with comm.clock.section("read"):
        series = in_window(read_background(domain, case.background, case.variables), case, domain.note)
        start = case.window.seconds[0] if case.window else None
        if (
            case.window
            and series.times.size > 1
            and (series.times[0] > case.window.seconds[1] or series.times[-1] < start)
        ):
            first, last = map(iso_time, series.times[[0, -1]])
            raise InputError.shared(
                f"window.start: the window lies outside the background's times, {first} to {last}. "
                "Move the window, or name a background with a single time."
            )
        index = series.preferred if start is None else series.nearest(start)
        state = series.state(index)
        if case.output.restart:  # refuse any other background before the long work
            model = background_model(comm, case.background)
            catalogue = model.catalogue(comm, case.background)
            comm.on_root(lambda: restart_files(model, catalogue, index))
    trajectory = replace(series, state=lambda n: state if n == index else series.state(n))
    return Background(domain, trajectory, state, int(series.times[index]) if series.dated else start, index)
