"""Experiment I of Bonekamp et al. (2001): a wrong wind, and the true initial state.

The first-guess stress is 80% that of 1984 and 20% that of 1985. The rest of the design is in `forcing_twin`.
`cost_ratio` is the last cycle's final cost, background term included, over the cost without assimilation.
"""

from parda.experiments.bonekamp2001.figures import save_figures
from parda.experiments.bonekamp2001.forcing_twin import START, ForcingTwin
from parda.experiments.outcome import Outcome, Setup
from parda.formats.results.corrected_forcing import write_forcing
from parda.model import Forcing, Series
from parda.model.corrections import Knots
from parda.model.forcing import PARTS

_FIRST_GUESS = "first-guess-wind.nc"
_RECORDS_A_YEAR = 12


def run(setup: Setup) -> Outcome:
    experiment = ForcingTwin(setup)
    _write_first_guess(experiment)
    experiment.begin(experiment.true_start, {"model.wind": [_FIRST_GUESS]})
    free, corrected = experiment.run_free(), experiment.assimilate("wind", "Wind control")
    save_figures(experiment, free, [corrected])
    measures = {
        "cost_ratio": corrected.cost / free.cost,
        "cost": corrected.cost,
        "cost_without_assimilation": free.cost,
        "observation_share_of_cost": corrected.misfits.mean() / corrected.cost,
        "temperature_error": experiment.temperature_error(corrected),
        "temperature_error_without_assimilation": experiment.temperature_error(free),
    }
    for name, band in {"equatorial": (0, 5), "off_equatorial": (10, 30)}.items():
        measures[f"{name}_stress_error"] = experiment.stress_error(corrected, *band)
        measures[f"{name}_stress_error_of_first_guess"] = experiment.stress_error(free, *band)
    paper = {"cost_ratio": 0.076, "cost": 0.025, "cost_without_assimilation": 0.33, "observation_share_of_cost": 0.75}
    return Outcome(measures, paper)


def _write_first_guess(experiment: ForcingTwin) -> None:
    twin, share, end = experiment.twin, experiment.share, experiment.end
    true = twin.model(START, end).forcing.stress
    assert isinstance(true, Series)
    times = true.times
    blend = Series(times, lambda n: (1 - share) * true(times[n]) + share * true(times[n + _RECORDS_A_YEAR]))
    parts, ends = list(PARTS)[:2], Knots(START, end - START, 2)
    write_forcing(experiment.setup.runs / _FIRST_GUESS, twin.domain, Forcing(blend), parts, ends, end)
