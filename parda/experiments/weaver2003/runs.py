"""Cycling a case while watching what `parda cycle` does not keep: the analysed run, and the last inner loop's residual.

Everything here is collective, and what is kept is the same on all ranks.
"""

from dataclasses import dataclass, field
from datetime import timedelta

import numpy as np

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
from parda.schemes.incremental import Minimisation, Observer
from parda.settings.case import Case
from parda.settings.inputs import DAY
from parda.settings.observations import Screening
from parda.workflow.analysis import new_analysis
from parda.workflow.inputs import Background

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
        analysis = new_analysis(
            case.model_copy(update={"window": window}), background, twin.setup.progress, model, lambda *_, r=mine: r
        )
        analysis.observer = last_loop = _LastLoop(analysis.observer)
        descent, system, covariance = Minimisation(), analysis.system, analysis.covariance
        twin.setup.progress.stage("Minimising")
        analysis.minimise(descent, lambda: None)
        increment = descent.increment
        assert increment
        network.collect(system.records["order"], system.background, before)
        network.collect(system.keys, records["value"][system.keys] - last_loop.residual(increment).values, linear)
        del analysis, last_loop  # and with them the linear model's trajectory
        increments.append(network.cells(increment["temperature"]))
        if case.cycle.update == "iau":
            state = network.follow(daily, model, state, start, end, increment)
        else:
            state = network.follow(daily, model, state.plus(increment), start, end)
    at = network.moorings
    return Cycled(daily, before[at], linear[at], increments, covariance, background.state, (start, end), state)


class _LastLoop:
    """An observer that remembers its latest linearisation."""

    def __init__(self, observer: Observer) -> None:
        self._observer = observer
        self._latest: tuple[Operator, Vector, Fields | None] | None = None

    def linearise(self, increment: Fields | None) -> tuple[Operator, Vector, np.ndarray]:
        self._latest = None  # two trajectories may not fit
        HM, innovation, precision = self._observer.linearise(increment)
        self._latest = HM, innovation.copy(), None if increment is None else increment.copy()
        return HM, innovation, precision

    def record_analysis(self, increment: Fields) -> None:
        self._observer.record_analysis(increment)

    def residual(self, increment: Fields) -> Vector:
        """d - H M δx, where δx is the last loop's part of this increment."""
        assert self._latest
        HM, innovation, earlier = self._latest
        step = increment if earlier is None else increment.copy().add(-1.0, earlier)
        return innovation.copy().add(-1.0, HM.forward(step))
