"""NEMO's meshes, backgrounds and increments, on files written to their layout and on real ones."""

import netCDF4
import numpy as np
import pytest
from formats.gridded.samples import Tripolar, contents, global_field, load, save
from grids import whole

from parda.errors import InputError
from parda.formats.gridded.parameters import read_parameter
from parda.formats.models.nemo.increments import write_nemo_increments
from parda.formats.models.recognition import read_domain
from parda.formats.results.fields import write_analysis, write_increment
from parda.grid.fields import Fields
from parda.grid.variables import VARIABLES
from parda.parallel.communicator import Communicator
from parda.parallel.topology import Topology
from parda.settings.inputs import BackgroundSettings

pytestmark = pytest.mark.parallel
NEMO_NAMES = {"temperature": "tn", "salinity": "sn", "ssh": "sshn", "u": "un", "v": "vn"}


def domain_of(path):
    return read_domain(Communicator.world(), path, BackgroundSettings(files=["unused"]))


def files(folder, pivot="T", halos=True, mesh=None, restart=None):
    sample = Tripolar(pivot)
    return (
        save(folder / "restart.nc", sample.restart_variables(halos) | (restart or {}), unlimited=["t"]),
        save(folder / "mesh.nc", sample.mesh_variables(halos) | (mesh or {}), unlimited=["t"]),
    )


@pytest.mark.parametrize("pivot", "TF")
@pytest.mark.parametrize("halos", [True, False])
@pytest.mark.parametrize(("kind", "declared"), [("mesh_mask", False), ("domain_cfg", True)])
def test_mesh(folder, pivot, halos, kind, declared):
    sample = Tripolar(pivot)
    variables, attributes = sample.mesh_variables(halos, kind), {}
    if declared and halos:
        variables["jperio"] = ("", {"T": 4, "F": 6}[pivot])
    elif declared:
        attributes = {"Iperio": 1, "Jperio": 0, "NFold": 1, "NFtype": pivot}
    domain = domain_of(save(folder / "mesh.nc", variables, attributes))
    mesh, (j, i) = domain.grid.mesh, sample.indices(False)
    assert domain.is_curvilinear and mesh.topology == Topology(20, 48, True, pivot)
    assert domain.layout.shape == (20 + halos, 48 + 2 * halos)
    np.testing.assert_array_equal(mesh.levels, sample.levels(j, i))
    np.testing.assert_allclose(mesh.floor, sample.floor(j, i))
    np.testing.assert_allclose(np.r_[mesh.depth, mesh.faces], np.r_[sample.depth, sample.faces])
    np.testing.assert_allclose(mesh.dx["U"], sample.spacing(j, i + 0.5), rtol=1e-6)


@pytest.mark.parametrize(("columns", "periodic"), [(slice(None), True), (slice(5, 30), False)])
@pytest.mark.parametrize("halos", [True, False])
def test_meshes_without_a_fold(folder, columns, periodic, halos):
    variables = {
        name: (dimensions, values[..., :12, columns] if "x" in dimensions else values)
        for name, (dimensions, values) in Tripolar("T").mesh_variables(halos).items()
    }
    assert domain_of(save(folder / "mesh.nc", variables)).grid.topology == Topology(
        12, 48 if periodic else 25, periodic
    )


@pytest.mark.parametrize("pivot", "TF")
@pytest.mark.parametrize("halos", [True, False])
def test_a_restart_returns_with_its_halos_and_signs(folder, pivot, halos):
    """The restart has halos just when the mesh has none. Its fields obey the fold by their construction."""
    sample = Tripolar(pivot)
    mesh = save(folder / "mesh.nc", sample.mesh_variables(halos))
    domain, trajectory = load(save(folder / "restart.nc", sample.restart_variables(not halos)), grid=mesh)
    state, increment = trajectory.state(0), Fields(domain.grid)
    for name in VARIABLES:
        increment[name] = state[name]
        assert not whole(domain.grid, state[name] * ~VARIABLES[name].mask(domain.grid)).any()
    write_nemo_increments(folder / "nemo.nc", domain, increment, 1380974400)
    write_increment(folder / "increment.nc", domain, increment, state, None)

    nemo, cf, expected = (
        contents(folder / "nemo.nc"),
        contents(folder / "increment.nc"),
        sample.restart_variables(halos),
    )
    for name, stored in zip(VARIABLES, ("bckint", "bckins", "bckineta", "bckinu", "bckinv"), strict=True):
        np.testing.assert_allclose(nemo[stored].filled(np.nan), expected[NEMO_NAMES[name]][1], atol=1e-12)
        np.testing.assert_array_equal(cf[name].filled(0), nemo[stored][0])
    assert nemo["time"] == nemo["z_inc_dateb"] == nemo["z_inc_datef"] == 20131005.12
    with netCDF4.Dataset(folder / "nemo.nc") as dataset:
        assert dataset["bckint"].get_dims()[0].isunlimited()


@pytest.mark.parametrize("pivot", "TF")
def test_an_analysis_is_a_background_with_or_without_the_mesh(folder, pivot):
    restart, mesh = files(folder, pivot)
    domain, trajectory = load(restart, grid=mesh, temperature="conservative")
    background, increment = trajectory.state(0), Fields.random(domain.grid)
    write_analysis(folder / "analysis.nc", domain, background, increment, 1000)
    for grid in (mesh, None):
        later, again = load(folder / "analysis.nc", grid=grid)
        state, old, new = again.state(0), domain.grid.mesh, later.grid.mesh
        assert later.is_curvilinear and new.topology == old.topology and later.layout.shape == domain.layout.shape
        assert again.times.tolist() == [1000] and state.temperature_kind == "conservative"
        wet = (old.levels > 0) & (old.latitude < 89.999)  # east has no meaning at the pole
        for name in ("levels", "floor", "faces", "depth"):
            np.testing.assert_allclose(getattr(new, name), getattr(old, name), rtol=1e-14)
        np.testing.assert_array_equal(new.dy["T"][wet], old.dy["T"][wet])
        np.testing.assert_allclose(np.cos(new.angle - old.angle)[wet], 1, atol=1e-6)
        for name in VARIABLES:
            assert not whole(domain.grid, state[name] != background[name] + increment[name]).any()


@pytest.mark.parametrize(
    ("scalars", "date"),
    [
        ({"ndastp": 20130930, "adatrj": 30, "ntime": 0}, "2013-10-01T00:00"),
        ({"ndastp": 20130930, "adatrj": 2.5, "ntime": 630}, "2013-09-30T18:30"),
        ({"ndastp": 20130230, "adatrj": 60}, "2013-03-01T00:00"),
        ({"rdastp": 20131005}, "2013-10-05T00:00"),
    ],
)
def test_dates_and_mixing(folder, scalars, date):
    extra = {name: ("", float(value)) for name, value in scalars.items()}
    restart, mesh = files(folder, restart=extra | {"avt": ("t z y x", np.full((1, 4, 21, 50), 1e-3))})
    domain, trajectory = load(restart, grid=mesh)
    assert trajectory.times[0] == np.datetime64(date, "s").astype(int)
    np.testing.assert_array_equal(trajectory.state(0).mixing, 1e-3 * domain.grid.mask())


def test_columns_under_ice_shelves_are_land(folder):
    mask = Tripolar("T").mesh_variables(True)["tmask"][1]
    j, i = np.argwhere(mask[0, 2, :, 1:-1])[0]
    mask[0, 0, j, i + 1] = 0
    domain = domain_of(files(folder, mesh={"tmask": ("t z y x", mask)})[1])
    assert domain.grid.mesh.levels[j, i] == 0 and "1 columns under ice shelves" in domain.notes[0]


@pytest.mark.parametrize(
    ("mesh", "restart", "message"),
    [
        ({"jperio": ("", 6)}, {}, "declares a north fold with a F pivot"),
        ({"jperio": ("", 7)}, {}, "periodic from north to south"),
        ({"gphit": ("t y x", np.full((1, 21, 50), 500.0))}, {}, "not in degrees"),
        ({}, {"tn": ("t z y2 x2", np.ones((1, 4, 10, 12)))}, "12 x 10 points and the grid 48 x 20"),
        ({}, {"nav_lat": ("y x", np.full((21, 50), -70.0))}, "latitudes are not the grid's"),
        ({}, {name: ("t z y x", np.zeros((1, 4, 21, 50))) for name in ("tn", "sn")}, "both 0, as on land"),
    ],
)
def test_bad_files_are_refused(folder, mesh, restart, message):
    restart, mesh = files(folder, mesh=mesh, restart=restart)
    with pytest.raises(InputError, match=message):
        load(restart, grid=mesh)[1].state(0)


def test_a_curvilinear_background_needs_its_mesh_and_all_its_parts(folder):
    with pytest.raises(InputError, match=r"Set grid\.file"):
        load(files(folder)[0])
    part = {"DOMAIN_number_total": 4, "DOMAIN_size_global": [98, 40], "DOMAIN_size_local": [50, 21]}
    with pytest.raises(InputError, match="one of 4 pieces"):
        domain_of(save(folder / "part.nc", Tripolar("T").mesh_variables(True), part))


def test_orca2(shared_data):
    path = shared_data / "nemo_orca/mesh_mask_ORCA2.nc4"
    domain, real = domain_of(path), contents(path)
    grid = domain.grid
    assert grid.topology == Topology(148, 180, True, "T")
    assert grid.comm.count(np.count_nonzero(grid.levels())) == 16_398
    for point in "TUV":
        mask = whole(grid, grid.mask(point)[0] * 1.0)
        np.testing.assert_array_equal(domain.layout.to_file(mask, point), real[point.lower() + "mask"][0, 0])
    # NEMO stretches cells of the deepest level beyond their full thickness; parda's end at that level's bottom.
    below = np.take_along_axis(real["gdepw_0"][0], real["tmask"].sum(axis=1), axis=0)[0]
    # The file's thicknesses are derivatives, which differ from the distances between its faces by up to 0.87 m.
    floor = domain.layout.to_file(grid.mesh.floor)
    np.testing.assert_allclose(floor, np.minimum(below, real["gdepw_1d"][0, 30]), rtol=0, atol=0.87)
    # This file, without halos, fits the mesh; but it is from a version of ORCA2 with another Bab el Mandeb.
    with pytest.raises(InputError, match=r"votemper is missing in the sea at longitude 42\.75"):
        read_parameter(domain, shared_data / "nemo_orca/orca2_votemper.nc", ["votemper"])


def test_orca1_without_scale_factors_or_fold_metadata(shared_data):
    path = shared_data / "nemo_orca/mesh_mask_ORCA1v2_light.nc4"
    domain = domain_of(path)
    grid = domain.grid
    assert grid.topology == Topology(291, 360, True, "F")
    with netCDF4.Dataset(path) as real:
        for point in "TUV":
            mask = whole(grid, (grid.levels(point) > 0) * 1.0)
            np.testing.assert_array_equal(domain.layout.to_file(mask, point), real[point.lower() + "mask"][0, 0])
    ocean_area = whole(grid, grid.area() * (grid.levels() > 0)).sum()
    assert ocean_area == pytest.approx(3.61e14, rel=0.01)


@pytest.mark.parametrize(
    "mesh", ["3.6/mesh_mask.nc", "4.0/domain_cfg_out.nc", "5.0/mesh_mask.nc", "5.0/domain_cfg_out.nc"]
)
def test_gyre(shared_data, mesh):
    path = shared_data / "nemo_gyre" / mesh
    domain, trajectory = load(path.parent / "GYRE*.nc", grid=path)
    assert trajectory.times[0] == np.datetime64("0001-07-01", "s").astype(int)
    np.testing.assert_allclose(np.degrees(domain.grid.mesh.angle[1:-1, 1:-1]), 45, atol=0.01)
    np.testing.assert_allclose(domain.grid.depth, contents(path.parent / "mesh_mask.nc")["gdept_1d"][0])
    for name, stored, point in (("temperature", "toce", "T"), ("u", "uoce", "U"), ("v", "voce", "V")):
        expected = contents(next(path.parent.glob(f"*grid_{point}.nc")))[stored][0].filled(0)
        np.testing.assert_array_equal(global_field(trajectory, name), expected)
