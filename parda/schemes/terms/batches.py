"""One analysis built up in batches, when nothing moves or ages (Bell et al. 2003, section 2).

The paper's proof needs one B, a linear H, and batches with independent errors. So B, the screening and the departures d
all keep to the first background, the reference, and a new observation's innovation is d - H δ, where δ is the sum of
the increments so far.

A single analysis merges the values in a cell, whatever their days. When a new value joins a retained one, the old
observation is therefore withdrawn and the merged one is new. Its part in the control vector so far,
Uᵀ Hᵀ R⁻¹ (d - H δ), becomes the offset that the minimisation starts from.
"""

from typing import Any

import numpy as np

from parda.algebra.blocks import BlockSpace, BlockVector
from parda.algebra.stacks import hstack
from parda.algebra.vectors import Vector
from parda.grid.fields import Fields, State
from parda.grid.geometry import Grid
from parda.observations import ObservingSystem
from parda.observations.interpolation import Interpolation
from parda.observations.merging import Merger
from parda.observations.operator import ObservationOperator
from parda.schemes.memory import observation_bytes, system_bytes
from parda.schemes.parts import STATE, Linearised, Solution, Term
from parda.schemes.shares import cost_reduction
from parda.schemes.terms.retention import Retention
from parda.settings.case import SolverSettings


class Batch(Term):
    """The new and the retained observations of one batch, for a single outer loop. Every call is collective.

    Both have departures from the reference. `rows` are all of them, merged, with the new ones first.
    """

    name = "observations"
    output_files = handed_on = Retention.FILES

    def __init__(self, system: ObservingSystem, new: np.ndarray, retention: Retention, background: State) -> None:
        assert retention.inherited.reference
        self.system, self._retention = system, retention
        retained, reference = retention.inherited.rows, retention.inherited.reference.state
        grid, apart = system.grid, np.concatenate([new, retained])
        errors = 1 / np.sqrt(apart["weight"])
        merger = Merger(np.arange(apart.size), errors)
        if system.screening.superob:
            merger = Merger.by_cell(grid, apart, errors, None)
        self.rows = rows = merger.mean_sites(grid, apart)
        rows["error"], rows["departure"] = merger.mean(apart["error"]), merger.mean(apart["departure"])
        rows["weight"] = merger.total(apart["weight"])
        is_changed = (merger.total(np.ones(apart.size)) > 1) | (merger.first < new.size)

        self._H, residual = residuals(grid, rows, reference, background)
        self._innovation = Vector(grid.comm, np.where(is_changed, residual, 0.0))
        is_withdrawn = merger.to_members(is_changed)[new.size :] > 0
        self._withdrawn = retained[is_withdrawn], reference, background
        self.domain, self.range = BlockSpace(grid.comm, {STATE: self._H.domain}), self._H.range
        rows["time"] = retention.dated(rows)

    def linearise(self, increment: BlockVector | None) -> Linearised:
        innovation = self._innovation.copy()
        if increment:
            innovation.add(-1.0, self._H.forward(increment[STATE]))
        return Linearised(hstack({STATE: self._H}), innovation, 1 / self.rows["error"] ** 2)

    def withdrawn(self) -> BlockVector | None:
        grid, rows = self.system.grid, self._withdrawn[0]
        if not grid.comm.any(rows.size > 0):
            return None
        H, residual = residuals(grid, *self._withdrawn)
        forcing = H.adjoint(Vector(grid.comm, residual / rows["error"] ** 2))
        return BlockVector(self.domain, {STATE: self._H.domain.take(forcing)})

    def expected_bytes(self, solver: SolverSettings) -> int:
        retained = observation_bytes(solver, self._retention.inherited.rows.size) + self._retention.expected_bytes()
        return system_bytes(solver, self.system) + retained

    def identity(self) -> dict[str, Any]:
        return {"observations": self.system.fingerprint()} | self._retention.identity()

    def facts(self) -> dict[str, str]:
        return self._retention.facts()

    def write(self, solution: Solution) -> dict[str, Any]:
        state, change = solution.minimisation, solution.minimisation.weighted_change
        shares = cost_reduction(self.system, change[self.name], state.cost[0] - state.cost[-1]) if change else None
        return {"cost_reduction": shares} | self._retention.write(solution.folder, self.rows, self.system.keys.size)

    def release(self) -> None:
        self._H.release()


def residuals(grid: Grid, rows: np.ndarray, reference: State, state: State) -> tuple[ObservationOperator, np.ndarray]:
    """H for these rows, and their departures from a later state: d - H (state - reference). Collective."""
    H = ObservationOperator(interpolation := Interpolation(grid, rows, state.layers))
    if state.layers:  # each state is seen on its own levels
        return H, rows["departure"] - (interpolation.of_state(state) - interpolation.of_state(reference))
    change = Fields(grid, H.variables)
    for name in change.names:
        analysed = grid.variables[name].analysed
        np.subtract(analysed(state[name]), analysed(reference[name]), out=change[name], dtype=float)
    return H, rows["departure"] - H.forward(change).values
