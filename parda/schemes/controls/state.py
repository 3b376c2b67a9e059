"""The control of the state at the window's start. Every call is collective."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Self

from parda.algebra.blocks import BlockVector
from parda.algebra.minimisers.cg import REORTHOGONALISATION_BYTES
from parda.algebra.operators import Operator, Selection
from parda.algebra.spaces import Space
from parda.algebra.vectors import Vector
from parda.covariance.background_error import BackgroundError
from parda.grid.fields import FieldSpace, State
from parda.schemes.analysis_error import ErrorMaps
from parda.schemes.memory import control_bytes
from parda.schemes.parts import STATE, Control, Solution
from parda.settings.case import SolverSettings


@dataclass
class StateControl(Control):
    """δx = U v. With `errors` it also writes the standard deviations of the analysis error."""

    covariance: BackgroundError
    background: State
    errors: ErrorMaps | None = None
    name = STATE

    def __post_init__(self) -> None:
        self.output_files = (ErrorMaps.FILE,) if self.errors else ()

    def root(self, seen: Space) -> Operator:
        assert isinstance(seen, FieldSpace)
        U = self.covariance.on(seen.names).U
        return U if U.range == seen else Selection(U.range, seen) @ U

    def increment(self, control: Vector, seen: Space) -> Vector:
        assert isinstance(seen, FieldSpace)
        return self.covariance.on(seen.names).increment(control)

    def last_increment(self, control: Vector, seen: Space) -> Vector:
        assert isinstance(seen, FieldSpace)
        return self.increment(control, seen) if self.errors else self.covariance.on(seen.names).last_increment(control)

    def relinearised(self, increment: BlockVector) -> Self:
        state = self.background.plus(increment[STATE])
        return dataclasses.replace(self, covariance=self.covariance.relinearised(state))

    def expected_bytes(self, solver: SolverSettings) -> int:
        grid, (entries, coefficients) = self.covariance.grid, self.covariance.expected_sizes()
        points = grid.nz * grid.tile.size
        total = coefficients + control_bytes(solver, entries)
        if solver.outer_loops > 1:
            total += 64 * points + coefficients
        if solver.method == "cg":
            total += min(REORTHOGONALISATION_BYTES // grid.comm.size, 8 * entries * solver.iterations)
        return total + (self.errors.expected_bytes() if self.errors else 0)

    def release(self) -> None:
        self.covariance.release()

    def identity(self) -> dict[str, Any]:
        return {"covariance": self.covariance.identity()}

    def facts(self) -> dict[str, str]:
        described = self.covariance.describe()
        return {"controls": ", ".join(described) or "none that the observations depend on"}

    def write(self, solution: Solution) -> dict[str, Any]:
        return {"analysis_error": self.errors.write(self.covariance, solution)} if self.errors else {}
