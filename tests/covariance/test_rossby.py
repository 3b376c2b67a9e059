import gsw
import numpy as np
import pytest
from grids import on_all_ranks, on_one_rank, rough_mesh, stratified
from scipy.optimize import brentq
from scipy.special import j0, y0
from small_cases import case_in, write_case

from parda.covariance.rossby import rossby_radius, rossby_scales, wave_speed
from parda.cycling.run import cycle
from parda.errors import InputError
from parda.examples.datasets import dataset_path
from parda.formats.models.recognition import read_background, read_domain
from parda.grid.fields import State
from parda.grid.lonlat import lonlat_mesh
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.settings.inputs import BackgroundSettings
from parda.workflow.controls import read_controls
from parda.workflow.inputs import load_background

LATITUDES = np.array([-30.0, 0.0, 3.0, 10.0, 60.0])


def ocean(buoyancy, levels=(100, 50, 1)):
    """Columns of 10 m cells whose salinity gives this buoyancy, a function of depth."""
    depth = np.arange(100) * 10.0 + 5
    grid = on_one_rank(lonlat_mesh(np.arange(3.0), LATITUDES, depth, np.tile(levels, (5, 1))))
    salinity = [34.0]
    for z, jump in zip(depth + 5, -np.diff(buoyancy(depth)), strict=False):
        p = gsw.p_from_z(-z, 45)
        salinity.append(gsw.SA_from_rho(gsw.rho(salinity[-1], 10, p) + 1026 / 9.81 * jump, 10, p))
    values = {"temperature": 10.0 * grid.mask(), "salinity": np.reshape(salinity, (-1, 1, 1)) * grid.mask()}
    return State(grid, values, "conservative", "absolute")


def test_constant_stratification_has_its_closed_form():
    N, rotation = 5e-3, 2 * 7.292115e-5
    state = ocean(lambda z: -(N**2) * z)
    c = N * np.array([1000, 500, 0]) / np.pi
    assert wave_speed(state)[0] == pytest.approx(c, rel=1e-3)
    radius, latitude = rossby_radius(state), np.radians(LATITUDES)[:, None]
    assert radius[[0, 3, 4]] == pytest.approx(c / (rotation * np.abs(np.sin(latitude[[0, 3, 4]]))), rel=1e-3)
    assert radius[1:3, 0] == pytest.approx(np.sqrt(c[0] * 6371e3 / (2 * rotation * np.cos(latitude[1:3, 0]))), rel=1e-3)


def test_an_exponential_thermocline_has_the_speed_of_its_bessel_mode():
    N, b = 1e-2, 300.0  # N exp(-z / b)
    q = np.exp(-1000 / b)
    root = brentq(lambda s: j0(s) * y0(q * s) - y0(s) * j0(q * s), 2, 4.5)
    speed = wave_speed(ocean(lambda z: N**2 * b / 2 * np.exp(-2 * z / b)))[0, 0]
    assert speed == pytest.approx(N * b / root, rel=2e-3)


@pytest.mark.parametrize("slope", [0.0, 1e-6])
def test_neutral_and_unstable_water_has_scales_of_one_cell(slope):
    state = ocean(lambda z: slope * z)
    assert wave_speed(state).max() < 1e-3
    assert np.min(rossby_scales(state.grid, rossby_radius(state), 2).in_cells(state.grid)) > 0.5


@pytest.mark.parallel
def test_the_same_bits_on_any_tiling():
    def fingerprint(grid):
        scales = rossby_scales(grid, rossby_radius(stratified(grid)), 20)
        return grid.fingerprint(scales.x, scales.y)

    assert fingerprint(on_all_ranks(rough_mesh("T"))) == fingerprint(on_one_rank(rough_mesh("T")))


def test_cycles_keep_the_first_backgrounds_scales(tmp_path):
    _, state = write_case(tmp_path)
    keys = {"covariance__temperature": {"sigma": 1, "length_rossby": 3}, "covariance__cache": "cache"}
    case = case_in(tmp_path, **keys, model__kind="persistence", cycle__count=2, solver__outer_loops=2)
    domain = load_background(case, Communicator.world(), Progress()).domain
    (control,) = read_controls(domain, case.covariance, ["temperature"], Progress())
    assert control.scales.x[4] == pytest.approx(3 * rossby_radius(state)[4], rel=0.05)

    assert len(cycle(case, Communicator.world(), Progress())) == 2
    assert len(list((tmp_path / "cache").glob("*.npy"))) == 1


def test_levitus_has_the_radii_of_chelton_et_al():
    """About 240 km near the equator, and under 10 km beyond about 60°."""
    try:
        settings = BackgroundSettings(files=[dataset_path("levitus_climatology.cdf")], temperature="in-situ")
    except InputError:
        pytest.skip("Ferret's data sets are not installed")
    domain = read_domain(Communicator.world(), None, settings)
    radius, grid = rossby_radius(read_background(domain, settings).state(0)), domain.grid
    latitude, deep = np.abs(grid.latitude()), grid.floor() > 3000
    assert radius[deep & (latitude < 3)].mean() == pytest.approx(240e3, rel=0.05)
    assert 5e3 < radius[deep & (latitude > 60) & (latitude < 70)].mean() < 10e3
