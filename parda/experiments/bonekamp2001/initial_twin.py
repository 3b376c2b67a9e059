"""Experiment II of Bonekamp et al. (2001): the true wind, and a wrong initial state.

That state is 80% the truth of 1 January 1984 and 20% the truth a year later. The rest of the design is in
`forcing_twin`. One run corrects the wind alone, as in the paper. Another corrects the wind and the initial state
together, as its section 6.3 proposes, with the same iterations and wind covariance. The state's covariance is not
fitted to this error: it has the standard deviations of Weaver et al. (2005) and the scales of Ricci et al. (2005) for
temperature, and the other variables follow by the balance.
"""

import dataclasses

from parda.experiments.bonekamp2001.figures import save_figures
from parda.experiments.bonekamp2001.forcing_twin import START, ForcingTwin
from parda.experiments.keys import NO_UNBALANCED_PARTS, WHOLE_BALANCE, tropical_covariance
from parda.experiments.outcome import Outcome, Setup
from parda.settings.inputs import DAY

_JOINT = (
    tropical_covariance("gradient", 2) | NO_UNBALANCED_PARTS | WHOLE_BALANCE | {"forcing_control.initial_state": True}
)


def run(setup: Setup) -> Outcome:
    experiment = ForcingTwin(setup)
    now, share, later = experiment.true_start, experiment.share, START + experiment.design.year_days * DAY
    setup.progress.stage("Running the truth on to the next year")
    then = experiment.twin.model(START, later).run(now, START, later)
    blend = {name: (1 - share) * now[name] + share * then[name] for name in now.values}
    experiment.begin(dataclasses.replace(now, values=blend), {})
    free = experiment.run_free()
    runs = {
        "wind": experiment.assimilate("wind", "Wind control"),
        "joint": experiment.assimilate("joint", "Wind and initial state", _JOINT),
    }
    save_figures(experiment, free, list(runs.values()))
    measures = {
        "cost_without_assimilation": free.cost,
        "temperature_error_without_assimilation": experiment.temperature_error(free),
    }
    for name, found in runs.items():
        measures |= {
            f"{name}_cost": found.cost,
            f"{name}_cost_ratio": found.cost / free.cost,
            f"{name}_first_cycle_cost_ratio": found.costs[0][-1] / free.costs[0][-1],
            f"{name}_temperature_error": experiment.temperature_error(found),
            f"{name}_equatorial_stress_error": experiment.stress_error(found),
        }
    return Outcome(measures, {"wind_cost": 0.29})
