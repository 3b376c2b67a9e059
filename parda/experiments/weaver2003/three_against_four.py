"""3D-Var against 4D-Var (Weaver 2003, section 3 and figs. 1 to 5), as a twin.

The truth has the real monthly winds. The assimilating model has only their seasonal cycle, and ten times the vertical
diffusivity, so that it spreads the thermocline as the paper's does. The two part a year before 1 January 1986.

For 90 days from then, moorings and ships measure the truth's temperature. The paper's R, 0.5 K and 1 K, goes with
backgrounds that miss the moorings by 1.5 K at the worst depth. This ocean has no eddies, and its backgrounds are wrong
by about a quarter of that, so R's errors are a quarter of the paper's. The noise is half of R's errors: the paper fits
its moorings to better than R at all depths, so their noise was below it.

B is univariate, with the tropical length scales, a vertical scale of two levels, and the standard deviations that
T, S, u and v had during that year in the model without assimilation, the control.

    3dvar   10-day windows, FGAT, 40 iterations; the temperature increment is added gradually
    4dvar   30-day windows, two outer loops of 12 iterations (the paper has six of 10); it is added at once

As in the paper, the analysis is the model's run with the increment. The first 30 days only remove the control's error
and are not scored, since the paper's statistics are those of years of cycling. `misfit_ratio` is the RMS of analysis
minus observation over all moorings and depths, in 4D-Var over that in 3D-Var. `true_error_ratio` is the same of the
error of temperature throughout the TAO region.
"""

from typing import Any

from parda.examples.pacific import observing_array
from parda.experiments.keys import NO_BALANCE, UNSCREENED, tropical_covariance
from parda.experiments.outcome import Outcome, Setup
from parda.experiments.plots import save
from parda.experiments.seasonal_wind import SEASONAL_WIND, write_seasonal_wind
from parda.experiments.twin import START, Twin
from parda.experiments.weaver2003 import figures
from parda.experiments.weaver2003.linear_models import diagnose_linear_model
from parda.experiments.weaver2003.runs import Cycled, DailyRecord, ObservingNetwork, assimilate
from parda.experiments.weaver2003.scores import Scores
from parda.formats.times import utc_stamp
from parda.parallel.hashing import random_normal
from parda.settings.inputs import DAY

_SHORT_WINDOW = 10  # days
_ERROR_SCALE = 0.25  # of the paper's errors in R
_NOISE_SHARE = 0.5  # of the errors in R
_SEED = 2003
_APART_DAYS, _TOGETHER_DAYS = 365, 180
_SAMPLING_DAYS = 5

_WRONG_MODEL = {
    "background.files": ["background.nc"],
    "model": {"wind": [SEASONAL_WIND], "vertical_diffusivity": 1e-4},
}
_ASSIMILATION = {
    "observations": [{"files": ["observations.csv"]}],
    **UNSCREENED,
    **NO_BALANCE,
    **tropical_covariance("deviations.nc", 2),
    "covariance": {
        "salinity.sigma": "deviations.nc",
        "ssh.sigma": 0,  # the paper's model has a rigid lid
        "velocity.sigma": "deviations.nc",
    },
}
# Those that its text gives, in K. The last is an upper bound.
_PAPER = {
    "peak_background_misfit_3dvar": 1.5,
    "peak_background_misfit_4dvar": 1.5,
    "peak_residual_3dvar": 0.5,
    "peak_analysis_misfit_4dvar": 0.5,
}


def run(setup: Setup) -> Outcome:
    long_window, count, iterations = (20, 2, 5) if setup.small else (30, 3, 12)
    days = long_window * count
    end = START + days * DAY
    twin = Twin(setup)
    write_seasonal_wind(twin)

    def keys(scheme: str, window: int, update: str, **solver: int) -> dict[str, Any]:
        schedule = {"window": {"start": utc_stamp(START), "days": window}, "cycle.count": days // window}
        return _WRONG_MODEL | _ASSIMILATION | schedule | {"scheme": scheme, "cycle.update": update, "solver": solver}

    control = twin.case("control", _WRONG_MODEL | {"window": {"start": utc_stamp(START), "days": days}})
    cases = {
        "3dvar": twin.case("3dvar", keys("3dvar", _SHORT_WINDOW, "iau", iterations=40)),
        "4dvar": twin.case("4dvar", keys("4dvar", long_window, "direct", iterations=iterations, outer_loops=2)),
    }
    parting = START - _APART_DAYS * DAY
    common = twin.spun_up(parting, _TOGETHER_DAYS)
    setup.progress.stage("Running the truth and the control for a year")
    truth = twin.model(parting, START).run(common, parting, START)
    model = twin.model(parting, START, case=control)
    samples = range(0, model.steps(parting, START), _SAMPLING_DAYS * DAY // model.step)
    first = twin.write_variability(
        "deviations.nc", ["temperature", "salinity", "u", "v"], model, common, parting, samples
    )
    twin.write_state("background.nc", first, START)

    true_model = twin.model(START, end, first)
    records, _ = twin.observe(true_model, truth, START, end, observing_array(twin.grid.mesh, START, days))
    records["error"] *= _ERROR_SCALE
    records["value"] += _NOISE_SHARE * records["error"] * random_normal(records["order"], _SEED)
    twin.write_observations("observations.csv", records)

    model = twin.model(START, end + long_window * DAY, first, control)
    network = ObservingNetwork(twin, records)
    diaries = {"truth": DailyRecord(), "control": DailyRecord()}
    network.follow(diaries["truth"], true_model, truth, START, end)
    network.follow(diaries["control"], model, first, START, end)
    cycled: dict[str, Cycled] = {name: assimilate(network, case, model, first) for name, case in cases.items()}
    scores = Scores(network, diaries, cycled, first_day=long_window)
    setup.progress.stage("Testing the linear models")
    linear = diagnose_linear_model(twin, model, cycled["4dvar"], _SHORT_WINDOW, long_window)

    save(setup, "linear-models", lambda: figures.perturbations(twin.grid.mesh, linear))
    save(setup, "evolved-deviation", lambda: figures.deviations(linear))
    save(setup, "departures", lambda: figures.departures(scores))
    save(setup, "mean-increments", lambda: figures.mean_increments(scores))
    save(setup, "isotherm-depth", lambda: figures.isotherm_series(scores))
    save(setup, "true-errors", lambda: figures.true_errors(scores))
    return Outcome(scores.measures(_NOISE_SHARE) | linear.measures(), _PAPER)
