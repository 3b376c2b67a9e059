"""Timely OI (Bell et al. 2003, eq. 4 and section 5b): used observations stay in the cost with zero innovation.

Every call is collective.
"""

from typing import Any

import numpy as np

from parda.algebra.blocks import BlockSpace, BlockVector
from parda.algebra.stacks import hstack
from parda.observations.operator import ObservationOperator
from parda.schemes.memory import observation_bytes
from parda.schemes.parts import STATE, Linearised, Solution
from parda.schemes.terms.retention import Retention
from parda.schemes.terms.window import Observations
from parda.settings.case import SolverSettings


class RetainedObservations(Observations):
    """They see the increment at the window's start. `rows` are the window's used observations, and then these."""

    name = "retained observations"
    output_files = handed_on = Retention.FILES

    def __init__(self, H: ObservationOperator, retention: Retention, rows: np.ndarray) -> None:
        self.H, self.range, self._retention, self._rows = H, H.range, retention, rows
        self._variance = rows["error"][rows.size - H.range.size :] ** 2

    @property
    def domain(self) -> BlockSpace:  # type: ignore[override]
        return self._widened(BlockSpace(self.range.comm, {STATE: self.H.domain}))

    def linearise(self, increment: BlockVector | None) -> Linearised:
        # Their values are the background's, so they oppose what earlier outer loops have added.
        innovation = self.range.zeros()
        if increment:
            innovation.add(-1.0, self.H.forward(increment[STATE]))
        H = self._with_added(hstack({STATE: self.H}))
        return Linearised(H, self._less_added(innovation, increment), self._weakened(1 / self._variance))

    def expected_bytes(self, solver: SolverSettings) -> int:
        return observation_bytes(solver, self.range.size) + 8 * self.H.domain.size + self._retention.expected_bytes()

    def identity(self) -> dict[str, Any]:
        return self._retention.identity()

    def facts(self) -> dict[str, str]:
        return self._retention.facts()

    def write(self, solution: Solution) -> dict[str, Any]:
        return self._retention.write(solution.folder, self._rows, self._rows.size - self.range.size)

    def release(self) -> None:
        self.H.release()
