"""H against independent interpolation, its adjoint, and its bits on any tiling."""

import dataclasses

import numpy as np
import pytest
from formats.gridded.samples import Tripolar
from grids import ROUGH_KINDS, flat_mesh, on_all_ranks, on_one_rank, rough_mesh, stratified, tile_of, whole
from observations.making import DAY, of_entries, of_records, records_of, scattered, statuses, system_of, uniform
from scipy.interpolate import RegularGridInterpolator

from parda.algebra.operators import adjoint_error
from parda.grid.curvilinear import curvilinear_mesh
from parda.grid.fields import Fields, State
from parda.grid.lonlat import lonlat_mesh
from parda.grid.trajectory import Trajectory
from parda.grid.variables import VARIABLES
from parda.observations.records import Variable
from parda.parallel.topology import Topology

pytestmark = pytest.mark.parallel
SAMPLED = {
    "temperature": Variable.POTENTIAL_TEMPERATURE,
    "salinity": Variable.SALINITY,
    "u": Variable.U,
    "v": Variable.V,
}


def small_mesh(levels, longitude=None):
    levels = np.array(levels)
    longitude = 10.0 + np.arange(levels.shape[1]) if longitude is None else longitude
    return lonlat_mesh(longitude, np.arange(levels.shape[0]), np.array([5.0, 15, 25, 35]), levels)


@pytest.mark.parametrize("name", SAMPLED)
def test_open_water_matches_scipy_on_each_variables_own_points(name):
    grid, rng = on_all_ranks(flat_mesh((150, 160), (-5, 5), nz=5)), np.random.default_rng(0)
    places = rng.uniform((25, -4, 151), (225, 4, 159), (200, 3))
    records = records_of(
        variable=SAMPLED[name], value=1, **dict(zip(("depth", "latitude", "longitude"), places.T, strict=True))
    )
    system, x = system_of(grid, records), Fields.random(grid)
    axes = grid.depth, np.arange(-5, 6) + 0.5 * (name == "v"), np.arange(150, 161) + 0.5 * (name == "u")
    expected = RegularGridInterpolator(axes, whole(grid, x[name]))(places)
    np.testing.assert_allclose(of_entries(system, system.H.forward(x).values), expected, atol=1e-12)


def test_a_linear_field_is_exact_on_uneven_axes():
    mesh = rough_mesh("walls")
    grid = on_all_ranks(lonlat_mesh(mesh.longitude[0], mesh.latitude[:, 0], mesh.depth, np.full(mesh.levels.shape, 6)))
    z, y, x = np.random.default_rng(0).uniform((5, -17, 21), (600, 24, 76), (300, 3)).T
    state = uniform(grid, 0.1 * grid.longitude() + 0.2 * grid.latitude() - 0.01 * grid.depth[:, None, None])
    system = system_of(grid, records_of(longitude=x, latitude=y, depth=z), state)
    np.testing.assert_allclose(of_records(system, system.background), 0.1 * x + 0.2 * y - 0.01 * z, atol=1e-12)


@pytest.mark.parametrize("fill", [0.0, 1e20, np.nan])
def test_land_never_leaks_and_slopes_do_not_bias(fill):
    grid = on_all_ranks(small_mesh([[4, 2, 0, 0], [4, 2, 0, 0], [4, 4, 0, 1]]))
    profile = np.where(grid.mask(), 20 - 0.1 * grid.depth[:, None, None], fill)
    cases = [
        (11.4, 0.5, 10, "used", 19.0),  # beside the coast
        (10.9, 0.2, 22, "used", 17.8),  # beside a step
        (10.0, 0.0, 0, "used", 19.5),  # above the top centre
        (10.0, 0.0, 40, "used", 16.5),  # on the floor
        (11.0, 0.0, 19, "used", 18.5),  # below the last centre
        (9.6, -0.4, 5, "used", 19.5),  # in the half cell beside the walls
        (13.2, 1.9, 3, "used", 19.5),  # in the lake
        (11.0, 0.0, 21, "below_floor", np.nan),
        (10.0, 0.0, 40.1, "below_floor", np.nan),
        (12.5, 0.5, 0, "on_land", np.nan),
        (12.0, 0.0, 0, "on_land", np.nan),
        (9.4, 1.0, 0, "outside_grid", np.nan),
    ]
    x, y, z, status, expected = zip(*cases, strict=True)
    state = State(grid, {"temperature": profile, "salinity": np.where(grid.mask(), 35, fill)})
    system = system_of(grid, records_of(longitude=x, latitude=y, depth=z), state)
    assert statuses(system) == list(status)
    np.testing.assert_allclose(of_records(system, system.background), expected, atol=1e-12)


def test_a_partial_step_sets_the_floor():
    mesh = small_mesh(np.full((3, 3), 4))
    grid = on_all_ranks(dataclasses.replace(mesh, floor=mesh.floor - 7))
    assert statuses(system_of(grid, records_of(longitude=11, latitude=1, depth=[32, 34]))) == ["used", "below_floor"]


def test_a_current_needs_open_faces():
    grid = on_all_ranks(small_mesh([[0, 4, 0]] * 3))
    records = records_of(longitude=11, latitude=1, variable=[Variable.U, Variable.V], value=0)
    assert statuses(system_of(grid, records)) == ["on_land", "used"]


@pytest.mark.parametrize("origin", [0, -180, 20])
def test_any_longitude_convention_meets_any_other_across_the_seam(origin):
    grid = on_all_ranks(small_mesh(np.full((3, 36), 4), origin + 5.0 + 10 * np.arange(36)))
    longitude = np.array([0, 360, -360, 180, -180, 20, 380, -1e-14, 359.9, 19.9])
    state = uniform(grid, 10 * np.cos(np.radians(grid.longitude() - 40)))
    system = system_of(grid, records_of(longitude=longitude, latitude=1, value=np.arange(10)), state)
    centres = 5.0 + 10 * np.arange(36)
    expected = np.interp(longitude, centres, 10 * np.cos(np.radians(centres - 40)), period=360)
    np.testing.assert_allclose(of_records(system, system.background), expected, atol=1e-9)


def rotation_and_tracer(longitude, latitude):
    """A tracer, and the east and north currents of a rotation about an equatorial axis."""
    x, y = np.radians(longitude), np.radians(latitude)
    return np.cos(y) * np.sin(x + 1), -np.sin(y) * np.cos(x), np.sin(x)


def errors_beside_the_fold(pivot, ny, nx):
    sample, rng = Tripolar(pivot, ny, nx), np.random.default_rng(0)
    j, i = sample.indices(False)
    positions = {point.upper(): sample.position(j + dj, i + di) for point, dj, di in sample.OFFSETS}
    levels = np.full((ny, nx), sample.depth.size)
    grid = on_all_ranks(curvilinear_mesh(Topology(ny, nx, True, pivot), positions, levels, sample.depth, sample.faces))

    def along_axes(dj, di):
        _, east, north = rotation_and_tracer(*sample.position(j + dj, i + di))
        return (east + 1j * north) * np.exp(-1j * sample.angle(j + dj, i + di))

    x, tracer = Fields(grid), rotation_and_tracer(*positions["T"])[0]
    for name, plane in {"temperature": tracer, "u": along_axes(0, 0.5).real, "v": along_axes(0.5, 0).imag}.items():
        x[name] = tile_of(grid, plane) * VARIABLES[name].mask(grid)
    columns = nx * (rng.uniform(0.1, 0.2, 300) + 0.25 * rng.integers(0, 2, 300) + 0.5 * rng.integers(0, 2, 300) - 0.025)
    longitude, latitude = sample.position(ny + rng.uniform(-3, 1, 300), columns)
    kind = np.arange(300) % 3
    variable = np.array([Variable.POTENTIAL_TEMPERATURE, Variable.U, Variable.V])[kind]
    system = system_of(grid, records_of(longitude=longitude, latitude=latitude, variable=variable, value=0))
    errors = of_entries(system, system.H.forward(x).values) - np.choose(kind, rotation_and_tracer(longitude, latitude))
    return np.abs(errors).reshape(-1, 3).max(axis=0)


@pytest.mark.parametrize("pivot", "TF")
def test_a_tracer_and_currents_converge_at_second_order_on_both_sides_of_the_fold(pivot):
    coarse, fine = errors_beside_the_fold(pivot, 40, 96), errors_beside_the_fold(pivot, 80, 192)
    assert (fine < 3e-3).all() and (fine < coarse / 3).all()


def test_east_and_north_are_rotated_to_the_grid():
    mesh = flat_mesh((0, 4), (0, 4), nz=2)
    grid = on_all_ranks(dataclasses.replace(mesh, angle=np.full((5, 5), np.radians(30))))
    system = system_of(
        grid, records_of(longitude=2.2, latitude=1.9, variable=[Variable.U, Variable.V], value=0), deviation=0.25
    )
    x = Fields(grid)
    x["u"], x["v"] = 2 * grid.mask("U"), 1 * grid.mask("V")
    np.testing.assert_allclose(of_entries(system, system.H.forward(x).values), [3**0.5 - 0.5, 1 + 3**0.5 / 2])
    np.testing.assert_allclose(of_records(system, system.background_error), 0.25)


def rough_system(grid, kind):
    def state(index):
        noise = Fields.random(grid, seed=index)
        return stratified(grid).plus(noise)

    records = scattered(3000, longitude=(18, 82) if kind == "walls" else (-180, 180))
    return system_of(grid, records, Trajectory(np.arange(4) * DAY, state), superob=True, background_check=3, huber=1.5)


@pytest.mark.parametrize("kind", ROUGH_KINDS)
def test_adjoint_and_the_same_bits_as_on_one_rank(kind):
    results = []
    for grid in (on_all_ranks(rough_mesh(kind)), on_one_rank(rough_mesh(kind))):
        system, x = rough_system(grid, kind), Fields.random(grid, seed=9)
        error = adjoint_error(system.H, x, system.innovation)
        system.record_analysis(x)
        adjoint, timed = system.H.adjoint(system.innovation), Fields(grid)
        system.H_at(np.arange(3) * DAY).adjoint(1, system.innovation, timed)
        entries = (system.keys, system.innovation.values, system.precision(), system.H.forward(x).values)
        results.append(
            [of_entries(system, column) for column in entries]
            + [of_records(system, each) for each in (system.background, system.analysis, system.background_error)]
            + [whole(grid, fields[name]) for name in VARIABLES for fields in (adjoint, timed)]
            + [system.fingerprint(), system.counts(), system.fit(), system.offsets]
        )
        outside = grid.comm.any(any(adjoint[name][~VARIABLES[name].mask(grid)].any() for name in VARIABLES))
        assert error < 1e-12 and not outside
        assert np.array_equal(x.values, Fields.random(grid, seed=9).values)
    assert 500 < results[0][0].size < system.counts()["used"]
    np.testing.assert_equal(*results)


@pytest.mark.parametrize("kind", ROUGH_KINDS)
def test_edges_corners_the_seam_and_the_fold_count_once(kind):
    mesh = rough_mesh(kind)
    grid = on_all_ranks(mesh)
    halves = (
        np.interp(np.arange(2 * a.size - 1) / 2, np.arange(a.size), a) for a in (mesh.longitude[0], mesh.latitude[:, 0])
    )
    longitude, latitude = (axis.ravel() for axis in np.meshgrid(*halves))
    if kind != "walls":
        longitude[longitude == longitude.max()] = (mesh.longitude[0, -1] + mesh.longitude[0, 0] + 360) / 2
    system = system_of(grid, records_of(longitude=longitude, latitude=latitude))
    ones = system.innovation
    ones.values[:] = 1
    counts = system.counts()
    assert counts["read"] == longitude.size == counts["used"] + counts["rejected"]["on_land"]
    assert whole(grid, system.H.adjoint(ones)["temperature"]).sum() == pytest.approx(counts["used"], rel=1e-12)


def test_the_timed_operator_is_linear_in_time_and_has_its_adjoint():
    grid = on_all_ranks(rough_mesh("T"))
    system, times = rough_system(grid, "T"), np.r_[-DAY, 0 : 5 * DAY : DAY // 2]
    timed, d = system.H_at(times), system.innovation
    steady, evolving, x, product = d.zeros_like(), d.zeros_like(), Fields.random(grid), 0.0
    for index in range(times.size):
        timed.forward(index, x, steady)
        varying, adjoint = Fields.random(grid, seed=index), Fields(grid)
        timed.forward(index, varying, evolving)
        timed.adjoint(index, d, adjoint)
        product += varying.dot(adjoint)
    assert evolving.dot(d) == pytest.approx(product, rel=1e-12)
    assert timed.needs(3) and not timed.needs(times.size - 1)
    np.testing.assert_allclose(
        of_entries(system, steady.values), of_entries(system, system.H.forward(x).values), atol=1e-13
    )


@pytest.mark.parametrize("count", [0, 1])
def test_one_observation_or_none_beside_a_tile_of_land(count):
    levels = np.zeros((4, 12), int)
    levels[1, 1] = 4
    grid = on_all_ranks(small_mesh(levels))
    records = records_of(longitude=11, latitude=1, depth=15, value=12)[:count]
    system = system_of(grid, records, uniform(grid), superob=True, huber=1.5, background_check=5)
    increment = system.H.adjoint(system.innovation)
    system.record_analysis(increment)
    field = whole(grid, increment["temperature"])
    assert field[1, 1, 1] == field.sum() == 2 * count
    assert system.counts() == {"read": count, "used": count, "rejected": {}}
    assert [(row["rms_before"], row["rms_after"]) for row in system.fit()] == [(2, 0)] * count
    assert system.H_at(np.array([0, DAY])).needs(0) == bool(count)
    assert system.variables == system.assimilated_variables == ("temperature",)
