"""K against closed forms, gsw and real currents. With `pytest -s`, each test prints the error that it measured."""

import dataclasses

import gsw
import netCDF4
import numpy as np
import pytest
from grids import flat_mesh, on_one_rank, rough_mesh, stratified

from parda.balance import Balance
from parda.grid.fields import Fields, State
from parda.grid.lonlat import lonlat_mesh
from parda.grid.mesh import EARTH_RADIUS, GRAVITY, ROTATION_RATE
from parda.grid.smoothing import smooth
from parda.settings.balance import BalanceSettings

DEGREE = np.radians(EARTH_RADIUS)
SMALL = 1e-3  # kelvin, so that gsw's nonlinear answer is linear


def temperature(z):
    return 3 + 24 * np.exp(-z / 500)


def salinity(z):
    return 34.5 + 0.9 * np.exp(-z / 300)


def slope(z):
    return (0.9 / 300 * np.exp(-z / 300)) / (24 / 500 * np.exp(-z / 500))


def warming(z):
    return np.exp(-0.5 * ((z - 400) / 150) ** 2)


def layered(grid):
    z = grid.depth[:, None, None]
    return State(grid, {"temperature": temperature(z) * grid.mask(), "salinity": salinity(z) * grid.mask()})


def balanced(grid, plane, profile=warming, **settings):
    increment = Fields(grid)
    increment["temperature"] = profile(grid.depth[:, None, None]) * plane * grid.mask()
    return Balance(layered(grid), BalanceSettings(slope="local", **settings)).forward(increment)


def head(depths, reference, latitude):
    """δp / (ρ0 g) in metres under one kelvin of `warming` and its salinity, from gsw's dynamic height."""
    z = np.arange(0, 2001.0, 2)
    p = gsw.p_from_z(-z, latitude)

    def height(amount):
        absolute = gsw.SA_from_SP(salinity(z) + amount * slope(z) * warming(z), p, 170, latitude)
        conservative = gsw.CT_from_pt(absolute, temperature(z) + amount * warming(z))
        return gsw.geo_strf_dyn_height(absolute, conservative, p, gsw.p_from_z(-reference, latitude))

    return np.interp(depths, z, (height(SMALL) - height(0)) / SMALL / gsw.grav(latitude, 0))


def check(name, found, expected, tolerance):
    error = np.abs(found - expected).max() / np.abs(expected).max()
    print(f"\n{name}: {error:.2%}")
    assert error < tolerance


def sheet(latitude, step, angle=0.0, n=41):
    """A square grid on the tangent plane, turned by `angle`, and its points' (east, north) in metres."""
    mesh = flat_mesh((0, n - 1), (0, n - 1), nz=40)
    turn = np.exp(1j * np.radians(angle))
    j, i = np.indices((n, n)) - n // 2
    offsets = {"T": 0, "U": 0.5, "V": 0.5j}
    place = {point: (i + 1j * j + offset) * turn * step * DEGREE for point, offset in offsets.items()}
    spacing = dict.fromkeys("TUVF", np.full((n, n), step * DEGREE))
    changes = {"latitude": latitude + place["T"].imag / DEGREE, "angle": np.full((n, n), np.radians(angle))}
    return on_one_rank(dataclasses.replace(mesh, dx=spacing, dy=spacing, **changes)), place, turn


def blob(place, length, north=0.0):
    return np.exp(-0.5 * (np.abs(place - 1j * north) / length) ** 2)


def coriolis(latitude):
    return 2 * ROTATION_RATE * np.sin(np.radians(latitude))


def test_salinity_follows_the_background_curve_below_the_mixed_layer():
    grid, place, _ = sheet(30, 1.0)
    increment = balanced(grid, blob(place["T"], 3 * DEGREE))
    ratio = increment["salinity"][1:, 20, 20] / increment["temperature"][1:, 20, 20]
    on = np.abs(np.gradient(temperature(grid.depth), grid.depth))[1:] > 1e-3
    check("δS/δT", ratio[on] / slope(grid.depth[1:][on]), 1.0, 0.03)
    assert (~on).any() and not ratio[~on].any()


def test_the_local_slope_is_switched_off_smoothed_and_tapered():
    grid = on_one_rank(flat_mesh(lon=(130, 210), lat=(-5, 5), nz=12, dz=10.0))
    z = np.maximum(grid.depth[:, None, None] - 35, 0) + np.zeros(grid.shape)
    barrier = grid.longitude() > 170
    state = State(grid, {"temperature": 25 - 0.05 * z, "salinity": 35 + np.where(barrier, 0.1, 0.01) * z})
    found = Balance(state, BalanceSettings(slope="local")).salinity_slope
    np.testing.assert_allclose(found[:, 5, 0], -0.2 * np.minimum(grid.depth / 45, 1), rtol=1e-5)
    assert not found[:, :, -5:].any()
    assert np.abs(np.diff(found[8, 5])).max() < 0.1
    state.mixing = np.where(np.isin(np.arange(12), [1, 8])[:, None, None], 1e-3, 1e-5) + np.zeros(grid.shape)
    mixed = Balance(state, BalanceSettings(slope="local")).salinity_slope[:, 5, 0]
    assert mixed[8] == 0 and mixed[7] == pytest.approx(-0.2)
    assert Balance(state, BalanceSettings(salinity=False)).salinity_slope is None


@pytest.mark.parametrize("step", [0.5, 1.0])
@pytest.mark.parametrize("length", [0, 150, (300, 80)])
def test_the_slope_is_smoothed_over_the_given_lengths_on_any_grid(step, length):
    grid = on_one_rank(flat_mesh(step=step, lon=(-15, 15), lat=(-7, 7), nz=3))
    x, y = (degrees - degrees.flat[np.abs(degrees).argmin()] for degrees in (grid.longitude(), grid.latitude()))
    z = grid.depth[:, None, None] + np.zeros(grid.shape)
    state = State(grid, {"temperature": 25 - 0.05 * z, "salinity": 35 + 0.01 * z * ((x == 0) & (y == 0))})
    found = Balance(state, BalanceSettings(slope="local", smoothing_km=length)).salinity_slope[1]
    spreads = [np.sqrt(np.average(degrees**2, weights=found)) * DEGREE / 1e3 for degrees in (x, y)]
    np.testing.assert_allclose(spreads, np.broadcast_to(length, 2), rtol=0.01)
    assert found.sum() == pytest.approx(-0.2, rel=1e-3)


@pytest.mark.parametrize(("reference", "floor"), [(1500, 2000), (430, 2000), (1500, 410)])
def test_dynamic_height_matches_gsw(reference, floor):
    grid, place, _ = sheet(30, 1.0)
    levels = np.full_like(grid.mesh.levels, np.ceil(floor / 50))
    grid = on_one_rank(dataclasses.replace(grid.mesh, levels=levels, floor=np.full(levels.shape, floor)))
    shape = blob(place["T"], 3 * DEGREE)
    found = balanced(grid, shape, reference_depth_m=reference)["ssh"]
    check(f"dynamic height to {reference} m, floor {floor} m", found, shape * head(0, min(reference, floor), 30), 0.03)


def test_elliptic_sea_level_over_a_flat_bottom():
    grid, place, _ = sheet(30, 1.0)
    shape = blob(place["T"], 3 * DEGREE)
    increment = balanced(grid, shape, ssh="elliptic")
    # The pressure has no depth mean, so neither have the currents.
    expected = -head(np.arange(1, 2000, 2), 0, 30).mean() * (shape - shape.mean())
    check("elliptic sea level", increment["ssh"], expected, 0.03)
    assert np.abs(increment["v"].mean(0)).max() < 1e-6 * np.abs(increment["v"]).max()


@pytest.mark.parametrize(
    ("latitude", "angle", "cells"), [(35, 0, 3), (-35, 0, 3), (35, 0, 4), (50, 40, 3), (-50, 200, 3)]
)
def test_geostrophic_currents(latitude, angle, cells):
    grid, place, turn = sheet(latitude, 0.5, angle)
    length = cells * 0.5 * DEGREE
    increment = balanced(grid, blob(place["T"], length))
    profile = head(grid.depth, 1500, latitude)[:, None, None]
    for name, point, part in (("u", "U", np.real), ("v", "V", np.imag)):
        at = place[point]
        current = 1j * GRAVITY / coriolis(latitude + at.imag / DEGREE) * blob(at, length) * -at / length**2
        label = f"{name} at {latitude}°, grid turned {angle}°, L = {cells}"
        check(label, increment[name], profile * part(current / turn), 0.07)


def test_geostrophy_on_the_sphere_from_unbalanced_sea_level():
    grid = on_one_rank(flat_mesh(lat=(40, 70), nz=3))
    east, north = np.radians(grid.longitude() - 170), np.radians(grid.latitude() - 55)
    for ssh in ("dynamic-height", "elliptic", "none"):
        increment = Fields(grid)
        increment["ssh"] = east + 2 * north
        Balance(layered(grid), BalanceSettings(ssh=ssh)).forward(increment)
        u = -2 * GRAVITY / grid.coriolis("U") / EARTH_RADIUS
        v = GRAVITY / grid.coriolis("V") / (EARTH_RADIUS * np.cos(np.radians(grid.latitude("V"))))
        np.testing.assert_allclose(increment["u"], u * grid.mask("U"), rtol=1e-3)
        np.testing.assert_allclose(increment["v"], v * grid.mask("V"), rtol=1e-3)


@pytest.mark.parametrize(
    ("middle", "step", "centre", "angle"),
    [(0, 0.5, 0, 0), (0.25, 0.5, 0, 0), (0, 1, 0, 0), (0.5, 1, 0, 0), (0.1, 0.5, 1.5, 0), (0.1, 0.5, -1.5, 180)],
)
def test_equatorial_jet(middle, step, centre, angle):
    """Eqs. 23 to 25 for a Gaussian, with the equator on a row or between two."""
    grid, place, turn = sheet(middle, step, angle)
    length, scale, north = 3 * step * DEGREE, 1.55 * DEGREE, (centre - middle) * DEGREE
    increment = balanced(grid, blob(place["T"], length, north))
    profile = head(grid.depth, 1500, 0)[:, None, None] * turn.real

    def weights(at):
        y = at.imag + middle * DEGREE + 1e-3
        near = np.exp(-0.5 * (y / scale) ** 2)
        return y, near, -np.expm1(-0.5 * (y / scale) ** 2) / coriolis(y / DEGREE)

    def corrected(at):
        y, near, _ = weights(at)
        at_equator = blob(at - 1j * y, length, north) * centre * DEGREE / length**2
        return blob(at, length, north) - y * at_equator * near

    _, near, f_plane = weights(place["U"])
    below, here, above = (corrected(place["U"] + 1j * dy) for dy in (-1e3, 0, 1e3))
    beta_plane = near * EARTH_RADIUS / (2 * ROTATION_RATE)
    u = -GRAVITY * (f_plane * (above - below) / 2e3 + beta_plane * (above - 2 * here + below) / 1e6)
    v = GRAVITY * weights(place["V"])[2] * blob(place["V"], length, north) * -place["V"].real / length**2
    label = f"at the equator: {step}° grid with a row at {middle}°, warming at {centre}°"
    check("u " + label, increment["u"], profile * u, 0.10)
    check("v " + label, increment["v"], profile * v, 0.10)


@pytest.mark.parametrize(("middle", "angle"), [(0, 30), (0, 60), (0, 80), (0, 90), (11, 0)])
def test_a_zonal_jet_on_a_turned_grid_or_beside_the_equator(middle, angle):
    grid, place, turn = sheet(middle, 0.5, angle)
    length = 2 * DEGREE
    increment = balanced(grid, blob(place["T"].imag + middle * DEGREE, length))
    jet = GRAVITY * head(25, 1500, 0) * EARTH_RADIUS / (2 * ROTATION_RATE * length**2)
    assert max(np.abs(increment[name]).max() for name in "uv") < 1.1 * jet
    if middle == 0 and angle <= 60:
        check(f"u of a zonal jet, grid turned {angle}°", increment["u"][0, 20, 20], jet * turn.real, 0.10)


@pytest.mark.parametrize("ssh", ["dynamic-height", "elliptic"])
def test_level_density_over_steps_drives_no_current(ssh):
    grid = on_one_rank(rough_mesh("T"))
    increment = balanced(grid, 1.0, ssh=ssh, salinity=False)
    assert increment["ssh"].any() == (ssh == "dynamic-height")
    assert not increment["u"].any() and not increment["v"].any()


@pytest.mark.parametrize("ssh", ["dynamic-height", "elliptic"])
def test_nothing_crosses_land_near_the_equator(ssh):
    mesh = flat_mesh(lat=(-6, 6), nz=4)
    levels = np.where(mesh.latitude == 2, 0, mesh.levels)
    grid = on_one_rank(dataclasses.replace(mesh, levels=levels, floor=mesh.floor * (levels > 0)))
    increment = Fields(grid)
    increment["temperature"] = Fields.random(grid)["temperature"] * (grid.latitude() < 2)
    Balance(stratified(grid), BalanceSettings(ssh=ssh)).forward(increment)
    for name in increment.names:
        assert increment[name].any() and not increment[name][..., grid.latitude() > 2].any()


@pytest.mark.parametrize("passes", [0, 64])
def test_currents_from_gridded_altimetry_match_the_products_own(shared_data, passes):
    """As it is, and smoothed over 1°, since the β-plane's second derivative magnifies noise."""
    with netCDF4.Dataset(shared_data / "altimetry" / "nrt_global_allsat_phy_l4_20190223_20190226.nc") as file:
        longitude, latitude = (np.array(file[name][:], float) for name in ("longitude", "latitude"))
        height, u, v = (file[name][0].filled(np.nan) for name in ("adt", "ugos", "vgos"))
    grid = on_one_rank(lonlat_mesh(longitude, latitude, np.array([5.0]), np.isfinite(height).astype(int)))
    increment = Fields(grid)
    increment["ssh"] = np.nan_to_num(height)
    smooth(grid, increment["ssh"], passes)
    Balance(layered(grid), BalanceSettings()).forward(increment)
    for name, theirs, point, axis in (("u", u, "U", 1), ("v", v, "V", 0)):
        ours = np.where(grid.mask(point), increment[name], np.nan)[0]
        ours = (ours + np.roll(ours, 1, axis)) / 2
        far, both = np.abs(grid.latitude()) > 5, np.isfinite(ours + theirs)
        beyond, within = (np.corrcoef(ours[both & zone], theirs[both & zone])[0, 1] for zone in (far, ~far))
        print(
            f"\n{name} against altimetry after {passes} passes: correlation {beyond:.3f} beyond 5°, {within:.3f} within"
        )
        assert within > 0.5 if passes else beyond > 0.95
