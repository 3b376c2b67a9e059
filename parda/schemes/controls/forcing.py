"""The control of the surface forcing (Bonekamp et al. 2001). Every call is collective."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from parda.algebra.blocks import BlockVector
from parda.algebra.operators import Operator
from parda.algebra.spaces import Space
from parda.algebra.vectors import Vector
from parda.covariance.forcing_error import FluxError, ForcingError
from parda.covariance.horizontal.root import FactorCache
from parda.formats.gridded.domain import Domain
from parda.formats.results.corrected_forcing import CORRECTIONS, write_corrections, write_forcing
from parda.formats.results.corrected_forcing import FORCING as FORCING_FILE
from parda.formats.times import utc_stamp
from parda.grid.means import area_mean
from parda.model import OceanModel
from parda.model.corrections import FluxInterpolation
from parda.progress import Progress
from parda.schemes.parts import Control, Solution
from parda.schemes.propagators.linear_model import FORCING
from parda.settings.case import SolverSettings
from parda.settings.inputs import DAY

_MOST_NONLINEAR = 0.1  # the share of the linearised cost reduction that the corrected run may miss without a warning
_COPIES = 30  # L-BFGS's history, and the increments beside it
OR_LBFGS = ', or use solver.method = "lbfgs"'


@dataclass
class ForcingControl(Control):
    """Corrections to the fluxes at the knots, until `end`. They start from the `inherited` control (section 3.3)."""

    domain: Domain
    model: OceanModel
    fluxes: FluxInterpolation
    errors: Mapping[str, FluxError]
    inherited: np.ndarray
    end: int
    cache: FactorCache | None
    progress: Progress
    is_nonlinear: bool  # whether the minimiser takes the full cost
    has_state: bool  # whether the initial state is controlled too

    name = target = FORCING
    output_files, handed_on = (FORCING_FILE, CORRECTIONS), (CORRECTIONS,)

    @functools.cached_property
    def _root(self) -> ForcingError:
        return ForcingError(self.fluxes.space, self.errors, self.cache, self.progress)

    def root(self, seen: Space) -> Operator:
        return self._root

    def first_guess(self) -> Vector:
        return self.fluxes.space.wrap(self.inherited.ravel())

    def forecast_model(self, model: OceanModel, increment: BlockVector) -> OceanModel:
        return self.fluxes.corrected(model, increment[FORCING].planes)

    def expected_bytes(self, solver: SolverSettings) -> int:
        return 8 * _COPIES * self.fluxes.space.size

    def identity(self) -> dict[str, Any]:
        maps = [plane for one in self.errors.values() for plane in (one.sigma, one.scales.x, one.scales.y)]
        fingerprint = self.domain.grid.fingerprint(*maps, self.inherited)
        return {"forcing_control": (self.fluxes.knots.spacing, list(self.errors), self.has_state, fingerprint)}

    def facts(self) -> dict[str, str]:
        grid, knots, described = self.domain.grid, self.fluxes.knots, []
        for part, error in self.errors.items():
            sigma, cells = (grid.comm.largest(x, 0.0) for x in (error.sigma, np.array(error.scales.in_cells(grid))))
            described.append(f"{part.replace('_', ' ')} (σ up to {sigma:.3g}, L up to {cells:.1f} cells)")
        facts = {"forcing": f"{', '.join(described)}; {knots.count} knots, {knots.spacing / DAY:g} days apart"}
        return facts if self.has_state else facts | {"controls": "the forcing alone"}

    def write(self, solution: Solution) -> dict[str, Any]:
        grid, knots, parts, state = self.domain.grid, self.fluxes.knots, list(self.errors), solution.minimisation
        assert state.control
        corrections, control = solution.increment[FORCING].planes, state.control[FORCING][FORCING].planes
        costs, last = solution.terms.cost_change(state), state.cost[-1]
        reached = costs.background + costs.observations
        if not self.is_nonlinear and reached - last > _MOST_NONLINEAR * max(costs.first - last, 1.0):
            self.progress.warn(
                f"J is {costs.first:.6g} for the first guess and {reached:.6g} for the corrected run, not {last:.6g}: "
                f"the model is far from linear in these corrections. Raise solver.outer_loops{OR_LBFGS}."
            )
        forcing, draft = self.forecast_model(self.model, solution.increment).forcing, solution.folder.draft
        with grid.comm.clock.section("write"):
            write_forcing(draft(FORCING_FILE), self.domain, forcing, parts, knots, self.end)
            write_corrections(draft(CORRECTIONS), self.domain, knots, corrections, control, self.errors)
        sea = grid.area() * (grid.levels() > 0)
        squares = [area_mean(grid, sea, plane) or 0.0 for plane in np.mean(corrections**2, axis=0)]
        entry = {
            "knots": [utc_stamp(time) for time in knots.times],
            "initial_state": self.has_state,
            "rms": {part: square**0.5 for part, square in zip(parts, squares, strict=True)},
            "first_guess_cost": costs.first,
            "background_cost": costs.background,
            "observation_cost": costs.observations,
        }
        return {"forcing": entry}
