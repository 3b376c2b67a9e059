"""Cycling a case while watching what `parda cycle` does not keep: the analysed run, and the last inner loop's residual.

Everything here is collective, and what is kept is the same on all ranks.
"""

from dataclasses import dataclass, field, replace
from datetime import timedelta

import numpy as np

from parda.algebra.blocks import BlockVector
from parda.algebra.operators import Operator
from parda.algebra.vectors import Vector
from parda.covariance.background_error import BackgroundError
from parda.experiments.averages import TAO
from parda.experiments.twin import Twin
from parda.grid.fields import Fields, State
from parda.grid.trajectory import Trajectory
from parda.model import OceanModel
from parda.model.budget import cells_inside
from parda.observations import ObservingSystem
from parda.schemes.outer_loops import minimise
from parda.schemes.parts import STATE, Linearised, Term
from parda.settings.case import Case
from parda.settings.inputs import DAY
from parda.settings.observations import Screening
from parda.workflow.inputs import Background
from parda.workflow.problem import pose

JUDGED = ("temperature", "salinity", "u")


@dataclass
class DailyRecord:
    """A run at each noon: what the moorings would read, and the cells of the TAO region by variable."""

    moorings: list[np.ndarray] = field(default_factory=list)
    cells: dict[str, list[np.ndarray]] = field(default_factory=lambda: {name: [] for name in JUDGED})


@dataclass(frozen=True)
class Cycled:
    daily: DailyRecord  # of the analysed run
    background: np.ndarray  # at the moorings by day: G(xᵇ)
    linear: np.ndarray  # likewise, the last inner loop's G(x) + G δx
    increments: list[np.ndarray]  # of temperature in the TAO region, by window
    covariance: BackgroundError
    last_background: State
    last_window: tuple[int, int]
    end_state: State


class ObservingNetwork:
    """The observations, and the places at which runs are compared. `moorings` indexes `records` by day and site."""

    def __init__(self, twin: Twin, records: np.ndarray) -> None:
        self.twin, self.records = twin, records.copy()
        self.records["order"] = np.arange(records.size)
        rows = np.flatnonzero(records["platform"] == b"mooring")
        times = records["time"][rows]
        self.moorings = rows[np.argsort(times, kind="stable")].reshape(np.unique(times).size, -1)
        self.sites = self.records[self.moorings[0]]
        self._system = ObservingSystem(twin.grid, self.share(self.sites), Screening())
        self._inside = twin.grid.whole(cells_inside(twin.grid, TAO))

    def share(self, records: np.ndarray) -> np.ndarray:
        return records[self.twin.comm.rank :: self.twin.comm.size]

    def cells(self, values: np.ndarray) -> np.ndarray:
        """The TAO region's cells of a tile field, or of anything that broadcasts to one."""
        return self.twin.grid.whole(np.broadcast_to(values, self.twin.grid.shape).astype(np.float32))[self._inside]

    def collect(self, orders: np.ndarray, values: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Put each rank's values at their records' places."""
        for places, part in self.twin.comm.gather_all((orders, values)):
            out[places] = part
        return out

    def follow(
        self, daily: DailyRecord, model: OceanModel, state: State, start: int, end: int, gradual: Fields | None = None
    ) -> State:
        """Run the model, and write each noon into the daily record."""
        system, steps_in_day, read = self._system, DAY // model.step, np.empty(self.records.size)

        def note(_: int, now: State) -> None:
            system.compare(Trajectory.constant(now))
            daily.moorings.append(self.collect(system.records["order"], system.background, read)[self.moorings[0]])
            for name, days in daily.cells.items():
                days.append(self.cells(now[name]))

        noons = range(steps_in_day // 2, model.steps(start, end), steps_in_day)
        return model.run(state, start, end, at=noons, visit=note, increment=gradual)


def assimilate(network: ObservingNetwork, case: Case, model: OceanModel, state: State) -> Cycled:
    """Take the steps of `parda cycle`, in memory."""
    assert case.window
    twin, records, daily, increments = network.twin, network.records, DailyRecord(), []
    before, linear = np.full((2, records.size), np.nan)
    for n in range(case.cycle.count):
        twin.setup.progress.note(f"{case.scheme}: window {n + 1} of {case.cycle.count}")
        window = case.window.model_copy(update={"start": case.window.start + timedelta(n * case.window.days)})
        start, end = window.seconds
        mine = network.share(records[(records["time"] >= start) & (records["time"] < end)])
        background = Background(twin.domain, Trajectory.constant(state), state, start)
        this = case.model_copy(update={"window": window})
        posed = pose(this, background, twin.setup.progress, model, lambda *_, r=mine: r)
        last_loop, system, covariance = _LastLoop(*posed.problem.terms), posed.system, posed.covariance
        twin.setup.progress.stage("Minimising")
        whole = minimise(replace(posed.problem, terms=(last_loop,)), case.solver, progress=twin.setup.progress)
        increment = whole[STATE]
        network.collect(system.records["order"], system.background, before)
        network.collect(system.keys, records["value"][system.keys] - last_loop.residual(whole).values, linear)
        del posed, last_loop  # and with them the linear model's trajectory
        increments.append(network.cells(increment["temperature"]))
        if case.cycle.update == "iau":
            state = network.follow(daily, model, state, start, end, increment)
        else:
            state = network.follow(daily, model, state.plus(increment), start, end)
    at = network.moorings
    return Cycled(daily, before[at], linear[at], increments, covariance, background.state, (start, end), state)


class _LastLoop(Term):
    """A term that remembers its latest linearisation."""

    def __init__(self, term: Term) -> None:
        self._term, self.name, self.domain, self.range = term, term.name, term.domain, term.range
        self._latest: tuple[Operator, Vector, BlockVector | None] | None = None

    def linearise(self, increment: BlockVector | None) -> Linearised:
        self._latest = None  # two trajectories may not fit
        linearised = self._term.linearise(increment)
        self._latest = linearised.H, linearised.innovation.copy(), increment and increment.copy()
        return linearised

    def residual(self, increment: BlockVector) -> Vector:
        """d - H M δx, where δx is the last loop's part of this increment."""
        assert self._latest
        HM, innovation, earlier = self._latest
        step = increment if earlier is None else increment.copy().add(-1.0, earlier)
        return innovation.copy().add(-1.0, HM.forward(HM.domain.take(step)))
