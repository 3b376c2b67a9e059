"""Vertical mixing in a sheared current on the equator."""

import gsw
import numpy as np
import pytest
from grids import on_one_rank
from oceans import DAY

from parda.balance import Balance
from parda.grid.fields import State
from parda.grid.lonlat import lonlat_mesh
from parda.grid.mesh import GRAVITY
from parda.model import Forcing, OceanModel
from parda.settings.balance import BalanceSettings
from parda.settings.model import ModelSettings

EVEN = 5 + 10.0 * np.arange(20)


def sheared(depth, shear, gradient=0.05, zigzag=0.0, **settings):
    """A model of a channel round the globe, and its state: u and T are linear in depth, but for a chequerboard."""
    longitude, latitude = np.arange(0.0, 360, 30), np.array([-1.0, 0, 1])
    grid = on_one_rank(lonlat_mesh(longitude, latitude, depth, np.full((3, 12), depth.size)))
    k, _, i = np.indices(grid.shape)
    temperature = 25 - gradient * depth[k] + zigzag * (-1.0) ** (k + i)
    values = {"temperature": temperature, "salinity": 35 + 1e-3 * depth[k], "u": shear * (depth[k] - depth.mean())}
    state = State(grid, values)
    return OceanModel(grid, ModelSettings(**settings), Forcing(), state), state


@pytest.mark.parametrize("depth", [EVEN, 5 * 1.25 ** np.arange(16)], ids=["even", "stretched"])
def test_a_state_carries_the_diffusivity_of_pacanowski_and_philander(depth):
    model, state = sheared(depth, 0.01)
    faces = state.grid.mesh.faces[1:-1]
    salinity = gsw.SR_from_SP(35 + 1e-3 * faces)
    _, alpha, beta = gsw.specvol_alpha_beta(salinity, gsw.CT_from_pt(salinity, 25 - 0.05 * faces), faces)
    r = 1 / (1 + 5 * GRAVITY * (0.05 * alpha + 1e-3 * beta) / 0.01**2)
    stirring = 5e-3 * np.exp(-faces / 10)
    expected = (1e-2 * r**2 + 1e-4 + stirring) * r + 1e-5 + stirring
    np.testing.assert_allclose(model.run(state, 0, 0).mixing[:, 1, 0], np.r_[0, expected], rtol=0.03)


@pytest.mark.parametrize(("richardson", "least", "most"), [("smooth", 0, 0.1), ("local", 5, np.inf)])
def test_a_chequerboard_in_a_sheared_thermocline_grows_only_without_the_filter(richardson, least, most):
    model, state = sheared(EVEN, 0.02, zigzag=0.005, richardson=richardson)
    zigzag = np.diff(model.run(state, 0, 3 * DAY)["temperature"][7:13, 1], axis=1) / 2
    assert least < np.abs(zigzag).max() / 0.005 < most


@pytest.mark.parametrize("slope", ["smooth", "local"])
def test_the_balance_is_off_where_the_model_mixes_strongly(slope):
    def slopes(**settings):
        model, state = sheared(EVEN, 0.04, **settings)
        return Balance(model.run(state, 0, 0), BalanceSettings(slope=slope)).salinity_slope[10:]

    assert not slopes().any()
    np.testing.assert_allclose(slopes(state_mixing=False), -1e-3 / 0.05, rtol=0.01)
