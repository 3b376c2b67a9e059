"""The standard deviations of the analysis error, from minimisations with perturbed backgrounds and observations.

A member draws a background error e_b = U ξ and observation errors ε, and analyses d = ε - H M e_b. Its e_a = e_b + δx
is a sample of the analysis error: of (B⁻¹ + Mᵀ Hᵀ R⁻¹ H M)⁻¹ if the minimiser converges, and otherwise of the larger
error that so few iterations leave.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from parda.algebra.blocks import BlockSpace
from parda.algebra.minimisers.methods import MINIMISERS
from parda.algebra.minimisers.quadratic import Quadratic
from parda.algebra.minimisers.state import InnerLoop
from parda.algebra.operators import Identity, Operator, Selection
from parda.algebra.stacks import hstack
from parda.covariance.background_error import BackgroundError
from parda.formats.gridded.domain import Domain
from parda.formats.results.fields import write_errors
from parda.grid.fields import Fields, FieldSpace, State
from parda.grid.variables import VARIABLES, VELOCITY
from parda.kernels import kernel
from parda.parallel.sums import exact_dots
from parda.progress import Progress
from parda.schemes.parts import STATE, Solution
from parda.settings.case import SolverSettings

# Sea level and currents have no closed form for σb. A draw from B costs about one iteration, so many are made.
_DRAWS_PER_MEMBER = 10
_TRACERS, _DYNAMIC = ("temperature", "salinity"), ("ssh", "u", "v")
_FIELD_SEEDS, _OBSERVATION_SEEDS = 2**40, 2**41  # clear of the small seeds that make a twin experiment's truth


@dataclass(frozen=True)
class ErrorMaps:
    """The file of standard deviations, from so many `members`."""

    domain: Domain
    background: State
    time: int | None
    members: int
    solver: SolverSettings
    progress: Progress

    FILE = "analysis_error.nc"

    def expected_bytes(self) -> int:
        """A member's error and increment, and the sums of squares."""
        return 150 * self.domain.grid.nz * self.domain.grid.tile.size

    def write(self, covariance: BackgroundError, solution: Solution) -> dict[str, Any]:
        """Draft the file, and return the summary's entry. Collective."""
        clock, members = self.domain.grid.comm.clock, self.members
        # Several outer loops have left the background's linearisation behind: take the one that a further loop would.
        increment = solution.increment if self.solver.outer_loops > 1 else None
        if increment:
            covariance = covariance.relinearised(self.background.plus(increment[STATE]))
        # A velocity that nothing observes affects nothing else, and its correlations are too dear to build.
        whole = covariance.on({*covariance.space.names, *VARIABLES.keys() - set(VELOCITY)})
        with clock.section("covariance"):
            sigmas = covariance.on(VARIABLES).D.fields
            unobserved = {name: sigma for name, sigma in sigmas.items() if name not in whole.space.names}
            _ = whole.DF
        self.progress.stage(f"Estimating the analysis error from {members:,} member{'s' * (members > 1)}")
        H, _, precision = solution.terms.linearise(increment)
        with clock.section("analysis_error"):
            as_block = hstack({STATE: Identity(cast(BlockSpace, H.domain)[STATE])}).T
            observed = Observed(H @ Selection(as_block.range, H.domain) @ as_block, precision)
            estimate = estimate_errors(whole, unobserved, observed, self.solver, members, self.progress)
        self.progress.stage("Writing")
        maps = {"analysis": estimate.analysis, "background": estimate.background}
        with clock.section("write"):
            title = "Standard deviations of the analysis and background errors"
            labels = {"title": title, "members": np.int32(members)}
            write_errors(solution.folder.draft(self.FILE), self.domain, maps, self.background, self.time, labels)
            rms = {
                name: {when: self._rms(name, each[name]) for when, each in maps.items()} for name in estimate.analysis
            }
        return {"members": members, "converged": estimate.converged, "iterations": estimate.iterations, "rms": rms}

    def _rms(self, name: str, field: np.ndarray) -> float:
        """Over wet cells, unweighted."""
        grid = self.domain.grid
        cells = grid.comm.count(int(grid.variables[name].mask(grid).sum()))
        return math.sqrt(exact_dots(grid.comm, [(field, field)])[0] / max(cells, 1))


@dataclass(frozen=True)
class Observed:
    """The observations as one linearisation sees the state."""

    HM: Operator
    precision: np.ndarray  # the diagonal of R⁻¹


@dataclass(frozen=True)
class ErrorEstimate:
    """Standard deviations at the window's start, as float32 tile fields that are 0 on land.

    They are of the five variables, and of those of the case's own that are observed.
    """

    background: dict[str, np.ndarray]
    analysis: dict[str, np.ndarray]
    iterations: int  # of all members
    converged: int  # members that reached the solver's tolerance


def estimate_errors(
    covariance: BackgroundError,
    unobserved: Mapping[str, np.ndarray],
    observed: Observed,
    solver: SolverSettings,
    members: int,
    progress: Progress,
) -> ErrorEstimate:
    """`unobserved` has σ for the controls left out of B that affect nothing but themselves. Collective."""
    grid = covariance.grid
    declared = [name for name in covariance.space.names if name not in VARIABLES]

    def zeros(names: tuple[str, ...] = (*VARIABLES, *declared)) -> dict[str, np.ndarray]:
        return {name: np.zeros(grid.variables[name].shape(grid), np.float32) for name in names}

    before, after, balanced = zeros(), zeros(), zeros(_DYNAMIC)  # sums of squares
    iterations = converged = 0
    for member in range(members):
        for draw in range(member * _DRAWS_PER_MEMBER + 1, (member + 1) * _DRAWS_PER_MEMBER):
            _background_error(covariance, draw, balanced)
        error = _background_error(covariance, member * _DRAWS_PER_MEMBER, balanced)
        _add_squares(before, error)
        loop = _correct(error, covariance, observed, solver, member)
        _add_squares(after, error)
        iterations, converged = iterations + loop.iterations, converged + _has_converged(loop, solver)
        del error, loop
        progress.advance((member + 1) / members)

    variances = {name: sigma**2 for name, sigma in covariance.total_deviations([*_TRACERS, *declared]).items()}
    for name, squares in balanced.items():
        variances[name] = squares / (members * _DRAWS_PER_MEMBER) + covariance.D.fields.get(name, 0.0) ** 2
    for name, variance in variances.items():
        _refine(variance.reshape(-1), before[name].reshape(-1), after[name].reshape(-1), members)
        for field in (variance, after[name]):
            field += unobserved.get(name, 0.0) ** 2
            np.sqrt(field, out=field)
    return ErrorEstimate(variances, after, iterations, converged)


def _background_error(covariance: BackgroundError, draw: int, balanced: dict[str, np.ndarray]) -> Fields:
    """U ξ. The squares of its balanced parts are added to `balanced`."""
    unbalanced = covariance.DF.forward(covariance.DF.domain.random(_FIELD_SEEDS + draw))
    error = covariance.balance.forward(unbalanced.as_variables(covariance.grid.variables))
    for name, squares in balanced.items():
        squares += np.square(error[name] - unbalanced[name] if name in unbalanced else error[name], dtype=np.float32)
    return error


def _correct(
    error: Fields, covariance: BackgroundError, observed: Observed, solver: SolverSettings, member: int
) -> InnerLoop:
    """Add to a background's error the increment of its analysis."""
    HM = observed.HM
    assert isinstance(HM.domain, FieldSpace)
    noise, covariance = HM.range.random(_OBSERVATION_SEEDS + member), covariance.on(HM.domain.names)
    innovation = noise.like(noise.flat() / np.sqrt(observed.precision))
    innovation.add(-1.0, HM.forward(HM.domain.take(error).copy()))
    problem, loop = Quadratic(HM @ covariance.U, innovation, observed.precision), InnerLoop()
    step = MINIMISERS["dual-cg" if solver.method == "auto" else solver.method](
        problem, loop, lambda: not _has_converged(loop, solver) and loop.iterations < solver.iterations
    )
    error.add(1.0, covariance.increment(step))
    return loop


def _has_converged(loop: InnerLoop, solver: SolverSettings) -> bool:
    return bool(
        loop.exhausted
        or loop.is_within(solver.cost_share)
        or loop.gradient_norm[-1] <= solver.tolerance * loop.gradient_norm[0]
    )


def _add_squares(sums: dict[str, np.ndarray], fields: Fields) -> None:
    for name, squares in sums.items():
        squares += np.square(fields[name], dtype=np.float32)


@kernel
def _refine(variance: np.ndarray, before: np.ndarray, after: np.ndarray, members: int) -> None:
    """Turn the members' sums of squares `after` into σa² = s_a² (σb² / s_b²)^f, at most σb², with f = s_a² / s_b².

    The members' s_b² misses the known σb² by chance, and f is the share of that miss to be expected in s_a². So σa is
    σb itself far from data, and its relative error is √((1 - f²) / 2N).
    """
    for n in range(variance.size):
        if after[n] < before[n] and variance[n] > 0:
            f, miss = float(after[n]) / before[n], float(before[n]) / members / variance[n]
            after[n] = variance[n] * min(f * miss ** (1 - f), 1.0)
        else:
            after[n] = variance[n]
