"""From a table of departures and of parda's estimates of them, to the scores of parda and of the baseline.

The table has a row for each sound value: `window`, `source`, `variable`, `platform`, `fold`, `time`, `longitude`,
`latitude`, `level`, `departure`, `is_given` (to the analyses), and for each of `TESTS` the residual, or NaN.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from parda.grid.sphere import unit_vectors
from parda.grid.variables import VARIABLES, Variables
from parda.observations.records import TEMPERATURES, Variable, variable_words
from parda.observations.skill.baseline import Trial, best_settings, interpolate
from parda.observations.skill.bootstrap import scores

WITHHELD, NEXT = TESTS = ("withheld", "next_window")
_RADIUS_KM = 6371.0
_SAMPLE = ["window", "source", "variable", "platform", "fold", "is_given", "time", "longitude", "latitude", "level"]


def score_table(values: pd.DataFrame, variables: Variables = VARIABLES) -> list[dict[str, Any]]:
    """One entry for each test, source and variable."""
    # A profile counts once in each of the model's levels, however finely it was sampled.
    table = values.groupby(_SAMPLE, as_index=False)[["departure", *TESTS]].mean()
    table["field"] = table["variable"].where(~table["variable"].isin(TEMPERATURES), Variable.TEMPERATURE)
    entries = []
    for test in TESTS:
        for (source, variable), scored in table.dropna(subset=test).groupby(["source", "variable"]):
            given = table[table["is_given"] & (table["field"] == scored["field"].iloc[0])]
            groups, trials = zip(*_trials(scored, given, test), strict=True)
            settings = best_settings(trials)
            oi = np.concatenate([trial.truth - interpolate(trial, settings) for trial in trials])
            rows = pd.concat(groups)
            entry = {"test": test, "source": int(source), "variable": variable_words(variables)[int(variable)]}
            entry |= scores(rows["platform"].to_numpy(), rows["departure"].to_numpy(), rows[test].to_numpy(), oi)
            entries.append(entry | {"oi_settings": settings._asdict()})
    return entries


def _trials(scored: pd.DataFrame, given: pd.DataFrame, test: str) -> Iterator[tuple[pd.DataFrame, Trial]]:
    """The baseline gets, on each level, just what the analysis got."""
    levels = dict(list(given.groupby(["window", "level"])))
    for (window, level, fold), rows in scored.groupby(["window", "level", scored["fold"] * (test == WITHHELD)]):
        known = levels.get((window - (test == NEXT), level), given[:0])
        known = known[known["fold"] != fold] if fold else known
        yield rows, Trial(_places(known), known["departure"].to_numpy(), _places(rows), rows["departure"].to_numpy())


def _places(rows: pd.DataFrame) -> np.ndarray:
    return _RADIUS_KM * unit_vectors(rows["longitude"].to_numpy(), rows["latitude"].to_numpy())
