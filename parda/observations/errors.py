"""Observation errors: the instrument's and, mostly, that of what the grid cannot represent."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from parda.grid.variables import VARIABLES, Variables
from parda.observations.records import CURRENTS, SEA_LEVELS, Variable, is_among
from parda.settings.variables import ICE

# Those of the classic defaults, of currents, and beside a given σb.
# (Depth in metres, standard deviation): linear in between and constant beyond the ends.
DEFAULT_ERRORS: dict[str, list[tuple[float, float]]] = {
    "temperature": [(0, 0.7), (100, 0.72), (300, 0.5), (1000, 0.22), (1500, 0.11), (2000, 0.08)],
    "salinity": [(0, 0.4), (75, 0.4), (300, 0.19), (1000, 0.06), (2000, 0.035)],
    "sst": [(0, 0.5)],
    "ssh": [(0, 0.05)],
    "velocity": [(0, 0.1), (1000, 0.05)],
}

_VARIABLES: dict[str, tuple[Variable, ...]] = {
    "temperature": (Variable.TEMPERATURE, Variable.POTENTIAL_TEMPERATURE),
    "salinity": (Variable.SALINITY,),
    "sst": (Variable.SST,),
    "ssh": SEA_LEVELS,
    "velocity": CURRENTS,
}
_ICE_ERROR, _LOGARITHM_ERROR, _SHARE_OF_BACKGROUND_ERROR = 0.1, 0.35, 0.7


def assign_errors(
    records: np.ndarray,
    errors: Mapping[str, Sequence[tuple[float, float]]],
    where: Any = True,
    variables: Variables = VARIABLES,
) -> None:
    """Give the marked records of each kind in `errors` its value at their depth."""
    for name, profile in errors.items():
        chosen = is_among(records, _VARIABLES.get(name) or (variables.declared[name],)) & where
        records["error"][chosen] = np.interp(records["depth"][chosen], *np.transpose(profile))


def assign_declared_errors(records: np.ndarray, variables: Variables, sigma_b: np.ndarray, where: np.ndarray) -> None:
    """The defaults of a case's own variables. Only the background's error tells the size of a plain tracer's."""
    for name, code in variables.declared.items():
        rows = np.flatnonzero((records["variable"] == code) & where)
        if name == ICE or variables[name].is_logarithmic:
            records["error"][rows] = _ICE_ERROR if name == ICE else _LOGARITHM_ERROR
        else:
            records["error"][rows] = np.where(sigma_b[rows] > 0, _SHARE_OF_BACKGROUND_ERROR * sigma_b[rows], 1.0)


def kinds_of(records: np.ndarray, kinds: Sequence[str]) -> np.ndarray:
    """For each record or site, the place of its kind among these, or else their number."""
    table = np.full(256, len(kinds), np.uint8)
    for kind, variables in _VARIABLES.items():
        table[list(variables)] = kinds.index(kind) if kind in kinds else len(kinds)
    return table[records["variable"]]
