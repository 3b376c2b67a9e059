"""Ricci et al. (2005), sections 4 and 5: what assimilating temperature alone does to salinity and currents.

- The truth and the model with its errors are those of `biased_twin`, each spun up for two years.
- Moorings like TAO's and ships observe the truth's temperature, with noise of 0.5 K and 1 K, through 1986 and 1987.
- Three runs cycle through 73 windows of ten days by 3D-Var FGAT and incremental updates, with the paper's B.
  CTL assimilates nothing. NOTS corrects temperature. TS also corrects salinity, by the T-S balance.
- They are compared with the truth at each window's end, by volume in the upper 300 m of the paper's TAO region.
  `salinity_error_ratio` is the RMS error of salinity over all those times, TS over NOTS.

The small version has a spin-up of a year, and six windows of 30 days that are observed on every third.
"""

import numpy as np

from parda.cycling.schedule import Schedule
from parda.experiments.averages import TAO
from parda.experiments.biased_twin import RICCI_KEYS, BiasedTwin
from parda.experiments.keys import shapiro_filter
from parda.experiments.outcome import Outcome, Setup
from parda.experiments.ricci2005 import ts_figures
from parda.experiments.ricci2005.ts_history import ADVECTION, CENTRAL_PACIFIC, Box, History
from parda.experiments.twin import START
from parda.grid.fields import State
from parda.settings.inputs import DAY

_SEED = 2005
# The paper's are for six years, and its truth is the Levitus climatology.
_PAPER = {
    "salinity_drift_nots": -0.2,
    "salinity_maximum_truth": 35.2,
    "salinity_maximum_ctl": 35.2,
    "salinity_maximum_nots": 35.0,
    "salinity_maximum_ts": 35.2,
    "surface_current_nots_minus_ts": 0.2,
    "salt_vertical_diffusion_nots": -0.05,
}


def run(setup: Setup) -> Outcome:
    """Collective."""
    days, count, spin_up = (30, 6, 365) if setup.small else (10, 73, 730)
    twin, schedule = BiasedTwin(setup, spin_up), Schedule(START, days * DAY, days * DAY, count)
    box = Box(twin)
    truth = History(twin, box, twin.truth)
    records = twin.array(schedule)
    if setup.small:
        records = records[records["time"] // DAY % 3 == 0]

    def keep(_: int, state: State) -> None:
        truth.add(state)

    twin.observe_windows(schedule, records, _SEED, keep)
    runs = {name: _cycled(twin, box, schedule, truth, name) for name in ("CTL", "NOTS", "TS")}
    ts_figures.draw(setup, twin.grid.mesh, schedule, truth, runs)
    return Outcome(_measures(box, truth, runs), _PAPER)


def _cycled(twin: BiasedTwin, box: Box, schedule: Schedule, truth: History, name: str) -> History:
    keys = RICCI_KEYS | shapiro_filter(twin.setup.resolution)
    keys |= {"balance.salinity": name == "TS", "model.budget": TAO.model_dump()}
    case = twin.cycling_case(name.lower(), schedule, keys, "verify" if name == "CTL" else "assimilate")
    history = History(twin, box, twin.background, truth)
    history.budgets = [record["budget"] for record in twin.cycle(case)]
    for folder, state in twin.restarts(case):
        history.add(state)
        for tracer in ("temperature", "salinity"):
            history.add_increment(tracer, twin.read_increment(folder, tracer))
    return history


def _measures(box: Box, truth: History, runs: dict[str, History]) -> dict[str, float]:
    nots, ts = runs["NOTS"], runs["TS"]
    surface = box.zonal_mean(nots.mean("u") - ts.mean("u"), CENTRAL_PACIFIC)[0, np.abs(box.latitude) <= 2]
    measures = {
        "salinity_error_ratio": ts.rms_error("salinity") / nots.rms_error("salinity"),
        "salinity_error_ratio_whole_basin": ts.rms_error("basin salinity") / nots.rms_error("basin salinity"),
        "surface_current_nots_minus_ts": surface[np.abs(surface).argmax()],
        "salinity_maximum_truth": box.salinity_maximum(truth),
    }
    for name, history in runs.items():
        salt = history.accumulated("salt")
        bias = np.subtract(history.salt_content, truth.salt_content)
        current = box.zonal_mean(history.mean("u") - truth.mean("u"), CENTRAL_PACIFIC)
        own = {
            "salinity_error": history.rms_error("salinity"),
            "temperature_error": history.rms_error("temperature"),
            "current_error": history.rms_error("u"),
            "salinity_drift": bias[-1] - bias[0],
            "salinity_maximum": box.salinity_maximum(history),
            "surface_current_bias": current[0, box.equator],
            "salt_advection": sum(salt[term][-1] for term in ADVECTION),
            "salt_vertical_diffusion": salt["vertical_diffusion"][-1],
            "salt_increment": salt["increment"][-1],
            "mean_temperature_increment": np.sqrt(box.average(history.monthly_increment("temperature") ** 2)),
        }
        measures |= {f"{measure}_{name.lower()}": value for measure, value in own.items()}
    # Against the restart files, so that the budgets' own sum of the change has no part in it.
    measures["salt_budget_residual"] = max(
        np.abs(sum(run.accumulated("salt").values()) - np.subtract(run.salt_content, run.salt_content[0])).max()
        for run in runs.values()
    )
    return measures
