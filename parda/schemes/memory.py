"""The memory that the minimisers take for each entry of a control, and for each observation."""

from parda.settings.case import SolverSettings

_OBSERVATION_BYTES = 700
_CONTROL_VECTORS = {"dual-cg": 1, "cg": 5, "lbfgs": 26}


def control_bytes(solver: SolverSettings, entries: int) -> int:
    return 8 * entries * (_CONTROL_VECTORS[solver.method] + (solver.outer_loops > 1))


def observation_bytes(solver: SolverSettings, count: int) -> int:
    return count * (_OBSERVATION_BYTES + 16 * min(solver.iterations, 100) * (solver.method == "dual-cg"))
