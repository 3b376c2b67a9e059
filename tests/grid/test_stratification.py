import gsw
import numpy as np
import pytest
from grids import on_one_rank, rough_mesh

from parda.grid.fields import State
from parda.grid.seawater import expansion_coefficients
from parda.grid.stratification import density_below_surface


@pytest.mark.parametrize("kind", ["conservative", "in-situ"])
def test_density_below_the_surface_sums_the_stable_steps(kind):
    grid = on_one_rank(rough_mesh("periodic"))
    depth, salinity = grid.depth, 35 + grid.depth / 5000
    p, temperature = gsw.p_from_z(-depth, 45), np.array([12, 11.9, 11.7, 12.5, 12.3, 12.3])
    between = (p[1:] + p[:-1]) / 2
    steps = gsw.rho(salinity[1:], temperature[1:], between) - gsw.rho(salinity[:-1], temperature[:-1], between)
    steps *= np.clip((depth[1:] - 10) / np.diff(depth), 0, 1)
    assert steps[2] < 0
    exact = np.append(0, np.cumsum(np.maximum(steps, 0)))
    given = gsw.t_from_CT(salinity, temperature, p) if kind == "in-situ" else temperature
    values = {name: x[:, None, None] * grid.mask() for name, x in (("temperature", given), ("salinity", salinity))}
    state = State(grid, values, kind, "absolute")
    found = density_below_surface(state, *expansion_coefficients(state))
    deepest = np.minimum(np.arange(grid.nz)[:, None, None], np.maximum(grid.levels() - 1, 0))
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, exact[deepest], rtol=0.005)
