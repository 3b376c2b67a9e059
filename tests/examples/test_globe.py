import gsw
import netCDF4
import numpy as np
import pytest
from full_disk import files_no_larger_than

from parda.errors import InputError, RunError
from parda.examples import globe
from parda.examples.axes import even_centres, mercator_latitudes, stretched_depths
from parda.examples.catalogue import write_example
from parda.examples.datasets import Gridded
from parda.examples.levitus import levitus_state
from parda.examples.relief import etopo_mesh, mean_floor
from parda.grid.geometry import Grid
from parda.grid.lonlat import lonlat_mesh
from parda.observations.records import Variable
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.settings.loading import read_case
from parda.workflow.analysis import analyse


def test_mercator_cells_are_square():
    latitude = mercator_latitudes(-78, 80, 0.25)
    assert latitude.size == 1075 and -78 <= latitude[0] < -77.9 and 79.9 < latitude[-1] <= 80
    assert np.gradient(latitude)[1:-1] == pytest.approx(0.25 * np.cos(np.radians(latitude[1:-1])), rel=1e-4)


@pytest.mark.parametrize("count", [2, 31, 75, 300])
def test_levels_thicken_downwards(count):
    depth = stretched_depths(count)
    assert depth.size == count and depth[0] > 0 and depth[-1] < 5500
    assert (np.diff(depth, prepend=0) > 0).all() and (np.diff(depth, 2) > -0.021).all()


@pytest.mark.parametrize(("west", "step"), [(-30, 10), (330, 0.5), (-390, 3)])
def test_the_floor_is_a_cell_mean_in_any_longitudes(west, step):
    x, y = even_centres(20, 380, 0.1), even_centres(-90, 90, 1)
    height = np.where(y[:, None] > 4, 500.0, -3000 - 1000 * np.sin(np.radians(x)))
    longitude, latitude = even_centres(west, west + 60, step), np.array([-5.0, 5.0]) - 2
    floor = mean_floor(Gridded(x, y, np.zeros(1), height[None]), longitude, latitude)
    exact = 3000 + 1000 * np.sin(np.radians(longitude)) * np.sinc(step / 360)
    assert floor == pytest.approx(np.tile(exact, (2, 1)), abs=0.01)  # the second row is 60% water
    assert not mean_floor(Gridded(x, y, np.zeros(1), height[None]), longitude, latitude + 2)[1].any()


def test_real_relief(ferret):
    mesh = etopo_mesh(
        Communicator.alone(), even_centres(-40, 40, 0.25), even_centres(0, 60, 0.25), stretched_depths(75)
    )

    def floor(longitude, latitude):
        return mesh.floor[int(4 * latitude), int(4 * (longitude + 40))]

    assert floor(-30, 20) > 4000 and 10 < floor(3, 55) < 60  # the Atlantic and the North Sea
    assert floor(10, 25) == 0 and floor(27, 29.7) == 0  # the Sahara, and the Qattara below sea level


def test_levitus_on_its_own_points(ferret):
    depth = np.array([100.0, 4000.0])
    mesh = lonlat_mesh(np.array([200.5, 201.5]), np.array([30.5, 31.5]), depth, np.array([[2, 1], [0, 2]]))
    state = levitus_state(Grid(mesh, Communicator.alone()))
    with netCDF4.Dataset(ferret / "levitus_climatology.cdf") as source:
        t, s = (source[name][[6, 18], 120, 180].filled() for name in ("TEMP", "SALT"))
    p = gsw.p_from_z(-depth, 30.5)
    assert state["temperature"][:, 0, 0] == pytest.approx(gsw.pt0_from_t(gsw.SR_from_SP(s), t, p), abs=1e-4)
    assert state["salinity"][:, 0, 0] == pytest.approx(s)
    assert not state["temperature"][:, 1, 0].any() and state["salinity"][1, 0, 1] == 0


def test_the_deep_baltic_is_brackish(ferret):
    mesh = lonlat_mesh(np.array([19.5, 20.5]), np.array([56.5, 57.5]), np.array([5.0, 200.0]), np.full((2, 2), 2))
    assert 6 < levitus_state(Grid(mesh, Communicator.alone()))["salinity"][1].max() < 13


def test_the_global_example_converges_and_leaves_the_water_stable(ferret, tmp_path):
    write_example("global", tmp_path, Communicator.alone(), 5, 12)
    summary = analyse(read_case(tmp_path / "case.toml"), Communicator.alone(), Progress())
    assert summary["converged"] and not summary["warnings"] and summary["checks"]["inversions"] == 0


def test_samples_are_the_climatology_and_grow_with_the_grid(ferret):
    longitude, depth = even_centres(0, 360, 2), stretched_depths(10)
    mesh = etopo_mesh(Communicator.alone(), longitude, mercator_latitudes(-78, 80, 2), depth)
    records = globe.climatology_samples(mesh)
    assert records.size / mesh.levels.size * 1440 * 1075 > 1.1e6
    assert np.char.startswith(records["platform"], b"October climatology").all()
    j, i = np.rint(mesh.locate(records["longitude"], records["latitude"])).astype(int)
    assert (records["depth"] < mesh.floor[j, i % longitude.size]).all()
    with netCDF4.Dataset(ferret / "coads_climatology.cdf") as source:
        october = source["SST"][9].filled(np.nan)
    sst = records[records["variable"] == Variable.SST]
    j, i = (sst["latitude"] + 89) // 2, (sst["longitude"] - 21) // 2
    corners = np.array([october[(j + a).astype(int), (i + b).astype(int) % 180] for a in (0, 1) for b in (0, 1)])
    assert ((corners.min(0) - 1e-3 < sst["value"]) & (sst["value"] < corners.max(0) + 1e-3)).all()


@pytest.mark.parallel
def test_the_global_example_is_labelled_and_the_same_on_any_rank_count(ferret, shared_path):
    comm = Communicator.world()
    assert "not measurements" in write_example("global", shared_path / "all", comm, 6, 5)
    assert read_case(shared_path / "all/case.toml").covariance.model_fields_set == set()
    with netCDF4.Dataset(shared_path / "all/background.nc") as background:
        assert background["temperature"].shape == (5, 45, 60) and background["temperature"].dtype == np.float32
        assert 27 < background["temperature"][0].max() < 30
    if comm.size > 1:
        comm.on_root(lambda: write_example("global", shared_path / "one", Communicator.alone(), 6, 5))
        for path in (shared_path / "one").iterdir():
            assert path.read_bytes() == (shared_path / "all" / path.name).read_bytes()


@pytest.mark.parallel
def test_missing_data_sets_get_the_cure(shared_path, monkeypatch):
    monkeypatch.setenv("PARDA_EXAMPLE_DATA", str(shared_path / "nowhere"))
    with pytest.raises(InputError, match="apt-get install ferret-datasets"):
        write_example("global", shared_path, Communicator.world())
    assert not (shared_path / "case.toml").exists()


def test_a_disk_too_full_for_the_winds_is_one_message_and_leaves_no_file(ferret, tmp_path):
    with pytest.raises(RunError, match=r"Cannot write .* File too large"), files_no_larger_than(1_000_000):
        write_example("pacific", tmp_path, Communicator.alone(), 10, 2)
    assert not list(tmp_path.iterdir())
