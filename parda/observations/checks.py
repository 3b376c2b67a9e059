"""The checks that a record passes or fails by itself, without the grid or other records."""

from collections.abc import Callable

import numpy as np

from parda.grid.variables import VARIABLES, Quantity, Variables
from parda.observations.errors import assign_errors
from parda.observations.records import AT_SURFACE, NO_TIME, Status, Variable, is_among, is_live, reject
from parda.settings.inputs import Window
from parda.settings.observations import LARGEST_ERROR, SMALLEST_ERROR, Source

# Wider than any sea, narrower than the usual fill values.
_POSSIBLE_VALUES = {
    Variable.TEMPERATURE: (-4.0, 45.0),
    Variable.POTENTIAL_TEMPERATURE: (-4.0, 45.0),
    Variable.SST: (-4.0, 45.0),
    Variable.SALINITY: (0.0, 60.0),
    Variable.SSH: (-9.0, 9.0),
    Variable.SLA: (-9.0, 9.0),
    Variable.U: (-9.0, 9.0),
    Variable.V: (-9.0, 9.0),
}
_POSSIBLE_DEPTHS = (-2.0, 11_100.0)  # a pressure sensor at the surface may read a little below zero
_LARGEST_TRACER, _NOISE_IN_FLOORS = 1e15, 20
POSSIBLE_TIMES = (-62_167_219_200, 253_402_300_799)  # the years 0 to 9999


def check_records(
    records: np.ndarray,
    source: Source,
    window: Window | None,
    topography: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None,
    variables: Variables = VARIABLES,
) -> None:
    """Apply a source's settings to its records, and reject the impossible ones and those outside the window."""
    reject(records, ~is_among(records, (*Variable, *variables.declared.values())), Status.UNKNOWN_VARIABLE)
    reject(records, ~has_position(records), Status.BAD_POSITION)
    time, dated = records["time"], records["time"] != NO_TIME
    reject(records, (dated & ~_within(time, *POSSIBLE_TIMES)) | (records["period"] < 0), Status.BAD_TIME)
    records["depth"][is_among(records, AT_SURFACE)] = 0.0
    reject(records, ~_within(records["depth"], *_POSSIBLE_DEPTHS), Status.BAD_DEPTH)
    limits = np.zeros((2, 256))
    limits[:, list(_POSSIBLE_VALUES)] = np.transpose(list(_POSSIBLE_VALUES.values()))
    for name, code in variables.declared.items():
        limits[:, code] = _possible_values(variables[name])
    reject(records, ~_within(records["value"], *limits[:, records["variable"]]), Status.BAD_VALUE)
    for name, code in variables.declared.items():
        if variables[name].is_logarithmic:
            _take_logarithms(records, np.flatnonzero(records["variable"] == code), variables[name])
    assign_errors(records, source.errors, variables=variables)
    reject(records, (records["error"] < SMALLEST_ERROR) | (records["error"] > LARGEST_ERROR), Status.BAD_ERROR)
    if window is not None:
        start, end = window.seconds
        reject(records, dated & ((time < start) | (time >= end)), Status.OUTSIDE_WINDOW)
    if topography is not None:
        _add_topography(records, topography)
    reject(records, records["variable"] == Variable.SLA, Status.NO_MEAN_TOPOGRAPHY)
    if source.role == "verify":
        records["status"][is_live(records)] = Status.VERIFY_ONLY


def _possible_values(quantity: Quantity) -> tuple[float, float]:
    """A sensor's noise may take a concentration below zero. Packing may take a fraction just beyond its bounds."""
    if np.isfinite(quantity.bounds).all():
        return quantity.bounds[0] - 1e-6, quantity.bounds[1] + 1e-6
    if quantity.floor is not None:
        return -_NOISE_IN_FLOORS * quantity.floor or 1e-300, _LARGEST_TRACER
    return -_LARGEST_TRACER, _LARGEST_TRACER


def _take_logarithms(records: np.ndarray, rows: np.ndarray, quantity: Quantity) -> None:
    """A file's error is in the tracer's units, and becomes relative."""
    values = records["value"][rows]
    logarithms = np.where((values > 0) | bool(quantity.floor), quantity.analysed(values), np.nan)
    records["value"][rows] = logarithms
    records["error"][rows] /= np.exp(logarithms)


def has_position(records: np.ndarray) -> np.ndarray:
    return _within(records["longitude"], -720, 720) & _within(records["latitude"], -90, 90)


def _within(values: np.ndarray, low: np.ndarray | float, high: np.ndarray | float) -> np.ndarray:
    """False for NaN."""
    return (values >= low) & (values <= high)


def _add_topography(records: np.ndarray, topography: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> None:
    rows = np.flatnonzero(is_live(records) & (records["variable"] == Variable.SLA))
    mean = topography(records["longitude"][rows], records["latitude"][rows])
    rows, mean = rows[np.isfinite(mean)], mean[np.isfinite(mean)]
    records["value"][rows] += mean
    records["topography"][rows] = mean
    records["variable"][rows] = Variable.SSH
    records["anomaly"][rows] = True
