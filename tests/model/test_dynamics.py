"""The nonlinear model against theory."""

import dataclasses

import gsw
import numpy as np
import pytest
from grids import ROUGH_KINDS, flat_mesh, on_all_ranks, on_one_rank, rough_mesh, stratified
from oceans import DAY, spun_up

from parda.errors import InputError, RunError
from parda.grid.fields import State
from parda.grid.lonlat import lonlat_mesh
from parda.grid.mesh import EARTH_RADIUS, GRAVITY, ROTATION_RATE
from parda.grid.seawater import REFERENCE_DENSITY, convert_temperature
from parda.model import Forcing, OceanModel
from parda.model.density import fit_polynomials
from parda.settings.model import ModelSettings

DEGREE = EARTH_RADIUS * np.pi / 180


def water(grid, temperature, salinity, kind="potential", **more):
    return State(grid, {"temperature": temperature * grid.mask(), "salinity": salinity * grid.mask(), **more}, kind)


def model_of(state, forcing=None, **settings):
    return OceanModel(state.grid, ModelSettings(**settings), forcing or Forcing(), state)


@pytest.mark.parametrize(
    ("kind", "temperature"), [*((kind, "potential") for kind in ROUGH_KINDS), ("walls", "in-situ")]
)
def test_rest_stays_at_rest_over_partial_steps(kind, temperature):
    grid = on_one_rank(rough_mesh(kind))
    z = grid.depth[:, None, None]
    state = water(grid, 3 + 24 * np.exp(-z / 350), 35.5 - np.exp(-z / 200), temperature)
    last = model_of(state).run(state, 0, 10 * DAY)
    assert not (last["u"].any() or last["v"].any() or last["ssh"].any())
    np.testing.assert_allclose(last["temperature"], state["temperature"], rtol=1e-15)


def wave_speed(wave):
    """The speed of a first-mode equatorial wave in uniform stratification, over the theory's c = N H / π."""
    grid = on_one_rank(flat_mesh(lon=(0, 130), lat=(-13, 13), nz=10, dz=400.0))
    z, height, gradient = grid.depth[:, None, None], 4000.0, 5e-4  # salinity per metre
    saltier, fresher = (gsw.rho(gsw.SR_from_SP(s), 10.0, 2000.0) for s in (35.5, 34.5))
    n2 = GRAVITY / REFERENCE_DENSITY * (saltier - fresher) * gradient
    c = np.sqrt(n2) * height / np.pi
    y = grid.latitude() * DEGREE / np.sqrt(c * EARTH_RADIUS / (2 * ROTATION_RATE))
    pressure, current, centre = (1.0, 1.0, 35) if wave == "Kelvin" else (2 * y**2 + 1, 2 * y**2 - 3, 80)

    def envelope(longitude):
        return 0.005 * np.exp(-(y**2) / 2 - ((longitude - centre) / 14) ** 2)

    mode = np.cos(np.pi * z / height)
    lift = -np.sqrt(n2) * np.sin(np.pi * z / height) * pressure * envelope(grid.longitude()) / n2
    state = water(
        grid,
        10.0,
        34 + gradient * (z + lift),
        u=mode * current * envelope(grid.longitude() + 0.5) * grid.mask("U"),
        ssh=c * pressure * envelope(grid.longitude()) / GRAVITY,
    )
    last = model_of(state).run(state, 0, 30 * DAY)
    signal = ((mode * last["u"]).sum(axis=0) * current * np.exp(-(y**2) / 2)).sum(axis=0)
    arrived = np.average(grid.longitude()[0] + 0.5, weights=np.maximum(signal - signal.max() / 2, 0))
    return (arrived - centre) * DEGREE / (30 * DAY) / c


def test_kelvin_wave_goes_east_at_its_speed():
    assert wave_speed("Kelvin") == pytest.approx(1, rel=0.03)


def test_rossby_wave_goes_west_at_a_third_of_it():
    assert wave_speed("Rossby") == pytest.approx(-1 / 3, rel=0.1)


def test_wind_drives_the_ekman_transport():
    longitude, latitude, depth = np.arange(0.0, 360, 30), np.arange(20.0, 61), 5 + 10.0 * np.arange(20)
    grid = on_one_rank(lonlat_mesh(longitude, latitude, depth, np.full((41, 12), 20)))
    state = water(grid, 15.0, 35.0)
    stress = np.stack([np.full(grid.tile.shape, 0.05), np.zeros(grid.tile.shape)])
    v = model_of(state, Forcing(lambda time: stress), bottom_drag=0).run(state, 0, 6 * DAY)["v"][:, 10:30, 0]
    # The walls make a uniform return flow, which the deep water shows.
    transport = (v - v[-1]).sum(axis=0) * 10
    assert np.mean(transport * grid.coriolis("V")[10:30, 0]) == pytest.approx(-0.05 / REFERENCE_DENSITY, rel=0.02)


def test_bottom_drag_slows_a_current_at_its_rate():
    grid = on_one_rank(
        lonlat_mesh(np.arange(0.0, 360, 30), np.array([-1.0, 0, 1]), np.array([50.0]), np.ones((3, 12), int))
    )
    state = water(grid, 15.0, 35.0, u=np.full(grid.shape, 0.1))
    u = model_of(state, steps_per_day=96).run(state, 0, 3 * DAY)["u"]
    np.testing.assert_allclose(u, 0.1 * np.exp(-4e-4 / 100 * 3 * DAY), rtol=0.01)


def test_an_unstable_column_convects_and_keeps_its_heat():
    grid = on_one_rank(flat_mesh(lon=(0, 3), lat=(0, 3), nz=4))
    state = water(grid, np.array([10.0, 12, 14, 5])[:, None, None], 35.0)
    np.testing.assert_allclose(
        model_of(state).run(state, 0, 2 * DAY)["temperature"][:, 1, 1], [12, 12, 12, 5], atol=0.01
    )


def test_a_dam_break_between_basins_runs_at_the_usual_step():
    depth = np.r_[5:130:10, 150, 200, 300, 500, 900, 1500, 2300, 3200].astype(float)
    grid = on_one_rank(lonlat_mesh(np.arange(12.0), np.arange(4, 12, 0.5), depth, np.full((16, 12), depth.size)))
    deep = np.where(grid.latitude() > 7.5, 10.0, 3.0)
    state = water(grid, np.maximum(28 * np.exp(-depth[:, None, None] / 250), deep), 34.5)
    model = model_of(state)
    last = model.run(state, 0, 10 * DAY)
    lock_exchange = np.sqrt(GRAVITY * 1e-3 * 3600) / 2
    assert model.step == 7200 and np.abs(last["v"]).max() < lock_exchange
    assert 1 < last["temperature"].min() < last["temperature"].max() < 29


@pytest.mark.parametrize(("temperature", "salinity"), [("potential", "practical"), ("conservative", "absolute")])
def test_density_follows_teos10(temperature, salinity):
    rng = np.random.default_rng(0)
    t, s, pressures = rng.uniform(-2, 32, 500), rng.uniform(30, 39, 500), np.array([0.0, 1000, 5000])

    def exact(t, s, p):
        absolute = gsw.SR_from_SP(s) if salinity == "practical" else s
        return gsw.rho(absolute, gsw.CT_from_pt(absolute, t) if temperature == "potential" else t, p)

    def fitted(t, s, c):
        t, s = t - 10, s - 35
        return c @ [t, t**2, t**3, t**4, s, s * t, s * t**2] * REFERENCE_DENSITY / GRAVITY

    for p, c in zip(pressures, fit_polynomials(pressures, temperature, salinity), strict=True):
        assert np.std(fitted(t, s, c) - exact(t, s, p)) < 0.003
        for dt, ds in ((0.01, 0), (0, 0.01)):
            slope, expected = fitted(t + dt, s + ds, c) - fitted(t, s, c), exact(t + dt, s + ds, p) - exact(t, s, p)
            np.testing.assert_allclose(slope / 0.01, expected / 0.01, atol=0.004)


def test_in_situ_temperature_runs_as_its_potential_temperature():
    grid = on_one_rank(rough_mesh("walls"))
    potential = stratified(grid)

    def in_situ(state):
        arguments = state["salinity"], "practical", grid.depth[:, None, None], grid.latitude()
        return convert_temperature(state["temperature"], "potential", "in-situ", *arguments) * grid.mask()

    given = water(grid, in_situ(potential), potential["salinity"], "in-situ")
    expected, last = (model_of(state).run(state, 0, 2 * DAY) for state in (potential, given))
    assert last.temperature_kind == "in-situ"
    np.testing.assert_allclose(last["temperature"], in_situ(expected), atol=2e-3)


@pytest.mark.parallel
@pytest.mark.parametrize("kind", ["walls", "T"])
def test_a_restart_continues_with_the_same_bits(kind):
    model, state = spun_up(on_all_ranks(rough_mesh(kind)))
    unbroken, restarted = model.run(state, 0, DAY), model.run(model.run(state, 0, DAY // 4), DAY // 4, DAY)
    assert model.grid.fingerprint(*unbroken.values.values()) == model.grid.fingerprint(*restarted.values.values())


@pytest.mark.parallel
def test_a_blow_up_stops_every_rank_with_its_place_and_time():
    grid = on_all_ranks(flat_mesh(lon=(-30, -10), lat=(-5, 5), nz=3))
    state, furnace = stratified(grid), 1e7 * (grid.longitude() == -12) * (grid.latitude() == 3)
    with pytest.raises(RunError, match=r"blew up at 12\.00°W, 3\.00°N, 25 m on 1970-01-03 at .*steps_per_day"):
        model_of(state, Forcing(heat=lambda time: furnace * (time > 2 * DAY))).run(state, 0, 5 * DAY)


def test_the_step_follows_the_grid_the_water_and_the_window():
    state = stratified(on_one_rank(flat_mesh(step=0.25, lon=(0, 3), lat=(0, 3), dz=400.0)))
    step = model_of(state).step
    assert step == 2700
    steep = dataclasses.replace(
        state, values=state.values | {"salinity": state["salinity"] + np.arange(10)[:, None, None] * 2}
    )
    assert model_of(steep).step < step and model_of(state, viscosity=1e5).step < step
    assert OceanModel(state.grid, ModelSettings(), Forcing(), state, [3600]).step == 1800
    with pytest.raises(InputError, match="whole hours"):
        OceanModel(state.grid, ModelSettings(), Forcing(), state, [86_401])
    with pytest.raises(InputError, match="steps_per_day"):
        OceanModel(state.grid, ModelSettings(steps_per_day=12), Forcing(), state, [3600])


def test_rows_at_a_pole_run_with_short_steps_or_are_refused():
    def polar(longitude, latitude):
        levels = np.full((latitude.size, longitude.size), 3)
        return stratified(on_one_rank(lonlat_mesh(longitude, latitude, np.array([25.0, 100, 300]), levels)))

    state = polar(np.arange(0.0, 360, 15), np.arange(60.0, 91, 5))
    wind = np.stack([np.cos(np.radians(state.grid.longitude())), -np.sin(np.radians(state.grid.longitude()))]) * 0.1
    assert 0.001 < np.abs(model_of(state, Forcing(lambda time: wind)).run(state, 0, 10 * DAY)["u"]).max() < 0.5
    with pytest.raises(InputError, match=r"90\.00°N needs a time step under"):
        model_of(polar(np.arange(0, 2, 0.05), np.arange(89.5, 90.01, 0.05)))
