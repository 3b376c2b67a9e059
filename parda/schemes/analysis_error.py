"""The standard deviations of the analysis error, from minimisations with perturbed backgrounds and observations.

A member draws a background error e_b = U ξ and observation errors ε, and analyses d = ε - H M e_b. Its e_a = e_b + δx
is a sample of the analysis error: of (B⁻¹ + Mᵀ Hᵀ R⁻¹ H M)⁻¹ if the minimiser converges, and otherwise of the larger
error that so few iterations leave.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import cast

import numpy as np

from parda.algebra.minimisers.quadratic import InnerLoop, Problem
from parda.algebra.operators import Operator
from parda.algebra.vectors import Vector
from parda.covariance.background_error import BackgroundError
from parda.grid.fields import VARIABLES, Fields
from parda.kernels import kernel
from parda.parallel.hashing import random_normal
from parda.progress import Progress
from parda.schemes.incremental import MINIMISERS
from parda.settings.case import SolverSettings

# Sea level and currents have no closed form for σb. A draw from B costs about one iteration, so many are made.
_DRAWS_PER_MEMBER = 10
_TRACERS, _DYNAMIC = ("temperature", "salinity"), ("ssh", "u", "v")
_FIELD_SEEDS, _OBSERVATION_SEEDS = 2**40, 2**41  # clear of the small seeds that make a twin experiment's truth


@dataclass(frozen=True)
class Observed:
    """The observations as one linearisation sees them."""

    HM: Operator
    precision: np.ndarray  # the diagonal of R⁻¹
    keys: np.ndarray  # their global numbers


@dataclass(frozen=True)
class ErrorEstimate:
    """Deviations of all five variables at the window's start, as float32 tile fields that are 0 on land."""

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
    """`unobserved` has the deviations of controls left out of B that affect nothing but themselves. Collective."""
    grid = covariance.F.grid

    def zeros(names: tuple[str, ...] = tuple(VARIABLES)) -> dict[str, np.ndarray]:
        return {name: np.zeros(VARIABLES[name].shape(grid), np.float32) for name in names}

    before, after, balanced = zeros(), zeros(), zeros(_DYNAMIC)  # sums of squares
    iterations = converged = 0
    for member in range(members):
        for draw in range(member * _DRAWS_PER_MEMBER + 1, (member + 1) * _DRAWS_PER_MEMBER):
            _background_error(covariance, draw, balanced)
        error = _background_error(covariance, member * _DRAWS_PER_MEMBER, balanced)
        _add_squares(before, error)
        search = _correct(error, covariance, observed, solver, member)
        _add_squares(after, error)
        iterations, converged = iterations + search.iterations, converged + _has_converged(search, solver)
        del error, search
        progress.advance((member + 1) / members)

    variances = {name: sigma**2 for name, sigma in covariance.total_deviations(_TRACERS).items()}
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
    names = tuple(VARIABLES)[: 5 if "u" in covariance.D.fields else 3]
    unbalanced = covariance.DF.forward(Fields.random(covariance.F.grid, names, _FIELD_SEEDS + draw))
    error = covariance.K.forward(unbalanced.as_variables(VARIABLES))
    for name, squares in balanced.items():
        squares += np.square(error[name] - unbalanced[name] if name in unbalanced else error[name], dtype=np.float32)
    return error


def _correct(
    error: Fields, covariance: BackgroundError, observed: Observed, solver: SolverSettings, member: int
) -> InnerLoop:
    """Add to a background's error the increment of its analysis."""
    noise = random_normal(observed.keys, _OBSERVATION_SEEDS + member) / np.sqrt(observed.precision)
    innovation = Vector(error.comm, noise).add(-1.0, observed.HM.forward(error.copy()))
    problem, search = Problem(observed.HM @ covariance.U, innovation, observed.precision), InnerLoop()
    step = MINIMISERS[solver.method](
        problem, search, lambda: not _has_converged(search, solver) and search.iterations < solver.iterations
    )
    error.add(1.0, covariance.increment(cast(Fields, step)))
    return search


def _has_converged(search: InnerLoop, solver: SolverSettings) -> bool:
    return bool(search.exhausted or search.gradient_norm[-1] <= solver.tolerance * search.gradient_norm[0])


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
