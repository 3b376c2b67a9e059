import numpy as np
import pytest
from grids import ROUGH_KINDS, flat_mesh, on_one_rank, rough_mesh

from parda.covariance.deviations import RULES, deviation_fields
from parda.grid.fields import Fields, State
from parda.grid.fronts import horizontal_gradients
from parda.grid.geometry import Grid
from parda.grid.mesh import EARTH_RADIUS
from parda.grid.variables import VARIABLES
from parda.parallel.communicator import Communicator


def test_the_gradient_rule_is_equations_26_and_27():
    grid = on_one_rank(flat_mesh(lon=(0, 5), lat=(0, 5), nz=60, dz=10.0))
    profile = np.interp(grid.depth, [0, 50, 100, 300, 600], [28, 28, 18, 8, 7.7])
    values = {"temperature": profile[:, None, None] * grid.mask(), "salinity": 35.0 * grid.mask()}
    sigma = deviation_fields(State(grid, values), {"temperature": "gradient"})["temperature"][:, 2, 2]
    # The mixed layer's floor, the ceiling, 10 m of a gradient of 0.05 K/m, and the deep floor.
    assert sigma[[1, 7, 20, 50]] == pytest.approx([0.5, 1.5, 0.5, 0.07], rel=1e-5)


@pytest.mark.parametrize("sigma", ["auto", 0.3])
def test_deviations_are_positive_at_sea_and_zero_on_land_even_in_uniform_water(sigma):
    grid = on_one_rank(rough_mesh("T"))
    state = State(grid, {"temperature": 4.0 * grid.mask(), "salinity": 35.0 * grid.mask()})
    for name, field in deviation_fields(state, dict.fromkeys(VARIABLES, sigma)).items():
        assert np.isfinite(field).all()
        assert ((field > 0) == VARIABLES[name].mask(grid)).all()


def test_a_front_adds_the_error_of_its_displacement():
    grid = on_one_rank(flat_mesh(lon=(0, 20), lat=(-2, 2), nz=3, dz=10.0))
    per_metre = 1e-6
    salinity = (30 + per_metre * EARTH_RADIUS * np.radians(grid.longitude())) * grid.mask()
    state = State(grid, {"temperature": 20.0 * grid.mask(), "salinity": salinity})
    sigma = deviation_fields(state, {"salinity": "auto"})["salinity"]
    rule = RULES["salinity", "auto"]
    assert sigma[0, 2, 10] == pytest.approx(np.hypot(rule.mixed, rule.sideways * per_metre), rel=1e-3)


@pytest.mark.parallel
@pytest.mark.parametrize("kind", ROUGH_KINDS)
def test_fronts_have_the_same_bits_on_any_tiling(kind):
    def gradients(grid):
        field = Fields.random(grid, ["temperature"])["temperature"]
        return grid.fingerprint(np.stack([plane.copy() for plane in horizontal_gradients(grid, field)]))

    mesh = rough_mesh(kind)
    assert gradients(Grid(mesh, Communicator.world())) == gradients(on_one_rank(mesh))
