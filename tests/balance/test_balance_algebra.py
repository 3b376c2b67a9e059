"""K as a linear operator: adjoint, inverse, tilings, and awkward grids and states."""

import dataclasses

import numpy as np
import pytest
from grids import ROUGH_KINDS, flat_mesh, on_all_ranks, on_one_rank, rough_mesh, stratified, whole
from scipy.ndimage import minimum_filter

from parda.algebra.operators import adjoint_error
from parda.balance import Balance
from parda.formats.models.nemo.mesh import read_nemo_mesh
from parda.grid import smoothing
from parda.grid.fields import Fields, State
from parda.grid.lonlat import lonlat_mesh
from parda.grid.mesh import EARTH_RADIUS, GRAVITY
from parda.grid.variables import VARIABLES
from parda.parallel.communicator import Communicator
from parda.settings.balance import BalanceSettings

NAMES = list(VARIABLES)
OPTIONS = {
    "salinity": {"ssh": "none", "velocity": False},
    "dynamic height": {"salinity": False, "velocity": False, "reference_depth_m": 200},
    "elliptic": {"salinity": False, "velocity": False, "ssh": "elliptic"},
    "currents": {"salinity": False, "ssh": "none", "reference_depth_m": 200},
    "all": {},
    "all, shallow reference": {"reference_depth_m": 10},
    "all, smoothed by length": {"smoothing_km": (900, 400)},
    "all, elliptic": {"ssh": "elliptic"},
}


def balance_on(grid, option):
    return Balance(stratified(grid), BalanceSettings(**OPTIONS[option]))


def assert_sound(balance):
    """Finite, 0 off the unknowns, with a true adjoint and inverse."""
    grid = balance.grid
    x, y = Fields.random(grid, seed=1), Fields.random(grid, seed=2)
    error = adjoint_error(balance, x, y)
    image, transposed = balance.forward(x.copy()), balance.adjoint(y.copy())
    stray = any(z[name][~VARIABLES[name].mask(grid)].any() for z in (image, transposed) for name in NAMES)
    assert not grid.comm.any(stray)
    assert error < 1e-12
    assert balance.inverse(image).add(-1, x).norm() < 1e-12 * x.norm()


@pytest.mark.parallel
@pytest.mark.parametrize("kind", ROUGH_KINDS)
@pytest.mark.parametrize("option", OPTIONS)
def test_adjoint_and_inverse(kind, option):
    balance = balance_on(on_all_ranks(rough_mesh(kind)), option)
    assert_sound(balance)
    # Without the identity, which would hide an error in a small term.
    x, y = Fields.random(balance.grid, seed=1), Fields.random(balance.grid, seed=2)
    balanced = balance.forward(x.copy()).add(-1, x)
    y.add(y.norm() / balanced.norm(), balanced)
    assert x.dot(balance.adjoint(y.copy()).add(-1, y)) == pytest.approx(balanced.dot(y), rel=1e-12)


@pytest.mark.parallel
@pytest.mark.parametrize("kind", ROUGH_KINDS)
@pytest.mark.parametrize("option", ["currents", "all", "all, smoothed by length", "all, elliptic"])
def test_same_bits_on_any_tiling_and_in_any_chunks(kind, option, monkeypatch):
    def results(grid):
        balance = balance_on(grid, option)
        images = [apply(Fields.random(grid)) for apply in (balance.forward, balance.adjoint, balance.inverse)]
        return np.concatenate([whole(grid, image[name]).ravel() for image in images for name in NAMES])

    mesh = rough_mesh(kind, ny=30)
    expected = results(on_one_rank(mesh))
    monkeypatch.setattr(smoothing, "_CHUNK_POINTS", 4 * mesh.levels.size // Communicator.world().size + 1)
    found = results(on_all_ranks(mesh))
    if "elliptic" in option:
        np.testing.assert_allclose(found, expected, atol=1e-9)
    else:
        np.testing.assert_array_equal(found.view(np.int64), expected.view(np.int64))


@pytest.mark.parallel
@pytest.mark.parametrize("option", ["all", "all, elliptic"])
def test_tiles_that_are_all_land(option):
    grid = on_all_ranks(flat_mesh(lat=(-4, 4), step=2.0, nz=3))
    if grid.comm.size > 1:
        grid.mesh.levels[grid.tiling.tiles[0].slices] = 0
    assert grid.comm.any(not grid.levels().any()) == (grid.comm.size > 1)
    assert_sound(balance_on(grid, option))


@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_prefix_of_the_variables_needs_only_its_own_coefficients(count):
    grid = on_one_rank(rough_mesh())
    balance = balance_on(grid, "all")
    part = balance.forward(Fields.random(grid, NAMES[:count]))
    assert ("expansion" in vars(balance)) == (count > 1)
    np.testing.assert_array_equal(part.values, balance.forward(Fields.random(grid)).values[: part.values.size])
    assert adjoint_error(balance, part, Fields.random(grid, NAMES[:count], 1)) < 1e-12


def test_relinearising_follows_the_state_and_keeps_the_factorisation():
    grid = on_one_rank(rough_mesh())
    balance = balance_on(grid, "all, elliptic")
    before = balance.forward(Fields.random(grid))
    state = balance.state.plus(Fields.random(grid, NAMES[:1]))
    grid.comm.clock.reset()
    after = balance.relinearised(state).forward(Fields.random(grid))
    assert "elliptic solve" in grid.comm.clock.seconds and "elliptic set-up" not in grid.comm.clock.seconds
    np.testing.assert_array_equal(after.values, Balance(state, balance.settings).forward(Fields.random(grid)).values)
    assert not np.allclose(after["ssh"], before["ssh"])


@pytest.mark.parametrize("water", ["uniform", "inverted", "noisy", "fresh"])
@pytest.mark.parametrize("ssh", ["dynamic-height", "elliptic"])
def test_bounded_at_the_poles_in_thin_cells_and_in_odd_water(water, ssh):
    rng = np.random.default_rng(0)
    levels = rng.integers(0, 6, (37, 72))
    levels[[0, -1]] = 5
    mesh = lonlat_mesh(np.arange(72) * 5.0, np.linspace(-90, 90, 37), np.array([0, 1e-3, 10, 50, 100]), levels)
    grid = on_one_rank(dataclasses.replace(mesh, floor=np.where(levels == 4, mesh.faces[3] + 1e-9, mesh.floor)))
    z = grid.depth[:, None, None]
    temperature, salinity = {
        "uniform": (10, 35),
        "inverted": (z / 5, 35 - z / 100),
        "noisy": (rng.uniform(-2, 30, grid.shape), rng.uniform(0, 40, grid.shape)),
        "fresh": (4 - z / 100, 0),
    }[water]
    state = State(grid, {"temperature": temperature * grid.mask(), "salinity": salinity * grid.mask()})
    state.values = {name: values.astype(np.float32) for name, values in state.values.items()}
    balance = Balance(state, BalanceSettings(ssh=ssh))
    assert_sound(balance)
    assert np.abs(balance.salinity_slope).max() <= 1
    increment = balance.forward(Fields.random(grid, NAMES[:1]).as_variables(NAMES))
    assert max(np.abs(increment[name]).max() for name in ("ssh", "u", "v")) < 0.5


@pytest.mark.parallel
@pytest.mark.parametrize("name", ["mesh_mask_ORCA2.nc4", "mesh_mask_ORCA1v2_light.nc4"])
def test_real_tripolar_grids(shared_data, name):
    """A sea level that is smooth over the Arctic gives its analytic currents on both sides of the fold."""
    mesh, _ = read_nemo_mesh(Communicator.world(), shared_data / "nemo_orca" / name, [])
    # Four levels test the horizontal stencils as well as all would.
    shallow = {"depth": mesh.depth[:4], "faces": mesh.faces[:5], "floor": np.minimum(mesh.floor, mesh.faces[4])}
    grid = on_all_ranks(dataclasses.replace(mesh, levels=np.minimum(mesh.levels, 4), **shallow))
    for option in ("all", "all, elliptic"):
        assert_sound(balance_on(grid, option))
    increment = Fields(grid)
    increment["ssh"] = np.sin(np.radians(grid.latitude())) * (grid.levels() > 0)
    balance_on(grid, "all").forward(increment)
    eastward = -GRAVITY * np.cos(np.radians(grid.latitude())) / (EARTH_RADIUS * grid.coriolis().clip(1e-5))
    u, v = (grid.halo(1, p).pad(increment[n][0], vector=True) for n, p in (("u", "U"), ("v", "V")))
    found = ((u[1:-1, 1:-1] + u[1:-1, :-2]) + 1j * (v[1:-1, 1:-1] + v[:-2, 1:-1])) / 2 * np.exp(1j * grid.angle())
    open_water = minimum_filter(grid.wet_levels("T", 1), 3)[1:-1, 1:-1] > 0
    beside_fold = open_water & (grid.tile.indices()[0] >= grid.topology.ny - 4)
    assert grid.comm.count(beside_fold.sum()) > 100
    error, peak = (grid.comm.largest(np.abs(x[beside_fold])) for x in (found - eastward, eastward))
    assert error < 0.07 * peak
