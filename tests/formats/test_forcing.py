"""Forcing files: names, units, signs, gaps, times and rotation."""

import dataclasses

import netCDF4
import numpy as np
import pytest
from grids import flat_mesh

from parda.errors import InputError
from parda.formats.forcing import read_forcing
from parda.formats.gridded.domain import Domain
from parda.formats.results.fields import write_parameters
from parda.parallel.communicator import Communicator
from parda.settings.model import ModelSettings

DAY = 86_400
LONGITUDE, LATITUDE = np.arange(-180, 180, 5.0), np.arange(40, -41, -5.0)
MESH = flat_mesh(lon=(170, 190), lat=(-10, 10), step=2.0, nz=2)


def seconds(date):
    return int(np.datetime64(date, "s").astype(np.int64))


def write(path, variables, days=None, since="2000-01-01", latitude=LATITUDE):
    """`variables` maps a name to its units and values; a name with spaces is a standard name."""
    with netCDF4.Dataset(path, "w") as dataset:
        axes = {"time": (days, f"days since {since}")} if days is not None else {}
        axes |= {"lat": (latitude, "degrees_north"), "lon": (LONGITUDE, "degrees_east")}
        for name, (values, units) in axes.items():
            dataset.createDimension(name, len(values))
            dataset.createVariable(name, "f8", (name,))[:] = values
            dataset[name].units = units
        for n, (name, (units, values)) in enumerate(variables.items()):
            variable = dataset.createVariable(
                f"field{n}" if " " in name else name, "f8", tuple(axes), fill_value=-999.0
            )
            variable.setncatts({"units": units} | ({"standard_name": name.replace(" ", "_")} if " " in name else {}))
            variable[:] = np.ma.masked_invalid(np.broadcast_to(values, variable.shape))
    return path


def read(mesh=MESH, start="2000-01-01", end="2000-01-02", **settings):
    return read_forcing(
        Domain.from_mesh(mesh, Communicator.alone()), ModelSettings(**settings), seconds(start), seconds(end)
    )


def by_record(*values):
    return np.array(values, float)[:, None, None]


def test_nothing_is_on_unless_given():
    assert not any(dataclasses.astuple(read()))


def test_speed_becomes_stress_across_gaps_and_the_seam(tmp_path):
    east = np.where((LONGITUDE == -175) & (LATITUDE[:, None] == 0), np.nan, 300.0)
    path = write(tmp_path / "w.nc", {"U10": ("cm/s", east), "V10": ("m s**-1", -4.0)})
    stress = read(wind=path, drag_coefficient=1e-3).stress(123)
    np.testing.assert_allclose(stress, np.broadcast_to(1.22e-3 * 5 * by_record(3, -4), stress.shape))


def test_stress_is_interpolated_in_space_and_turned_to_the_grid(tmp_path):
    east = write(tmp_path / "x.nc", {"surface downward eastward stress": ("dyn/cm^2", LATITUDE[:, None] / 10)})
    north = write(tmp_path / "y.nc", {"tauy": ("N m-2", 0.2)})
    turned = dataclasses.replace(MESH, angle=np.full(MESH.levels.shape, np.pi / 2))
    along, across = read(turned, wind=[east, north]).stress(0)
    np.testing.assert_allclose(along, 0.2)
    np.testing.assert_allclose(across, -MESH.latitude / 100, atol=1e-15)


def test_a_file_on_the_models_own_curvilinear_grid(tmp_path):
    mesh = dataclasses.replace(MESH, locate=lambda lon, lat: (lat, lon), angle=np.full(MESH.levels.shape, 1.0))
    mesh = dataclasses.replace(mesh, longitude=MESH.longitude + MESH.latitude / 2)
    fields = {"utau": (MESH.latitude / 100, "Pa", "stress"), "vtau": (0 * MESH.latitude, "Pa", "stress")}
    write_parameters(tmp_path / "own.nc", Domain.from_mesh(mesh, Communicator.alone()), fields)
    np.testing.assert_array_equal(
        read(mesh, wind=tmp_path / "own.nc").stress(0), [MESH.latitude / 100, 0 * MESH.latitude]
    )


@pytest.mark.parametrize(
    ("key", "name", "units", "expected"),
    [
        ("heat", "qnet", "W/M2", 2.0),
        ("heat", "surface upward heat flux in air", "W m⁻²", -2.0),
        ("fresh_water", "emp", "mm/day", -2 / DAY),
        ("fresh_water", "water flux into sea water", "m yr-1", 2000 / (365.2425 * DAY)),
    ],
)
def test_fluxes_are_si_and_positive_into_the_ocean(tmp_path, key, name, units, expected):
    forcing = read(**{key: write(tmp_path / "f.nc", {name: (units, 2.0)})})
    np.testing.assert_allclose(getattr(forcing, key)(0), expected)


def test_strong_cooling_is_not_taken_for_a_gap(tmp_path):
    flux = np.where(LONGITUDE == -175, 1e20, -300.0) * (LATITUDE[:, None] < 30)
    np.testing.assert_allclose(read(heat=write(tmp_path / "f.nc", {"qnet": ("W m-2", flux)})).heat(0), -300)


def test_dated_files_join_in_order_of_time(tmp_path):
    write(tmp_path / "a.nc", {"sst": ("K", by_record(300, 304))}, days=[2, 3])
    write(tmp_path / "b.nc", {"sst": ("degC", by_record(20, 22))}, days=[0, 1])
    forcing = read(restoring={"files": tmp_path / "*.nc", "temperature_days": 30, "salinity_days": 30})
    values = [forcing.temperature(seconds("2000-01-01") + int(day * DAY))[0, 0] for day in (-0.5, 0.25, 1.5, 3)]
    np.testing.assert_allclose(values, [20, 20.5, (22 + 26.85) / 2, 30.85])
    assert forcing.salinity is None


def test_a_climatology_repeats_across_the_new_year(tmp_path):
    months = by_record(*range(1, 13))
    heat = read(
        heat=write(tmp_path / "c.nc", {"hfds": ("W m-2", months)}, 15.2 + 30.44 * np.arange(12), "0000-01-01")
    ).heat
    for date, expected in (("1950-07-17", 7), ("2031-07-17", 7), ("2013-01-01", 6.5)):
        assert heat(seconds(date))[0, 0] == pytest.approx(expected, abs=0.3)


@pytest.mark.parametrize(
    ("key", "variables", "options", "message"),
    [
        ("wind", {"taux": ("Pa", 0.1)}, {}, "model.wind: there is no northward wind"),
        ("wind", {"taux": ("Pa", 0.1), "v10": ("m/s", 1)}, {}, "all stresses or all speeds"),
        ("wind", {"taux": ("", 0.1), "tauy": ("Pa", 1)}, {}, "taux has no units"),
        ("heat", {"qnet": ("J m-2", 0.1)}, {}, "unknown units 'J m-2'"),
        ("fresh_water", {"pme": ("m/s", 0.002)}, {}, "flux of 2 over the sea in record 1"),
        ("heat", {"qnet": ("W m-2", np.nan)}, {}, "has no values"),
        ("heat", {"qnet": ("W m-2", 1)}, {"days": [40, 50]}, "model.heat: its records run from 2000-02-10"),
        ("heat", {"qnet": ("W m-2", 1)}, {"days": [-32, -31, -30, 30, 31]}, "with a gap after 1999-12-02"),
        ("heat", {"qnet": ("W m-2", 1)}, {"days": [0, 1, 1]}, "two records for 2000-01-02"),
        ("heat", {"qnet": ("W m-2", 1)}, {"latitude": [50.0, 60.0]}, "leaves out much"),
    ],
)
def test_bad_files_are_refused(tmp_path, key, variables, options, message):
    with pytest.raises(InputError, match=message):
        read(**{key: write(tmp_path / "bad.nc", variables, **options)}).fluxes(
            seconds("2000-01-01"), np.zeros((4, 11, 11))
        )


def corrected_heat(path, days, values):
    with netCDF4.Dataset(write(path, {"qnet": ("W m-2", by_record(*values))}, days), "a") as dataset:
        dataset.parda_forcing_format = 1
    return path


def test_each_corrected_forcing_holds_until_the_next_begins(tmp_path):
    spans = [([1, 2], [50, 70]), ([0, 2], [0, 20]), ([2, 3], [100, 200]), ([5, 6], [0, 0]), ([0, 1], [0, 0])]
    *files, twin = (corrected_heat(tmp_path / f"{n}.nc", *span) for n, span in enumerate(spans))
    heat = read(heat=files, end="2000-01-04").heat
    for second, expected in {DAY // 2: 5, DAY - 1: 10 - 10 / DAY, DAY: 50, 3 * DAY // 2: 60, 3 * DAY: 200}.items():
        assert heat(seconds("2000-01-01") + second) == pytest.approx(expected)
    with pytest.raises(InputError, match=r"2\.nc ends on 2000-01-04.* begins on 2000-01-06"):
        read(heat=files, end="2000-01-05")
    with pytest.raises(InputError, match="two records for 2000-01-01"):
        read(heat=[*files, twin])
