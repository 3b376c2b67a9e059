import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_allclose
from observation_files import write_netcdf

from parda.errors import InputError
from parda.formats.topography import read_topography


def height(longitude, latitude):
    return 2 + np.sin(np.radians(longitude)) * np.cos(np.radians(latitude)) + latitude / 90


@pytest.mark.parametrize("west", [-179.5, 0.5, 20.5])
@pytest.mark.parametrize("transposed", [False, True])
def test_any_longitude_convention_and_axis_order(tmp_path, west, transposed):
    east, north = west + np.arange(360), np.arange(80.0, -81, -1)
    field = 100 * height(east, north[:, None])
    mdt = ("t lon lat", field.T[None]) if transposed else ("t lat lon", field[None])
    variables = {"lon": ("lon", east % 360), "lat": ("lat", north), "MDT": (*mdt, {"units": "cm"})}
    topography = read_topography(write_netcdf(tmp_path / "mdt.nc", variables))
    longitude = np.array([0, 180, -180, 359.9, 20.2, -700.3])
    assert_allclose(topography(longitude, 33.3), height(longitude, 33.3), atol=1e-4)
    assert np.isnan(topography([0, np.nan, 0], [85, 0, 3e38])).all()


def test_a_region_has_no_values_outside_and_land_does_not_leak(tmp_path):
    field = [[1, 1, np.nan, np.nan], [1, 1, np.nan, np.nan]]
    variables = {"lon": ("x", [-1.0, 0, 1, 2]), "lat": ("y", [0.0, 1]), "mdt": ("y x", field, {"units": "m"})}
    topography = read_topography(write_netcdf(tmp_path / "mdt.nc", variables))
    assert_allclose(topography([359.5, 0.7, 1.5, 180, -3], 0.5), [1, 1, np.nan, np.nan, np.nan])


def write_reference_level(path, east, north, field):
    variables = {"nav_lon": ("y x", east), "nav_lat": ("y x", north), "sossheig": ("t y x", field[None])}
    return write_netcdf(path, variables)


def test_nemo_reference_level_on_a_rotated_grid_across_the_date_line(tmp_path):
    row, column = np.mgrid[:20, :20] * 0.5
    east, north = (180 + column - row + 180) % 360 - 180, 20 + column + row
    field = height(east, north)
    field[:4, :4] = 0
    topography = read_topography(write_reference_level(tmp_path / "slaReferenceLevel.nc", east, north, field))
    longitude, latitude = np.random.default_rng(0).uniform([177, 27], [183, 33], (100, 2)).T
    assert_allclose(topography(longitude, latitude), height(longitude, latitude), atol=2e-4)
    assert np.isnan(topography([180, 0, 160], [21, -30, 30])).all()


def test_on_the_real_tripolar_grid(shared_data, tmp_path):
    with netCDF4.Dataset(shared_data / "nemo_orca/mesh_mask_ORCA2.nc4") as mesh:
        east, north, at_east, at_north = (
            mesh[name][:].data.squeeze().astype(float) for name in ("glamt", "gphit", "glamf", "gphif")
        )
        wet, wet_corner = (mesh[name][0, 0].data == 1 for name in ("tmask", "fmask"))
    path = write_reference_level(tmp_path / "level.nc", east, north, np.where(wet, height(east, north), 0))
    wet_corner[:-1, :-1] &= wet[:-1, :-1] & wet[1:, 1:] & wet[1:, :-1] & wet[:-1, 1:]
    wet_corner[-1], wet_corner[:, -1] = False, False
    at = at_east[wet_corner], at_north[wet_corner]
    error = np.abs(read_topography(path)(*at) - height(*at))
    # Corners are the farthest from any point; the nearest point's value is wrong by 0.01 on average.
    assert np.isnan(error).mean() < 0.002
    assert np.nanmean(error) < 0.001


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"other": ("x", [1.0])}, "no mean dynamic topography"),
        ({"sossheig": ("y x", np.ones((2, 2)))}, "no longitude"),
        ({"lon": ("x", [0, 1]), "lat": ("y", [0, 1]), "mdt": ("t y x", np.ones((2, 2, 2)))}, "not one map"),
        ({"lon": ("x", [0, 1]), "lat": ("y", [0, 1]), "mdt": ("y x", np.ones((2, 2)))}, "no units"),
    ],
)
def test_a_wrong_file_is_refused(tmp_path, variables, cause):
    with pytest.raises(InputError, match=f"mdt.nc.*{cause}"):
        read_topography(write_netcdf(tmp_path / "mdt.nc", variables))
