"""The costs of Bell et al. (2003): eq. 14 against dense matrices, eq. 11 against 4D-Var, and section 5b."""

import copy

import numpy as np
import pytest
from grids import flat_mesh
from small_cases import DAY, START, case_in, read_fields, write_case

from parda.formats.results.fields import TrajectoryWriter
from parda.grid.fields import Fields, State
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.schemes.controls.error_growth import MOST_AGES, Growth
from parda.workflow.analysis import analyse
from parda.workflow.inputs import load_background
from parda.workflow.problem import pose

QUIET = Progress()
# Salinity alone, with a B that does not depend on the state.
TRACER = {
    "covariance": {
        "temperature": {"sigma": 0, "length_cells": 1.5, "vertical_levels": 0.7},
        "salinity": {"sigma": 0.5},
        "ssh": {"sigma": 0},
    },
    "balance": {"salinity": False, "ssh": "none", "velocity": False},
    "solver": {"iterations": 200, "tolerance": 1e-11, "checkpoint_every": 0},
    "screening__superob": False,
}


def tracer_case(folder, output, **keys):
    return case_in(folder, output, **copy.deepcopy(TRACER | keys))


def run(folder, output, **keys):
    return analyse(tracer_case(folder, output, **keys), Communicator.world(), QUIET)


def salinity(folder):
    return read_fields(folder / "increment.nc", ["salinity"])["salinity"]


def columns_of_B(case, cells):
    """B times a unit impulse in each of these (level, row, column), as whole fields."""
    analysis = pose(case, load_background(case, Communicator.world(), QUIET), QUIET)
    grid, U, columns = analysis.problem.grid, analysis.covariance.on(["salinity"]).U, []
    for k, j, i in cells:
        x = Fields(grid, ("temperature", "salinity"))
        x["salinity"][k] = grid.cells() == j * grid.topology.nx + i
        columns.append(grid.whole((U @ U.T).forward(x)["salinity"]))
    return np.array(columns)


def equation_14(times, now, scales, gamma):
    """Written as in the paper, with t_i before t_j."""
    W = np.zeros((len(times),) * 2)
    for i, j in np.ndindex(W.shape):
        first, second = sorted((times[i], times[j]))
        for tau, share in scales:
            W[i, j] += share * min((now - second) / tau, 1) * (1 + gamma * min((second - first) / tau, 1))
    return W


@pytest.mark.parametrize(
    ("scales", "gamma", "solver"),
    [
        ([(8, 1)], None, {}),
        ([(2, 0.3), (20, 0.7)], None, {"outer_loops": 2}),
        pytest.param([(8, 1)], 0.7, {}, marks=pytest.mark.parallel),
        ([(2, 0.3), (20, 0.7)], 0.0, {"method": "cg"}),
        ([(8, 0.3), (20, 0.7)], 1.0, {"outer_loops": 2}),
    ],
)
def test_grown_errors_give_the_dense_analysis(shared_path, scales, gamma, solver):
    """Observations lie on cells' centres, so that H picks entries of B."""
    cells = [(1, 4, 4), (1, 4, 5), (2, 5, 5), (1, 3, 4), (0, 4, 6), (1, 5, 4), (1, 4, 5)]
    times = [0.0, 1.5, 1.5, 3.25, 3.75, 4.5, 4.5]
    rows = [(t, 150 + 2 * i, 2 * j - 8, 40 + 80 * k, "salinity") for t, (k, j, i) in zip(times, cells, strict=True)]
    write_case(shared_path, [(*row, 35.0 + 0.2 * n) for n, row in enumerate(rows)])
    keys = {"scheme": "toi", "toi__error_growth_days": scales, "toi__correlated_growth": gamma}
    run(shared_path, "before", window__days=4, **keys)
    keys |= {"window__start": "2020-01-05", "toi__previous": "before/retained.nc", "solver": TRACER["solver"] | solver}
    summary = run(shared_path, "out", background__files="before/analysis.nc", **keys)

    BH = columns_of_B(tracer_case(shared_path, "out"), cells)
    at = tuple(np.transpose(cells))
    HBH, background = BH[(..., *at)], read_fields(shared_path / "before/analysis.nc")["salinity"]
    d = np.r_[np.zeros(5), (35.0 + 0.2 * np.arange(7) - background[at])[5:]]
    W = equation_14(np.minimum(times, 4), 4, scales, gamma or 0)
    grown = np.diag(0.5**2 * np.diag(W)) if gamma is None else HBH * W
    weights = np.linalg.solve(HBH + 0.2**2 * np.eye(7) + grown, d)
    expected = np.tensordot(weights, BH, 1)
    assert np.abs(salinity(shared_path / "out") - expected).max() < 1e-8 * np.abs(expected).max()
    assert summary["cost"][-1] == pytest.approx(d @ weights / 2, rel=1e-9)
    other = np.linalg.solve(HBH + 0.2**2 * np.eye(7) + (HBH * W if gamma is None else np.diag(np.diag(grown))), d)
    assert np.abs(other - weights).max() > 0.01 * np.abs(weights).max()


def test_many_ages_are_interpolated_and_an_impossible_gamma_is_found():
    comm, ages = Communicator.alone(), np.random.default_rng(0).uniform(0, 10, 60)
    factors, left_out = Growth([(20, 1)], 0.5).factors(comm, ages)
    assert len(factors) == MOST_AGES and left_out == 0
    assert np.abs(np.transpose(factors) @ factors - equation_14(-ages, 0, [(20, 1)], 0.5)).max() < 10 / 9 / 4 / 20
    assert Growth([(3, 1)], 1.0).factors(comm, ages)[1] > 0.01
    assert Growth([], 0.5).factors(comm, ages) == Growth([(3, 1)]).factors(comm, 0 * ages) == ([], 0.0)
    before_and_after = np.transpose(Growth([(10, 1)]).factors(comm, np.array([-2.0, 0, 1, 3]))[0])
    expected = [[0.2, 0, 0, 0], [0, 0, 0, 0], [0, 0, 0.1, 0.1], [0, 0, 0.1, 0.3]]
    np.testing.assert_allclose(before_and_after @ before_and_after.T, expected, atol=1e-15)


def channel(folder, seen, speed, step, days):
    """Uniform water in a steady zonal current, so that a small change of salinity is a passive tracer."""
    domain, _ = write_case(folder, seen, flat_mesh((150, 174), (-2, 2), step, nz=1, dz=20.0))
    grid = domain.grid
    values = {"temperature": 20.0 * grid.mask(), "salinity": 35.0 * grid.mask(), "u": speed * grid.mask("U")}
    writer = TrajectoryWriter(folder / "background.nc", domain, [START, START + days * DAY])
    for index in range(2):
        writer.write(index, State(grid, values))


def test_evolved_observations_give_4dvars_answer_for_an_exactly_carried_tracer(shared_path):
    """Eq. 10 by dense matrices, for a flow of one cell a day over the seam and a background that varies along it."""
    mesh = flat_mesh((0, 345), (-15, 15), 15.0, nz=1, dz=20.0)
    cells, days = [(0, 1, 1), (0, 1, 2), (0, 0, 0), (0, 2, 5), (0, 1, 23)], np.array([4, 1, 3, 0, 2])
    values = np.array([35.4, 34.7, 35.1, 35.6, 34.9])
    seen = [(t, 15 * i, 15 * j - 15, 10, "salinity", y) for t, (_, j, i), y in zip(days, cells, values, strict=True)]
    domain, _ = write_case(shared_path, [(2 * t, *rest) for t, *rest in seen], mesh)
    grid, first = domain.grid, 35 + 0.3 * np.sin(np.radians(2 * mesh.longitude))[None]
    state = {"temperature": 20.0 * grid.mask(), "salinity": first, "u": grid.dx("U")[None] / (2 * DAY)}
    TrajectoryWriter(shared_path / "background.nc", domain, [START]).write(0, State(grid, state))
    run(shared_path, "out", scheme="toi", window__days=9, toi__evolve=True, toi__error_growth_days=float("inf"))

    B = columns_of_B(tracer_case(shared_path, "out"), list(np.ndindex(first.shape))).reshape(first.size, -1)
    every = np.eye(first.size).reshape(-1, *first.shape)
    HM = np.array([np.roll(every, t, axis=-1)[(..., *cell)] for t, cell in zip(days, cells, strict=True)])
    expected = B @ HM.T @ np.linalg.solve(HM @ B @ HM.T + 0.2**2 * np.eye(5), values - HM @ first.ravel())
    assert np.abs(salinity(shared_path / "out").ravel() - expected).max() < 1e-9 * np.abs(expected).max()


def test_pardas_4dvar_tends_to_that_answer_as_its_grid_is_refined(shared_path):
    """What is left is the truncation error of the model's advection, which is of second order."""
    seen = [
        (4.0, 160, 0, 10, "salinity", 35.3),
        (10, 163, 0.5, 10, "salinity", 34.8),
        (15.6, 166, 0, 10, "salinity", 35.2),
    ]
    misses = []
    for step in (1.0, 0.5):
        channel(shared_path, seen, speed=0.25, step=step, days=16)
        keys = {"window__days": 16, "covariance__temperature__length_cells": 1.5 / step, "model__diffusivity": 0}
        run(shared_path, "four", scheme="4dvar", model__steps_per_day=round(2 / step), **keys)
        run(shared_path, "evolved", scheme="toi", toi__evolve=True, toi__error_growth_days=float("inf"), **keys)
        four, evolved = (salinity(shared_path / name) for name in ("four", "evolved"))
        misses.append(np.linalg.norm(evolved - four) / np.linalg.norm(four))
    assert misses[1] < misses[0] / 3 < 0.15


def test_an_evolved_observations_error_grows_with_the_time_it_is_carried(shared_path):
    channel(shared_path, [(2.0, 160, 0, 10, "salinity", 35.3)], speed=0.0, step=1.0, days=4)
    run(shared_path, "out", scheme="toi", window__days=4, toi__evolve=True, toi__error_growth_days=8)
    assert salinity(shared_path / "out").max() == pytest.approx(0.3 * 0.25 / (0.25 + 0.04 + 0.25 * 2 / 8), rel=2e-3)


def test_4dvar_and_3dvar_see_retained_observations_at_the_windows_start(shared_path):
    """With the new ones there too, all three schemes agree. A retained one then holds the increment down."""
    write_case(shared_path, [(0.5, 158, 0, 120, "salinity", 35.4), (1, 160, 0, 120, "salinity", 35.8)])
    run(shared_path, "before", scheme="toi")
    later = {"window__start": "2020-01-02", "toi__previous": "before/retained.nc", "toi__variational": True}
    for scheme in ("toi", "3dvar", "4dvar"):
        run(shared_path, scheme, scheme=scheme, solver__outer_loops=2, **later)
    run(shared_path, "forgetful", scheme="4dvar", window__start="2020-01-02")
    for scheme in ("3dvar", "4dvar"):
        np.testing.assert_allclose(salinity(shared_path / scheme), salinity(shared_path / "toi"), atol=1e-10)
    assert 0 < salinity(shared_path / "4dvar")[1, 4, 4] < 0.5 * salinity(shared_path / "forgetful")[1, 4, 4]
