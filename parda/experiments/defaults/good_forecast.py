"""Default settings on a good forecast with everything observed: does the balance help, or does B overwhelm it?

- The truth and the model with its errors are those of `biased_twin`, each spun up for a year. The model then starts
  from the truth's state, so its first forecast is good.
- For 80 days, in windows of five, the truth is observed by the moorings and ships, by floats with temperature and
  salinity, and by satellites with SST and sea level. The tables state no errors, and the noise is `_NOISE`.
- `balanced` has no keys for B, R, the balance or the solver. `unbalanced` has the balance off, `classic` has the
  defaults of parda 0.1, and `control` assimilates nothing.
- An error is the RMS by volume in the upper 500 m, at the ends of the second half's windows.

The small version has a spin-up of 60 days and four windows, and no `classic`.
"""

import numpy as np
from matplotlib.figure import Figure

from parda.cycling.schedule import Schedule
from parda.experiments.averages import rms, volumes
from parda.experiments.biased_twin import BACKGROUND, BiasedTwin
from parda.experiments.keys import NO_BALANCE
from parda.experiments.outcome import Outcome, Setup
from parda.experiments.plots import save
from parda.experiments.twin import START
from parda.grid.fields import State
from parda.grid.variables import VARIABLES
from parda.observations.records import Variable, new_records
from parda.parallel.sums import exact_dots
from parda.report.drawing import AFTER, BEFORE, INK, MUTED, panels
from parda.report.increments import label
from parda.settings.inputs import DAY
from parda.settings.model import Region

_SEED, WINDOW_DAYS = 12, 5
SCORED = Region(depth_m=(0, 500))
_NOISE = {Variable.POTENTIAL_TEMPERATURE: 0.2, Variable.SALINITY: 0.03, Variable.SST: 0.3, Variable.SSH: 0.02}
_FLOATS_A_DAY, _SATELLITE_VALUES_A_DAY = 60, 1500
_FLOAT_DEPTHS = [5, 25, 50, 75, 100, 125, 150, 200, 250, 300, 400, 600, 1000]
_RUNS = {"balanced": {"defaults": None}, "unbalanced": {"defaults": None, **NO_BALANCE}, "classic": {}}
_COLOURS = {"balanced": AFTER, "unbalanced": BEFORE, "classic": INK, "control": MUTED}

Errors = list[dict[str, float]]  # at each window's end, by variable


def run(setup: Setup) -> Outcome:
    spin_up, windows = (60, 4) if setup.small else (365, 16)
    twin, schedule, truths = observed_twin(setup, spin_up, windows)
    weights = volumes(twin.grid, SCORED)

    errors: dict[str, Errors] = {}
    for name in [name for name in _RUNS if not (setup.small and name == "classic")]:
        case = twin.cycling_case(name, schedule, _RUNS[name] | {"output.analysis": False})
        twin.cycle(case)
        states = (state for _, state in twin.restarts(case))
        errors[name] = [true_errors(state, truth, weights) for state, truth in zip(states, truths, strict=True)]
    model, state = twin.model(START, schedule.last_instant, twin.truth, case), twin.truth
    errors["control"] = []
    for number, truth in enumerate(truths):
        state = model.run(state, START + number * schedule.length, schedule.end(number + 1))
        errors["control"].append(true_errors(state, truth, weights))

    save(setup, "errors", lambda: _figure(errors))
    later = {name: series[windows // 2 :] for name, series in errors.items()}
    return Outcome({f"{x}_{name}": rms([each[x] for each in later[name]]) for x in VARIABLES for name in later})


def observed_twin(setup: Setup, spin_up: int, windows: int) -> tuple[BiasedTwin, Schedule, list[State]]:
    """With its observations written, and the truth at each window's end."""
    twin, schedule = BiasedTwin(setup, spin_up), Schedule(START, WINDOW_DAYS * DAY, WINDOW_DAYS * DAY, windows)
    twin.background = twin.truth
    twin.write_state(BACKGROUND, twin.truth, START)
    truths: list[State] = []
    twin.observe_windows(schedule, _network(twin, schedule), _SEED, lambda _, x: truths.append(x), with_errors=False)
    return twin, schedule, truths


def _network(twin: BiasedTwin, schedule: Schedule) -> np.ndarray:
    random, mesh, days = np.random.default_rng(_SEED), twin.grid.mesh, schedule.count * WINDOW_DAYS

    def scattered(count: int, depths: list[int], variables: list[Variable]) -> list[np.ndarray]:
        limits = {"time": (START, START + days * DAY)}
        limits |= {name: (getattr(mesh, name).min(), getattr(mesh, name).max()) for name in ("longitude", "latitude")}
        places = {name: random.uniform(*ends, count * days).repeat(len(depths)) for name, ends in limits.items()}
        depth = np.tile(depths, count * days)
        return [new_records(depth.size, **places, depth=depth, variable=each, error=_NOISE[each]) for each in variables]

    parts = scattered(_FLOATS_A_DAY, _FLOAT_DEPTHS, [Variable.POTENTIAL_TEMPERATURE, Variable.SALINITY])
    for variable in (Variable.SST, Variable.SSH):
        parts += scattered(_SATELLITE_VALUES_A_DAY, [0], [variable])
    array = twin.array(schedule)
    array["error"] = _NOISE[Variable.POTENTIAL_TEMPERATURE]
    return np.concatenate([array, *parts])


def true_errors(state: State, truth: State, weights: np.ndarray) -> dict[str, float]:
    errors = {}
    for name, quantity in VARIABLES.items():
        weight = ((weights if quantity.has_depth else weights[0]) * quantity.mask(state.grid)).ravel()
        squares = (state[name] - truth[name]).ravel() ** 2
        total, volume = exact_dots(state.grid.comm, [(weight, squares), (weight, np.ones(weight.size))])
        errors[name] = float(np.sqrt(total / volume))
    return errors


def _figure(errors: dict[str, Errors]) -> Figure:
    figure, axes = panels(len(VARIABLES), 3, 2.4)
    for panel, variable in zip(axes, VARIABLES, strict=True):
        for name, series in errors.items():
            days = WINDOW_DAYS * np.arange(1, len(series) + 1)
            panel.plot(days, [each[variable] for each in series], color=_COLOURS[name], label=name)
        panel.set(title=f"RMS error: {label(variable)}", xlabel="Day", ylim=(0, None))
    axes[0].legend()
    return figure
