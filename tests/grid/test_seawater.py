import itertools

import gsw
import numpy as np
import pytest
from grids import ROUGH_KINDS, flat_mesh, on_all_ranks, on_one_rank, rough_mesh, stratified, tile_of, whole

from parda.grid import seawater
from parda.grid.fields import State
from parda.grid.smoothing import smooth
from parda.grid.stratification import mixed_layer_levels, vertical_gradient


def test_temperature_kinds_convert_as_gsw_does_with_its_atlas():
    p = gsw.p_from_z(-4000, 30)
    absolute = gsw.SA_from_SP(34.7, p, 200, 30)
    water = {
        "in-situ": 1.5,
        "potential": gsw.pt0_from_t(absolute, 1.5, p),
        "conservative": gsw.CT_from_t(absolute, 1.5, p),
    }
    for a, b in itertools.product(water, water):
        assert seawater.convert_temperature(water[a], a, b, 34.7, "practical", 4000, 30) == pytest.approx(
            water[b], abs=1e-3
        )


def test_salinity_kinds_convert_even_beyond_the_atlas():
    latitude = np.array([30.0, -89.0])
    absolute = seawater.convert_salinity(34.7, "practical", "absolute", 4000, -160, latitude)
    np.testing.assert_allclose(absolute, [gsw.SA_from_SP(34.7, gsw.p_from_z(-4000, 30), 200, 30), gsw.SR_from_SP(34.7)])
    np.testing.assert_allclose(seawater.convert_salinity(absolute, "absolute", "practical", 4000, 200, latitude), 34.7)


def test_freezing_point():
    assert seawater.freezing_point("in-situ", 35.0, "practical", 0.0) == pytest.approx(-1.921, abs=2e-3)


@pytest.mark.parametrize("kind", ["potential", "conservative", "in-situ"])
@pytest.mark.parametrize("salinity_kind", ["practical", "absolute"])
def test_expansion_coefficients_are_the_slopes_of_density(kind, salinity_kind):
    grid = on_one_rank(rough_mesh())
    state = State(grid, stratified(grid).values, kind, salinity_kind)
    p = gsw.p_from_z(-grid.depth[:, None, None], grid.latitude())

    def density(warmer, saltier):
        t, s = state["temperature"] + warmer, state["salinity"] + saltier
        s = s if salinity_kind == "absolute" else gsw.SA_from_SP(s, p, grid.longitude(), grid.latitude())
        t = {"potential": gsw.CT_from_pt(s, t), "conservative": t, "in-situ": gsw.CT_from_t(s, t, p)}[kind]
        return gsw.rho(s, t, p) * grid.mask() / seawater.REFERENCE_DENSITY

    alpha, beta = seawater.expansion_coefficients(state)
    assert alpha.dtype == beta.dtype == np.float32
    np.testing.assert_allclose(alpha, (density(0, 0) - density(1e-3, 0)) / 1e-3, rtol=2e-3)
    np.testing.assert_allclose(beta, (density(0, 1e-3) - density(0, 0)) / 1e-3, rtol=1e-3)


def test_vertical_gradient_is_centred_inside_and_one_sided_at_the_ends():
    grid = on_one_rank(rough_mesh())
    field = np.where(grid.mask(), grid.depth[:, None, None] ** 2, np.nan)
    gradient = np.array([vertical_gradient(grid, field, k) for k in range(grid.nz)])
    between = grid.depth[1:] + grid.depth[:-1]
    for count in range(grid.nz + 1):
        expected = np.zeros(grid.nz)
        if count > 1:
            expected[:count] = np.convolve(np.pad(between[: count - 1], 1, "edge"), [0.5, 0.5], "valid")
        columns = gradient[:, grid.levels() == count]
        assert columns.size
        np.testing.assert_allclose(columns.T, np.broadcast_to(expected, columns.T.shape))


def test_mixed_layer_from_density_or_from_mixing():
    grid = on_one_rank(flat_mesh(step=10.0, nz=12, dz=5.0))
    k = np.arange(grid.nz)[:, None, None] + np.zeros(grid.shape)
    # A warm skin above 10 m does not end the layer.
    state = State(grid, {"temperature": 20 + (k == 0) - 0.5 * np.maximum(k - 6, 0), "salinity": 35 + 0 * k})
    assert (mixed_layer_levels(state) == 7).all()
    state.mixing = np.where((k > 0) & (k != 4), 1e-2, 1e-5)
    assert (mixed_layer_levels(state) == 4).all()


@pytest.mark.parallel
@pytest.mark.parametrize("kind", ROUGH_KINDS)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_smoothing_keeps_constants_and_sums_and_stays_in_its_sea(kind, dtype):
    mesh = rough_mesh(kind)
    grid, alone = on_all_ranks(mesh), on_one_rank(mesh)
    wet = alone.mask()
    noise = np.where(wet, np.random.default_rng(0).uniform(1, 2, mesh.shape), np.nan).astype(dtype)
    constant = (0.3 * wet[0]).astype(dtype)
    parts = [tile_of(grid, field).copy() for field in (noise, constant)]
    for part in parts:
        smooth(grid, part, 3)
    result, still_constant = (whole(grid, part) for part in parts)
    np.testing.assert_array_equal(still_constant, constant)
    np.testing.assert_allclose(np.nansum(result, (1, 2)), np.nansum(noise, (1, 2)), rtol=1e-5)
    assert result[0, 3, 3] == noise[0, 3, 3]
    assert result[wet].std() < 0.5 * noise[wet].std()
    smooth(alone, noise, 3)
    np.testing.assert_array_equal(result, noise)


@pytest.mark.parametrize(("kind", "beyond"), [("T", (18, 17)), ("F", (19, 16))])
def test_smoothing_crosses_the_fold_and_the_seam(kind, beyond):
    mesh = rough_mesh(kind)
    mesh.levels[:] = 1
    grid = on_one_rank(mesh)
    field = np.zeros(grid.tile.shape)
    field[19, 7] = field[5, 0] = 8
    smooth(grid, field, 1)
    assert field[beyond] == field[5, -1] == 1
