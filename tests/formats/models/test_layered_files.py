"""Levels that differ by column, on small files over a steep slope."""

import json

import netCDF4
import numpy as np
import pytest
from grids import hybrid_layers, on_all_ranks, rough_mesh
from layered_files import (
    CLOSED_FORM,
    FLOOR,
    LATITUDE,
    LAYER_CENTRES,
    LONGITUDE,
    NX,
    NY,
    NZ,
    S_CENTRES,
    S_FACES,
    SSH,
    START,
    THICKNESS,
    WET,
    analyse,
    case_file,
    checksum,
    read,
    roms_variables,
    warm,
    water,
    write,
    write_mom6,
    write_roms,
    write_roms_pieces,
)

import parda
from parda.balance import Balance
from parda.balance.transport import remove_divergence
from parda.errors import InputError
from parda.formats.models.recognition import read_background, read_domain
from parda.formats.models.roms.levels import stretching_curve
from parda.formats.netcdf import open_dataset, read_values
from parda.grid.fields import Fields
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.report.increments import read_increments
from parda.settings.balance import BalanceSettings
from parda.settings.inputs import BackgroundSettings
from parda.workflow.calibration import calibrate

WINDOW = f"[window]\nstart = {START}\ndays = 1\n"
SLOPE = (3, 5, 5)
once = Communicator.world().on_root


def state_of(files, grid=None, comm=None, **keys):
    settings = BackgroundSettings(files=[files], **keys)
    domain = read_domain(comm or Communicator.world(), grid, settings)
    series = read_background(domain, settings)
    return domain, series, series.state(series.preferred)


def departures(folder):
    return read(folder / "out/departures.nc", "value") - read(folder / "out/departures.nc", "background")


def changes(folder, name):
    """Of the variables that differ in the corrected restart."""
    with netCDF4.Dataset(folder / name) as file:
        names = list(file.variables)
    found = {key: read(folder / "out/restart" / name, key) - read(folder / name, key) for key in names}
    return {key: change[-1] for key, change in found.items() if change.any()}


@pytest.mark.parallel
def test_a_roms_restart_takes_the_increment(shared_path):
    """Of two recycled records, the later is the model's state."""
    path = once(lambda: write_roms(shared_path / "rst.nc", seconds=(0.0, 21600.0)))
    before = path.read_bytes()
    result = analyse(shared_path, "rst.nc", [warm(SLOPE, S_CENTRES)], output__restart=True)
    increment = {name: result.increment(name).filled(0) for name in ("temperature", "ssh", "u", "v")}
    assert increment["temperature"][SLOPE] == pytest.approx(0.5, rel=0.05)
    found = changes(shared_path, "rst.nc")
    assert path.read_bytes() == before and found.keys() == {"temp", "salt", "zeta", "u", "v", "ubar", "vbar"}
    assert np.array_equal(read(shared_path / "out/restart/rst.nc", "temp")[0], read(path, "temp")[0])
    for ours, theirs in {"temperature": "temp", "ssh": "zeta", "u": "u", "v": "v"}.items():
        assert found[theirs] == pytest.approx(increment[ours][tuple(map(slice, found[theirs].shape))], abs=1e-13)
    thickness = -np.diff(S_FACES, axis=0)
    thickness = thickness[..., 1:] + thickness[..., :-1]
    assert found["ubar"] == pytest.approx((thickness * found["u"]).sum(0) / thickness.sum(0), abs=1e-7)
    # No water crosses a meridian on balance, or enters the outer ring.
    across = (thickness * found["u"]).sum(0)[1:-1] / 2
    assert np.abs(across.sum(0)).max() < 1e-4 * np.abs(across).max() and not across[:, [0, -1]].any()


@pytest.mark.parallel
@pytest.mark.parametrize("symmetric", [True, False])
def test_mom6_takes_the_increment(shared_path, symmetric):
    once(lambda: write_mom6(shared_path, symmetric))
    rows = [warm((4, 5, 6), LAYER_CENTRES)]
    result = analyse(shared_path, "MOM.res.nc", rows, "ocean_geometry.nc", output__restart=True)
    increment, found = result.increment("temperature").filled(0), changes(shared_path, "MOM.res.nc")
    assert increment[4, 5, 6] == pytest.approx(0.5, rel=0.05) and not increment[THICKNESS < 0.01].any()
    assert found.keys() == {"Temp", "Salt", "h", "u", "v", "sfc"} and found["Temp"] == pytest.approx(
        increment, abs=1e-13
    )
    assert found["h"].sum(0) == pytest.approx(result.increment("ssh").filled(0), abs=1e-12)
    assert found["sfc"] == pytest.approx(found["h"].sum(0), abs=1e-12)
    assert found["u"][..., -NX:] == pytest.approx(result.increment("u").filled(0), abs=1e-13)
    with netCDF4.Dataset(shared_path / "out/restart/MOM.res.nc") as file:
        assert all(file[name].checksum == checksum(file[name][:].data) for name in found)
    taken = shared_path / "out/mom6_increments.nc"
    assert read(taken, "h")[0] == pytest.approx(THICKNESS, rel=1e-6)
    for name in "uv":
        assert read(taken, f"{name}_inc")[0] == pytest.approx(found[name], abs=1e-13)
    assert read(shared_path / "out/increment.nc", "time") == np.datetime64(START[:-1], "s").astype(int)
    _, _, state = state_of(shared_path / "MOM.res.nc", shared_path / "ocean_geometry.nc")
    assert state.grid.whole(state.own["u"])[0, 5, :3] == pytest.approx([0.01, 0.02, 0.03])
    assert state.grid.whole(state["temperature"]).max() < 20  # none of the vanished layers' 30 °C


@pytest.mark.parallel
def test_the_same_bits_on_any_rank_count(shared_path):
    once(lambda: write_mom6(shared_path))
    found = []
    for comm in (Communicator.world(), Communicator.alone()):
        _, _, state = state_of(shared_path / "MOM.res.nc", shared_path / "ocean_geometry.nc", comm)
        remove_divergence(noise := Fields.random(state.grid), state.layers)
        own = state.on_own_levels(noise)
        fields = [*state.values.values(), *(own[name] for name in own.names), state.layers.shares("V")]
        found.append(state.grid.fingerprint(*fields))
    assert found[0] == found[1]


@pytest.mark.parametrize("kind", ["CROCO", "UCLA", "MOM6"])
def test_pieces_give_the_whole_files_result(tmp_path, kind):
    is_mom6 = kind == "MOM6"
    whole = write_mom6(tmp_path) if is_mom6 else write_roms(tmp_path / "whole.nc")
    write_mom6(tmp_path, in_pieces=True) if is_mom6 else write_roms_pieces(tmp_path, kind == "UCLA")
    pieces, grid = ("MOM.res.nc.0*", tmp_path / "ocean_geometry.nc") if is_mom6 else ("rst.*.nc", None)
    found = []
    for number, name in enumerate((whole.name, pieces)):
        keys = {"output__restart": True, "output__directory": f"out{number}"}
        analyse(tmp_path, name, [warm(SLOPE, LAYER_CENTRES if is_mom6 else S_CENTRES)], grid, **keys)
        found.append(state_of(tmp_path / f"out{number}/restart" / name, grid)[2].own.values)
    assert all(np.array_equal(found[0][name], found[1][name]) for name in found[0]) and found[1]["v"].any()
    if is_mom6:
        with netCDF4.Dataset(tmp_path / "out1/restart/MOM.res.nc.0001") as piece:
            assert piece["u"].checksum == checksum(read(tmp_path / "out0/restart/MOM.res.nc", "u"))
    first, *_, last = sorted(tmp_path.glob(pieces))
    assert np.array_equal(*(state_of(path, grid)[2].own.values["u"] for path in (last, whole)))
    last.unlink()
    with pytest.raises(InputError, match=r"one of (2 pieces of the grid, but 1|4 pieces of the grid, but 3) are"):
        state_of(first, grid)


def test_over_a_steep_slope(tmp_path):
    write_roms(tmp_path / "rst.nc")
    long = CLOSED_FORM.replace("length_cells = 1", "length_km = 40")
    # An observation at the floor of the shelf: its level lies at 1,700 m three cells away.
    increment = analyse(tmp_path, "rst.nc", [warm((0, 5, 4), S_CENTRES)], text=long).increment("temperature")
    beside = np.interp(S_CENTRES[0, 5, 4], S_CENTRES[::-1, 5, 7], increment[::-1, 5, 7])
    assert S_CENTRES[0, 5, 7] > 1500 and abs(increment[0, 5, 7]) < 0.01 and beside > 0.3

    # A warming that depends on depth alone, against the current of one that follows the levels.
    B = parda.Covariance(parda.load_case(tmp_path / "case.toml", {"balance.salinity": False}))
    state = state_of(tmp_path / "rst.nc")[2]
    uniform = np.exp(-state.grid.depth / 300)[:, None, None] * state.grid.mask()
    mapped = state.layers.to_own("temperature", uniform)[::-1]
    assert mapped[:, WET] == pytest.approx(np.exp(-S_CENTRES / 300)[:, WET], abs=3e-3)
    along_levels = np.broadcast_to(mapped[:, 5:6, -1:], mapped.shape)
    speeds = [np.abs(B.apply({"temperature": x}, "K")["v"]).max() for x in (mapped, along_levels)]
    print("currents", speeds)
    assert speeds[0] < 0.05 * speeds[1]
    # The warming's density still varies with the expansion coefficient. Without that, only round-off is left.
    K, x = Balance(state, BalanceSettings(salinity=False)), Fields(state.grid)
    x["temperature"] = 2e-4 * uniform / np.where(state.grid.mask(), K.expansion[0], 1)
    currents = state.on_own_levels(K.forward(x))
    print("uniform density", np.abs(currents["v"]).max())
    assert max(np.abs(currents[name]).max() for name in "uv") < 1e-6 * speeds[1]
    x, y = ({"temperature": np.random.default_rng(seed).normal(size=mapped.shape)} for seed in (0, 1))
    for part, transpose in (("K", "K.T"), ("B", "B")):
        there, back = B.apply(x, part)["temperature"], B.apply(y, transpose)["temperature"]
        assert (there * y["temperature"]).sum() == pytest.approx((back * x["temperature"]).sum(), rel=1e-12)


@pytest.mark.parametrize("vertical", ["vertical_m = 20", "vertical_levels = 0"])
def test_a_short_vertical_scale_keeps_its_variance(tmp_path, vertical):
    write_roms(tmp_path / "rst.nc")
    cells = [(1, 2, 12), (2, 8, 6)]
    result = analyse(tmp_path, "rst.nc", [warm(cell, S_CENTRES) for cell in cells], text=CLOSED_FORM + vertical)
    assert [result.increment("temperature")[cell] for cell in cells] == pytest.approx([0.5, 0.5], rel=0.02)


@pytest.mark.parallel
@pytest.mark.parametrize("kind", ["layers", "z"])
def test_the_flow_can_be_made_nondivergent(kind):
    """Across a fold. Only the depth mean changes."""
    mesh = rough_mesh("F")
    layers = hybrid_layers(mesh, Communicator.world()) if kind == "layers" else None
    grid = layers.grid if layers else on_all_ranks(mesh)
    before = Fields.random(grid)
    after = before.copy()
    remove_divergence(after, layers)

    def outflow(x):
        flows = []
        for name, point, width in (("u", "U", grid.dy("U")), ("v", "V", grid.dx("V"))):
            cells = np.diff(np.minimum(mesh.faces[:, None, None], grid.floor(point)), axis=0)
            flow = layers.water_at(point) * layers.to_own(name, x[name]) if layers else cells * x[name]
            flows.append(grid.halo(1, point).pad(width * flow.sum(axis=0), vector=True))
        net = np.diff(flows[0], axis=1)[1:-1, :-1] + np.diff(flows[1], axis=0)[:-1, 1:-1]
        return np.abs(grid.whole(net * (grid.levels() > 0))).max()

    change = grid.whole(np.where(grid.mask("U"), after["u"] - before["u"], np.nan))
    assert outflow(after) < 1e-9 * outflow(before) and np.nanmax(np.abs(change - change[0])) < 1e-12


def test_fgat_between_columns_and_times(tmp_path):
    write_roms(tmp_path / "his.nc", seconds=(0.0, 86400.0), units="second", warming=2.0)
    rows = [
        ("2013-10-01T12:00:00Z", 10.55, 40.43, z, "potential_temperature", water(z)[0] + 1, 1) for z in (50, 300, 1500)
    ]
    analyse(tmp_path, "his.nc", rows, text=CLOSED_FORM + WINDOW, background__epoch=START)
    assert departures(tmp_path) == pytest.approx([0.5, 0.5, np.nan], abs=1e-5, nan_ok=True)
    domain, series, state = state_of(tmp_path / "his.nc")
    assert not series.dated and state["temperature"].max() > 21 and "background.epoch" in domain.notes[0]


def test_timely_oi_in_batches_is_one_analysis(tmp_path):
    """The second batch starts from the first one's analysis.nc, without a grid file."""
    write_mom6(tmp_path)
    rows = [warm((3, 5, 6), LAYER_CENTRES), ("2013-10-02T12:00:00Z", *warm((3, 5, 7), LAYER_CENTRES))]
    text, grid = CLOSED_FORM + WINDOW, "ocean_geometry.nc"
    analyse(tmp_path, "MOM.res.nc", rows, grid, text, window__days=2, output__directory="both")
    keys = {"scheme": "toi", "model__kind": "persistence", "toi__error_growth_days": float("inf")}
    analyse(tmp_path, "MOM.res.nc", rows, grid, text, output__directory="first", **keys)
    keys |= {"toi__previous": "first/retained.nc", "window__start": "2013-10-02T06:00:00Z"}
    analyse(tmp_path, "first/analysis.nc", rows, None, text, **keys)
    batches, single = (read(tmp_path / name / "analysis.nc", "temperature") for name in ("out", "both"))
    assert batches == pytest.approx(single, abs=2e-3, nan_ok=True)

    shown = read_increments(tmp_path / "both/increment.nc")
    section = next(each.image.values for each in shown.sections if each.zonal)
    deepest = np.unravel_index(np.nanargmax(section), section.shape)[0]
    assert shown.faces[deepest] == pytest.approx(LAYER_CENTRES[3, 5, 6], rel=0.15) and shown.shape == (NZ, NY, NX)


def test_calibrate_on_members_of_the_model(tmp_path):
    rng, variables = np.random.default_rng(0), roms_variables()
    amplitudes = rng.normal(size=12)
    for n, amplitude in enumerate(amplitudes):
        noise = amplitude * (1 - S_CENTRES / 2500) + 0.01 * rng.normal(size=S_CENTRES.shape)
        member = variables | {"temp": (variables["temp"][0], variables["temp"][1] + noise * WET)}
        write(tmp_path / f"member{n}.nc", member, unlimited=["time"])
    path = case_file(tmp_path, "member0.nc", [warm(SLOPE, S_CENTRES)], text="")
    calibrate(parda.load_case(path), path, [tmp_path / "member*.nc"], Communicator.world(), Progress())
    depth = np.array(json.loads((tmp_path / "out/calibration.json").read_text())["depth"])
    sigma, k = read(tmp_path / "out/covariance.nc", "temperature_sigma"), np.searchsorted(depth, 500)
    assert sigma[k, 5, 5:] == pytest.approx(amplitudes.std(ddof=1) * (1 - depth[k] / 2500), rel=0.05)


def test_a_map_of_sigma_on_the_models_levels(tmp_path):
    write_roms(tmp_path / "rst.nc")
    write(tmp_path / "sigma.nc", {"sigma": ("level y x", S_CENTRES / 100)})
    analyse(tmp_path, "rst.nc", [warm(SLOPE, S_CENTRES)], covariance__temperature__sigma="sigma.nc")
    assert read(tmp_path / "out/departures.nc", "background_error") == pytest.approx(S_CENTRES[SLOPE] / 100, rel=0.02)


SIGMA = -(np.arange(NZ) + 0.5) / NZ
_S = SIGMA[:, None, None]
_CURVE = 0.6 * np.sinh(3 * _S) / np.sinh(3) + 0.4 * (np.tanh(3 * (_S + 0.5)) / (2 * np.tanh(1.5)) - 0.5)
_AT_REST = 20 * _S + (FLOOR - 20) * _CURVE
_Z_LEVELS = np.array([0, 0, 0, 0, 50, 150, 500, 1500.0])
FORMULAS = {
    "sigma": ({"sigma": SIGMA}, SSH + _S * (FLOOR + SSH)),
    "s": ({"s": SIGMA, "a": 3, "b": 0.4, "depth_c": 20}, SSH * (1 + _S) + _AT_REST),
    "s_g1": ({"s": SIGMA, "C": _CURVE.ravel(), "depth_c": 20}, _AT_REST + SSH * (1 + _AT_REST / FLOOR)),
    "sigma_z": (
        {"sigma": 2 * SIGMA, "depth_c": 30, "nsigma": 4, "zlev": -_Z_LEVELS},
        np.where(_S > -0.5, SSH + 2 * _S * (30 + SSH), -_Z_LEVELS[:, None, None]),
    ),
}


@pytest.mark.parametrize("kind", FORMULAS)
def test_cf_formulas(tmp_path, kind):
    """With rows from north to south."""
    terms, height = FORMULAS[kind]
    depths = np.where(-height < FLOOR, SSH - height, np.nan)
    name = "ocean_s_coordinate_g1" if kind == "s_g1" else f"ocean_{kind}_coordinate"
    listed = " ".join(f"{term}: my_{term}" for term in (*terms, "eta", "depth"))
    variables = {f"my_{term}": ("k" * np.ndim(value), value) for term, value in terms.items()} | {
        "k": ("k", SIGMA, {"standard_name": name, "formula_terms": listed}),
        "lon": ("lon", LONGITUDE[0]),
        "lat": ("lat", LATITUDE[::-1, 0]),
        "my_eta": ("lat lon", SSH[::-1]),
        "my_depth": ("lat lon", FLOOR[::-1]),
        **{key: ("k lat lon", values[:, ::-1]) for key, values in zip(("temp", "salt"), water(depths), strict=True)},
    }
    state = state_of(write(tmp_path / "state.nc", variables))[2]
    assert state.layers.centres == pytest.approx(depths, rel=1e-6, nan_ok=True)
    assert state.layers.thickness.sum(0) == pytest.approx(FLOOR + SSH, rel=1e-6)


def test_nemo_on_s_levels(tmp_path):
    at_rest, plane = -np.diff(S_FACES, axis=0)[::-1] * FLOOR / (FLOOR + SSH), "t y x"
    depths = (np.cumsum(at_rest, axis=0) - at_rest / 2) * (1 + SSH / FLOOR)
    wet = np.broadcast_to(WET, at_rest.shape).copy()
    wet[:, 3, 3] = False
    mesh = {"glamt": (plane, [LONGITUDE]), "gphit": (plane, [LATITUDE]), "gdept_1d": ("t z", [depths[:, 5, -1]])}
    write(tmp_path / "mesh.nc", mesh | {"tmask": ("t z y x", [wet]), "e3t_0": ("t z y x", [at_rest])}, unlimited="t")
    state = {name: ("deptht y x", values * wet) for name, values in zip(("thetao", "so"), water(depths), strict=True)}
    state |= {"zos": ("y x", SSH), "nav_lon": ("y x", LONGITUDE), "nav_lat": ("y x", LATITUDE)}
    write(tmp_path / "grid_T.nc", state | {"deptht": ("deptht", depths[:, 5, -1], {"units": "m"})})
    analyse(tmp_path, "grid_T.nc", [warm(SLOPE, depths)], "mesh.nc")
    assert departures(tmp_path) == pytest.approx(1, abs=1e-5)
    assert read(tmp_path / "out/assim_background_increments.nc", "bckint")[0][SLOPE] == pytest.approx(0.5, rel=0.05)
    assert "only nominal" in state_of(tmp_path / "grid_T.nc")[0].notes[-1]

    z = np.array([0, 3000.0])[:, None, None] + np.zeros((2, 3, 3))
    axes = {"lon": ("lon", [9, 11, 13]), "lat": ("lat", [39, 41, 43]), "depth": ("depth", z[:, 0, 0])}
    write(
        tmp_path / "atlas.nc", axes | {n: ("depth lat lon", x) for n, x in zip(("temp", "salt"), water(z), strict=True)}
    )
    own = state_of(tmp_path / "atlas.nc", tmp_path / "mesh.nc")[2].own
    assert own["temperature"][SLOPE] == pytest.approx(water(depths[SLOPE])[0], abs=0.01)


@pytest.mark.parametrize("number", [1, 2, 3, 4])
def test_stretching_curves_run_from_floor_to_surface(number):
    curve = stretching_curve(number, np.linspace(-1, 0, 21), 2.0, 0.7)
    assert curve[[0, -1]] == pytest.approx([-1, 0], abs=1e-12) and (np.diff(curve) > 0).all()


@pytest.mark.parametrize(
    ("left_out", "keys", "message"),
    [
        ("", {"scheme": "4dvar"}, 'scheme = "4dvar" runs parda.s own model, which needs z levels'),
        ("theta_s", {}, "does not give its s-coordinate: it lacks both Cs_r and theta_s"),
        ("lon_rho", {}, "has no lon_rho and lat_rho. Set grid.file"),
        ("ubar", {"output__restart": True}, "is not a restart of ROMS or CROCO"),
    ],
)
def test_refusals(tmp_path, left_out, keys, message):
    write(tmp_path / "rst.nc", {name: each for name, each in roms_variables().items() if name != left_out})
    with pytest.raises(InputError, match=message):
        analyse(tmp_path, "rst.nc", [warm(SLOPE, S_CENTRES)], text=CLOSED_FORM + WINDOW, **keys)


def test_a_hole_is_named_at_its_true_depth(tmp_path):
    variables = roms_variables()
    variables["temp"][1][0][SLOPE] = np.nan
    with pytest.raises(InputError, match=f"temp is missing in the sea at .* depth {S_CENTRES[SLOPE]:.4g} m"):
        state_of(write(tmp_path / "rst.nc", variables))


def test_the_users_restart_folder_is_never_replaced(tmp_path):
    (tmp_path / "restart").mkdir()
    before = write_roms(tmp_path / "restart/rst.nc").read_bytes()
    with pytest.raises(InputError, match="restart, which holds an input"):
        analyse(tmp_path, "restart/rst.nc", [warm(SLOPE, S_CENTRES)], output__restart=True, output__directory=".")
    assert (tmp_path / "restart/rst.nc").read_bytes() == before
    for wanted in (True, True, False):
        analyse(tmp_path, "restart/rst.nc", [warm(SLOPE, S_CENTRES)], output__restart=wanted)
        assert (tmp_path / "out/restart/rst.nc").exists() == wanted


def test_where_mom6_ran_no_rank_values_are_missing(tmp_path):
    for number, first in ((0, 1), (2, 5)):
        axis = "xh", [first, first + 1.0], {"domain_decomposition": np.int32([1, 6, first, first + 1])}
        variables = {"xh": axis, "wet": ("yh xh", np.ones((1, 2)))}
        write(tmp_path / f"ocean_static.nc.{number:04}", variables, {"NumFilesInSet": np.int32(2)})
    with open_dataset(tmp_path / "ocean_static.nc.0002") as joined:
        np.testing.assert_array_equal(read_values(joined["wet"]), [[1, 1, np.nan, np.nan, 1, 1]])
