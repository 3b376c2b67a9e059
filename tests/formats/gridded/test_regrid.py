"""Interpolating a longitude-latitude background to another grid."""

import re

import numpy as np
import pytest
from formats.gridded.samples import Tripolar, cf_variables, contents, global_field, load, save, water
from grids import flat_mesh, rough_levels, whole

from parda.errors import InputError
from parda.formats.gridded.regrid import regridded
from parda.grid.lonlat import lonlat_mesh

LON, LAT, DEPTH = np.arange(0.0, 360, 10), np.arange(-90.0, 91, 10), np.array([0.0, 50, 200])


def test_a_linear_field_is_exact_and_constant_below_the_last_level(folder):
    mesh = flat_mesh(lon=(-170, -150), nz=5, dz=50.0)
    plane = regridded(save(folder / "in.nc", cf_variables(LON, LAT[::-1], DEPTH, wet=True)), "thetao", mesh)
    expected = water(mesh.longitude[0], mesh.latitude[:, 0], np.minimum(mesh.depth, 200))
    np.testing.assert_allclose([plane(k) for k in range(5)], expected)


def test_the_seam_is_crossed_and_land_takes_the_nearest_water(folder):
    wet = np.ones((3, LAT.size, LON.size), bool)
    wet[:, :, :4] = wet[2] = False
    mesh = flat_mesh(lon=(-15, 35), lat=(0, 10), step=10.0, nz=1, dz=300.0)
    plane = regridded(save(folder / "in.nc", cf_variables(LON, LAT, DEPTH, wet)), "thetao", mesh)(0)
    # Columns at 0° and 10° are nearest to the water at 350°, those at 20° and 30° to that at 40°.
    np.testing.assert_allclose(plane[0], water(np.array([345, 350, 350, 195, 40, 40]), np.zeros(1), DEPTH)[1, 0])


def test_relief_changes_nothing_in_the_sea(folder):
    """Only the land that some wet cell draws on is flooded."""
    wet = np.random.default_rng(0).random((3, LAT.size, LON.size)) < 0.4
    path = save(folder / "in.nc", cf_variables(LON, LAT, DEPTH, wet))
    axes = np.arange(3.0, 360, 15), np.arange(-57.0, 60, 6), np.array([0.0, 20, 50, 60, 200, 400])
    levels = rough_levels(20, 24, 6)
    rough, flat = (regridded(path, "thetao", lonlat_mesh(*axes, each)) for each in (levels, np.full((20, 24), 6)))
    for k in range(6):
        np.testing.assert_array_equal(rough(k)[k < levels], flat(k)[k < levels])
        assert flat(k).min() > 1


@pytest.mark.parallel
def test_a_lonlat_background_on_a_nemo_grid(folder):
    mesh = save(folder / "mesh.nc", Tripolar("F").mesh_variables(True))
    wet = np.broadcast_to(LON > 60, (3, LAT.size, LON.size))
    fields = []
    for land in (0.0, np.nan):
        domain, trajectory = load(save(folder / "in.nc", cf_variables(LON, LAT, DEPTH, wet, land)), grid=mesh)
        fields.append(global_field(trajectory, "temperature"))
    assert "interpolated" in domain.notes[0]
    np.testing.assert_array_equal(*fields)
    grid = domain.grid
    east = grid.mesh.longitude % 360
    expected = 10 + east / 100 + grid.mesh.latitude / 20 - grid.depth[:, None, None] / 70
    open_sea = whole(grid, grid.mask()) & (east > 70) & (east < 350)
    np.testing.assert_allclose(fields[0][open_sea], expected[open_sea])
    with pytest.raises(InputError, match=r"leaves out \d+% of its sea"):
        load(save(folder / "box.nc", cf_variables(LON[:5], LAT, DEPTH, wet=True)), grid=mesh)


def test_orca1_sea_level_with_levitus(shared_data, levitus):
    real = shared_data / "nemo_orca/ssh_ORCA1_20170101_20171231_grid_T.nc4"
    domain, trajectory = load(levitus, real, grid=shared_data / "nemo_orca/mesh_mask_ORCA1v2_light.nc4")
    assert trajectory.times.size == 12
    expected = contents(real)["ssh"][5, :-1, 1:-1].filled(0) * (domain.grid.mesh.levels > 0)
    np.testing.assert_array_equal(global_field(trajectory, "ssh", 5), expected)


def test_levitus_on_orca2(shared_data, levitus):
    domain, trajectory = load(levitus, grid=shared_data / "nemo_orca/mesh_mask_ORCA2.nc4")
    mesh, source = domain.grid.mesh, contents(levitus)["TEMP"]
    nearest = source[:2, (mesh.latitude + 90).astype(int), ((mesh.longitude - 20) % 360).astype(int)].mean(axis=0)
    difference = (global_field(trajectory, "temperature")[0] - nearest)[whole(domain.grid, domain.grid.mask()[0])]
    assert np.ma.median(np.abs(difference)) < 0.2 and np.abs(difference).max() < 3


def test_a_sea_that_the_source_lacks_is_named(tmp_path):
    mesh = save(tmp_path / "mesh.nc", Tripolar("T").mesh_variables(False))
    lon, lat = np.arange(0.0, 360, 2), np.arange(-30.0, 91, 2)
    wet = np.broadcast_to(~((lat[:, None] > 5) & (lat[:, None] < 50) & (lon > 70) & (lon < 110)), (3, 61, 180))
    domain, _ = load(save(tmp_path / "holed.nc", cf_variables(lon, lat, DEPTH, wet)), grid=mesh)
    box = re.search(r"no water near (\S+) to (\S+)°E, (\S+) to (\S+)°N\. ", " ".join(domain.notes))
    west, east, south, north = map(float, box.groups())
    assert 70 < west < 85 and 95 < east < 110 and 5 < south < north < 50

    whole_sea = save(tmp_path / "whole.nc", cf_variables(lon, lat, DEPTH, wet | True))
    assert not [note for note in load(whole_sea, grid=mesh)[0].notes if "no water" in note]
    with pytest.raises(InputError, match=r"no water near .* most of the sea"):
        load(save(tmp_path / "dry.nc", cf_variables(lon, lat, DEPTH, wet & (lat[:, None] < -20))), grid=mesh)
