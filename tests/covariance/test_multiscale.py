"""B as a sum of components, against its own dense matrix and against closed forms."""

import numpy as np
import pytest
from cases import write_case

from parda.algebra.operators import adjoint_error
from parda.grid.fields import Fields
from parda.grid.variables import VARIABLES
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.settings.loading import read_case
from parda.workflow.components import background_error
from parda.workflow.inputs import load_background

DEPTH = np.cumsum(np.geomspace(2, 150, 40))
TWO_SCALES = """
[[covariance.temperature.scales]]
sigma = 0.3
length_km = 100
vertical_m = 20
[[covariance.temperature.scales]]
sigma = 0.4
length_km = 400
length_by_depth = [[0, 1], [200, 1], [400, 0.5]]
vertical_levels = 0
"""


def fronts(depth):
    north, east = np.meshgrid(np.arange(30), np.arange(36), indexing="ij")
    warmth = np.exp(-np.maximum(depth - 30 - 2 * east, 0) / 400)
    return 3 + warmth * (15 - 4 * np.tanh((north - 15) / 3)), 34.6 + warmth * (1 + 0.3 * np.sin(east / 4))


def covariance_of(folder, text="", rough=True):
    levels = np.full((30, 36), 40)
    if rough:
        levels[10:20, 8:11], levels[:, 30:] = 0, np.arange(36, 0, -6)
    axes = {"longitude": np.arange(36) / 2, "latitude": np.arange(30) / 2 + 20, "depth": DEPTH}
    case = read_case(write_case(folder, [], text, levels=levels, water=fronts, **axes))
    background = load_background(case, Communicator.world(), Progress())
    return background_error(case, background.domain, background.state, list(VARIABLES), Progress())


def response(covariance, name, point):
    impulse = Fields(covariance.grid, covariance.space.names)
    impulse[name][point] = 1.0
    return covariance.U.forward(covariance.U.adjoint(impulse))


@pytest.mark.parallel
@pytest.mark.parametrize("text", ["", TWO_SCALES])
def test_adjoints(shared_path, text):
    covariance = covariance_of(shared_path, text)
    for names in (VARIABLES, ["temperature"]):
        assert adjoint_error(covariance.on(names).U) < 1e-12


def test_the_deviations_that_screen_are_the_diagonal_of_b(tmp_path):
    covariance = covariance_of(tmp_path).on(["temperature", "salinity"])
    sigmas, random = covariance.total_deviations(covariance.space.names), np.random.default_rng(0)
    for point in map(tuple, random.permutation(np.argwhere(covariance.grid.mask()))[:25]):
        for name, sigma in sigmas.items():
            assert response(covariance, name, point)[name][point] == pytest.approx(sigma[point] ** 2, rel=0.02)


def test_b_on_fewer_variables_is_a_part_of_the_whole(tmp_path):
    whole = covariance_of(tmp_path)
    alone, among_all = (response(each, "temperature", (20, 14, 16)) for each in (whole.on(["temperature"]), whole))
    assert alone["temperature"] == pytest.approx(among_all["temperature"], abs=1e-12)


def test_stirred_salinity_hardly_changes_density_in_warm_water(tmp_path):
    others = ["temperature_eddy", "temperature_broad", "temperature_basin", "displacement", "salinity_basin"]
    covariance = covariance_of(tmp_path, "[covariance.factors]\n" + "".join(f"{name} = 0\n" for name in others))
    change, (alpha, beta), point = (
        response(covariance, "salinity", (5, 4, 18)),
        covariance.balance.expansion,
        (5, 4, 18),
    )
    assert 0.6 < (alpha * change["temperature"])[point] / (beta * change["salinity"])[point] <= 1


def test_given_scales_add_up_and_shrink_with_depth(tmp_path):
    covariance = covariance_of(tmp_path, TWO_SCALES, rough=False).on(["temperature"])
    kilometres = 111.195 / 2 * np.arange(-4, 5)
    for level, long_km in ((3, 400), (35, 200)):
        found = response(covariance, "temperature", (level, 15, 18))["temperature"]
        exact = 0.09 * np.exp(-((kilometres / 100) ** 2) / 2) + 0.16 * np.exp(-((kilometres / long_km) ** 2) / 2)
        assert found[level, 11:20, 18] == pytest.approx(exact, abs=0.04 * 0.25)
        apart = (DEPTH[level + 1] - DEPTH[level]) / 20
        assert found[level + 1, 15, 18] == pytest.approx(0.09 * np.exp(-(apart**2) / 2), abs=0.09 * 0.09)
