import json

import numpy as np
import pytest

from parda.errors import InputError, RunError
from parda.examples import basin
from parda.examples.catalogue import write_example
from parda.examples.folder import MANIFEST
from parda.grid.mesh import EARTH_RADIUS, GRAVITY, ROTATION_RATE
from parda.grid.seawater import potential_density, pressure
from parda.observations.records import Variable
from parda.parallel.communicator import Communicator
from parda.settings.loading import read_case


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def write(folder, **options):
    return write_example("basin", folder, Communicator.alone(), **options)


def test_the_basin_has_a_coast_a_shelf_an_island_and_the_equator():
    from scipy import ndimage

    mesh = basin.basin_mesh()
    assert ndimage.label(mesh.levels == 0)[1] == 2
    assert ((mesh.floor > 0) & (mesh.floor < 200)).sum() > 50
    assert mesh.latitude.min() < -15 and mesh.latitude.max() > 15


def test_its_water_is_stable_and_has_a_salinity_maximum():
    depth = np.arange(0.0, 4000, 5)
    temperature, salinity = basin.water_column(depth)
    assert 100 < depth[salinity.argmax()] < 200
    assert (np.diff(potential_density(temperature, "potential", salinity, "practical", pressure(depth, 0))) > 0).all()


def test_the_truth_is_in_balance():
    def at(variable, x, y, z=0.0):
        return basin.truth(variable, *np.broadcast_arrays(np.atleast_1d(x), y, z))

    z = np.arange(2.5, 1500, 5)
    water = at(Variable.POTENTIAL_TEMPERATURE, 176.0, 11.0, z), at(Variable.SALINITY, 176.0, 11.0, z)
    p = pressure(z, 11)
    true, resting = (potential_density(t, "potential", s, "practical", p, p) for t, s in (water, basin.water_column(z)))
    assert at(Variable.SSH, 176.0, 11.0)[0] == pytest.approx(5 * np.sum(1 - true / resting), rel=0.03)

    metres = EARTH_RADIUS * np.pi / 180
    f = 2 * ROTATION_RATE * np.sin(np.radians(11))
    slope = np.diff(at(Variable.SSH, [178.9, 179.1], 11.0))[0] / (0.2 * metres * np.cos(np.radians(11)))
    assert at(Variable.V, 179.0, 11.0)[0] == pytest.approx(GRAVITY * slope / f, rel=0.01)
    curvature = np.diff(at(Variable.SSH, 188.0, [-0.1, 0, 0.1]), 2)[0] / (0.1 * metres) ** 2
    beta = 2 * ROTATION_RATE / EARTH_RADIUS
    assert at(Variable.U, 188.0, 0.0)[0] == pytest.approx(-GRAVITY * curvature / beta, rel=0.01)


def test_observations_are_of_every_kind_labelled_and_inside_the_window(tmp_path):
    assert "synthetic" in write(tmp_path)
    start, end = read_case(tmp_path / "case.toml").window.seconds
    records = basin.twin_observations(basin.basin_mesh())
    assert set(records["variable"]) == set(Variable) - {Variable.SLA}
    assert np.char.startswith(records["platform"], b"synthetic").all()
    assert ((start <= records["time"]) & (records["time"] < end)).all()


@pytest.mark.parallel
def test_all_ranks_write_what_one_does(shared_path, tmp_path):
    write_example("basin", shared_path / "all", Communicator.world())
    write(tmp_path / "one")
    assert contents(shared_path / "all") == contents(tmp_path / "one")


def test_an_untouched_example_is_replaced_and_other_files_stay(tmp_path):
    write(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    write(tmp_path, resolution=5, levels=2)
    after = contents(tmp_path)
    assert after.keys() == before.keys()
    assert after["background.nc"] != before["background.nc"] and after["notes.txt"] == b"mine"
    assert json.loads(after[MANIFEST])["format"] == 1


@pytest.mark.parametrize("name", ["case.toml", "observations.csv", "background.nc"])
def test_an_edited_file_is_never_replaced(tmp_path, name):
    write(tmp_path, resolution=4)
    with open(tmp_path / name, "ab") as file:
        file.write(b"\n")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=f"{name} exists .* another folder"):
        write(tmp_path, resolution=2)
    assert contents(tmp_path) == before


def test_a_failure_leaves_the_earlier_example(tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    write(tmp_path, resolution=4)
    before = contents(tmp_path)
    monkeypatch.setattr("parda.examples.folder.write_table", full_disk)
    with pytest.raises(RunError, match="No space left"):
        write(tmp_path, resolution=2)
    assert contents(tmp_path) == before


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("globe", {}, "Choose from: global"),
        ("basin", {"resolution": 0.0}, "--resolution"),
        ("global", {"resolution": float("nan")}, "--resolution"),
        ("global", {"levels": 1}, "--levels"),
    ],
)
def test_bad_options_are_refused_before_anything_is_made(shared_path, name, options, message):
    with pytest.raises(InputError, match=message) as caught:
        write_example(name, shared_path / "new", Communicator.world(), **options)
    assert caught.value.on_all_ranks and not (shared_path / "new").exists()


def test_a_file_is_no_folder(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="as a folder"):
        write(tmp_path / "file")
