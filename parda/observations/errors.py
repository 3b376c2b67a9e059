"""Observation errors: the instrument's and, mostly, that of what the grid cannot represent."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from parda.observations.records import CURRENTS, SEA_LEVELS, Variable, is_among
from parda.settings.observations import Measured

# Those of the classic defaults, of currents, and beside a given σb.
# (Depth in metres, standard deviation): linear in between and constant beyond the ends.
DEFAULT_ERRORS: dict[Measured, list[tuple[float, float]]] = {
    "temperature": [(0, 0.7), (100, 0.72), (300, 0.5), (1000, 0.22), (1500, 0.11), (2000, 0.08)],
    "salinity": [(0, 0.4), (75, 0.4), (300, 0.19), (1000, 0.06), (2000, 0.035)],
    "sst": [(0, 0.5)],
    "ssh": [(0, 0.05)],
    "velocity": [(0, 0.1), (1000, 0.05)],
}

_VARIABLES: dict[Measured, tuple[Variable, ...]] = {
    "temperature": (Variable.TEMPERATURE, Variable.POTENTIAL_TEMPERATURE),
    "salinity": (Variable.SALINITY,),
    "sst": (Variable.SST,),
    "ssh": SEA_LEVELS,
    "velocity": CURRENTS,
}


def assign_errors(
    records: np.ndarray, errors: Mapping[Measured, Sequence[tuple[float, float]]], where: Any = True
) -> None:
    """Give the marked records of each kind in `errors` its value at their depth."""
    for name, profile in errors.items():
        chosen = is_among(records, _VARIABLES[name]) & where
        records["error"][chosen] = np.interp(records["depth"][chosen], *np.transpose(profile))


def kinds_of(records: np.ndarray, kinds: Sequence[str]) -> np.ndarray:
    """For each record or site, the place of its kind among these, or else their number."""
    table = np.full(256, len(kinds), np.uint8)
    for kind, variables in _VARIABLES.items():
        table[list(variables)] = kinds.index(kind) if kind in kinds else len(kinds)
    return table[records["variable"]]
