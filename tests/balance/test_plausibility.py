import gsw
import numpy as np
import pytest
from grids import flat_mesh, on_all_ranks, on_one_rank, rough_mesh, stratified, whole

from parda.balance import Balance
from parda.balance.deviations import balanced_deviations
from parda.balance.limiter import limit_increment
from parda.balance.plausibility import check_increment
from parda.errors import RunError
from parda.grid.fields import Fields, State
from parda.grid.variables import VARIABLES
from parda.settings.balance import BalanceSettings

NAMES = list(VARIABLES)
STRONG = {"inversions": 1, "strong_inversions": 1}


def column_case(temperature, salinity, dt, ds=0.0):
    grid = on_one_rank(flat_mesh((0, 1), (30, 31), nz=len(temperature), dz=10.0))
    state, increment = Fields(grid, NAMES[:2]), Fields(grid, NAMES[:2])
    state["temperature"], state["salinity"] = np.reshape(temperature, (-1, 1, 1)), np.reshape(salinity, (-1, 1, 1))
    increment["temperature"][:, 0, 0], increment["salinity"][:, 0, 0] = dt, ds
    return State(grid, {name: state[name] for name in state.names}), increment


def limit(state, increment, limiter="mix"):
    return limit_increment(state, increment, Balance(state, BalanceSettings()), limiter)


@pytest.mark.parametrize(
    ("case", "faults", "left"),
    [
        (([20, 19, 18], 35, [1, 0.5, -1]), {}, [1, 0.5, -1]),
        (([18, 19, 10], 35, [0.5, 0, 0]), {}, [0.5, 0, 0]),
        (([18, 19, 10], 35, [-0.5, 0, 0]), STRONG, [0, 0, 0]),
        (([20, 19, 18], 35, [0, 0, 3]), STRONG, [0, 0, 1]),
        (([20, 19, 18], 35, [-4, -3, 0]), STRONG, [-2, -1, 0]),
        (([20, 19, 10], 35, [-1, 1, 0]), STRONG, [-0.5, 0.5, 0]),
        (([20, 19.95], 35, [0, 0.1]), {"inversions": 1}, [0, 0.05]),
        (([0], 35, [-3]), {"below_freezing": 1}, [-1.92]),
        (([-2.5], 35, [0.1]), {}, [0.1]),
        (([10], 1, [1], [-4]), {"negative_salinity": 1}, [0.25]),
        (([10], 0, [0], [-1e-7]), {"negative_salinity": 1}, [0]),
        (([35], 35, [10]), {"too_warm": 1}, [5]),
        (([10], 45, [1], [10]), {"too_salty": 1}, [0.5]),
    ],
)
def test_each_fault_is_counted_and_shrunk_just_enough(case, faults, left):
    state, increment = column_case(*case)
    assert {fault: n for fault, n in check_increment(state, increment).items() if n} == faults
    assert (limit(state, increment, "shrink")["limited_cells"] > 0) == bool(faults)
    np.testing.assert_allclose(increment["temperature"][:, 0, 0], left, atol=0.02)
    assert not any(check_increment(state, increment).values())


@pytest.mark.parametrize(
    ("case", "dt", "ds", "shrunk"),
    [
        (([20, 19, 18], 35, [0, 0, 3]), [0, 1, 2], 0, 0),
        (([20, 19, 18, 5], 35, [0, 0, 6, 1]), [1, 2, 3, 1], 0, 0),
        (([18, 19, 10], 35, [-0.5, 0, 0]), [-0.25, -0.25, 0], 0, 0),
        (([10, 10, 5], 35, 0, [0.3, 0.1, 0]), 0, [0.2, 0.2, 0], 0),
        (([10, 10], 35, 1, [0.2, 0]), 1, 0.1, 0),
        (([-1, 0, 1], [30, 33, 35], [-1, 0, 0]), [-0.64, -0.36, 0], 0, 0),
        (([10, 10, 10], [1, 2, 30], 0, [-3, 0, 1]), 0, [-1, -2, 1], 0),
        (([39, 30], 35, [3, 0]), [1, 2], 0, 0),
        (([10, 10], [40, 49], 0, [0, 3]), 0, [2, 1], 0),
        (([-1.5, -1.5], 35, [-2, 0]), [-0.42, -0.43], 0, 1),
    ],
)
def test_mixing_moves_just_enough_and_shrinks_only_what_the_column_cannot_hold(case, dt, ds, shrunk):
    state, increment = column_case(*case)
    assert limit(state, increment)["shrunk_columns"] == shrunk
    np.testing.assert_allclose(increment["temperature"][:, 0, 0], dt, atol=0.02)
    np.testing.assert_allclose(increment["salinity"][:, 0, 0], ds, atol=0.002)
    assert not any(check_increment(state, increment).values())


def test_mixing_mends_an_inversion_that_a_uniform_increment_makes():
    state, increment = column_case([8, 4], [34.6, 34], -3)
    assert check_increment(state, increment)["strong_inversions"] == 1
    assert limit(state, increment)["shrunk_columns"] == 0
    assert increment["temperature"].sum() == pytest.approx(-6) and not any(check_increment(state, increment).values())


def test_an_increment_that_is_not_finite_is_counted_and_never_hidden():
    state, increment = column_case([20, 19], 35, [np.nan, 0])
    assert check_increment(state, increment)["not_finite"] == 1
    with pytest.raises(RunError, match="not finite"):
        limit(state, increment)


@pytest.mark.parametrize(("limiter", "cells", "left"), [("shrink", 1, [0, 1]), ("mix", 2, [1, 2])])
def test_an_increment_of_temperature_alone(limiter, cells, left):
    state, increment = column_case([20, 19], 35, [0, 3])
    increment = increment.as_variables(NAMES[:1])
    assert limit(state, increment, limiter)["limited_cells"] == cells
    assert increment["temperature"][:, 0, 0] == pytest.approx(left, abs=0.01)


@pytest.mark.parallel
@pytest.mark.parametrize("limiter", ["mix", "shrink"])
@pytest.mark.parametrize(("kind", "ssh"), [("potential", "dynamic-height"), ("in-situ", "elliptic")])
def test_limiting_noise_leaves_stable_water_in_balance_on_any_tiling(kind, ssh, limiter):
    def limited(grid):
        state = State(grid, stratified(grid).values, kind)
        balance = Balance(state, BalanceSettings(ssh=ssh))
        increment = balance.forward(Fields.random(grid))
        before, counts = increment.copy(), check_increment(state, increment)
        changed = limit_increment(state, increment, balance, limiter)["limited_cells"]
        assert not any(check_increment(state, increment).values())
        assert changed == grid.comm.count((increment["temperature"] != before["temperature"]).sum())
        faces = np.minimum(grid.mesh.faces[:, None, None], grid.floor())
        moved = [(np.diff(faces, axis=0) * (increment[name] - before[name])).sum(0) for name in NAMES[:2]]
        assert grid.comm.any(np.abs(moved).max() > 1e-11) == (limiter == "shrink")
        unbalanced = balance.inverse(increment.copy()).add(-1, Fields.random(grid))
        assert unbalanced.as_variables(NAMES[2:]).norm() < 1e-10
        return counts, [whole(grid, state.plus(x)[name]) for x in (before, increment) for name in NAMES[:2]]

    grid = on_one_rank(rough_mesh("T"))
    (counts, fields), (shared_counts, shared_fields) = limited(grid), limited(on_all_ranks(grid.mesh))
    assert counts == shared_counts
    np.testing.assert_array_equal(fields, shared_fields)

    def inversions(t, s):
        s, p = gsw.SR_from_SP(s), gsw.p_from_z(-grid.depth[:, None, None], 45) + 0 * s
        squared, _ = gsw.Nsquared(s, gsw.CT_from_pt(s, t) if kind == "potential" else gsw.CT_from_t(s, t, p), p)
        return ((squared < -1e-7) & grid.mask()[1:]).sum()

    assert inversions(*fields[:2]) == pytest.approx(counts["inversions"], rel=0.02)
    assert counts["inversions"] > 100 and inversions(*fields[2:]) == 0


@pytest.mark.parametrize(
    "settings",
    [{"reference_depth_m": 620}, {"ssh": "elliptic"}, {"ssh": "none", "salinity": False}, {"velocity": False}],
)
def test_deviations_match_the_diagonal_of_b(settings):
    grid = on_one_rank(flat_mesh((0, 30), (-14, 30), nz=20))
    balance = Balance(stratified(grid), BalanceSettings(**settings))
    decay = np.exp(-grid.depth[:, None, None] / 500)
    sizes = {"temperature": decay, "salinity": 0.1 * decay, "ssh": 0.02, "u": 0.01}
    sigma = {name: (size * VARIABLES[name].mask(grid)).astype(np.float32) for name, size in sizes.items()}
    scales = (2, 2.5, 4)
    lengths = (scales[2] * grid.dx(), scales[1] * grid.dy())
    estimates = balanced_deviations(balance, sigma, scales[0], lengths, NAMES)

    def variance(name, place):
        x = Fields(grid)
        x[name][place[-x[name].ndim :]] = 1
        balance.adjoint(x)
        total = 0
        for control, deviation in sigma.items():
            spread = scaled = x[control] * deviation
            for scale in scales[-scaled.ndim :]:
                index = np.arange(len(spread))
                spread = np.tensordot(spread, np.exp(-0.5 * ((index - index[:, None]) / scale) ** 2), (0, 0))
            total += np.vdot(spread, scaled)
        return total

    worst = 0
    for name, estimate in estimates.items():
        assert estimate.dtype == np.float32 and not estimate[~VARIABLES[name].mask(grid)].any()
        for place in [(0, 14, 15), (5, 15, 15), (0, 16, 15), (2, 11, 15), (0, 19, 15), (8, 34, 15), (17, 34, 15)]:
            found, exact = estimate[place[-estimate.ndim :]], np.sqrt(variance(name, place))
            assert found == pytest.approx(exact, rel=0.3), (name, place)
            worst = max(worst, abs(found / exact - 1) if exact else 0)
    print(f"\ndeviations with {settings}: {worst:.0%}")
