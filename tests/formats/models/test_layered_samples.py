"""What MOM6, ROMS, CROCO and MARS3D wrote: 1 K above a cell's value moves that cell by σb²/(σb² + σo²) = 1/2."""

import netCDF4
import numpy as np
import pytest
from layered_files import analyse, checksum, read, warm

from parda.errors import InputError


def check(folder, background, grid, cells, depths, longitude, latitude, temperature, time, **keys):
    rows = [(time, *warm(cell, depths, longitude, latitude, temperature)) for cell in cells]
    result = analyse(folder, background, rows, grid, output__analysis=False, **keys)
    increment, departures = result.increment("temperature"), folder / "out/departures.nc"
    assert increment.shape == temperature.shape
    assert read(departures, "value") - read(departures, "background") == pytest.approx(1, abs=2e-3)
    found = [increment[cell] for cell in cells]
    print(background, [round(float(depths[cell])) for cell in cells], np.round(found, 3))
    assert found == pytest.approx([0.5] * len(cells), rel=0.1) and increment.max() < 0.55
    return result


def steepest(floor, wet):
    slope = np.abs(np.gradient(floor, axis=1)) * wet
    return np.unravel_index(slope[2:-2].argmax() + 2 * floor.shape[1], floor.shape)


@pytest.mark.parametrize(
    ("state", "grid", "record", "time"),
    [
        ("roms/wc13/roms_his.nc", None, 0, "2013-10-01T00:00:00Z"),
        ("roms/wc13/roms_rst.nc", "roms_grd.nc", 0, "2013-10-01T03:00:00Z"),
        ("croco/benguela/croco_his.nc", None, 1, "2013-10-01T03:00:00Z"),
        ("croco/benguela/croco_rst.nc", None, 0, "2013-10-01T03:00:00Z"),
        ("croco/benguela/croco_ini.nc", "croco_grd.nc", 0, "2013-10-01T03:00:00Z"),
    ],
)
def test_s_levels(shared_data, tmp_path, state, grid, record, time):
    path = shared_data / "models" / state
    grid = grid and path.with_name(grid)
    h, wet, longitude, latitude = (read(grid or path, name) for name in ("h", "mask_rho", "lon_rho", "lat_rho"))
    curve, hc = read(path, "Cs_r")[:, None, None], read(path, "hc").item()
    s = ((np.arange(curve.size) + 0.5) / curve.size - 1)[:, None, None]
    depths = -(read(path, "zeta")[record] + h) * (hc * s + h * curve) / (hc + h)
    if "ini" in state:
        assert read(path, "Vtransform") == 2
    cells = [(2, *steepest(h, wet)), (0, 8, 3), (curve.size - 1, 36, 3), (curve.size // 2, 22, 3)]
    is_restart = "rst" in state
    temperature = read(path, "temp")[record]
    result = check(
        tmp_path, path, grid, cells, depths, longitude, latitude, temperature, time, output__restart=is_restart
    )
    if is_restart:
        change = np.nan_to_num(read(tmp_path / "out/restart" / path.name, "temp")[record] - temperature)
        assert change == pytest.approx(result.increment("temperature").filled(0), abs=1e-12)


@pytest.mark.parametrize(
    ("run", "state", "grid"),
    [
        ("atlantic_hybrid", "MOM.res.nc", "ocean_geometry.nc"),
        ("atlantic_hybrid", "ocean_native.nc", "ocean_static.nc"),
        ("baltic_zstar", "MOM.res.nc", "ocean_hgrid.nc"),
        ("tripolar_zstar", "MOM.res.nc", "ocean_static.nc"),
        ("tripolar_zstar", "ocean_z.nc", "ocean_hgrid.nc"),
    ],
)
def test_mom6(shared_data, tmp_path, run, state, grid):
    folder, is_restart = shared_data / "models/mom6" / run, state == "MOM.res.nc"
    longitude, latitude, wet = (read(folder / "ocean_geometry.nc", name) for name in ("geolon", "geolat", "wet"))
    temperature = read(folder / state, "Temp" if is_restart else "thetao")[0]
    if state == "ocean_z.nc":
        depths, thickness = read(folder / state, "z_l")[:, None, None] + 0 * temperature, np.isfinite(temperature) * 9.0
    else:
        thickness = np.nan_to_num(read(folder / state, "h" if is_restart else "thkcello")[0]) * wet
        depths = np.cumsum(thickness, axis=0) - thickness / 2
    # The deepest water of all, and the northernmost column's; on the fold in the tripolar grid.
    water = np.where(thickness > 1, depths, 0)
    north = np.unravel_index((latitude * wet).argmax(), wet.shape)
    cells = [np.unravel_index(water[:, :8].argmax(), water[:, :8].shape), (water[:, *north].argmax() // 2, *north)]
    time = "2013-10-01T06:00:00Z"
    keys = {"output__restart": is_restart, "window__start": time, "window__days": 1}
    result = check(
        tmp_path, folder / state, folder / grid, cells, depths, longitude, latitude, temperature, time, **keys
    )
    increment = result.increment("temperature").filled(0)
    assert not increment[thickness < 0.01].any()
    assert np.array_equal(read(tmp_path / "out/mom6_increments.nc", "ptemp_inc")[0], increment)
    if run == "tripolar_zstar":
        k, j, i = cells[1]
        assert j == wet.shape[0] - 1 and increment[k, j, -1 - i] > 0.15
    if is_restart:
        with netCDF4.Dataset(tmp_path / "out/restart/MOM.res.nc") as file:
            ny, nx = wet.shape
            for name in ("Temp", "Salt", "h", "u", "v", "sfc"):
                assert file[name].checksum == checksum(file[name][:].data, ny, nx)
            assert file["Temp"][0].data - temperature == pytest.approx(increment, abs=1e-12)


@pytest.mark.parametrize("state", ["tripolar_zstar/ocean_z.nc", "atlantic_hybrid/ocean_native.nc"])
def test_nominal_axes_are_refused(shared_data, tmp_path, state):
    with pytest.raises(InputError, match=r"only nominal.*Set grid\.file to ocean_geometry"):
        analyse(tmp_path, shared_data / "models/mom6" / state, [(0, 0, 0, "sst", 20, 1)])


def test_sigma_levels(shared_data, tmp_path):
    path = shared_data / "failing_backgrounds/mars3d_menor.nc"
    floor, temperature = read(path, "H0"), read(path, "TEMP")[0]
    depths = -read(path, "level")[:, None, None] * (floor + read(path, "XE")[0])
    cells = [(3, 4, 45), (15, *steepest(np.nan_to_num(floor), np.isfinite(temperature[0]) * (floor > 300)))]
    assert depths[cells[0]] > 1000
    positions = read(path, "longitude"), read(path, "latitude")
    check(tmp_path, path, None, cells, depths, *positions, temperature, "2013-02-10T00:00:00Z")
