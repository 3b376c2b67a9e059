"""parda calibrate, on files as users write them."""

import dataclasses
import json
import tomllib

import netCDF4
import numpy as np
import pytest
from cases import analyse, scattered_rows, write_case
from grids import rough_mesh, stratified

import parda
from parda.errors import InputError
from parda.formats.gridded.domain import Domain
from parda.formats.models.nemo.increments import write_nemo_increments
from parda.formats.results.fields import write_increment, write_parameters, write_state
from parda.grid.fields import Fields
from parda.grid.variables import VARIABLES
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.workflow.calibration import calibrate
from parda.workflow.controls import read_controls
from parda.workflow.inputs import load_background

UNITS = {"temperature": "degC", "salinity": "psu", "ssh": "m", "u": "m/s", "v": "m/s"}
# Each control's deviation, zonal and meridional scales in km, and vertical scale.
TRUTH = {
    "temperature": (0.8, 350, 250, 1.5),
    "salinity": (0.05, 250, 300, 0.8),
    "ssh": (0.02, 400, 300, 0),
    "velocity": (0.04, 250, 200, 2.0),
}


def run(path, *patterns, comm=None, **keys):
    case = parda.load_case(path, {key.replace("__", "."): value for key, value in keys.items()})
    return calibrate(
        case, path, [path.parent / pattern for pattern in patterns], comm or Communicator.world(), Progress()
    )


def controls_of(path):
    case = parda.load_case(path)
    domain = load_background(case, Communicator.world(), Progress()).domain
    return domain.grid, read_controls(domain, case.covariance, list(VARIABLES), Progress())


def with_keys(path, text, name):
    (other := path.with_name(name)).write_text(path.read_text() + text, encoding="utf-8")
    return other


def save(path, axes, fields, leading=(), units=UNITS, dtype="f8"):
    """`leading` are the axes before depth, each (name, size) or (name, days)."""
    with netCDF4.Dataset(path, "w") as file:
        for name, extent in leading:
            file.createDimension(name, extent if np.isscalar(extent) else len(extent))
            if not np.isscalar(extent):
                file.createVariable(name, "f8", (name,))[:] = extent
                file[name].units = "days since 2020-01-01"
        for name, values in axes.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", (name,))[:] = values
        for name, values in fields.items():
            dimensions = [name for name, _ in leading] + list(axes)[name == "ssh" :]
            variable = file.createVariable(name, dtype, dimensions, fill_value=1e20)
            variable.units, variable[:] = units[name], values
            if name in "uv":
                variable.cell_face = "east" if name == "u" else "north"


def recovery(folder, varies, shape="", members=50):
    """By variable: the relative errors, at all wet points, of B's parameters after a round trip through files."""
    y, x = np.indices((50, 72), float)
    offshore = np.minimum.reduce([np.hypot(x - 30, y - 22) - 5, (105 - x - y) / 1.4, x - 3 - 3 * np.sin(y / 4)])
    axes = {"depth": np.arange(4) * 80 + 10.0, "latitude": y[:, 0] - 15, "longitude": x[0] + 150}
    path = write_case(folder, [], **axes, levels=np.clip(np.ceil(1.5 * offshore), 0, 4))
    maps, text = {}, ""
    for n, (key, (sigma, zonal, meridional, vertical)) in enumerate(TRUTH.items()):
        fading = 1.0 if key == "ssh" else np.exp(-varies * np.arange(4) / 3)[:, None, None]
        maps[f"{key}_sigma"] = sigma * fading * (1 + varies * 0.35 * np.sin(x / 16 + n) * np.cos(y / 14))
        maps[f"{key}_zonal_length_km"] = zonal * (1 + varies * 0.3 * np.cos(y / 12 + n))
        maps[f"{key}_meridional_length_km"] = meridional * (1 + varies * 0.3 * np.sin(x / 15 + n))
        text += f'[covariance.{key}]\nsigma = "truth.nc"\nlength_km = "truth.nc"\nvertical_levels = {vertical}\n{shape}'
    domain = load_background(parda.load_case(path), Communicator.world(), Progress()).domain
    write_parameters(folder / "truth.nc", domain, {name: (field, "", name) for name, field in maps.items()})
    truth = with_keys(path, text, "truth.toml")

    # The estimate rests on the correlation of neighbours, which coarse graphs give less exactly.
    B, rng = parda.Covariance(parda.load_case(truth, {"defaults": "classic"})), np.random.default_rng(0)
    zeros = B.zeros()
    drawn = [B.apply({name: rng.normal(size=zeros[name].shape) for name in zeros}, "U") for _ in range(members)]
    fields = {name: np.ma.stack([member[name] for member in drawn]) for name in zeros}
    save(folder / "members.nc", axes, fields, [("member", members)], dtype="f4")
    run(truth if shape else path, "members.nc")

    grid, found = controls_of(with_keys(path, (folder / "out/covariance.toml").read_text(), "found.toml"))
    errors, wet = {}, grid.levels() > 0
    for ours, true in zip(found, controls_of(truth)[1], strict=True):
        assert ours.scales.shape == true.scales.shape
        for name, sigma in ours.sigmas.items():
            mask = VARIABLES[name].mask(grid)
            errors[name] = (
                sigma[mask] / true.sigmas[name][mask] - 1,
                np.r_[(ours.scales.x / true.scales.x)[wet], (ours.scales.y / true.scales.y)[wet]] - 1,
                0.0 if name == "ssh" else ours.vertical_levels / true.vertical_levels - 1,
            )
    return errors


@pytest.mark.parametrize(
    ("varies", "shape"), [(1, ""), (0, "matern = 1.5\nmixture = [[1, 2], [0.5, 1]]\n")], ids=["varying", "uniform"]
)
def test_fifty_members_drawn_from_b_give_its_parameters_back(tmp_path, varies, shape):
    errors = recovery(tmp_path, varies, shape)
    assert list(errors) == list(VARIABLES)
    for name, (sigma, scales, vertical) in errors.items():
        assert np.percentile(np.abs(sigma), 90) < 0.10, name
        assert np.percentile(np.abs(scales), 90) < 0.15, name
        assert max(abs(sigma.mean()), abs(scales.mean()), abs(vertical)) < 0.05, name


AXES = {"depth": np.array([10.0, 100, 200]), "latitude": np.arange(10.0, 18), "longitude": np.arange(150.0, 160)}
LEVELS = np.minimum(np.add.outer(np.arange(8), np.arange(10)), 3)


@pytest.fixture
def small(tmp_path):
    """A case, six differences in differences.nc, and their values."""
    path = write_case(tmp_path, scattered_rows(6, (153, 158), (12, 16), 150), **AXES, levels=LEVELS)
    land, rng = np.arange(3)[:, None, None] >= LEVELS, np.random.default_rng(0)
    fields = {}
    for name, size in {"temperature": 0.5, "salinity": 0.1, "ssh": 0.02, "u": 0.05, "v": 0.05}.items():
        noise = size * (rng.normal(size=(6, 3, 8, 10)) + rng.normal(size=(6, 1, 1, 1)))
        fields[name] = np.ma.array(noise, mask=np.broadcast_to(land, noise.shape))
    fields["ssh"] = fields["ssh"][:, 0]
    save(tmp_path / "differences.nc", AXES, fields, [("member", 6)])
    return path, fields


def maps(folder):
    with netCDF4.Dataset(folder / "covariance.nc") as file:
        assert file.parda_format == 1
        return {name: variable[:].filled(0) for name, variable in file.variables.items() if variable.ndim > 1}


def pick(fields, index=..., names=VARIABLES):
    return {name: fields[name][index] for name in names}


def states_in_kelvin_and_celsius(folder, fields):
    for n in range(6):
        offsets = {"temperature": 20 + 273.15 * (n % 2), "salinity": 35, "ssh": 0.4}
        member = {name: values + offsets.get(name, 0) for name, values in pick(fields, n).items()}
        units = UNITS | {"temperature": ["degC", "K", "", ""][n % 4], "ssh": "cm"}
        save(folder / f"x{n}.nc", AXES, member | {"ssh": 100 * member["ssh"]}, units=units)


def a_file_for_each_variable(folder, fields):
    for name in fields:
        for n in (0, 3):
            save(folder / f"x{n}{name}.nc", AXES, pick(fields, slice(n, n + 3), [name]), [("time", range(n, n + 3))])


def north_to_south_with_a_copy_and_a_stranger(folder, fields):
    for n in range(7):
        member = {name: values[None, ..., ::-1, :] for name, values in pick(fields, n % 6).items()}
        save(folder / f"x{n}.nc", AXES | {"latitude": AXES["latitude"][::-1]}, member, [("time", [0])])
    save(folder / "x-stranger.nc", AXES, {})


FORMS = {
    "states": states_in_kelvin_and_celsius,
    "variables apart": a_file_for_each_variable,
    "flipped": north_to_south_with_a_copy_and_a_stranger,
    "no dates": lambda folder, fields: save(folder / "x.nc", AXES, fields, [("time", 6)]),
    "any axis": lambda folder, fields: save(folder / "x.nc", AXES, fields, [("draw", 6)]),
    "one date": lambda folder, fields: save(folder / "x.nc", AXES, pick(fields, None), [("time", [3]), ("ens", 6)]),
}


def test_every_form_of_the_same_samples_gives_the_same_maps(small, tmp_path):
    path, fields = small
    run(path, "differences.nc")
    expected = maps(tmp_path / "out")
    for form, write in FORMS.items():
        (tmp_path / form).mkdir()
        write(tmp_path / form, fields)
        assert run(path, f"{form}/x*.nc")["samples"] == 6, form
        found = maps(tmp_path / "out")
        assert all(np.allclose(found[name], field, rtol=1e-7, atol=0) for name, field in expected.items()), form


def test_an_ensembles_drift_from_date_to_date_is_not_spread(small, tmp_path):
    path, fields = small
    for name, drift in (("steady", 0.0), ("drifting", 3.0)):
        values = fields["temperature"].reshape(3, 2, 3, 8, 10) + drift * np.arange(2)[:, None, None, None]
        save(tmp_path / f"{name}.nc", AXES, {"temperature": values}, [("member", 3), ("time", [0, 1])])
        assert run(path, f"{name}.nc", output__directory=name)["degrees_of_freedom"] == 4
    steady, drifting = (maps(tmp_path / name)["temperature_sigma"] for name in ("steady", "drifting"))
    assert drifting == pytest.approx(steady)


def test_a_missing_variable_is_taken_to_be_in_balance(small, tmp_path):
    path, fields = small
    B = parda.Covariance(parda.load_case(path, {"covariance.velocity.sigma": 0}))
    members = [B.apply(pick(fields, n, ["temperature", "u", "v"]), "K") for n in range(6)]
    balanced = {name: np.ma.stack([member[name] for member in members]) for name in fields}
    save(tmp_path / "all.nc", AXES, balanced, [("member", 6)])
    save(tmp_path / "some.nc", AXES, pick(balanced, names=["temperature", "u", "v"]), [("member", 6)])
    whole, part = run(path, "all.nc", output__directory="all"), run(path, "some.nc")
    assert maps(tmp_path / "out")["u_sigma"] == pytest.approx(maps(tmp_path / "all")["u_sigma"])
    assert list(part["controls"]) == ["temperature", "velocity"]
    assert whole["explained_percent"]["ssh"]["total"] == pytest.approx(100)
    assert tomllib.loads((tmp_path / "all/covariance.toml").read_text())["covariance"]["ssh"] == {"sigma": 0}


def spoilt(fields, value, offset=0.0):
    salinity = fields["salinity"] + offset
    salinity[4, 1, 5, 5] = value
    return {"salinity": salinity}


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (lambda f: [], r"no file matches .*x\*\.nc.* working folder"),
        (lambda f: [{}], "No temperature, salinity, sea level or current"),
        (lambda f: [pick(f, [0])], "hold 1 sample"),
        (lambda f: [pick(f, [2] * 5)], r"5 sample\(s\), all identical"),
        (lambda f: [pick(f, [0, 1, 1])], "only 2 different"),
        (lambda f: [spoilt(f, np.nan)], "salinity is missing in the sea at longitude 155, latitude 15, .*record 5"),
        (lambda f: [spoilt(f, -999)], "impossible value -999"),
        (lambda f: [spoilt(f, 0, 35)], "is 0 in the sea"),
        (
            lambda f: [{"salinity": f["salinity"]}, {"salinity": f["salinity"] + 35}],
            "x1.nc.* a whole state, but .*x0.nc",
        ),
        (lambda f: [f, pick(f, names=["ssh"])], "12 samples of ssh but 6 of temperature"),
        (lambda f: [pick(f, names=["u"])], "both u and v"),
        (lambda f: [{"temperature": f["temperature"] * 1e-170}], "do not vary"),
        (lambda f: [{"temperature": f["temperature"] + t} for t in (20, 293)], r"x1\.nc.* temperature of 29\d"),
        (lambda f: [f | {"temperature": f["temperature"] + 99}], "difference of"),
    ],
)
def test_bad_samples_get_one_message_and_leave_nothing(small, tmp_path, files, message):
    path, fields = small
    for n, part in enumerate(files(fields)):
        save(tmp_path / f"x{n}.nc", AXES, part, [("member", max(map(len, part.values()), default=1))])
    with pytest.raises(InputError, match=message):
        run(path, "x*.nc")
    assert not (tmp_path / "out").exists()


def test_other_grids_units_and_dates_are_refused(small, tmp_path):
    path, fields = small
    save(tmp_path / "grid.nc", AXES | {"longitude": AXES["longitude"] + 0.5}, fields, [("member", 6)])
    save(tmp_path / "units.nc", AXES, fields, [("member", 6)], UNITS | {"ssh": "dbar"})
    for name, first in (("temperature", 0), ("ssh", 1)):
        save(tmp_path / f"dated-{name}.nc", AXES, pick(fields, names=[name]), [("time", np.arange(6) + first)])
    for pattern, message in {"grid": "not on the analysis grid", "units": "'dbar'", "dated*": "another date"}.items():
        with pytest.raises(InputError, match=message):
            run(path, f"{pattern}.nc")


def test_an_analysis_and_a_calibration_share_a_folder_and_inputs_are_kept(small, tmp_path):
    path, out = small[0], tmp_path / 'o"ut é'
    keys = {"output__directory": out.name}
    analyse(path, **keys)
    before = {file: file.read_bytes() for file in out.iterdir()}
    run(path, "differences.nc", **keys)
    assert all(file.read_bytes() == content for file, content in before.items())

    calibrated = with_keys(path, (out / "covariance.toml").read_text(encoding="utf-8"), "calibrated.toml")
    assert analyse(calibrated, **keys).increment("temperature").any()
    assert json.loads((out / "calibration.json").read_text())["format"] == 1
    with pytest.raises(InputError, match=r"would replace the input .*covariance\.nc"):
        run(calibrated, "differences.nc", **keys)
    with netCDF4.Dataset(out / "covariance.nc", "a") as file:
        file.parda_format = 2
    with pytest.raises(InputError, match="parda_format 2"):
        controls_of(calibrated)


def rotated_case(folder):
    """A folded grid at 45° to the meridians, with four increments in parda's format and in NEMO's."""
    mesh = rough_mesh("T", nz=3)
    domain = Domain.from_mesh(
        dataclasses.replace(mesh, angle=np.full(mesh.levels.shape, np.pi / 4)), Communicator.world()
    )
    state = stratified(domain.grid)
    write_state(folder / "background.nc", domain, state)
    Communicator.world().on_root(lambda: (folder / "case.toml").write_text('[background]\nfiles = ["background.nc"]\n'))
    for n in range(4):
        x = Fields.random(domain.grid, seed=n)
        for name, quantity in VARIABLES.items():
            x[name] = 0.1 * (x[name] + n) * quantity.mask(domain.grid)
        write_increment(folder / f"increment{n}.nc", domain, x, state, 86400 * n)
        write_nemo_increments(folder / f"nemo{n}.nc", domain, x, 86400 * n)
    return folder / "case.toml"


@pytest.mark.parallel
def test_own_and_nemo_increments_give_the_same_bytes_on_any_rank_count(shared_path):
    path = rotated_case(shared_path)
    run(path, "increment*.nc")
    case = parda.load_case(path, {"output.directory": "alone"})
    files = [shared_path / "nemo*.nc"]
    Communicator.world().on_root(lambda: calibrate(case, path, files, Communicator.alone(), Progress()))
    for name in ("covariance.nc", "calibration.json"):
        assert (shared_path / "out" / name).read_bytes() == (shared_path / "alone" / name).read_bytes()


def test_the_command_and_scales_along_a_rotated_grids_axes(tmp_path, run_parda):
    path = rotated_case(tmp_path)
    done = run_parda("calibrate", "case.toml", "increment*.nc", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    summary = json.loads((tmp_path / "out/calibration.json").read_text())
    assert f"{summary['explained_percent']['ssh']['total']:.1f}%" in done.stdout
    grid, controls = controls_of(with_keys(path, (tmp_path / "out/covariance.toml").read_text(), "found.toml"))
    wet, stored = grid.levels() > 0, maps(tmp_path / "out")
    assert controls[0].scales.x[wet] == pytest.approx(1e3 * stored["temperature_x_length_km"][wet])
    assert controls[0].scales.y[wet] == pytest.approx(1e3 * stored["temperature_y_length_km"][wet])
