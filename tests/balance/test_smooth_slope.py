"""The default T-S slope against closed forms. With `pytest -s`, errors are printed."""

import numpy as np
import pytest
from grids import on_one_rank

from parda.balance import Balance
from parda.balance.plausibility import check_increment
from parda.grid.fields import Fields, State
from parda.grid.lonlat import lonlat_mesh
from parda.settings.balance import BalanceSettings


def depths(count):
    return 0.5 + 3000 * np.linspace(0, 1, count) ** 2.5


def column(z, temperature, salinity):
    grid = on_one_rank(lonlat_mesh(np.arange(2.0), 30 + np.arange(2.0), z, np.full((2, 2), z.size)))
    values = {"temperature": temperature, "salinity": salinity}
    return State(grid, {name: np.reshape(x, (-1, 1, 1)) * grid.mask() for name, x in values.items()})


def slope_of(state):
    return Balance(state, BalanceSettings()).salinity_slope[:, 0, 0]


@pytest.mark.parametrize("count", [25, 75, 300])
def test_it_is_the_curves_own_in_the_thermocline(count):
    z = depths(count)
    found = slope_of(column(z, 3 + 24 * np.exp(-z / 500), 34.5 + 0.9 * np.exp(-z / 300)))
    error, thermocline = np.abs(found / (0.9 / 300 * 500 / 24 * np.exp(z / 500 - z / 300)) - 1), (z > 40) & (z < 900)
    resolved = error[thermocline & (np.gradient(z) <= 100)].max()
    print(f"\nsmooth slope on {count} levels: {resolved:.2%}, or {error[thermocline].max():.2%} with thicker cells")
    assert resolved < 0.02
    assert not found[(z <= 10) | (z > 2000)].any()


def test_a_kink_is_spread_over_the_same_metres_on_any_levels():
    for step in (2.0, 10.0):
        z = np.arange(10, 600, step)
        found = slope_of(column(z, 25 - 0.03 * z, 35 - 0.003 * np.maximum(z - 250, 0)))
        tail = 0.05 * ((10 + 0.08 * z) / 30) ** np.where(z < 250, 25, -25)
        np.testing.assert_allclose(found[z > 60], np.where(z < 250, tail, 0.1 - tail)[z > 60], atol=1e-5)


@pytest.mark.parametrize(
    ("t_z", "s_z", "expected"),
    [(-0.01, 0.005, -0.5), (-0.01, 0.0085, -0.425), (-0.01, 0.011, 0), (0.01, 0.005, 0), (-0.0015, 0.0003, -0.1)],
)
def test_it_fades_in_barrier_layers_temperature_inversions_and_weak_gradients(t_z, s_z, expected):
    z = np.arange(5, 1200, 10.0)
    assert slope_of(column(z, 15 + t_z * z, 25 + s_z * z))[100] == pytest.approx(expected, abs=1e-6)


def test_it_is_zero_under_strong_mixing():
    z = np.arange(5, 400, 10.0)
    state = column(z, 25 - 0.05 * z, 35 - 0.005 * z)
    state.mixing = np.where(z == 205, 1e-3, 1e-5)[:, None, None] * state.grid.mask()
    np.testing.assert_allclose(slope_of(state)[19:22], [0.1, 0, 0.1], rtol=1e-6)


@pytest.mark.parametrize("warming", [-1, 1])
def test_a_uniform_change_leaves_a_mixed_layer_stable_where_the_local_slope_overturns_it(warming):
    z = depths(75)
    below = np.maximum(z - 80, 0)
    state = column(z, 3 + 20 * np.exp(-below / 400), 34.5 + 2 * np.exp(-below / 400))
    found = {}
    for slope in ("smooth", "local"):
        increment = Fields(state.grid, ["temperature", "salinity"])
        increment["temperature"][:] = warming * np.exp(-((below / 500) ** 2))[:, None, None]
        Balance(state, BalanceSettings(slope=slope)).forward(increment)
        found[slope] = check_increment(state, increment)["inversions"], increment["salinity"][z < 80].any()
    assert found["smooth"] == (0, False)
    assert found["local"][1] and (found["local"][0] > 0) == (warming < 0)
