import numpy as np
import pytest

from parda.algebra.minimisers.methods import MINIMISERS
from parda.algebra.minimisers.quadratic import Quadratic
from parda.algebra.minimisers.state import InnerLoop
from parda.algebra.operators import Operator
from parda.algebra.vectors import Vector
from parda.errors import RunError
from parda.parallel.communicator import Communicator

pytestmark = pytest.mark.parallel


def shared(values):
    comm = Communicator.world()
    return Vector(comm, np.array_split(values, comm.size)[comm.rank].copy())


def whole(vector):
    return np.concatenate(vector.comm.gather_all(vector.values))


class Dense(Operator):
    def __init__(self, matrix):
        self.matrix = matrix

    def forward(self, x):
        return shared(self.matrix @ whole(x))

    def adjoint(self, y):
        return shared(self.matrix.T @ whole(y))


def make(observations, controls=30, with_offset=False):
    """A problem, its solution and its cost function."""
    rng = np.random.default_rng(observations)
    G = rng.normal(size=(observations, controls)) * np.geomspace(2, 0.02, controls)
    d, precision = rng.normal(size=observations), rng.uniform(0.5, 4, observations)
    v = rng.normal(size=controls) * with_offset
    solution = np.linalg.solve(np.eye(controls) + G.T * precision @ G, G.T @ (precision * d) - v)
    problem = Quadratic(Dense(G), shared(d), shared(precision).values, shared(v) if with_offset else None)
    return problem, solution, lambda x: ((v + x) @ (v + x) + precision @ (G @ x - d) ** 2) / 2


def solve(method, problem, iterations):
    search = InnerLoop()
    step = MINIMISERS[method](problem, search, lambda: not search.exhausted and search.iterations < iterations)
    return whole(step), search


@pytest.mark.parametrize("method", MINIMISERS)
@pytest.mark.parametrize("with_offset", [False, True])
@pytest.mark.parametrize("observations", [0, 1, 12, 80])
def test_all_match_a_dense_solve_even_when_run_far_past_convergence(method, with_offset, observations):
    problem, solution, cost = make(observations, with_offset=with_offset)
    step, search = solve(method, problem, 500)
    assert np.abs(step - solution).max() < 1e-6
    assert search.cost[0] == pytest.approx(cost(0 * solution), rel=1e-12)
    assert search.cost[-1] == pytest.approx(cost(solution), rel=1e-9, abs=1e-13)
    assert (np.diff(search.cost) <= 0).all()


@pytest.mark.parametrize("with_offset", [False, True])
def test_primal_and_dual_take_the_same_steps(with_offset):
    problem, _, cost = make(25, with_offset=with_offset)
    (primal, a), (dual, b) = solve("cg", problem, 15), solve("dual-cg", problem, 15)
    assert np.abs(primal - dual).max() < 1e-10
    assert a.gradient_norm == pytest.approx(b.gradient_norm, rel=1e-8)
    assert b.cost[-1] == pytest.approx(cost(dual), rel=1e-12)


@pytest.mark.parametrize("method", ["cg", "dual-cg"])
def test_reductions_do_not_grow_with_the_iterations(method):
    counts, used = Communicator.world().clock.counts, []
    for iterations in (5, 15):
        before = counts["reductions"]
        solve(method, make(25)[0], iterations)
        used.append(counts["reductions"] - before)
    assert used[1] - used[0] == 3 * 10


@pytest.mark.parametrize("method", MINIMISERS)
def test_a_cost_that_is_not_finite_is_an_error(method):
    problem = make(12)[0]
    problem.innovation.values[:] = np.nan
    with pytest.raises(RunError, match="not finite"):
        solve(method, problem, 5)
