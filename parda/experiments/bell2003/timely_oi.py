"""Bell et al. (2003), section 4: daily Timely OI against daily analyses that forget, and against ten-day 3D-Var.

The paper reports no experiment.

- The truth and the model with its errors are those of `biased_twin`, each spun up for a year.
- For 40 days, moorings (daily, 0.5 K), ships (1 K) and floats (6° apart, every tenth day, 0.5 K) observe temperature.
- Four runs share the B of Ricci et al. (2005), incremental updates, and a solver that stops at 1e-3 or 100 iterations.
  `toi` is daily Timely OI with its defaults: 10 days' retention, τc = 20 days, uncorrelated growth, moving places.
  `forgetful` is daily 3D-Var. `forgetful_small_b` is that with a tenth of the variance, as one would tune it for
  forecasts a tenth as long. `ten_day` is 3D-Var FGAT in windows of ten days. `control` assimilates nothing.
- The error is the RMS of temperature, by volume in the upper 300 m, of the best state that each run has at a day's end.
  Between its analyses, that of `ten_day` is a forecast. `error` is over days 11 to 40, and `error_at_analyses` over
  days 20, 30 and 40, when all runs have seen the same data. `error_moored` is `error` among the moorings alone.

The small version has a spin-up of 60 days and no `forgetful_small_b`, and is scored on days 3 to 10.
"""

import time
from dataclasses import dataclass, field

import numpy as np
from matplotlib.figure import Figure

from parda.cycling.run import cycle
from parda.cycling.schedule import Schedule
from parda.experiments.averages import rms, volumes
from parda.experiments.biased_twin import RICCI_KEYS, VARIABILITY, BiasedTwin
from parda.experiments.keys import shapiro_filter
from parda.experiments.outcome import Outcome, Setup
from parda.experiments.plots import save
from parda.experiments.twin import START
from parda.formats.gridded.parameters import read_parameter
from parda.grid.fields import State
from parda.observations.records import Variable, new_records
from parda.parallel.sums import exact_dots
from parda.report.drawing import AFTER, BEFORE, INK, MUTED, panels
from parda.settings.case import Case
from parda.settings.inputs import DAY
from parda.settings.model import Region

_SEED, _LONG = 2003, 10
_SMALL_B = "variability-of-a-day.nc"
_FLOAT_SPACING, _FLOAT_DEPTHS = 6, [5, 25, 50, 75, 100, 125, 150, 200, 250, 300, 400, 600, 1000]
_REGIONS = {
    "error": Region(depth_m=(0, 300)),
    "error_moored": Region(longitude=(156, 265), latitude=(-8, 8), depth_m=(0, 300)),
}
# The days of a window, and the keys that differ.
_RUNS: dict[str, tuple[int, dict[str, str]]] = {
    "toi": (1, {"scheme": "toi"}),
    "forgetful": (1, {}),
    "forgetful_small_b": (1, {"covariance.temperature.sigma": _SMALL_B}),
    "ten_day": (_LONG, {}),
}
_LOOKS = {
    "toi": ("Timely OI", AFTER, "-"),
    "forgetful": ("Daily, forgetful", BEFORE, "-"),
    "forgetful_small_b": ("Daily, forgetful, B / 10", BEFORE, "--"),
    "ten_day": ("Ten-day 3D-Var", INK, "-"),
    "control": ("No assimilation", MUTED, ":"),
}


@dataclass
class _Score:
    errors: dict[str, list[float]] = field(default_factory=lambda: {name: [] for name in _REGIONS})  # by day, from 1
    cost: dict[str, float] = field(default_factory=dict)


class _Trial:
    """The observed truth, and the runs' scores against it. All calls are collective."""

    def __init__(self, setup: Setup) -> None:
        spin_up, self.days = (60, 10) if setup.small else (365, 40)
        self.twin = twin = BiasedTwin(setup, spin_up)
        daily, grid = Schedule(START, DAY, DAY, self.days), twin.grid
        self.truth: list[np.ndarray] = []
        records = np.concatenate([twin.array(daily), _floats(self.days)])
        twin.observe_windows(daily, records, _SEED, lambda _, state: self.truth.append(state["temperature"]))
        self.weights = {name: volumes(grid, region) for name, region in _REGIONS.items()}
        sigma = read_parameter(twin.domain, setup.runs / VARIABILITY, ["temperature_sigma"])
        assert sigma is not None
        twin.write_deviations(_SMALL_B, {"temperature": sigma / np.sqrt(_LONG)})
        self.model = twin.model(START, daily.last_instant, twin.background, self.case("toi"))

    def case(self, name: str, days: int | None = None) -> Case:
        length, keys = _RUNS[name]
        schedule = Schedule(START, length * DAY, length * DAY, (days or self.days) // length)
        common = RICCI_KEYS | shapiro_filter(self.twin.setup.resolution) | {"solver.iterations": 100}
        return self.twin.cycling_case(name.replace("_", "-"), schedule, common | keys)

    def control(self) -> _Score:
        score = _Score()
        self._forecast(score, self.twin.background, self.days)
        return score

    def cycled(self, name: str) -> _Score:
        twin, case, score = self.twin, self.case(name), _Score()
        began = time.process_time()
        cycle(case, twin.comm, twin.setup.progress)
        score.cost["cpu_seconds"] = sum(twin.comm.gather_all(time.process_time() - began))
        latest, summaries = twin.background, []
        for folder, state in twin.restarts(case):
            summaries.append(twin.read_summary(folder))
            self._forecast(score, latest, _RUNS[name][0] - 1)
            self._judge(score, latest := state)
        score.cost |= {
            "analyses": len(summaries),
            "converged": sum(summary["converged"] for summary in summaries),
            "iterations": sum(summary["iterations"] for summary in summaries),
            "observations": sum(s["observations"]["used"] + s.get("retained", {}).get("used", 0) for s in summaries),
        }
        return score

    def _forecast(self, score: _Score, state: State, days: int) -> None:
        """Judge so many more days of a run from this state."""
        start, steps = START + len(score.errors["error"]) * DAY, DAY // self.model.step
        at = range(steps, steps * days + 1, steps)
        self.model.run(state, start, start + days * DAY, at=at, visit=lambda _, later: self._judge(score, later))

    def _judge(self, score: _Score, state: State) -> None:
        squares = (state["temperature"] - self.truth[len(score.errors["error"])]) ** 2
        for name, weights in self.weights.items():
            total, volume = exact_dots(self.twin.comm, [(weights, squares), (weights, np.ones(weights.shape))])
            score.errors[name].append(float(np.sqrt(total / volume)))


def run(setup: Setup) -> Outcome:
    """Collective."""
    trial = _Trial(setup)
    if not setup.small:  # so that no timed run pays for compiling kernels or normalising B
        cycle(trial.case("toi", days=2), setup.comm, setup.progress)
    names = [name for name in _RUNS if not (setup.small and name == "forgetful_small_b")]
    scores = {name: trial.cycled(name) for name in names} | {"control": trial.control()}
    save(setup, "errors-and-cost", lambda: _draw(scores))
    measures: dict[str, float] = {}
    unscored = trial.days // 4
    for name, score in scores.items():
        own = {region: rms(errors[unscored:]) for region, errors in score.errors.items()}
        own["error_at_analyses"] = rms(score.errors["error"][:unscored:-_LONG])
        measures |= {f"{measure}_{name}": value for measure, value in (own | score.cost).items()}
    return Outcome(measures)


def _floats(days: int) -> np.ndarray:
    """Profiles on a lattice, each place on every tenth day and its neighbours on others."""
    axes = np.arange(days), np.arange(123, 290, _FLOAT_SPACING), np.arange(-27, 28, _FLOAT_SPACING), _FLOAT_DEPTHS
    day, longitude, latitude, depth = (axis.ravel() for axis in np.meshgrid(*axes, indexing="ij"))
    places = {"longitude": longitude, "latitude": latitude, "depth": depth}
    records = new_records(
        day.size,
        time=START + day * DAY + DAY // 2,
        variable=Variable.TEMPERATURE,
        error=0.5,
        platform=b"float",
        **places,
    )
    return records[(day + longitude // _FLOAT_SPACING + 3 * (latitude // _FLOAT_SPACING)) % _LONG == 0]


def _draw(scores: dict[str, _Score]) -> Figure:
    figure, axes = panels(4, 2, 2.6, left=1.65)
    for panel, region, title in zip(axes, _REGIONS, ("whole basin", "among the moorings"), strict=False):
        for name, score in scores.items():
            label, colour, style = _LOOKS[name]
            panel.plot(1 + np.arange(len(score.errors[region])), score.errors[region], style, color=colour, label=label)
        panel.set(title=f"RMS error above 300 m, {title}", xlabel="Day", ylabel="K", ylim=(0, None))
    axes[0].legend(loc="lower left", ncols=2, fontsize=8)
    costs = {name: score.cost for name, score in scores.items() if score.cost}
    labels, colours, _ = zip(*(_LOOKS[name] for name in costs), strict=True)
    for panel, cost, title in zip(axes[2:], ("iterations", "cpu_seconds"), ("Iterations", "CPU seconds"), strict=True):
        panel.barh(labels, [each[cost] for each in costs.values()], color=colours)
        panel.set(title=title)
        panel.invert_yaxis()
    return figure
