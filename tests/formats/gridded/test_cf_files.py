"""Grids and backgrounds from longitude-latitude files."""

import numpy as np
import pytest
from formats.gridded.samples import (
    DEPTH,
    LAT,
    LEVELS,
    LON,
    WET,
    cf_variables,
    contents,
    global_field,
    load,
    save,
    water,
)
from grids import whole

from parda.errors import InputError
from parda.formats.gridded.parameters import parameter_units, read_only_field, read_parameter
from parda.formats.results.fields import write_state

pytestmark = pytest.mark.parallel


def relabelled(variables, name, values=None, **labels):
    dimensions, old, _ = variables[name]
    return variables | {name: (dimensions, old if values is None else values, labels)}


def assert_is_the_clean_file(domain, trajectory, tolerance=0.0):
    mesh = domain.grid.mesh
    shift = int(np.argmin(mesh.longitude[0] % 360))
    assert mesh.topology.periodic and not domain.is_curvilinear
    np.testing.assert_array_equal(np.roll(mesh.longitude[0], -shift) % 360, LON)
    np.testing.assert_array_equal(mesh.latitude[:, 0], LAT)
    np.testing.assert_array_equal(mesh.depth, DEPTH)
    np.testing.assert_array_equal(np.roll(mesh.levels, -shift, -1), LEVELS)
    temperature = np.roll(global_field(trajectory, "temperature"), -shift, -1)
    np.testing.assert_allclose(temperature, water() * WET, rtol=0, atol=tolerance)


@pytest.mark.parametrize("seed", range(12))
def test_any_order_and_origin_give_the_same_ocean_and_are_written_back(folder, seed):
    rng = np.random.default_rng(seed)
    k, j = (np.arange(axis.size)[:: rng.choice([1, -1])] for axis in (DEPTH, LAT))
    i = (rng.integers(-30, 20) + np.arange(LON.size + rng.integers(3)))[:: rng.choice([1, -1])]
    lon = [20.0 * i, 20.0 * i % 360, (20.0 * i + 180) % 360 - 180][seed % 3]
    variables = cf_variables(lon, LAT[j], DEPTH[k], WET[np.ix_(k, j, i % LON.size)])
    expected, order = variables["thetao"][1], rng.permutation(3)
    for name in ("thetao", "so"):
        dimensions, values, labels = variables[name]
        variables[name] = (" ".join(np.array(dimensions.split())[order]), values.transpose(order), labels)
    if seed % 2:
        variables["depth"] = ("depth", -100 * DEPTH[k], {"units": "cm", "positive": "up"})
    domain, trajectory = load(save(folder / "in.nc", variables))
    assert_is_the_clean_file(domain, trajectory)
    assert not trajectory.dated

    write_state(folder / "out.nc", domain, trajectory.state(0))
    written = contents(folder / "out.nc")
    np.testing.assert_array_equal(written["longitude"], lon)
    np.testing.assert_array_equal(written["temperature"].filled(np.nan), expected)
    assert_is_the_clean_file(*load(folder / "out.nc"))


@pytest.mark.parametrize("land", [0.0, 1e20, np.nan, -999.0])
def test_the_fill_on_land_does_not_matter(folder, land):
    assert_is_the_clean_file(*load(save(folder / "in.nc", cf_variables(land=land), format="NETCDF3_CLASSIC")))


def test_packed_kelvin_with_separable_positions_and_unknown_names(folder):
    packed = np.where(WET, np.round(water() / 0.001), -32767).astype(np.int16)
    labels = {"units": "K", "scale_factor": 0.001, "add_offset": 273.15, "_FillValue": -32767}
    variables = {
        "a": ("n m", LON + 0 * LAT[:, None], {"standard_name": "longitude"}),
        "b": ("n m", 0 * LON + LAT[:, None], {"standard_name": "latitude"}),
        "c": ("c", DEPTH, {"axis": "Z", "units": "meters"}),
        "heat": ("c n m", packed, labels),
        "brine": ("c n m", np.where(WET, 35.0, np.nan), {"standard_name": "sea_water_absolute_salinity"}),
    }
    path = save(folder / "in.nc", variables)
    with pytest.raises(InputError, match=r"No temperature.*background\.names"):
        load(path)
    with pytest.raises(InputError, match=r"background\.names\.temperature.*warmth"):
        load(path, names={"temperature": "warmth"})
    domain, trajectory = load(path, names={"temperature": "heat"})
    assert_is_the_clean_file(domain, trajectory, tolerance=6e-4)
    state = trajectory.state(0)
    assert (state["temperature"].dtype, state["salinity"].dtype) == (np.float32, np.float64)
    assert state.salinity_kind == "absolute"


@pytest.mark.parametrize(
    "lon", [[170, 175, -180, -175, -170], [-180, -175, -170, 170, 175], [175, 170, -170, -175, -180]]
)
def test_a_box_across_the_files_own_seam(folder, lon):
    lon = np.array(lon, float)
    domain, trajectory = load(save(folder / "in.nc", cf_variables(lon, wet=True)))
    east = np.arange(170.0, 191, 5)
    assert not domain.grid.topology.periodic
    np.testing.assert_array_equal(global_field(trajectory, "temperature"), water(east))
    np.testing.assert_allclose(domain.grid.mesh.locate(np.array([-177.5]), np.zeros(1)), [[4], [2.5]])
    write_state(folder / "out.nc", domain, trajectory.state(0))
    np.testing.assert_array_equal(contents(folder / "out.nc")["temperature"], water(lon))


def test_cell_bounds_are_used_and_kept_unless_they_leave_gaps(folder):
    faces = np.array([0.0, 8, 30, 100, 400])
    variables = relabelled(cf_variables(), "depth", units="m", bounds="zb")
    variables = relabelled(variables, "lon", units="degrees_east", bounds="xb")
    variables |= {"zb": ("depth nv", np.c_[faces[:-1], faces[1:]]), "xb": ("lon nv", np.c_[LON - 5, LON + 15] % 360)}
    domain, trajectory = load(save(folder / "in.nc", variables))
    write_state(folder / "out.nc", domain, trajectory.state(0))
    for mesh in (domain.grid.mesh, load(folder / "out.nc")[0].grid.mesh):
        np.testing.assert_array_equal(mesh.faces, faces)
        np.testing.assert_array_equal(mesh.locate.x.faces, np.arange(-5, 356, 20))
    gappy = variables | {"zb": ("depth nv", np.c_[DEPTH - 1, DEPTH + 1])}
    np.testing.assert_array_equal(load(save(folder / "gaps.nc", gappy))[0].grid.mesh.faces, [0, 12.5, 40, 130, 270])


def dated(variables, name, days):
    dimensions, values, labels = variables[name]
    return {
        **{axis: variables[axis] for axis in ("lon", "lat", "depth")},
        "time": ("time", np.array(days, float), {"units": "days since 1970-01-01"}),
        name: (f"time {dimensions}", [values + day for day in days], labels),
    }


def test_variables_and_times_spread_over_files(folder):
    variables = cf_variables()
    flipped = cf_variables(lat=LAT[::-1], wet=WET[:, ::-1])
    save(folder / "a.nc", dated(variables, "thetao", [3]))
    save(folder / "b.nc", dated(variables, "thetao", [2, 1]))
    save(folder / "c.nc", dated(flipped, "so", [1, 2, 3]))
    _, trajectory = load(folder / "*.nc")
    assert trajectory.dated and trajectory.times.tolist() == [86400, 172800, 259200]
    for index in range(3):
        np.testing.assert_array_equal(global_field(trajectory, "temperature", index), (water() + (index + 1)) * WET)
        np.testing.assert_allclose(global_field(trajectory, "salinity", index), (31 + water() / 4 + index) * WET)

    save(folder / "c.nc", dated(flipped, "so", [1, 2]))
    with pytest.raises(InputError, match=r"c\.nc: variable so has no record at 1970-01-04"):
        load(folder / "*.nc")
    save(folder / "a.nc", dated(variables, "thetao", [2]))
    with pytest.raises(InputError, match=r"b\.nc.*repeats the temperature at 1970-01-03.*a\.nc"):
        load(folder / "*.nc")


def test_a_variable_without_a_date_holds_at_all_times(folder):
    variables = cf_variables()
    _, trajectory = load(save(folder / "in.nc", variables | dated(variables, "so", [1, 2])))
    assert trajectory.times.tolist() == [86400, 172800]
    np.testing.assert_array_equal(global_field(trajectory, "temperature", 1), water() * WET)


@pytest.mark.parametrize(
    ("labels", "keys", "kinds"),
    [
        ({}, {}, ("potential", "practical")),
        ({"standard_name": "sea_water_temperature"}, {}, ("in-situ", "practical")),
        ({"standard_name": "sea_water_temperature", "long_name": "Potential T"}, {}, ("potential", "practical")),
        ({"standard_name": "sea_water_conservative_temperature"}, {}, ("conservative", "absolute")),
        ({}, {"temperature": "conservative", "salinity": "practical"}, ("conservative", "practical")),
    ],
)
def test_kinds(folder, labels, keys, kinds):
    domain, trajectory = load(save(folder / "in.nc", relabelled(cf_variables(), "thetao", **labels)), **keys)
    write_state(folder / "out.nc", domain, trajectory.state(0))
    for state in (trajectory.state(0), load(folder / "out.nc")[1].state(0)):
        assert (state.temperature_kind, state.salinity_kind) == kinds


@pytest.mark.parametrize(("east", "north"), [(0, 0), (0.5, 0), (-0.5, -0.5), (0.5, 0.5)])
def test_currents_are_moved_to_the_faces(folder, east, north):
    lon, lat = np.arange(10.0, 17), np.arange(-3.0, 3)
    x, y = lon + east, lat + north
    if east < 0:
        x, y = np.append(x, x[-1] + 1), np.append(y, y[-1] + 1)
    current = np.broadcast_to(x + 2 * y[:, None], (4, y.size, x.size))
    variables = cf_variables(lon, lat, wet=True) | {"lon_u": ("lon_u", x), "lat_u": ("lat_u", y)}
    variables |= {name: ("depth lat_u lon_u", current, {"units": "cm/s"}) for name in ("uo", "vo")}
    _, trajectory = load(save(folder / "in.nc", variables))
    u, v = (100 * global_field(trajectory, name)[0] for name in "uv")
    np.testing.assert_allclose(u[1:, :-1], (lon + 0.5 + 2 * lat[:, None])[1:, :-1])
    np.testing.assert_allclose(v[:-1, 1:], (lon + 2 * (lat[:, None] + 0.5))[:-1, 1:])
    assert not u[:, -1].any() and not v[-1].any()


def spoilt(value):
    temperature = water()
    temperature[1, 5, 7] = value
    return relabelled(cf_variables(wet=True), "thetao", temperature, units="degC")


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        (spoilt(np.nan), "thetao is missing in the sea at longitude 140, latitude 15, depth 20 m"),
        (spoilt(1e20), r"thetao has the impossible value 1e\+20 in the sea at longitude 140"),
        (spoilt(85), "impossible value 85 in the sea at longitude 140"),
        (relabelled(cf_variables(), "thetao", units="m"), "thetao has the units 'm'"),
        (relabelled(cf_variables(wet=True), "thetao", water() + 273.15), "It has no units"),
        (relabelled(cf_variables(wet=True), "so", 0 * water() + 0.035), "kg/kg"),
        (relabelled(cf_variables(), "depth", units="sigma"), "its depth has the units 'sigma'"),
        (cf_variables(wet=False), "no water"),
        (cf_variables(lat=LAT * 2), "latitudes that are missing, impossible"),
        (cf_variables(lon=LON[[0, 2, 1, *range(3, 18)]]), "longitudes that repeat or are out of order"),
        (cf_variables(depth=DEPTH[[0, 1, 1, 3]]), "depths that repeat"),
        (cf_variables() | {"so": ("e depth lat lon", [water()] * 2)}, "has the dimension e,"),
        (cf_variables() | {"so": ("time depth lat lon", [water()] * 2)}, "2 records but no times"),
        (cf_variables() | {"so": ("depth lat lon2", water()), "lon2": ("lon2", LON + 10)}, "so is not on the analysis"),
    ],
)
def test_bad_backgrounds_are_refused_on_all_ranks(folder, variables, message):
    with pytest.raises(InputError, match=r"in\.nc.*" + message) as caught:
        load(save(folder / "in.nc", variables))[1].state(0)
    assert caught.value.on_all_ranks


def test_a_cf_grid_file_gives_the_land(folder):
    axes = {name: cf_variables()[name] for name in ("lon", "lat", "depth")}
    mask = save(folder / "mask.nc", axes | {"mask": ("depth lat lon", WET.astype(np.int8))})
    assert_is_the_clean_file(*load(save(folder / "in.nc", cf_variables(LON - 180, wet=True)), grid=mask))


def test_parameters(folder):
    domain, _ = load(save(folder / "in.nc", cf_variables()))
    variables = {name: cf_variables(LON - 180)[name] for name in ("lon", "lat", "depth")}
    variables["L"] = ("lat lon", water(LON - 180)[0], {"units": "km"})
    one = save(folder / "one.nc", variables)
    two = save(folder / "two.nc", variables | {"sigma": ("depth lat lon", water(LON - 180))})
    np.testing.assert_array_equal(whole(domain.grid, read_only_field(domain, one)), (water() * WET)[0])
    np.testing.assert_array_equal(whole(domain.grid, read_parameter(domain, two, ["x", "sigma", "L"])), water() * WET)
    assert read_parameter(domain, two, ["x"]) is None
    assert parameter_units(one) == parameter_units(two, "L") == "km"
    with pytest.raises(InputError, match="one gridded variable, but has L, sigma"):
        read_only_field(domain, two)


def test_levitus(levitus):
    domain, trajectory = load(levitus)
    temperature = contents(levitus)["TEMP"]
    assert domain.grid.topology.periodic and not domain.notes
    np.testing.assert_array_equal(domain.grid.mesh.levels, temperature.count(axis=0))
    np.testing.assert_array_equal(global_field(trajectory, "temperature"), temperature.filled(0))
