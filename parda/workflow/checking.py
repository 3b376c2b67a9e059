"""What `parda check` finds out about a case."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from parda.algebra.operators import adjoint_error
from parda.algebra.vectors import Vector
from parda.formats.times import iso_time
from parda.grid.fields import VARIABLES, Fields, State
from parda.grid.trajectory import Trajectory
from parda.parallel.communicator import Communicator
from parda.parallel.hashing import random_normal
from parda.parallel.sums import exact_dots
from parda.progress import Progress
from parda.settings.case import Case
from parda.workflow.analysis import check_sources, new_analysis
from parda.workflow.dynamics import require_window
from parda.workflow.inputs import load_background
from parda.workflow.observing import gather_observations
from parda.workflow.state_analysis import Analysis

_ADJOINT_LIMIT = 1e-12
_ELLIPTIC_LIMIT = 1e-9  # an iterative solve is its own adjoint only to its tolerance
_MODEL_LIMIT = 1e-10  # round-off gathers over thousands of steps, each with an elliptic solve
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


def check(case: Case, comm: Communicator, progress: Progress) -> Findings:
    """Collective."""
    gather = functools.partial(gather_observations, files=check_sources(case, comm) if case.observations else [])
    analysis = new_analysis(case, load_background(case, comm, progress), progress, gather=gather)
    progress.stage("Testing the operators")
    tests = _adjoint_tests(analysis) + _tangent_tests(analysis)
    facts, more = analysis.more_checks()  # before the model's tests, which delete the observer
    tests += [Test(*test) for test in more] + _model_tests(analysis)
    return Findings(_facts(analysis) | facts, analysis.system.counts(), tests)


def _facts(analysis: Analysis) -> dict[str, str]:
    case, grid, background = analysis.case, analysis.grid, analysis.background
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
    controls = []
    for control in analysis.covariance.controls:
        longest = grid.comm.largest(np.maximum(*control.scales.in_cells(grid)), 0.0)
        controls.append(f"{' and '.join(control.sigmas)} (L up to {longest:.1f} cells)")
    balanced = [name for name in ("salinity", "velocity") if getattr(case.balance, name)]
    facts = {
        "grid": f"{nx} x {ny} x {nz} to {mesh.faces[-1]:.0f} m, {edges}; latitudes {mesh.latitude.min():.1f} to "
        f"{mesh.latitude.max():.1f}; {sum(wet):,} wet cells",
        "tiles": f"{len(wet)}; the fullest has {max(wet) * len(wet) / max(sum(wet), 1) - 1:.1%} more than the mean",
        "background": f"{', '.join(state.values)}; {state.temperature_kind} temperature, {state.salinity_kind} "
        f"salinity; {series.times.size} time(s), {dates}",
        "window": " to ".join(map(iso_time, case.window.seconds)) if case.window else "none: observations of any time",
        "controls": ", ".join(controls) or "none that the observations depend on",
        "balance": ", ".join([*balanced, f"sea level: {case.balance.ssh}"]),
        "solver": f"{case.scheme}, {solver.method}, {solver.outer_loops} x {solver.iterations} iterations",
        "memory": f"about {analysis.expected_bytes / 1e9:.1f} GB over all ranks",
    }
    if analysis.model:
        about = "the background's states" if series.times.size > 1 else "its own run"
        facts["model"] = f"steps of {analysis.model.step} s, linearised about {about}"
    return facts


def _adjoint_tests(analysis: Analysis) -> list[Test]:
    grid, B, system = analysis.grid, analysis.covariance, analysis.system
    x, y = (Fields.random(grid, system.assimilated_variables, seed) for seed in (1, 2))
    observed = Vector(grid.comm, random_normal(system.keys, 3))
    balance_limit = _ELLIPTIC_LIMIT if analysis.case.balance.ssh == "elliptic" else _ADJOINT_LIMIT
    HM = analysis.observer.linearise(None)[0]
    tests = [
        Test("adjoint of D F, the correlations", adjoint_error(B.DF, x, y), _ADJOINT_LIMIT),
        Test("adjoint of H, the observation operator", adjoint_error(system.H, x, observed), _ADJOINT_LIMIT),
    ]
    U, x = analysis.root_and_noise()
    observed = Vector(grid.comm, random_normal(analysis.keys, 3))
    chain_limit = max(balance_limit, _MODEL_LIMIT) if analysis.model else balance_limit
    tests.append(Test("adjoint of the whole chain G", adjoint_error(HM @ U, x, observed), chain_limit))
    system.H.release()
    del x, y
    x, y = (Fields.random(grid, VARIABLES, seed) for seed in (1, 2))
    return [Test("adjoint of K, the balance", adjoint_error(B.K, x, y), balance_limit), *tests]


def _tangent_tests(analysis: Analysis) -> list[Test]:
    """Each linearisation against the difference that a small perturbation makes to what it linearises."""
    grid, system, state = analysis.grid, analysis.system, analysis.background.state
    change = Fields.random(grid, system.variables if len(system.variables) > 1 else ("temperature", "salinity"), 4)
    change.values *= 1e-3
    # Value by value: a merged observation's row of H is only near the mean of its members' rows.
    equivalents = []
    for result in (Trajectory.constant(state), Trajectory.constant(state.plus(change)), change):
        system.record_analysis(result)
        equivalents.append(system.analysis)
    known = np.isfinite(system.background)
    difference, linear = (equivalents[1] - equivalents[0])[known], (equivalents[2] - system.background)[known]
    return [
        Test("tangent of the equation of state", _density_error(analysis, change), 1e-2),
        # H leaves out the slope of the conversion between kinds of temperature, which is within a few percent of 1.
        Test("tangent of the observation operator", _relative(grid.comm, [(linear, difference)]), 1e-1),
    ]


def _model_tests(analysis: Analysis) -> list[Test]:
    """Over the whole window, about the model's own run from the background, with its mixing frozen."""
    model, grid, state = analysis.model, analysis.grid, analysis.background.state
    if model is None:
        return []
    from parda.model import Linearisation

    del analysis.observer  # two trajectories may not fit
    start, end = require_window(analysis.case, "4D-Var")
    last: list[State] = []
    M = Linearisation.of_run(model, state, start, end, at=[model.steps(start, end)], visit=lambda _, x: last.append(x))
    change = Fields.random(grid, seed=5)
    for name, size in _SMALL_CHANGES.items():
        change[name] *= size
    moved, linear = model.run(state.plus(change), start, end, frozen=M), M.forward(change)
    error = max(_relative(grid.comm, [(linear[n].ravel(), (moved[n] - last[0][n]).ravel())]) for n in VARIABLES)
    x, y = (Fields.random(grid, seed=seed) for seed in (1, 2))
    return [
        Test("adjoint of M, the model", adjoint_error(M, x, y), _MODEL_LIMIT),
        Test("tangent of the model", error, 1e-2),
    ]


def _density_error(analysis: Analysis, change: Fields) -> float:
    import gsw

    from parda.grid import seawater

    grid, state = analysis.grid, analysis.background.state
    alpha, beta = analysis.covariance.K.expansion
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
