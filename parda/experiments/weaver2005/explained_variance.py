"""Weaver et al. (2005), section 4.1 and figure 1: how much of the background error's variance the balance explains.

- The truth and the model with its errors are those of `biased_twin`, each spun up for a year.
- Moorings and ships observe the truth's temperature through 1986 and 1987, and the ships its salinity too.
- 3D-Var FGAT cycles through 73 windows of ten days, with incremental updates and the paper's B and whole balance.
- The paper gives no standard deviation for unbalanced salinity. Ours falls by e in 200 m, and its size is fitted to
  the salinity departures of a pilot cycle of 12 windows that has no unbalanced part.
- A sample is the difference, at a window's end, between the model's runs through it without and with the increment.
  K⁻¹, about the first of these, gives its unbalanced part. The measures are 100 (1 - unbalanced variance / variance),
  with the variances averaged by volume over the upper 1000 m.
- Those samples grew from increments that K itself made, which flatters it. A twin also knows the true error, the first
  run minus the truth, so the `true_error` measures give the same statistic for that.

The small version has a spin-up of 60 days and four windows, which the pilot has too.
"""

import numpy as np
from matplotlib.figure import Figure

from parda.balance import Balance
from parda.covariance.estimation import ExplainedVariance
from parda.cycling.schedule import Schedule
from parda.experiments.biased_twin import RICCI_KEYS, BiasedTwin
from parda.experiments.keys import WHOLE_BALANCE, tropical_covariance
from parda.experiments.outcome import Outcome, Setup
from parda.experiments.plots import save
from parda.experiments.twin import START
from parda.formats.results.cycles import finished_cycles
from parda.formats.results.departures import read_departures
from parda.grid.fields import Fields, State
from parda.grid.variables import VARIABLES
from parda.observations.records import Status, Variable
from parda.report.drawing import AFTER, BEFORE, INK, MUTED, degree_ticks, panels
from parda.settings.case import Case
from parda.settings.inputs import DAY

_PAPER = {"salinity": 37.0, "ssh": 94.0, "u": 70.0, "v": 44.0}
_SEED, _DEEPEST, _WINDOW = 2006, 1000.0, 10 * DAY
_SALINITY_ERROR, _SALINITY_SIGMA = 0.1, "salinity-sigma.nc"
_FADING = 200.0  # m
# The paper's vertical scale is "slightly" less than Ricci's two layers.
_KEYS = (
    RICCI_KEYS | tropical_covariance("gradient", 1.5) | WHOLE_BALANCE | {"covariance.salinity.sigma": _SALINITY_SIGMA}
)
_LINES = {"salinity": (INK, "-"), "ssh": (MUTED, "-."), "u": (AFTER, "--"), "v": (BEFORE, ":")}

_Curves = dict[str, tuple[np.ndarray, np.ndarray]]  # for each variable, percentages by level and by row


def run(setup: Setup) -> Outcome:
    """Collective."""
    spin_up, pilot, count = (60, 4, 4) if setup.small else (365, 12, 73)
    twin, schedule = BiasedTwin(setup, spin_up), Schedule(START, _WINDOW, _WINDOW, count)
    truths: list[State] = []
    twin.observe_windows(schedule, _with_salinity(twin.array(schedule)), _SEED, lambda _, state: truths.append(state))
    surface = _pilot_sigma(twin, Schedule(START, _WINDOW, _WINDOW, pilot))
    sigma = surface * np.exp(-twin.grid.depth / _FADING)[:, None, None] * twin.grid.mask()
    twin.write_deviations(_SALINITY_SIGMA, {"salinity": sigma})
    case = twin.cycling_case("cycled", schedule, _KEYS)
    twin.cycle(case)

    differences, errors = _statistics(twin, case, schedule, truths)
    curves = {"Forecast differences": _curves(twin, differences), "True errors": _curves(twin, errors)}
    save(setup, "explained-variance", lambda: _draw(twin.grid.depth, twin.grid.mesh.latitude[:, 0], curves))
    measures = {
        f"{prefix}{name}": 100 * share.total
        for prefix, statistic in [("", differences), ("true_error_", errors)]
        for name, share in statistic.shares(_DEEPEST).items()
    }
    return Outcome(measures | {"unbalanced_salinity_sigma": surface}, _PAPER)


def surface_sigma(depth: np.ndarray, departure: np.ndarray, error: np.ndarray) -> float:
    """The σ for which σ² exp(-2z / 200 m) best fits the squares of the departures, less those of their errors."""
    shape = np.exp(-2 * depth / _FADING)
    return float(np.sqrt(max(np.sum(shape * (departure**2 - error**2)) / np.sum(shape**2), 0.0)))


def _pilot_sigma(twin: BiasedTwin, schedule: Schedule) -> float:
    case = twin.cycling_case("pilot", schedule, _KEYS | {"covariance.salinity.sigma": 0})
    twin.cycle(case)

    def fit() -> float:
        windows = [read_departures(path / "departures.nc") for path in finished_cycles(case.output.directory).values()]
        rows = {name: np.concatenate([window[name] for window in windows]) for name in windows[0]}
        used = (rows["status"] == Status.USED) & (rows["variable"] == Variable.SALINITY)
        return surface_sigma(rows["depth"][used], (rows["value"] - rows["background"])[used], rows["error"][used])

    return twin.comm.on_root(fit)


def _with_salinity(records: np.ndarray) -> np.ndarray:
    casts = records[records["platform"] == b"ship"]
    casts["variable"], casts["error"] = Variable.SALINITY, _SALINITY_ERROR
    return np.concatenate([records, casts])


def _statistics(
    twin: BiasedTwin, case: Case, schedule: Schedule, truths: list[State]
) -> tuple[ExplainedVariance, ExplainedVariance]:
    """Of each window's forecast minus its run with the increment, and minus the truth."""
    state = twin.background
    model, balance = twin.model(schedule.first, schedule.last_instant, state, case), Balance(state, case.balance)
    differences, errors = ExplainedVariance(balance), ExplainedVariance(balance)
    twin.setup.progress.stage("Running each window without its increment")
    for number, (_, analysed) in enumerate(twin.restarts(case), 1):
        forecast = model.run(state, schedule.start(number), schedule.end(number))
        balance = balance.relinearised(forecast)
        for statistic, other in [(differences, analysed), (errors, truths[number - 1])]:
            sample = Fields(twin.grid)
            for name in VARIABLES:
                sample[name] = forecast[name] - other[name]
            statistic.add(sample, balance)
        state = analysed
        twin.setup.progress.advance(number / schedule.count)
    return differences, errors


def _curves(twin: BiasedTwin, statistic: ExplainedVariance) -> _Curves:
    grid, curves = twin.grid, {}
    for name, share in statistic.shares().items():
        quantity = VARIABLES[name]
        weights = (
            (grid.thickness * (grid.depth <= _DEEPEST))[:, None, None] if quantity.has_depth else np.ones((1,) * 3)
        )
        whole, rest = (
            grid.whole(part[name].variance() * weights).sum(axis=(0, 2))
            for part in (statistic.whole, statistic.unbalanced)
        )
        curves[name] = 100 * share.by_level, 100 * (1 - rest / np.where(whole > 0, whole, np.nan))
    return curves


def _draw(depth: np.ndarray, latitude: np.ndarray, curves: dict[str, _Curves]) -> Figure:
    figure, axes = panels(4, 2, 2.9, left=0.7)
    for by_depth, by_latitude, (title, variables) in zip(axes[::2], axes[1::2], curves.items(), strict=True):
        for name, (levels, rows) in variables.items():
            colour, style = _LINES[name]
            if levels.size > 1:
                by_depth.plot(levels, depth, color=colour, linestyle=style)
            by_latitude.plot(latitude, rows, color=colour, linestyle=style, label=name)
        by_depth.set(title=f"{title}: variance explained, %", xlim=(-20, 100), ylim=(_DEEPEST, 0), ylabel="depth, m")
        by_latitude.set(title="The same by latitude", ylim=(-20, 100))
        degree_ticks(by_latitude.xaxis, zonal=False)
        for panel in (by_depth, by_latitude):
            panel.grid()
    axes[1].legend(ncols=4, loc="lower center")
    return figure
