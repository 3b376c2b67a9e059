import numpy as np
import pytest
from grids import ROUGH_KINDS, flat_mesh, on_all_ranks, on_one_rank, rough_mesh, stratified
from scipy import sparse
from scipy.linalg import expm

from parda.algebra.operators import adjoint_error
from parda.covariance.blocks import ClassicControl, correlation_blocks
from parda.covariance.classic import ClassicError
from parda.covariance.correlation import Correlation
from parda.covariance.horizontal.scalar_diffusion import ScalarDiffusion
from parda.covariance.scales import Scales, tropical_lengths
from parda.grid.fields import Fields
from parda.grid.lonlat import lonlat_mesh
from parda.grid.variables import VARIABLES
from parda.progress import Progress
from parda.settings.balance import BalanceSettings

CONTROLS = [("temperature",), ("salinity",), ("ssh",), ("u", "v")]


def correlation(grid, scales, names=(("temperature",),), vertical=2.0):
    controls = [ClassicControl(dict.fromkeys(group, 1.0), scales, vertical) for group in names]
    return Correlation(grid, correlation_blocks(grid, controls, None, Progress()))


def impulse(grid, name, index, names=None):
    x = Fields(grid, names or [name])
    x[name][index] = 1.0
    return x


def varying_scales(grid):
    """From one to three cells, and longer along one axis or the other."""
    wave = np.sin(np.radians(3 * grid.longitude()))
    return Scales((2 + wave) * grid.dx(), (2 - 0.7 * wave * np.cos(grid.latitude() / 9)) * grid.dy())


def test_diffusion_converges_to_the_matrix_exponential(monkeypatch):
    monkeypatch.setattr("parda.covariance.horizontal.scalar_diffusion.tolerance", lambda bound: 1e-7)
    grid = on_one_rank(rough_mesh("periodic"))
    scales, k = Scales.from_metres(grid, 3000e3, 500e3), 1
    wet, cell = grid.mask()[k], grid.cells()
    east = wet & np.roll(wet, -1, 1)
    north = wet & np.roll(wet, -1, 0) & (np.arange(wet.shape[0]) < wet.shape[0] - 1)[:, None]
    conductances = (
        (3000e3**2 / 2 * grid.dy("U") / grid.dx("U"))[east],
        (500e3**2 / 2 * grid.dx("V") / grid.dy("V"))[north],
    )
    pairs = np.r_[cell[east], cell[north]], np.r_[np.roll(cell, -1, 1)[east], np.roll(cell, -1, 0)[north]]
    links = sparse.coo_array((np.concatenate(conductances), pairs), shape=(cell.size,) * 2).toarray()
    links += links.T
    root = np.sqrt(grid.area().ravel())
    exact = expm(-(np.diag(links.sum(1)) - links) / np.outer(root, root) / 2)

    x = Fields.random(grid, ["temperature"])["temperature"]
    expected = exact @ x[k].ravel()
    diffusion = ScalarDiffusion(grid, scales)
    diffusion.apply([x], diffusion.new_planes())
    assert np.abs(x[k].ravel() - expected).max() < 1e-5
    assert np.abs(expected).max() > 0.3


@pytest.mark.parametrize("names", [("temperature",), ("u", "v")])
def test_open_water_has_an_anisotropic_gaussian(names):
    grid = on_one_rank(flat_mesh(lon=(2, 28), lat=(-7, 7), step=0.5, nz=17))
    F = correlation(grid, Scales.from_metres(grid, 280e3, 170e3), [names])
    centre = (8, 14, 26)
    column = (F @ F.T).forward(impulse(grid, names[0], centre, names))
    x, y = (grid.longitude() - 15) * 111.2 * np.cos(np.radians(grid.latitude())), grid.latitude() * 111.2
    levels = (np.arange(17) - 8)[:, None, None]
    assert np.abs(column[names[0]] - np.exp(-((x / 280) ** 2 + (y / 170) ** 2 + (levels / 2) ** 2) / 2)).max() < 0.02
    assert all(np.abs(column[other]).max() < 0.01 for other in names[1:])


def test_a_mixture_is_the_sum_of_its_gaussians():
    grid = on_one_rank(flat_mesh(lon=(0, 20), lat=(-10, 10), step=0.25, nz=1))
    F = correlation(grid, Scales(8 * grid.dx(), 8 * grid.dy(), mixture=((1.0, 0.3), (0.4, 0.7))))
    row = (F @ F.T).forward(impulse(grid, "temperature", (0, 40, 40)))["temperature"][0, 40]
    r = np.arange(81) - 40
    assert np.abs(row - 0.3 * np.exp(-(r**2) / 128) - 0.7 * np.exp(-(r**2) / (2 * 3.2**2))).max() < 0.015


def test_forty_cell_scales_stay_smooth():
    grid = on_one_rank(flat_mesh(lon=(0, 3), lat=(-1.5, 1.5), step=0.01, nz=1))
    diffusion = ScalarDiffusion(grid, Scales.from_cells(grid, 40))
    x = impulse(grid, "temperature", (0, 150, 150))["temperature"]
    for _ in range(2):
        diffusion.apply([x], diffusion.new_planes())
    squared = ((np.indices(x.shape[1:]) - 150) ** 2).sum(0)
    assert np.abs(x[0] * 2 * np.pi * 40**2 - np.exp(-squared / (2 * 40**2))).max() < 0.005


def test_scales_in_metres_hold_at_high_latitude():
    grid = on_one_rank(flat_mesh(lon=(0, 50), lat=(50, 70), nz=1))
    F = correlation(grid, Scales.from_metres(grid, 330e3, 330e3))
    column = (F @ F.T).forward(impulse(grid, "temperature", (0, 10, 25)))["temperature"][0]
    lat, lon = np.radians(grid.latitude()), np.radians(grid.longitude() - 25)
    arc = np.arccos(np.minimum(np.sin(lat) * np.sin(lat[10, 0]) + np.cos(lat) * np.cos(lat[10, 0]) * np.cos(lon), 1))
    assert np.abs(column - np.exp(-((6371 * arc / 330) ** 2) / 2)).max() < 0.03


@pytest.mark.parametrize("kind", ROUGH_KINDS)
@pytest.mark.parametrize("names", [("temperature",), ("ssh",), ("u", "v")])
def test_variance_is_one_beside_coasts_and_steep_floors(kind, names):
    grid = on_one_rank(rough_mesh(kind, ny=30, nx=40, nz=4))
    F = correlation(grid, varying_scales(grid), [names])
    for name in names:
        wet = np.argwhere(VARIABLES[name].mask(grid))
        tried = np.r_[np.random.default_rng(0).permutation(wet)[:80], wet[wet[:, -2] >= 28][::9]]
        variances = [F.adjoint(impulse(grid, name, tuple(index), names)).norm() ** 2 for index in tried]
        assert np.abs(np.array(variances) - 1).max() < 0.01


def test_nothing_crosses_land():
    levels = np.full((21, 21), 3)
    levels[:, 12] = 0
    grid = on_one_rank(lonlat_mesh(np.arange(21.0), np.arange(21.0), np.array([5.0, 15, 25]), levels))
    F = correlation(grid, Scales.from_cells(grid, 4), CONTROLS)
    x = Fields.random(grid)
    for name in VARIABLES:
        x[name][..., 12:] = 0
    spread = (F @ F.T).forward(x)
    assert all(not spread[name][..., 12:].any() and spread[name][..., :11].any() for name in VARIABLES)


def test_a_current_turns_along_a_coast():
    levels = np.ones((25, 25), int)
    levels[13:, 13:] = 0
    grid = on_one_rank(lonlat_mesh(np.arange(25.0), np.arange(25.0) - 12, np.array([5.0]), levels))
    F = correlation(grid, Scales.from_cells(grid, 3), [("u", "v")])
    column = (F @ F.T).forward(impulse(grid, "u", (0, 12, 14), ("u", "v")))
    assert column["v"][0, 14, 12] < -0.1  # what flows east below the corner came south along its western side


@pytest.mark.parallel
@pytest.mark.parametrize("kind", ROUGH_KINDS)
def test_adjoints_and_the_same_bits_on_any_tiling(kind):
    def covariance(grid):
        sigmas = [dict.fromkeys(names, "auto") for names in CONTROLS]
        controls = [ClassicControl(sigma, varying_scales(grid), 1.5) for sigma in sigmas]
        return ClassicError(stratified(grid), controls, BalanceSettings())

    shared, alone = on_all_ranks(rough_mesh(kind)), on_one_rank(rough_mesh(kind))
    B, reference = covariance(shared), covariance(alone)
    x, y = Fields.random(shared, seed=1), Fields.random(shared, seed=2)
    assert max(adjoint_error(part, x, y) for part in (B.F, B.D, B.DF, B.U)) < 1e-12
    ours, theirs = (B.U @ B.U.T).forward(x), (reference.U @ reference.U.T).forward(Fields.random(alone, seed=1))
    assert shared.fingerprint(ours.values) == alone.fingerprint(theirs.values)


def test_folding_d_into_f_changes_nothing():
    grid = on_one_rank(rough_mesh())
    sigmas = {name: np.abs(Fields.random(grid)[name]).astype(np.float32) for name in ("temperature", "salinity")}
    controls = [ClassicControl({name: sigma}, varying_scales(grid), 1.5) for name, sigma in sigmas.items()]
    B, x = ClassicError(stratified(grid), controls, BalanceSettings()), Fields.random(grid, seed=5)
    fused, plain = B.DF.forward(x.copy()), (B.D @ B.F).forward(x.copy())
    assert np.allclose(fused.values, plain.values, rtol=1e-6, atol=0)
    assert fused["salinity"].any() and not fused["ssh"].any()


def test_small_cells_cap_the_scale_and_are_reported():
    grid = on_one_rank(flat_mesh(lon=(0, 10), lat=(0, 90), nz=1))
    scales = Scales.from_metres(grid, 300e3, 300e3)
    assert scales.in_cells(grid)[0].max() == pytest.approx(12)
    assert scales.capped_share == pytest.approx(13.5 / 91, abs=0.006)  # 12 cells are 300 km at 77°
    assert scales.x[70, 0] == pytest.approx(300e3)


def test_tropical_scales_are_riccis():
    zonal, meridional = np.array(tropical_lengths(np.array([0.0, -10, 20, 50]))) / 111_195
    assert zonal == pytest.approx([8, 6, 4, 4], rel=1e-4)
    assert meridional == pytest.approx([2, 3, 4, 4], rel=1e-4)


@pytest.mark.parametrize("length", [0.1, 0.3, 0.5, 0.7, 1.0, 1.5, 4.0])
def test_short_vertical_scales_are_gaussian_too(length):
    grid = on_one_rank(flat_mesh(lon=(0, 2), lat=(0, 2), nz=41))
    F = correlation(grid, Scales.from_cells(grid, 1), vertical=length)
    column = (F @ F.T).forward(impulse(grid, "temperature", (20, 1, 1)))["temperature"][:, 1, 1]
    assert np.abs(column - np.exp(-(((np.arange(41) - 20) / length) ** 2) / 2)).max() < 0.01


def test_by_default_no_scale_is_longer_than_half_the_grid():
    """Its halo would be hundreds of cells wide, and the normalisation would take hours."""
    grid = on_one_rank(flat_mesh((150, 197), (-8, 8), 1.0, nz=1))
    assert np.max(Scales.from_metres(grid, 2e7, 2e7).in_cells(grid)) == pytest.approx(24)
    assert np.max(Scales.from_metres(grid, 2e7, 2e7, max_cells=60).in_cells(grid)) == pytest.approx(60)
