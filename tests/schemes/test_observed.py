"""The shortcuts of 3D-Var against the plain chain of operators, and PSAS against a dense solve."""

import json
import weakref
from dataclasses import replace

import numpy as np
import pytest
from cases import analyse, scattered_rows, write_case
from grids import rough_levels

import parda
from parda.algebra.minimisers.psas import psas
from parda.algebra.minimisers.quadratic import Quadratic
from parda.algebra.minimisers.state import InnerLoop
from parda.algebra.vectors import Vector
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.schemes.observed.gram import ObservedCovariance
from parda.schemes.observed.shortcuts import RoughInverse, plain_parts
from parda.workflow.inputs import load_background
from parda.workflow.problem import pose

GRID = {
    "longitude": np.arange(40.0) * 9,
    "latitude": np.arange(24.0) * 2 + 5,
    "depth": np.cumsum(np.geomspace(1, 180, 30)),
    "levels": rough_levels(24, 40, 30, seed=3),
}
QUIET = "[screening]\nbackground_check = false\nbuddy_check = false\n[covariance]\nadapt = false\n"
KINDS = {
    "all": ("temperature", "salinity", "ssh", "sst"),
    "sst": ("sst",),
    "profiles": ("temperature", "salinity"),
    "ssh": ("ssh",),
}


def posed(folder, kinds, keys=None):
    rows = scattered_rows(240, (0, 360), (5, 51), 500, kinds)
    rows += [(lon, lat, 0, "salinity", 35.3, 0.1) for lon, lat, *_ in rows[:20] if "salinity" in kinds]
    case = parda.load_case(write_case(folder, rows, QUIET, **GRID), keys)
    return pose(case, load_background(case, Communicator.world(), Progress()), Progress())


def dense_case(folder):
    """Many values under each long scale, as satellites give."""
    grid = {"longitude": np.arange(90) / 2, "latitude": np.arange(50) / 2 + 10, "depth": GRID["depth"][::2]}
    random, rows = np.random.default_rng(0), scattered_rows(9000, (0, 44.5), (10, 34.5), 0, ("sst", "ssh"))
    for lon, lat in random.uniform((0, 10), (12, 34.5), (60, 2)):
        rows += [
            (lon, lat, z, "potential_temperature", 24 - 0.02 * z + random.normal(0, 0.3), 0.3)
            for z in range(20, 900, 80)
        ]
    sizes = {"ssh": 0.05}
    rows = [
        (x, y, z, kind, value + sizes.get(kind, 1) * np.sin(x / 5) * np.cos(y / 4), error)
        for x, y, z, kind, value, error in rows
    ]
    return write_case(folder, rows, QUIET + "[covariance.factors]\ntemperature_basin = 4\nssh_basin = 4\n", **grid)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("kinds", "keys"),
    [
        *((kinds, {}) for kinds in KINDS),
        ("all", {"covariance.temperature": {"length_km": 900, "vertical_levels": 2}, "balance.salinity": False}),
        ("all", {"covariance.temperature.length_by_depth": [[0, 1], [300, 1], [400, 0.5]], "balance.ssh": "none"}),
    ],
)
def test_the_shortcut_is_h_b_h_transposed(shared_path, kinds, keys):
    case = posed(shared_path, KINDS[kinds], keys)
    G, y = case.system.H @ case.covariance.U, case.system.H.range.random(0)
    expected = G.forward(G.adjoint(y.copy())).copy()
    for precision, limit in ((np.float64, 1e-12), (np.float32, 1e-5)):
        gram = ObservedCovariance(*plain_parts(case.problem), precision)
        assert y.like(gram(y.values)).add(-1.0, expected).norm() < limit * expected.norm()
    gram, control = ObservedCovariance(*plain_parts(case.problem), np.float64), G.adjoint(y.copy())
    gram.adjoint(y.values, found := G.domain.random(1))
    assert found.add(-1.0, control).norm() < 1e-12 * control.norm()


@pytest.mark.parallel
def test_b_frees_its_correlations_for_the_last_increment_and_can_make_them_again(shared_path):
    B = posed(shared_path, KINDS["all"]).covariance
    control, root = B.DF.domain.random(0), weakref.ref(B.roots.of(B.components[0])[0])
    expected = B.increment(control.copy()).values
    assert np.array_equal(B.last_increment(control.copy()).values, expected) and root() is None
    assert np.array_equal(B.increment(control).values, expected)


@pytest.mark.parametrize("kinds", KINDS)
def test_the_rough_inverse_is_symmetric_positive_and_near_the_inverse(tmp_path, kinds):
    case = posed(tmp_path, KINDS[kinds])
    gram, variances = ObservedCovariance(*plain_parts(case.problem), np.float64), case.system.errors**2
    inverse = RoughInverse(gram, case.system.sites, variances)
    M, A = (np.array([each(unit) for unit in np.eye(variances.size)]) for each in (inverse, gram))
    assert np.abs(M - M.T).max() < 1e-5 * np.abs(M).max()
    values = np.linalg.eigvals(M @ (A + np.diag(variances))).real
    assert 0.02 < values.min() < values.max() < 10


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("with_offset", [False, True])
def test_psas_never_raises_j_and_bounds_its_minimum_from_below(with_offset, seed):
    class Matrix:
        def forward(self, x):
            return x.like(G @ x.values)

        def adjoint(self, y):
            return y.like(G.T @ y.values)

    comm, random = Communicator.alone(), np.random.default_rng(seed)
    G, precision = random.normal(size=(40, 25)) * np.geomspace(0.1, 30, 25), random.uniform(0.5, 2, 40)
    d, v = 5 * random.normal(size=40), with_offset * random.normal(size=25)
    step = np.linalg.solve(np.eye(25) + G.T @ (precision[:, None] * G), G.T @ (precision * d) - v)
    least = ((v + step) @ (v + step) + precision @ (G @ step - d) ** 2) / 2
    problem = Quadratic(Matrix(), Vector(comm, d), precision, Vector(comm, v) if with_offset else None)
    loop, bounds = InnerLoop(), []

    def proceed():
        bounds.append(loop.numbers["bound"])
        return not loop.exhausted and loop.iterations < 60

    found = psas(replace(problem, rough_inverse=lambda r: r / (1 / precision + np.sum(G**2, axis=1))), loop, proceed)
    assert np.all(np.diff(loop.cost) <= 0) and max(bounds) <= least * (1 + 1e-9)
    assert loop.cost[-1] == pytest.approx(least, rel=1e-9) and found.values == pytest.approx(step, abs=1e-6)


def test_psas_stops_within_its_share_sooner_and_single_precision_changes_little(tmp_path):
    path = dense_case(tmp_path)
    plain = analyse(path, solver__method="dual-cg", solver__tolerance=1e-5, solver__iterations=300).summary["cost"]
    results = {}
    for precision in ("double", "single"):
        result = analyse(path, solver__method="psas", solver__precision=precision)
        results[precision] = {name: result.increment(name) for name in ("temperature", "salinity", "ssh", "u")}
    cost = result.summary["cost"]
    assert result.summary["converged"] and plain[-1] < cost[-1] < 1.01 * plain[-1]
    assert len(cost) < 0.6 * np.count_nonzero(np.array(plain) > cost[-1])
    assert abs(result.summary["cost_reduction"]["remainder"]) < 1e-4 * cost[0]
    for name, double in results["double"].items():
        assert 0 < np.abs(results["single"][name] - double).max() < 1e-3 * np.abs(double).max()


def test_psas_has_the_same_bits_on_any_rank_count(tmp_path, run_parda):
    path, outputs = dense_case(tmp_path), []
    keys = ["solver.method='psas'", "solver.precision='single'", "solver.iterations=4", "solver.outer_loops=2"]
    for ranks in (1, 3):
        words = [word for key in [*keys, f"output.directory='out{ranks}'"] for word in ("--set", key)]
        run = run_parda("analyse", path, *words, ranks=ranks)
        assert run.returncode == 0, run.stderr
        cost = json.loads((tmp_path / f"out{ranks}/summary.json").read_text())["cost"]
        outputs.append((cost, (tmp_path / f"out{ranks}/increment.nc").read_bytes()))
    assert outputs[0] == outputs[1]


def test_psas_resumes_with_the_bits_of_an_unbroken_run(tmp_path):
    class Stopping(Progress):
        def iteration(self, number, *_):
            if number == 3:
                raise KeyboardInterrupt

    from parda.workflow.analysis import analyse as run

    keys = {"solver": {"method": "psas", "iterations": 5, "checkpoint_every": 2, "cost_tolerance": 0}}
    keys["solver"]["precision"] = "single"  # whose directions are stored in another precision than they are kept in
    case = parda.load_case(write_case(tmp_path, scattered_rows(200, (0, 360), (5, 51), 500), QUIET, **GRID), keys)
    whole = parda.analyse(case).increment("temperature")
    with pytest.raises(KeyboardInterrupt):
        run(case, Communicator.world(), Stopping())
    assert (tmp_path / "out/checkpoint").exists()
    assert np.array_equal(parda.analyse(case, resume=True).increment("temperature"), whole)
