"""The analysis against a dense solve, and the Python interface."""

import netCDF4
import numpy as np
import pytest
from cases import analyse, linear_water, scattered_rows, write_background, write_case
from grids import rough_levels

import parda
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.workflow.checking import check

NAMES = ("temperature", "salinity", "ssh", "u", "v")
GRID = {
    "longitude": 100 + np.arange(14.0),
    "latitude": np.arange(12.0) + 8,
    "depth": np.array([10.0, 60, 150, 400]),
    "levels": rough_levels(12, 14, 4, seed=3),
}
COVARIANCE = (
    "[covariance]\nadapt = false\n[covariance.temperature]\nlength_km = 200\n[screening]\nbackground_check = false\n"
)
TIGHT = {"solver__tolerance": 1e-9, "solver__iterations": 500}


def curved_water(depth):
    return 4 + 22 * np.exp(-depth / 200), 34.4 + 0.8 * np.exp(-(((depth - 100) / 150) ** 2))


@pytest.mark.parallel
@pytest.mark.parametrize("ssh", ["dynamic-height", "elliptic"])
def test_all_minimisers_match_a_dense_solve(shared_path, ssh):
    """Observations on grid points make H a selection, so B H' (H B H' + R)⁻¹ d needs only columns of B."""
    path = write_case(shared_path, [], COVARIANCE, **GRID)
    B = parda.Covariance(parda.load_case(path, {"balance.ssh": ssh}))
    rng, zeros, places, rows, departures, errors = np.random.default_rng(0), B.zeros(), [], [], [], []
    for name, error in zip(NAMES, (0.4, 0.1, 0.03, 0.05, 0.05), strict=True):
        for index in map(tuple, rng.permutation(np.argwhere(~zeros[name].mask))[:4]):
            depth = GRID["depth"][index[0]] if name != "ssh" else 0.0
            background = dict(zip(NAMES, linear_water(depth), strict=False)).get(name, 0.0)
            longitude, latitude = (
                GRID["longitude"][index[-1]] + (name == "u") / 2,
                GRID["latitude"][index[-2]] + (name == "v") / 2,
            )
            places.append((name, index))
            departures.append(2 * error * rng.normal())
            errors.append(error)
            variable = "potential_temperature" if name == "temperature" else name
            rows.append((longitude, latitude, depth, variable, background + departures[-1], error))
    columns = []
    for name, index in places:
        impulse = np.zeros(zeros[name].shape)
        impulse[index] = 1
        columns.append(B.apply({name: impulse}))
    HBH = np.array([[column[name][index] for name, index in places] for column in columns])
    weights = np.linalg.solve(HBH + np.diag(errors) ** 2, departures)

    write_case(shared_path, rows, COVARIANCE, **GRID)
    for method in ("dual-cg", "cg", "lbfgs"):
        result = analyse(path, solver__method=method, balance__ssh=ssh, **TIGHT)
        assert result.summary["converged"]
        assert result.summary["cost"][-1] == pytest.approx(weights @ departures / 2, rel=1e-9)
        for name in NAMES:
            expected = sum(weight * column[name] for weight, column in zip(weights, columns, strict=True))
            assert np.abs(result.increment(name) - expected).max() < 1e-6 * np.abs(expected).max()


def test_outer_loops_relinearise_and_all_minimisers_agree_on_them(tmp_path):
    rows = scattered_rows(30, (100, 113), (8, 19), 100, kinds=("temperature", "ssh"))
    path = write_case(tmp_path, rows, COVARIANCE, water=curved_water, **GRID)
    once = analyse(path, **TIGHT).increment("salinity")
    results = {}
    for method in ("dual-cg", "cg", "lbfgs"):
        result = analyse(path, solver__method=method, solver__outer_loops=3, **TIGHT)
        results[method] = result.increment("salinity")
        assert len(result.summary["cost"]) == result.summary["iterations"] + 1
        assert len(result.summary["outer_loop_starts"]) == 3
    size = np.abs(once).max()
    assert np.abs(results["cg"] - once).max() > 1e-3 * size
    assert max(np.abs(results["cg"] - other).max() for other in results.values()) < 1e-5 * size


def test_a_second_loop_of_a_linear_problem_goes_on_to_the_same_answer(tmp_path):
    path = write_case(
        tmp_path, scattered_rows(30, (100, 113), (8, 19), 100, kinds=("temperature",)), COVARIANCE, **GRID
    )
    fixed = {"covariance__temperature__sigma": 1.0, "covariance__temperature__vertical_m": 50, "solver__tolerance": 0}
    expected = analyse(path, solver__iterations=100, **fixed).increment("temperature")
    looped = analyse(path, solver__iterations=8, solver__outer_loops=12, **fixed)
    assert np.abs(looped.increment("temperature") - expected).max() < 1e-6


def test_no_usable_observation_gives_a_zero_increment_and_a_warning(tmp_path):
    result = analyse(write_case(tmp_path, [(105, 3.4e38, 10, "temperature", 20, 1)], COVARIANCE, **GRID))
    assert result.summary["observations"] == {"read": 1, "used": 0, "rejected": {"bad_position": 1}}
    assert "No observation" in result.summary["warnings"][0]
    assert not any(result.increment(name).any() for name in NAMES)


def test_the_land_fill_and_the_files_order_do_not_matter(tmp_path):
    rows = scattered_rows(40, (100, 113), (8, 19), 100)
    path = write_case(tmp_path, rows, COVARIANCE, **GRID)
    expected = analyse(path).increment("u")
    turned = {
        **GRID,
        "latitude": GRID["latitude"][::-1],
        "longitude": GRID["longitude"] - 360,
        "levels": GRID["levels"][::-1],
    }
    for fill in (0.0, np.nan):
        write_background(tmp_path / "background.nc", fill=fill, **turned)
        assert np.abs(analyse(path).increment("u")[:, ::-1] - expected).max() < 1e-9
    noise = np.random.default_rng(0).normal(size=expected.shape)
    B = parda.Covariance(parda.load_case(path))
    assert np.array_equal(B.apply({"temperature": noise}, "K")["temperature"].mask[0], turned["levels"] == 0)
    assert np.ma.allequal(B.apply({"temperature": noise}, "K")["temperature"], noise)


@pytest.mark.parallel
def test_the_parts_of_b_compose(shared_path):
    B = parda.Covariance(parda.load_case(write_case(shared_path, [], COVARIANCE, **GRID)))
    rng = np.random.default_rng(1)
    x = {name: rng.normal(size=zero.shape) for name, zero in B.zeros().items()}
    step = x
    for part in ("K.T", "D", "F.T", "F", "D", "K"):
        step = B.apply(step, part)
    whole, back = B.apply(x), B.apply(B.apply(x, "K"), "K.inverse")
    for name in NAMES:
        assert np.abs(step[name] - whole[name]).max() < 1e-6 * np.abs(whole[name]).max()
        assert np.abs(back[name] - x[name]).max() < 1e-10
    for fields, part, words in [
        ({"density": 0}, "B", "no variable"),
        ({"ssh": x["u"]}, "B", "shape"),
        (x, "Q", "no part"),
    ]:
        with pytest.raises(parda.InputError, match=words):
            B.apply(fields, part)


def test_deviations_and_scales_come_from_files(tmp_path):
    row = (107, 14, 60, "potential_temperature", linear_water(60)[0] + 1, 1.0)
    path = write_case(tmp_path, [row], **{**GRID, "levels": None})
    for name, value, units in [("sigma", 2.0, "K"), ("length", 250e3, "m"), ("negative", -1.0, "K")]:
        with netCDF4.Dataset(tmp_path / f"{name}.nc", "w") as file:
            for axis, unit in [("latitude", "degrees_north"), ("longitude", "degrees_east")]:
                file.createDimension(axis, GRID[axis].size)
                file.createVariable(axis, "f8", (axis,))[:] = GRID[axis]
                file[axis].units = unit
            file.createVariable(name, "f8", ("latitude", "longitude"))[:] = value
            file[name].units = units
    expected = analyse(path, covariance__temperature={"sigma": 2, "length_km": 250}).increment("temperature")
    found = analyse(path, covariance__temperature={"sigma": "sigma.nc", "length_km": "length.nc"}).increment(
        "temperature"
    )
    assert np.ma.allequal(found, expected)
    assert found[1, 6, 7] == pytest.approx(0.8, rel=0.005)
    with pytest.raises(parda.InputError, match=r"covariance\.temperature\.sigma.*negative\.nc"):
        analyse(path, covariance__temperature={"sigma": "negative.nc"})


def test_the_public_names_are_the_promised_ones():
    assert set(parda.__all__) >= {
        "Covariance",
        "InputError",
        "Result",
        "RunError",
        "__version__",
        "analyse",
        "load_case",
    }
    assert all(hasattr(parda, name) for name in parda.__all__)


def test_check_passes_when_many_observations_share_a_cell(tmp_path):
    rows = scattered_rows(400, (104, 108), (12, 16), 100, kinds=("potential_temperature", "salinity"))
    case = parda.load_case(write_case(tmp_path, rows, COVARIANCE, **{**GRID, "levels": None}))
    errors = {test.name: test.error for test in check(case, Communicator.world(), Progress()).tests}
    assert errors["tangent of the observation operator"] < 1e-9


@pytest.mark.parallel
def test_the_root_of_a_sum_of_scales_keeps_the_states_shape(shared_path):
    B, random = parda.Covariance(parda.load_case(write_case(shared_path, [], **GRID))), np.random.default_rng(0)

    def noise():
        return {name: zero + random.normal(size=zero.shape) for name, zero in B.zeros().items()}

    x, y = noise(), noise()
    forward, back = B.apply(x, "U"), B.apply(y, "U.T")
    assert tuple(back) == NAMES
    assert sum((forward[n] * y[n]).sum() for n in NAMES) == pytest.approx(sum((x[n] * back[n]).sum() for n in NAMES))
    assert np.ma.allclose(B.apply(back, "U")["ssh"], B.apply(y)["ssh"], rtol=1e-12)
    back["temperature"] *= 0
    assert np.ma.allequal(B.apply(back, "U")["ssh"], B.apply(dict(back), "U")["ssh"])
    variance = np.mean([(B.apply(noise(), "F")["temperature"] ** 2).mean() for _ in range(30)])
    assert variance == pytest.approx(1, abs=0.15)
