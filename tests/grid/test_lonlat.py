"""Meshes from longitude, latitude and depth axes."""

import numpy as np
import pytest

from parda.grid.lonlat import lonlat_mesh
from parda.grid.mesh import EARTH_RADIUS

EVERYWHERE = (slice(None), slice(None))


def mesh_of(longitude, latitude=(-90, -50, 0, 30, 90)):
    levels = np.ones((len(latitude), len(longitude)), int)
    return lonlat_mesh(np.array(longitude), np.array(latitude), np.array([0.0, 10, 30]), levels)


def test_uneven_cells_with_rows_at_the_poles_cover_the_sphere():
    mesh = mesh_of([20, 60, 150, 200, 300])
    area = mesh.dx["T"][EVERYWHERE] * mesh.dy["T"][EVERYWHERE]
    assert area.min() > 0 and area.sum() == pytest.approx(4 * np.pi * EARTH_RADIUS**2, rel=1e-12)
    np.testing.assert_array_equal(mesh.faces, [0, 5, 20, 40])


@pytest.mark.parametrize(
    ("longitude", "periodic"),
    [(np.arange(360), True), (np.arange(359), False), (np.arange(40), False), ([0, 10, 100, 200, 300, 310], True)],
)
def test_periodic_when_no_other_cell_fits(longitude, periodic):
    assert mesh_of(longitude).topology.periodic == periodic


def test_locate_in_any_convention():
    j, i = mesh_of(np.arange(20, 380, 10)).locate(np.array([25, -335, 12.5, 0]), np.array([15, 15, 90, -70]))
    np.testing.assert_allclose(j, [2.5, 2.5, 4, 0.5])
    np.testing.assert_allclose(i % 36, [0.5, 0.5, 35.25, 34])


def test_a_box_ends_at_its_outer_faces():
    mesh = mesh_of([170, 180, 190], [0, 10])
    j, i = mesh.locate(np.array([-166, -164, 180, np.inf]), np.array([-4, 0, 16, 0]))
    np.testing.assert_allclose([j, i], [[-0.4, np.nan, np.nan, np.nan], [2.4, np.nan, np.nan, np.nan]])
