"""What the minimisers in observation space can be given, when the problem is plain 3D-Var. All is collective."""

import numpy as np

from parda.algebra.minimisers.quadratic import Quadratic
from parda.algebra.vectors import Vector
from parda.covariance.multiscale import MultiscaleError
from parda.covariance.scales import Scales
from parda.heap import return_free_memory
from parda.observations import ObservingSystem
from parda.observations.records import DECLARED, DECLARED_WITH_DEPTH, is_among
from parda.schemes.controls.state import StateControl
from parda.schemes.observed.across_profiles import AcrossProfiles
from parda.schemes.observed.gram import SURFACE_VARIABLES, ObservedCovariance, surface_kinds
from parda.schemes.observed.profiles import ProfileBlocks
from parda.schemes.observed.responses import Response
from parda.schemes.observed.surface import SurfaceModel
from parda.schemes.parts import STATE
from parda.schemes.problem import Problem
from parda.schemes.propagators.persistence import Persistence
from parda.schemes.terms.window import WindowObservations
from parda.settings.case import SolverSettings

MANY_VALUES = 20_000  # with fewer, an analysis is quick anyway, and is left as exact as it can be
_FEWEST_PROFILES, _MOST_PROFILES = 50, 200_000  # between which it pays to model what they share


def plain_parts(problem: Problem) -> tuple[MultiscaleError, ObservingSystem] | None:
    """B and the observations, if there is nothing else to the problem but biases, and K stays within columns."""
    if not problem.controls or len(problem.terms) != 1 or type(problem.propagator) is not Persistence:
        return None
    (control, *others), (term,) = problem.controls, problem.terms
    if not (isinstance(control, StateControl) and isinstance(term, WindowObservations)):
        return None
    if any(each.target == STATE or each.target not in term.added for each in others):
        return None
    B, names = control.covariance, term.system.H.variables
    if not isinstance(B, MultiscaleError) or not {"temperature"} <= set(names) <= {
        *SURFACE_VARIABLES,
        *B.grid.variables.declared,
    }:
        return None
    return None if "ssh" in names and B.balance.settings.ssh == "elliptic" else (B.on(names), term.system)


def method_for(problem: Problem, settings: SolverSettings) -> str:
    if settings.method != "auto":
        return settings.method
    return "psas" if is_large(problem, settings) else "dual-cg"


def add_shortcuts(cost: Quadratic, problem: Problem, settings: SolverSettings) -> None:
    method, parts = method_for(problem, settings), plain_parts(problem)
    if parts is None or method not in ("dual-cg", "psas"):
        return
    is_single = settings.precision == "single" or (settings.precision == "auto" and is_large(problem, settings))
    problem.release()
    (B, system), (term,) = parts, problem.terms
    declared = B.on(B.grid.variables.declared.keys() & B.space.names)
    ocean = B.on(set(B.space.names) - set(declared.space.names))
    gram = ObservedCovariance(ocean, system, np.float32 if is_single else np.float64)
    assert isinstance(term, WindowObservations)
    others = [term.added[each.target] @ each.root(problem.seen[each.target]) for each in problem.controls[1:]]
    if declared.components:
        others.append(system.H.on(declared.space) @ declared.U)
    cost.gram = lambda y: sum((G.forward(G.adjoint(G.range.wrap(y.copy()))).values for G in others), gram(y))
    cost.is_single = is_single
    if method != "psas":
        return
    if is_large(problem, settings):
        gram.covariance.balance.forget_expansion()
        return_free_memory()
    sigmas = system.background_sigmas() if declared.components else None
    cost.rough_inverse = RoughInverse(gram, system.sites, 1 / cost.precision, declared, sigmas)
    return_free_memory()

    def adjoint(y: Vector) -> Vector:
        problem.release()
        control = problem.control_space.zeros()
        gram.adjoint(y.flat(), control[STATE][STATE])
        for each, G in zip(problem.controls[1:], others, strict=False):
            control[each.target][each.name].assign(G.adjoint(G.range.wrap(y.flat().copy())))
        if declared.components:
            blocks = others[-1].adjoint(others[-1].range.wrap(y.flat().copy()))
            for component in declared.components:
                control[STATE][STATE][component.name].assign(blocks[component.name])
        return control

    cost.quick_adjoint = adjoint


def is_large(problem: Problem, settings: SolverSettings) -> bool:
    """A case that gives a tolerance means that of J's gradient, which may be a fine one."""
    parts = plain_parts(problem)
    return bool(parts and not settings.has_tolerance and problem.grid.comm.count(parts[1].keys.size) >= MANY_VALUES)


def is_lean(problem: Problem, settings: SolverSettings) -> bool:
    """Whether B is never held beside a whole field of the increment."""
    is_once = settings.outer_loops == 1 and not any(getattr(each, "errors", None) for each in problem.controls)
    return is_once and method_for(problem, settings) == "psas" and is_large(problem, settings)


class RoughInverse:
    """(H B Hᵀ + R)⁻¹, with no covariance between variables at the surface, nor between those and profiles.

    Of the `declared` variables, those with depth get only the diagonal, from σb at each site.
    """

    def __init__(
        self,
        gram: ObservedCovariance,
        sites: np.ndarray,
        variances: np.ndarray,
        declared: MultiscaleError | None = None,
        sigmas: np.ndarray | None = None,
    ) -> None:
        covariance, kinds = gram.covariance, surface_kinds(sites)
        self._comm = comm = covariance.grid.comm
        with comm.clock.section("preconditioner"):
            self._parts: list[tuple[np.ndarray, SurfaceModel | AcrossProfiles]] = []
            for name, responses in gram.responses.items():
                rows = np.flatnonzero(kinds == SURFACE_VARIABLES.index(name))
                self._parts.append((rows, SurfaceModel(covariance, responses, sites[rows], variances[rows])))
            for name in declared.space.names if declared else ():
                if declared and not declared.grid.variables[name].has_depth:
                    rows = np.flatnonzero(sites["variable"] == declared.grid.variables.declared[name])
                    tops = declared.top_deviations(name)
                    responses = {key: Response(np.ones((1, top.size)), top) for key, top in tops.items()}
                    flat = SurfaceModel(declared, responses, sites[rows], variances[rows])
                    self._parts.append((rows, flat))
            self._alone = alone = np.flatnonzero(is_among(sites, DECLARED_WITH_DEPTH))
            self._variances = variances[alone] + (0.0 if sigmas is None else sigmas[alone] ** 2)
            deep = np.flatnonzero((kinds < 0) & ~is_among(sites, DECLARED))
            sites, variances, longest = sites[deep], variances[deep], _longest_scales(covariance)
            if not _FEWEST_PROFILES <= comm.count(np.unique(sites["cell"]).size) <= _MOST_PROFILES:
                longest = None
            self._deep: np.ndarray | None = deep
            self._blocks = ProfileBlocks(covariance, sites, variances, longest)
            if longest:
                self._deep = None
                self._parts.append((deep, AcrossProfiles(covariance.grid, longest, self._blocks, sites, variances)))
            del self._blocks.longest
            with comm.together():
                for n, (_, model) in reversed(list(enumerate(self._parts))):  # the dense one needs room for a while
                    model.factorise(n % comm.size)

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        with self._comm.clock.section("preconditioner"):
            result = np.empty(residual.size)
            result[self._alone] = residual[self._alone] / self._variances
            if self._deep is not None:
                result[self._deep] = self._blocks(residual[self._deep])
            gathered = [model.gathered(residual[rows]) for rows, model in self._parts]
            with self._comm.clock.section("coarse solves"):
                fitted = [model.fitted(each) for (_, model), each in zip(self._parts, gathered, strict=True)]
            for (rows, model), each in zip(self._parts, fitted, strict=True):
                # All but one rank add zeros.
                result[rows] = model.weights(residual[rows], self._comm.reduce(each, "sum") + 0.0)
            return result


def _longest_scales(covariance: MultiscaleError) -> Scales | None:
    """Of the components that profiles see."""
    found = [each.scales for each in covariance.components if each.variables != ("ssh",)]
    return max(
        found, key=lambda scales: covariance.grid.comm.largest(scales.y[covariance.grid.levels() > 0]), default=None
    )
