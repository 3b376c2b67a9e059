"""Does an ensemble of analyses better the static B that is fitted to the departures, and is its spread the error?

This design was fixed before the first run:

- The truth, the model, the observations, the 16 windows and the errors' measure are those of `good_forecast`,
  at 3° and 20 levels.
- `static` has no keys for B, R, the balance or the solver. `hybrid` adds 12 members, and default keys but for the
  forcing's errors, which it is told: a fifth of the trades' stress, slow to change, and none in heat or fresh water.
- The spread is measured as the error is.
- The aims are for temperature: a forecast error 10% below `static`'s, and a spread within 30% of `hybrid`'s error.
  The other variables are reported too.

The small version has a spin-up of 30 days, two windows and three members.
"""

import shutil

import numpy as np
from matplotlib.figure import Figure

from parda.experiments.averages import rms, volumes
from parda.experiments.defaults.good_forecast import SCORED, WINDOW_DAYS, Errors, observed_twin, true_errors
from parda.experiments.outcome import Outcome, Setup
from parda.experiments.plots import save
from parda.grid.variables import VARIABLES
from parda.report.drawing import AFTER, BEFORE, panels
from parda.report.increments import label

_FORCING = {"stress": 0.01, "days": 30, "heat": 0, "fresh_water": 0}
_LINES = {"static": (BEFORE, "-"), "hybrid": (AFTER, "-"), "spread": (AFTER, "--")}


def run(setup: Setup) -> Outcome:
    spin_up, windows, members = (30, 2, 3) if setup.small else (365, 16, 12)
    twin, schedule, truths = observed_twin(setup, spin_up, windows)
    weights, series = volumes(twin.grid, SCORED), dict[str, Errors]()
    common = {"defaults": None, "output.analysis": False, "model.budget.depth_m": SCORED.depth_m}
    for name, keys in {"static": {}, "hybrid": {"ensemble": {"members": members, "forcing": _FORCING}}}.items():
        case = twin.cycling_case(name, schedule, common | keys)
        records = twin.cycle(case)
        states = (state for _, state in twin.restarts(case))
        series[name] = [true_errors(state, truth, weights) for state, truth in zip(states, truths, strict=True)]
    series["spread"] = [record["spread"] for record in records]
    if setup.comm.is_root:  # hundreds of megabytes, which the case makes again
        for folder in case.output.directory.glob("cycle-*/member-*"):
            shutil.rmtree(folder, ignore_errors=True)

    save(setup, "errors", lambda: _figure(series))
    measures: dict[str, float] = {}
    for x in VARIABLES:
        static, hybrid, spread = (rms([each[x] for each in series[name][windows // 2 :]]) for name in _LINES)
        measures |= {f"{x}_static": static, f"{x}_hybrid": hybrid, f"{x}_spread": spread}
        measures |= {f"{x}_hybrid_over_static": hybrid / static, f"{x}_spread_over_error": spread / hybrid}
    return Outcome(measures)


def _figure(series: dict[str, Errors]) -> Figure:
    figure, axes = panels(len(VARIABLES), 3, 2.4)
    for panel, variable in zip(axes, VARIABLES, strict=True):
        for name, (colour, style) in _LINES.items():
            days = WINDOW_DAYS * np.arange(1, len(series[name]) + 1)
            panel.plot(days, [each[variable] for each in series[name]], style, color=colour, label=name)
        panel.set(title=f"RMS error: {label(variable)}", xlabel="Day", ylim=(0, None))
    axes[0].legend()
    return figure
