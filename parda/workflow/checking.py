"""What `parda check` finds out about a case."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from parda.algebra.operators import adjoint_error
from parda.formats.times import iso_time
from parda.grid.fields import Fields, State
from parda.grid.trajectory import Trajectory
from parda.grid.variables import VARIABLES, Quantity
from parda.model import Linearisation, OceanModel
from parda.parallel.communicator import Communicator
from parda.parallel.sums import exact_dots
from parda.progress import Progress
from parda.schemes.nonlinear import NonlinearCost
from parda.schemes.propagators.linear_model import GivenTrajectory, RerunModel
from parda.settings.case import Case
from parda.workflow.analysis import check_sources
from parda.workflow.custom_operators import operator_errors
from parda.workflow.dynamics import require_window
from parda.workflow.inputs import load_background
from parda.workflow.observing import gather_observations
from parda.workflow.problem import PosedCase, pose
from parda.workflow.survey import SourceSurvey, Survey

_ADJOINT_LIMIT = 1e-12
_ELLIPTIC_LIMIT = 1e-9  # an iterative solve is its own adjoint only to its tolerance
_MODEL_LIMIT = 1e-10  # round-off gathers over thousands of steps, each with an elliptic solve
_GRADIENT_LIMIT = 1e-1  # as for the tangent of H, which is part of the gradient
_SMALL_CHANGES = {"temperature": 2e-6, "salinity": 5e-7, "ssh": 1e-7, "u": 2e-7, "v": 2e-7}


@dataclass(frozen=True)
class Test:
    name: str
    error: float
    limit: float

    @property
    def passed(self) -> bool:
        return self.error <= self.limit


@dataclass(frozen=True)
class Findings:
    facts: dict[str, str]
    counts: dict[str, Any]
    tests: list[Test]
    sources: dict[int, SourceSurvey]


def check(case: Case, comm: Communicator, progress: Progress) -> Findings:
    """Collective."""
    files = check_sources(case, comm) if case.observations else []
    survey = Survey(case.observations, files, with_extents=True)
    gather = functools.partial(gather_observations, files=files, progress=progress, survey=survey)
    posed = pose(case, load_background(case, comm, progress), progress, gather=gather)
    progress.stage("Testing the operators")
    facts = _facts(posed)
    for part in posed.problem.parts:
        facts |= part.facts()
    tests = _adjoint_tests(posed) + _tangent_tests(posed) + _gradient_tests(posed)
    tests += [Test(f"{test} of {name}", error, limit) for name, test, error, limit in operator_errors(posed.problem)]
    counts, model, state = posed.system.counts(), posed.model, posed.background.state
    del posed  # two trajectories may not fit
    return Findings(
        facts,
        counts,
        tests + (_model_tests(case, model, state) if model else []),
        survey.by_source(state.grid.variables),
    )


def _facts(posed: PosedCase) -> dict[str, str]:
    case, grid, background = posed.case, posed.problem.grid, posed.background
    mesh, state, series = grid.mesh, background.state, background.trajectory
    (nz, ny, nx), solver = mesh.shape, case.solver
    edges = (
        f"{mesh.topology.fold}-pivot north fold"
        if mesh.topology.fold
        else "periodic"
        if mesh.topology.periodic
        else "walls"
    )
    wet = grid.comm.gather_all(int(grid.levels().sum()))
    dates = " to ".join(dict.fromkeys(map(iso_time, series.times[[0, -1]]))) if series.dated else "undated"
    balanced = [name for name in ("salinity", "velocity") if getattr(case.balance, name)]
    facts = {
        "grid": f"{nx} x {ny} x {nz} to {mesh.faces[-1]:.0f} m, {edges}; latitudes {mesh.latitude.min():.1f} to "
        f"{mesh.latitude.max():.1f}; {sum(wet):,} wet cells",
        "tiles": f"{len(wet)}; the fullest has {max(wet) * len(wet) / max(sum(wet), 1) - 1:.1%} more than the mean",
        "background": f"{', '.join(state.values)}; {state.temperature_kind} temperature, {state.salinity_kind} "
        f"salinity; {series.times.size} time(s), {dates}",
        "window": " to ".join(map(iso_time, case.window.seconds)) if case.window else "none: observations of any time",
        "controls": "none",
        "balance": ", ".join([*balanced, f"sea level: {case.balance.ssh}"]),
        "solver": f"{case.scheme}, {solver.method}, {solver.outer_loops} x {solver.iterations} iterations",
        "memory": f"about {posed.expected_bytes / 1e9:.1f} GB over all ranks",
    }
    if declared := [_described(name, grid.variables[name]) for name in grid.variables.declared]:
        facts["variables"] = "; ".join(declared)
    if posed.model:
        about = "the background's states" if isinstance(posed.problem.propagator, GivenTrajectory) else "its own run"
        facts["model"] = f"steps of {posed.model.step} s, linearised about {about}"
    return facts


def _described(name: str, quantity: Quantity) -> str:
    (least, most), remarks = quantity.bounds, [quantity.units or "no units"]
    if quantity.is_logarithmic:
        remarks.append("as a logarithm" + f" from {quantity.floor:g} up" * bool(quantity.floor))
    elif np.isfinite(least):
        remarks.append(f"{least:g} to {most:g}" if np.isfinite(most) else f"at least {least:g}")
    return f"{name} ({', '.join(remarks)})"


def _adjoint_tests(posed: PosedCase) -> list[Test]:
    problem, H = posed.problem, posed.system.H
    balance_limit = _ELLIPTIC_LIMIT if posed.case.balance.ssh == "elliptic" else _ADJOINT_LIMIT
    chain_limit = max(balance_limit, _MODEL_LIMIT) if posed.model else balance_limit
    tests = [
        Test("adjoint of D F, the correlations", adjoint_error(posed.covariance.on(H.variables).DF), _ADJOINT_LIMIT),
        Test("adjoint of H, the observation operator", adjoint_error(H), _ADJOINT_LIMIT),
        Test("adjoint of the whole chain G", adjoint_error(problem.linearise(None).H @ problem.U), chain_limit),
    ]
    problem.release()
    return [Test("adjoint of K, the balance", adjoint_error(posed.covariance.balance), balance_limit), *tests]


def _gradient_tests(posed: PosedCase) -> list[Test]:
    """Of the nonlinear cost, which a control of the forcing can be minimised on."""
    propagator = posed.problem.propagator
    if not (posed.case.controls_forcing and isinstance(propagator, RerunModel)):
        return []
    zero = posed.problem.control_space.zeros()
    cost = NonlinearCost(posed.problem, zero)
    gradient = cost.with_gradient(zero)[1]
    with propagator.frozen_mixing():
        return [Test("gradient of the cost, by finite differences", cost.slope_error(zero, gradient), _GRADIENT_LIMIT)]


def _tangent_tests(posed: PosedCase) -> list[Test]:
    """Each linearisation against the difference that a small perturbation makes to what it linearises."""
    grid, system, state = posed.problem.grid, posed.system, posed.background.state
    change = Fields.random(grid, {"temperature", "salinity", *system.variables}, 4)
    change.values *= 1e-3
    for name in grid.variables.declared.keys() & change.names:  # nothing is linear at a bound or below a floor
        quantity, size = grid.variables[name], np.abs(change[name])
        change[name] = size * (state[name] >= (quantity.floor or -np.inf)) * (state[name] + size < quantity.bounds[1])
    # Value by value: a merged observation's row of H is only near the mean of its members' rows.
    equivalents = []
    for result in (Trajectory.constant(state), Trajectory.constant(state.plus(change)), change):
        system.record_analysis(result)
        equivalents.append(system.analysis)
    known = np.isfinite(system.background)
    difference, linear = (equivalents[1] - equivalents[0])[known], (equivalents[2] - system.background)[known]
    return [
        Test("tangent of the equation of state", _density_error(posed, change), 1e-2),
        # H leaves out the slope of the conversion between kinds of temperature, which is within a few percent of 1.
        Test("tangent of the observation operator", _relative(grid.comm, [(linear, difference)]), 1e-1),
    ]


def _model_tests(case: Case, model: OceanModel, state: State) -> list[Test]:
    """Over the whole window, about the model's own run from the background, with its mixing frozen."""
    grid = model.grid
    start, end = require_window(case, "4D-Var")
    last: list[State] = []
    M = Linearisation.of_run(model, state, start, end, at=[model.steps(start, end)], visit=lambda _, x: last.append(x))
    change = Fields.random(grid, seed=5)
    for name, size in _SMALL_CHANGES.items():
        change[name] *= size
    moved, linear = model.run(state.plus(change), start, end, frozen=M), M.forward(change)
    error = max(_relative(grid.comm, [(linear[n].ravel(), (moved[n] - last[0][n]).ravel())]) for n in VARIABLES)
    return [
        Test("adjoint of M, the model", adjoint_error(M), _MODEL_LIMIT),
        Test("tangent of the model", error, 1e-2),
    ]


def _density_error(posed: PosedCase, change: Fields) -> float:
    import gsw

    from parda.grid import seawater

    grid, state = posed.problem.grid, posed.background.state
    alpha, beta = posed.covariance.balance.expansion
    pairs = []
    for k in sorted({0, grid.nz // 4, grid.nz // 2}):
        wet = k < grid.levels()
        depth, longitude, latitude = grid.depth[k], grid.longitude()[wet], grid.latitude()[wet]
        dT, dS = change["temperature"][k][wet], change["salinity"][k][wet]
        densities = []
        for share in (0.0, 1.0):
            T, S = state["temperature"][k][wet] + share * dT, np.maximum(state["salinity"][k][wet], 0.01) + share * dS
            CT = seawater.convert_temperature(
                T, state.temperature_kind, "conservative", S, state.salinity_kind, depth, latitude
            )
            SA = seawater.convert_salinity(S, state.salinity_kind, "absolute", depth, longitude, latitude)
            densities.append(gsw.rho(SA, CT, seawater.pressure(depth, latitude)))
        known = np.isfinite(densities[0] + densities[1])
        linear = seawater.REFERENCE_DENSITY * (beta[k][wet] * dS - alpha[k][wet] * dT)
        pairs.append((linear[known], (densities[1] - densities[0])[known]))
    return _relative(grid.comm, pairs)


def _relative(comm: Communicator, pairs: list[tuple[np.ndarray, np.ndarray]]) -> float:
    linear, exact = (np.concatenate(side) for side in zip(*pairs, strict=True))
    error, size = exact_dots(comm, [(linear - exact,) * 2, (exact, exact)])
    return float(np.sqrt(error / size)) if size else float(np.sqrt(error))
