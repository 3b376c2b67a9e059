"""The design that both twins of Bonekamp et al. (2001, sections 3.3 and 4) share. Every call is collective.

- The truth is the Pacific example from 1 January 1984, after a year's spin-up. It is observed without noise by
  the example's moorings and ships, below 10 m, with a stated error of 0.3 K. Nothing is screened or merged.
- Four windows of eight weeks, two weeks apart, with knots every two weeks. Each has at most six iterations of
  L-BFGS on the nonlinear cost, and starts from the corrections of the one before.
- The stress's standard deviations and scales are estimated from the example's eleven years of wind, as in section 3.2.
- A cost is the paper's J, which has no factor ½, over the number of observations in the window.
- Errors against the truth are root mean squares: of temperature at the end of the last window, above 300 m and
  within 10° of the equator, and of the mean stress over the first week of that window.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from parda.cycling.run import cycle
from parda.examples.pacific import observing_array
from parda.experiments.averages import sea_mean
from parda.experiments.keys import UNSCREENED
from parda.experiments.outcome import Setup
from parda.experiments.twin import Twin, seconds
from parda.formats.results.cycles import cycle_folder
from parda.formats.results.departures import read_departures
from parda.formats.times import utc_stamp
from parda.grid.fields import State
from parda.model import OceanModel
from parda.observations.records import Status
from parda.settings.inputs import DAY
from parda.workflow.inputs import background_on

START = seconds("1984-01-01")
_OBSERVATION_ERROR = 0.3  # K
_SHARE_OF_NEXT_YEAR = 0.2


class _Design(NamedTuple):
    year_days: int
    window_days: int
    step_days: int
    cycles: int
    iterations: int


_FULL, _SMALL = _Design(366, 56, 14, 4, 6), _Design(20, 8, 4, 2, 4)


@dataclass(frozen=True)
class Run:
    """How one run fits the observations and the truth. Arrays are whole, and the same on all ranks."""

    label: str
    costs: list[list[float]]  # for each cycle, at the start and after each iteration
    latitudes: np.ndarray  # of the last window's observations
    misfits: np.ndarray  # theirs, squared and in units of their error
    temperature_error: np.ndarray  # (nz, ny, nx), NaN on land
    stress_error: np.ndarray  # (2, ny, nx), likewise

    @property
    def cost(self) -> float:
        return self.costs[-1][-1]


class ForcingTwin:
    """Call `begin`, and then `run_free` and `assimilate`."""

    def __init__(self, setup: Setup) -> None:
        self.twin, self.design = Twin(setup), _SMALL if setup.small else _FULL
        self.grid, self.setup, design = self.twin.grid, setup, self.design
        self.starts = START + design.step_days * DAY * np.arange(design.cycles)
        self.end = int(self.starts[-1]) + design.window_days * DAY
        self.true_start = self.twin.spun_up(START, design.year_days)
        # The paper's perturbations fade out between 25° and 35°.
        self.share = _SHARE_OF_NEXT_YEAR * np.interp(np.abs(self.grid.latitude()), [25, 35], [1, 0])

    def begin(self, background: State, keys: Mapping[str, Any]) -> None:
        """Observe the truth, for runs that start from this background and have these keys."""
        twin, design, self._background = self.twin, self.design, background
        records = observing_array(self.grid.mesh, START, (self.end - START) // DAY)
        records = records[records["depth"] > 10]
        records["error"] = _OBSERVATION_ERROR
        model = twin.model(START, self.end, background)
        self._records, self._truth = twin.observe(model, self.true_start, START, self.end, records)
        self._true_stress = self._stress(model)
        twin.write_observations("observations.csv", self._records)
        twin.write_state("background.nc", background, START)
        self._keys = {
            "scheme": "wind-4dvar",
            "background.files": ["background.nc"],
            "window": {"start": utc_stamp(START), "days": design.window_days},
            "observations": [{"files": ["observations.csv"]}],
            **UNSCREENED,
            "forcing_control": {"knot_days": design.step_days, "stress.series": twin.example.model.wind},
            "solver": {"method": "lbfgs", "iterations": design.iterations, "tolerance": 0},
            "cycle": {"count": design.cycles, "step_days": design.step_days},
            **keys,
        }

    def run_free(self) -> Run:
        twin, seen = self.twin, self._records
        model = twin.model(START, self.end, self._background, twin.case("free", self._keys))
        equivalents, last = twin.observe(model, self._background, START, self.end, seen)
        misfits = ((seen["value"] - equivalents["value"]) / _OBSERVATION_ERROR) ** 2
        windows = [(seen["time"] >= t) & (seen["time"] < t + self.design.window_days * DAY) for t in self.starts]
        costs = [[float(misfits[inside].mean())] for inside in windows]
        fit = seen["latitude"][windows[-1]], misfits[windows[-1]]
        return Run("No assimilation", costs, *fit, *self._errors(model, last))

    def assimilate(self, name: str, label: str, keys: Mapping[str, Any] | None = None) -> Run:
        """Cycle the case NAME.toml, and run its last window again from the files that it wrote."""
        twin, comm, start = self.twin, self.setup.comm, int(self.starts[-1])
        case = twin.case(name, self._keys | dict(keys or {}))
        cycle(case, comm, self.setup.progress)
        folders = [cycle_folder(case.output.directory, n + 1) for n in range(self.design.cycles)]
        summaries = [twin.read_summary(folder) for folder in folders]
        costs = [[2 * J / summary["observations"]["used"] for J in summary["cost"]] for summary in summaries]
        seen = comm.on_root(lambda: read_departures(folders[-1] / "departures.nc"))
        used = seen["status"] == Status.USED
        misfits = ((seen["value"] - seen["analysis"]) / seen["error"]) ** 2

        last = case.model_copy(
            update={
                "background": case.background.model_copy(update={"files": [folders[-1] / "analysis.nc"]}),
                "model": case.model.model_copy(update={"wind": [folders[-1] / "forcing.nc"]}),
            }
        )
        model = twin.model(start, self.end, self._background, last)
        state = model.run(background_on(twin.domain, last).state, start, self.end)
        return Run(label, costs, seen["latitude"][used], misfits[used], *self._errors(model, state))

    def temperature_error(self, run: Run) -> float:
        """K."""
        levels = self.grid.thickness * (self.grid.depth < 300)
        return math.sqrt(sea_mean(run.temperature_error**2, levels[:, None, None] * self._band(0, 10)))

    def stress_error(self, run: Run, nearest: float = 0, farthest: float = 5) -> float:
        """N/m² in each component, between two distances from the equator in degrees."""
        return math.sqrt(sea_mean(run.stress_error**2, self._band(nearest, farthest)))

    def _band(self, nearest: float, farthest: float) -> np.ndarray:
        distance = np.abs(self.grid.latitude())
        return self.grid.whole(self.grid.area() * (distance >= nearest) * (distance <= farthest))

    def _errors(self, model: OceanModel, last: State) -> tuple[np.ndarray, np.ndarray]:
        temperature = self.twin.whole(last["temperature"] - self._truth["temperature"])
        return temperature, self.twin.whole(self._stress(model) - self._true_stress, "ssh")

    def _stress(self, model: OceanModel) -> np.ndarray:
        steps = range(self.design.step_days * DAY // 2 // model.step)
        return np.mean([model.fluxes(int(self.starts[-1]), n)[:2].copy() for n in steps], axis=0)
