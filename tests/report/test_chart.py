"""Whatever the grid, a map shows each value at its true place."""

import netCDF4
import numpy as np
import pytest

from parda.report.chart import Chart, sample


def smooth(longitude, latitude):
    return np.cos(np.radians(latitude)) * np.sin(np.radians(longitude)) + np.sin(np.radians(latitude))


def drawn(longitude, latitude, wet=None):
    """The chart, and a map of its error in the smooth field."""
    wet = np.ones(longitude.shape, bool) if wet is None else wet
    chart = Chart(longitude, latitude, wet)
    pixels = chart.extent.pixels(180, 120)
    return chart, sample(np.where(wet, smooth(longitude, latitude), np.nan), chart.cells(*pixels)) - smooth(*pixels)


@pytest.mark.parametrize("axis", [np.arange(-179, 180, 2.0), np.arange(379, 20, -2.0), np.arange(-1, 362, 2.0)])
def test_a_global_map_has_no_seam(axis):
    chart, error = drawn(*np.meshgrid(axis, np.arange(90, -91, -2.0)))
    assert chart.extent == (20, 380, -90, 90)
    assert np.abs(error).max() < np.radians(2)


@pytest.mark.parametrize("west", [170, -10])
@pytest.mark.parametrize("turn", [0, -180])
def test_a_box_across_the_files_seam_is_drawn_whole(west, turn):
    chart, error = drawn(*np.meshgrid((np.arange(west, west + 21.0) - turn) % 360 + turn, np.arange(-5.0, 6)))
    assert chart.extent.east - chart.extent.west == pytest.approx(22, abs=0.1)
    assert chart.extent.west < chart.extent.wrap(np.array(west + 720.0)) < chart.extent.west + 1.1
    assert np.abs(error[10:-10, 10:-10]).max() < np.radians(1)


def test_a_rotated_grid_is_a_diamond():
    j, i = np.indices((20, 20)) - 9.5
    chart, error = drawn(-60 + 0.5 * (i - j), 0.5 * (i + j))
    x, y = chart.extent.pixels(180, 120)
    reach = np.abs((x + 240) % 360 - 180) + np.abs(y)
    assert np.abs(error[reach < 9.9]).max() < np.radians(1) and np.isnan(error[reach > 10.1]).all()


def test_dummy_positions_on_land_leave_no_mark():
    longitude, latitude = np.meshgrid(np.arange(-30.2, 30), np.arange(-20.2, 20))
    wet = np.ones(longitude.shape, bool)
    longitude[-8:, -8:] = latitude[-8:, -8:] = wet[-8:, -8:] = 0
    assert wet.flat[Chart(longitude, latitude, wet).cells(0.0, 0.0)]


def test_the_arctic_of_a_real_tripolar_grid(shared_data):
    with netCDF4.Dataset(shared_data / "nemo_orca/mesh_mask_ORCA2.nc4") as mesh:
        longitude, latitude = (np.squeeze(mesh[name][:]).data.astype(float) for name in ("glamt", "gphit"))
        wet = np.squeeze(mesh["tmask"][:])[0].data > 0
    chart, error = drawn(longitude, latitude, wet)
    assert chart.extent.north == 90 and np.isfinite(error[-3:]).all()
    assert np.nanmax(np.abs(error)) < np.radians(2.5) and 0.6 < np.isfinite(error).mean() < 0.8
