import numpy as np
import pytest
from grids import ROUGH_KINDS, flat_mesh, on_all_ranks, on_one_rank, rough_mesh, stratified
from scipy.ndimage import gaussian_filter

from parda.balance import Balance
from parda.covariance.estimation import ExplainedVariance, Moments, estimate
from parda.grid.fields import Fields
from parda.grid.lonlat import lonlat_mesh
from parda.grid.variables import VARIABLES
from parda.settings.balance import BalanceSettings


def moments_of(grid, samples, point="T"):
    moments = Moments(grid, point)
    for sample in samples:
        moments.add(sample)
    return moments


@pytest.mark.parametrize("kind", ROUGH_KINDS)
@pytest.mark.parametrize("name", ["temperature", "u", "v"])
def test_moments_are_numpys_across_the_seam_and_the_folds(kind, name):
    grid, point = on_one_rank(rough_mesh(kind, nz=2)), VARIABLES[name].point
    samples = np.array([Fields.random(grid, [name], seed)[name] for seed in range(5)])
    wet = grid.mask(point)
    moments = moments_of(grid, np.where(wet, samples + 1e4, np.nan), point)
    assert moments.variance() == pytest.approx(samples.var(axis=0, ddof=1), rel=1e-9)

    units = (samples - samples.mean(axis=0)) / np.where(wet, samples.std(axis=0), np.inf)
    j, i = grid.tile.indices()
    for found, step in zip(moments.horizontal_correlations(0), [(j, i + 1), (j + 1, i)], strict=True):
        beside = [grid.topology.sample(unit[0], *step, point, vector=point != "T") for unit in units]
        expected = np.mean(units[:, 0] * beside, axis=0)
        assert (np.isnan(found) == (expected == 0)).all()
        assert np.nan_to_num(found) == pytest.approx(expected, abs=1e-9)
    assert np.nan_to_num(moments.vertical_correlations(0)) == pytest.approx(np.mean(units[:, 0] * units[:, 1], axis=0))


@pytest.mark.parametrize(("count", "tolerance"), [(50, 0.04), (4, 0.1)])
def test_the_scales_of_noise_that_scipy_filtered_are_found(count, tolerance):
    grid = on_one_rank(lonlat_mesh(np.arange(120) * 3.0, np.linspace(-5, 5, 100), np.ones(1), np.ones((100, 120), int)))
    noise = np.random.default_rng(0).normal(size=(count, 100, 120))
    widths = np.array([0, 4, 6]) / np.sqrt(2)
    samples = gaussian_filter(noise, widths, mode=["wrap", "reflect", "wrap"]) * np.sqrt(2 * np.pi * 4 * 6)
    found = estimate(moments_of(grid, 0.3 * samples))
    assert np.mean(found.x / grid.dx()) == pytest.approx(6, rel=tolerance)
    assert np.mean(found.y / grid.dy()) == pytest.approx(4, rel=tolerance)
    assert np.mean(found.sigma[20:-20]) == pytest.approx(0.3, rel=tolerance)
    assert found.vertical_levels == 0


def test_the_rounding_of_a_quiet_abyss_does_not_shorten_the_scales():
    grid = on_one_rank(flat_mesh(nz=12))
    noise = gaussian_filter(np.random.default_rng(0).normal(size=(20, *grid.shape)), np.array([0, 2, 4, 4]) / 2**0.5)
    samples = noise / noise.std() * np.geomspace(1, 3e-4, 12)[:, None, None]
    exact, packed = (estimate(moments_of(grid, values)) for values in (samples, samples.round(3)))
    assert packed.x == pytest.approx(exact.x, rel=0.02)
    assert packed.vertical_levels == pytest.approx(exact.vertical_levels, rel=0.02)


def test_smoothing_does_not_cross_land_and_constant_water_has_no_deviation():
    levels = np.ones((20, 31), int)
    levels[:, [10, 20]] = 0
    grid = on_one_rank(lonlat_mesh(np.arange(31.0), np.arange(20.0), np.ones(1), levels))
    sizes = np.repeat([1.0, 1e-3, 0.0], [10, 10, 11])
    found = estimate(moments_of(grid, [sign * sizes * levels for sign in (-1, 0, 1)]))
    assert found.sigma == pytest.approx(sizes * levels, rel=1e-6)
    assert np.isfinite([found.x, found.y]).all()


def test_explained_variance_has_its_closed_form():
    """Where S = a T + S_U, it is a² σT² / (a² σT² + σU²)."""
    grid = on_one_rank(flat_mesh(nz=8))
    state = stratified(grid)
    state.values["salinity"] = 34 + 0.05 * state["temperature"]
    K = Balance(state, BalanceSettings())
    explained = ExplainedVariance(K, ["temperature", "salinity", "ssh"])
    unbalanced = np.where(grid.latitude() < 0, 0.02, 0.06)
    for seed in range(20):
        x = Fields.random(grid, ["temperature", "salinity", "ssh"], seed)
        x["salinity"] *= unbalanced
        x["ssh"] = 0.0
        explained.add(K.forward(x))

    def expected(levels, rows):
        area, balanced = grid.area()[rows], K.salinity_slope[levels, rows] ** 2
        return np.sum(balanced * area) / np.sum((balanced + unbalanced[rows] ** 2) * area)

    shares, everywhere = explained.shares(max_depth=200), slice(None)
    assert shares["salinity"].by_level == pytest.approx([expected([k], everywhere) for k in range(8)], abs=0.015)
    assert shares["salinity"].total == pytest.approx(expected(slice(4), everywhere), abs=0.01)
    assert 0.3 < shares["salinity"].total < 0.6
    assert shares["ssh"].total == pytest.approx(1)
    bands = explained.by_latitude(np.array([-30, -0.5, 30, 40]))["salinity"]
    assert bands[:2] == pytest.approx([expected(everywhere, slice(20)), expected(everywhere, slice(20, 41))], abs=0.01)
    assert np.isnan(bands[2])


@pytest.mark.parallel
@pytest.mark.parametrize("kind", ROUGH_KINDS)
def test_the_same_bits_on_any_tiling(kind):
    def results(grid):
        explained, common = ExplainedVariance(Balance(stratified(grid), BalanceSettings())), np.cos(grid.latitude() / 9)
        for seed in range(4):
            x = Fields.random(grid, seed=seed)
            for name in x.names:
                x[name] += 2 * seed * common * VARIABLES[name].mask(grid)
            explained.add(x)
        found = [estimate(*(explained.unbalanced[name] for name in names)) for names in (["salinity"], ["u", "v"])]
        shares = [[share.total, *share.by_level] for share in explained.shares().values()]
        bands = [band.tolist() for band in explained.by_latitude(np.array([-30, 0, 30])).values()]
        return repr([[(grid.fingerprint(*e.sigmas, e.x, e.y), e.vertical_levels) for e in found], shares, bands])

    assert results(on_all_ranks(rough_mesh(kind, nz=3))) == results(on_one_rank(rough_mesh(kind, nz=3)))
