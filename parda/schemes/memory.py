"""The memory that the minimisers take for each entry of a control, and for each observation."""

import numpy as np

from parda.observations import ObservingSystem
from parda.observations.records import is_live
from parda.settings.case import SolverSettings

# For each value that was read, and more for each that is compared with the background. Measured.
_KEPT_BYTES, _SORTING_BYTES = (190, 180), (365, 200)
_ASSIMILATED_BYTES = 240  # after merging
_CONTROL_VECTORS = {"cg": 5, "lbfgs": 26}  # the others work on observations


def control_bytes(solver: SolverSettings, entries: int) -> int:
    return 8 * entries * (_CONTROL_VECTORS.get(solver.method, 1) + (solver.outer_loops > 1))


def observation_bytes(solver: SolverSettings, count: int) -> int:
    """For so many that are all assimilated, and none merged."""
    return count * (sum(_KEPT_BYTES) + _assimilated_bytes(solver))


def system_bytes(solver: SolverSettings, system: ObservingSystem) -> int:
    """During the minimisation. Until the screening has told how many are assimilated, none counts as that."""
    assimilated = system.keys.size if hasattr(system, "keys") else 0
    return _by_status(system, _KEPT_BYTES) + assimilated * _assimilated_bytes(solver)


def sorting_bytes(system: ObservingSystem) -> int:
    """While they are located and screened."""
    return _by_status(system, _SORTING_BYTES)


def _by_status(system: ObservingSystem, each: tuple[int, int]) -> int:
    return each[0] * system.records.size + each[1] * int(np.count_nonzero(is_live(system.records)))


def _assimilated_bytes(solver: SolverSettings) -> int:
    return _ASSIMILATED_BYTES + 16 * min(solver.iterations, 100) * (solver.method not in _CONTROL_VECTORS)
