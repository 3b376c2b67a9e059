"""The sources' shares and the analysis error, against dense solves and closed forms."""

import json

import netCDF4
import numpy as np
import pytest
import small_cases
from cases import HEADER, NOON, analyse, linear_water, scattered_rows, write_case
from grids import flat_mesh, rough_levels

import parda
from parda.cli.summary import closing_words
from parda.grid.variables import VARIABLES
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.workflow import analysis as workflow
from parda.workflow.inputs import load_background
from parda.workflow.problem import pose

GRID = {
    "longitude": 100 + np.arange(8.0),
    "latitude": np.arange(7.0) + 8,
    "depth": np.array([10.0, 60, 150]),
    "levels": rough_levels(7, 8, 3, seed=3),
}
SETTINGS = """
[covariance]
adapt = false
[covariance.temperature]
length_km = 120
[screening]
background_check = false
[solver]
tolerance = 1e-8
iterations = 200
"""
SECOND = '[[observations]]\nfiles = ["sec\\u001bond.csv"]\n'  # with an escape, which no terminal may get
FILE = "analysis_error.nc"
PLACES = (100, 107), (8, 14), 100


def two_sources(folder, first, second, grid=GRID):
    path = write_case(folder, first, SECOND + SETTINGS, **grid)
    lines = [HEADER, *(",".join(map(str, (NOON, *row))) for row in second), ""]
    small_cases.write_text(folder / "sec\x1bond.csv", "\n".join(lines))
    return path


def shares(summary):
    sources = summary["cost_reduction"]["sources"]
    return {(s["source"], part["variable"]): part["reduction"] for s in sources for part in s["variables"]}


def deviations(folder, estimate):
    """At the wet points of each variable."""
    with netCDF4.Dataset(folder / FILE) as file:
        return {name: file[f"{name}_{estimate}_error"][:].compressed().astype(float) for name in VARIABLES}


def prepared(case):
    return pose(case, load_background(case, Communicator.world(), Progress()), Progress())


def unit(vector, n):
    vector.values[n] = 1
    return vector


def dense(case, whole_case=None):
    """The roots of the diagonals of B and (B⁻¹ + Mᵀ Hᵀ R⁻¹ H M)⁻¹ = U (I + Gᵀ R⁻¹ G)⁻¹ Uᵀ, at wet points."""
    run = prepared(case)
    whole = prepared(whole_case) if whole_case else run
    HM, innovation, precision = run.problem.terms[0].linearise(None)
    grid, U = run.problem.grid, whole.covariance.on(VARIABLES).U
    wet = np.flatnonzero(np.concatenate([quantity.mask(grid).ravel() for quantity in VARIABLES.values()]))
    zero = U.domain.zeros()
    root = np.array([U.forward(zero.like(each)).values[wet] for each in np.eye(zero.flat().size)]).T
    rows = [
        HM.adjoint(unit(innovation.zeros_like(), n))["state"].as_variables(VARIABLES) for n in range(precision.size)
    ]
    sizes = np.cumsum([quantity.mask(grid).sum() for quantity in VARIABLES.values()])[:-1]
    G = np.array([row.values[wet] for row in rows]) @ root
    hessian = np.eye(root.shape[1]) + G.T @ (precision[:, None] * G)
    variances = np.sum(root**2, axis=1), np.einsum("ij,ji->i", root, np.linalg.solve(hessian, root.T))
    return [dict(zip(VARIABLES, np.split(np.sqrt(v), sizes), strict=True)) for v in variances]


def with_every_control(folder):
    """A current among the observations makes an analysis build all of B."""
    return parda.load_case(write_case(folder, scattered_rows(10, *PLACES, kinds=("u",)), SETTINGS, **GRID))


def assert_within_sampling(folder, before, after, members, wrong, telling=VARIABLES):
    """Misses are measured in the sampling error that the manual states. The `wrong` answer must be beyond it."""
    found = deviations(folder, "background"), deviations(folder, "analysis")
    for name in VARIABLES:
        sampled = 0 if name in ("temperature", "salinity") else 1 / (20 * members)
        stated = np.sqrt((1 - (after[name] / before[name]) ** 4) / (2 * members) + sampled + 0.002**2)
        assert rms(found[0][name] / before[name] - 1) < 1.5 * np.sqrt(sampled) + 0.002, name
        misses = (found[1][name] / after[name] - 1) / stated
        assert rms(misses) < 1.4 and np.abs(misses).max() < 4.5, name
        assert (found[1][name] <= found[0][name]).all()
        assert rms(wrong[name] / after[name] - 1) > 2 * rms(stated) or name not in telling


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_shares_match_a_dense_solve(tmp_path):
    first = scattered_rows(24, *PLACES, kinds=("temperature", "salinity"))
    path = two_sources(tmp_path, first, scattered_rows(12, *PLACES, kinds=("ssh", "temperature"), seed=1))
    run = prepared(parda.load_case(path, {"screening.superob": False}))
    _, d, precision = run.problem.terms[0].linearise(None)
    HM = run.system.H
    G = np.array(
        [(HM @ run.covariance.U).adjoint(unit(d.zeros_like(), n)).flat().copy() for n in range(precision.size)]
    )
    d, system = d.values, run.system
    terms = d * (precision * d - np.linalg.solve(G @ G.T + np.diag(1 / precision), d)) / 2
    used = system.records[system.records["status"] == 0]
    codes = {(0, "temperature"): 0, (0, "salinity"): 2, (1, "temperature"): 0, (1, "ssh"): 4}
    expected = {key: terms[(used["source"] == key[0]) & (used["variable"] == n)].sum() for key, n in codes.items()}
    for method in ("dual-cg", "cg", "lbfgs"):
        summary = analyse(path, screening__superob=False, solver__method=method).summary
        assert shares(summary) == pytest.approx(expected, rel=1e-5)
    assert [source["count"] for source in summary["cost_reduction"]["sources"]] == np.bincount(used["source"]).tolist()


@pytest.mark.parallel
def test_a_merged_observation_is_split_by_its_members_weighted_departures(shared_path):
    T, flat = linear_water(60)[0], GRID | {"levels": None}
    first, second = ([(104, 11, 60, "potential_temperature", T + d, error)] for d, error in ((2, 1.0), (-0.25, 0.5)))
    summary = analyse(two_sources(shared_path, first, second, flat), covariance__temperature__sigma=1.0).summary
    # Weights of 1/5 and 4/5 give d = 0.4 - 0.2 and an error of 0.6.
    fall = 0.2**2 / 2 * (1 / 0.36 - 1 / 1.36)
    assert list(shares(summary).values()) == pytest.approx([2 * fall, -fall], rel=2e-3)
    assert closing_words(summary).count("potential_temperature") == 3 and "1: sec�ond.csv" in closing_words(summary)


@pytest.mark.parametrize(
    ("keys", "remainder"),
    [
        ({"solver__iterations": 2}, 1e-12),
        ({"screening__huber": 0.5}, 1e-12),
        ({"screening__huber": 0.5, "solver__outer_loops": 3, "balance__salinity": False}, 1e-6),
        ({"solver__outer_loops": 2, "output__limit_increments": True}, 0.02),
    ],
)
def test_shares_add_up_to_the_fall_of_j(tmp_path, keys, remainder):
    first = scattered_rows(25, *PLACES, kinds=("temperature", "salinity"))
    path = two_sources(tmp_path, first, scattered_rows(25, *PLACES, kinds=("sst", "temperature"), seed=1))
    fixed = {"covariance__temperature__sigma": 1.0, "covariance__salinity__sigma": 0.1, "solver__tolerance": 1e-7}
    fixed["covariance__temperature__vertical_m"] = 40
    summary = analyse(path, **fixed, **keys).summary
    fall = summary["cost"][0] - summary["cost"][-1]
    assert sum(shares(summary).values()) == pytest.approx(fall, rel=1e-14)
    assert abs(summary["cost_reduction"]["remainder"]) < remainder * fall


def test_errors_match_a_dense_solve_with_controls_that_the_analysis_leaves_out(tmp_path):
    rows = scattered_rows(200, *PLACES, kinds=("temperature", "salinity"))
    path = write_case(tmp_path, rows, SETTINGS, **GRID)
    before, after = dense(parda.load_case(path), with_every_control(tmp_path / "whole"))
    result = analyse(path, output__error_members=160, solver__tolerance=1e-3)
    assert_within_sampling(result.directory, before, after, 160, wrong=before)
    assert result.summary["analysis_error"]["converged"] == 160
    assert result.summary["analysis_error"]["rms"]["u"]["analysis"] == pytest.approx(rms(after["u"]), rel=0.05)

    # One iteration leaves more error than the optimal analysis has, and the estimate must say so.
    early = analyse(path, output__error_members=10, solver__iterations=1).summary["analysis_error"]
    sizes = early["rms"]["temperature"]
    assert early["converged"] == 0 and 1.2 * rms(after["temperature"]) < sizes["analysis"] < sizes["background"]


def test_4dvar_matches_a_dense_solve(tmp_path):
    rng = np.random.default_rng(0)
    kinds = [("temperature", 21.0), ("salinity", 35.2), ("ssh", 0.0)] * 3
    seen = [
        (rng.uniform(0.2, 0.25), rng.uniform(151, 159), rng.uniform(-3, 3), rng.uniform(40, 120), *k) for k in kinds
    ]
    small_cases.write_case(tmp_path, seen, flat_mesh((150, 160), (-4, 4), 2.0, nz=2, dz=80.0))
    keys = {
        "window__days": 0.25,
        "solver__iterations": 30,
        "solver__tolerance": 1e-2,
        "output__error_members": 20,
        "covariance__ssh__sigma": 2.0,
    }
    case = small_cases.case_in(tmp_path, scheme="4dvar", covariance__salinity__sigma=1.0, **keys)
    before, after = dense(case)
    without_model = dense(case.model_copy(update={"scheme": "3dvar"}))[1]
    summary = parda.analyse(case).summary
    assert_within_sampling(tmp_path / "out", before, after, 20, wrong=without_model, telling=["ssh"])
    assert abs(summary["cost_reduction"]["remainder"]) < 1e-9 * summary["cost_reduction"]["total"]


def test_one_observation_gives_the_closed_form_and_leaves_the_far_field_exactly(tmp_path):
    line = {"longitude": 100 + np.arange(30.0), "latitude": np.arange(-4.0, 5), "depth": np.array([10.0, 60])}
    path = write_case(tmp_path, [(108, 0, 10, "potential_temperature", 24, 1.0)], SETTINGS, **line)
    keys = {"sigma": 2.0, "length_km": 222.39}
    with netCDF4.Dataset(analyse(path, covariance__temperature=keys, output__error_members=50).directory / FILE) as f:
        before, after = (f[f"temperature_{when}_error"][0, 4] for when in ("background", "analysis"))
        assert f["u_analysis_error"].standard_name == "sea_water_x_velocity standard_error" and f.parda_format == 1
    left = 1 - 0.8 * np.exp(-((np.arange(30) - 8.0) ** 2) / 4)
    assert np.all(np.abs(after / (2 * np.sqrt(left)) - 1) < 3 * np.sqrt((1 - left**2) / 100) + 0.005)
    assert np.all(before == 2) and np.all(after[-6:] == 2)


def test_without_observations_nothing_is_shared_and_the_error_is_the_backgrounds(tmp_path):
    path = write_case(tmp_path, [(105, 3.4e38, 10, "temperature", 20, 1)], SETTINGS, **GRID)
    result = analyse(path, output__error_members=1)
    assert result.summary["cost_reduction"] == {"total": 0, "remainder": 0, "sources": []}
    before, after = deviations(result.directory, "background"), deviations(result.directory, "analysis")
    assert all(np.array_equal(before[name], after[name]) and before[name].min() > 0 for name in VARIABLES)
    assert "share" not in closing_words(result.summary)
    assert "analysis_error" not in analyse(path).summary and not (result.directory / FILE).exists()


@pytest.mark.parallel
def test_the_same_bits_on_any_rank_count(shared_path):
    path = two_sources(shared_path, scattered_rows(30, *PLACES), scattered_rows(30, *PLACES, seed=1))
    keys = {"output.error_members": 2, "solver.iterations": 3, "solver.outer_loops": 2, "screening.huber": 1.0}
    together = parda.analyse(parda.load_case(path, keys)).summary
    case = parda.load_case(path, keys | {"output.directory": "alone"})
    alone = Communicator.world().on_root(lambda: workflow.analyse(case, Communicator.alone(), Progress()))
    assert all(json.dumps(together[key]) == json.dumps(alone[key]) for key in ("cost_reduction", "analysis_error"))
    assert (shared_path / "out" / FILE).read_bytes() == (shared_path / "alone" / FILE).read_bytes()
