"""One analysis built up in batches, when nothing moves or ages (Bell et al. 2003, section 2).

The paper's proof needs one B, a linear H, and batches with independent errors. So B, the screening and the departures d
all keep to the first background, the reference, and a new observation's innovation is d - H δ, where δ is the sum of
the increments so far.

A single analysis merges the values in a cell, whatever their days. When a new value joins a retained one, the old
observation is therefore withdrawn and the merged one is new. Its part in the control vector so far,
Uᵀ Hᵀ R⁻¹ (d - H δ), becomes the offset that the minimisation starts from.
"""

import numpy as np

from parda.algebra.operators import Operator
from parda.algebra.vectors import Vector
from parda.grid.fields import Fields, State
from parda.grid.geometry import Grid
from parda.observations import ObservingSystem
from parda.observations.interpolation import Interpolation
from parda.observations.merging import Merger
from parda.observations.operator import ObservationOperator
from parda.schemes.fgat import Persistence


class Batch(Persistence):
    """The observer of one batch, for a single outer loop. Every call is collective.

    `new` and `retained` have departures from the reference. `rows` are both, merged, with the new ones first.
    """

    def __init__(
        self, system: ObservingSystem, new: np.ndarray, retained: np.ndarray, reference: State, background: State
    ) -> None:
        super().__init__(system)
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

    def linearise(self, increment: Fields | None) -> tuple[Operator, Vector, np.ndarray]:
        innovation = self._innovation.copy()
        if increment is not None:
            innovation.add(-1.0, self._H.forward(increment))
        return self._H, innovation, 1 / self.rows["error"] ** 2

    def offset(self, U: Operator) -> Fields | None:
        """The withdrawn observations' part in the control vector, if there are any."""
        grid, rows = self.system.grid, self._withdrawn[0]
        if not grid.comm.any(rows.size > 0):
            return None
        H, residual = residuals(grid, *self._withdrawn)
        pull = H.adjoint(Vector(grid.comm, residual / rows["error"] ** 2))
        return U.adjoint(pull.as_variables(self._H.variables))


def residuals(grid: Grid, rows: np.ndarray, reference: State, state: State) -> tuple[ObservationOperator, np.ndarray]:
    """H for these rows, and their departures from a later state: d - H (state - reference). Collective."""
    H = ObservationOperator(Interpolation(grid, rows))
    change = Fields(grid, H.variables)
    for name in change.names:
        np.subtract(state[name], reference[name], out=change[name], dtype=float)
    return H, rows["departure"] - H.forward(change).values
