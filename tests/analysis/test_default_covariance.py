"""The default B belongs to the ocean: one value gives the same increment on any grid, and the one expected."""

import functools

import netCDF4
import numpy as np
import pytest
from cases import analyse, write_case

MIXED = 60.0
GRIDS = {"coarse": (1.0, 25, 10.0), "fine": (0.25, 75, 1.0)}  # degrees, levels, and the top level's metres
VALUES = {
    "sst": (0, "sst", 23.0, 0.4),
    "thermocline": (300, "potential_temperature", 4 + 18 * np.exp(-240 / 600) + 1, 0.4),
    "ssh": (0, "ssh", 0.1, 0.02),
}


def subtropical(depth):
    """A mixed layer over a warm, salty thermocline."""
    warmth = np.exp(-np.maximum(depth - MIXED, 0) / 600)
    return 4 + 18 * warmth, 34.8 + 1.8 * warmth


class Increment:
    def __init__(self, folder, thickness):
        with netCDF4.Dataset(folder / "increment.nc") as file:
            self.fields = {name: np.ma.filled(file[name][:], 0.0) for name in file.variables}
        self.depth, self.thickness = self.fields["depth"], thickness
        self.lon, self.lat = self.fields["longitude"], self.fields["latitude"]
        self.j, self.i = np.abs(self.lat - 33).argmin(), np.abs(self.lon - 12).argmin()

    def at(self, name, depth):
        return np.interp(depth, self.depth, self.fields[name][:, self.j, self.i])

    def heat_by_column(self):
        area = np.cos(np.radians(self.lat))[:, None] * (self.lon[1] - self.lon[0]) ** 2
        return np.tensordot(self.thickness, self.fields["temperature"], 1) * area

    def reach(self):
        """The RMS distance in degrees and the RMS depth, weighted by the increment's square."""
        squares = self.fields["temperature"] ** 2 * self.thickness[:, None, None]
        apart = (self.lat[:, None] - 33) ** 2 + ((self.lon - 12) * np.cos(np.radians(33))) ** 2
        return np.sqrt([(squares * x).sum() / squares.sum() for x in (apart, self.depth[:, None, None] ** 2)])


@pytest.fixture(scope="module")
def increment_of(tmp_path_factory):
    from scipy.optimize import brentq

    @functools.cache
    def run(grid, value, **keys):
        step, count, top = GRIDS[grid]
        thickness = top * brentq(lambda r: top * (r**count - 1) / (r - 1) - 5000, 1.01, 2) ** np.arange(count)
        axes = {"longitude": np.arange(0, 24.01, step), "latitude": np.arange(23, 43.01, step)}
        depth, rows = np.cumsum(thickness) - thickness / 2, [(12, 33, *VALUES[value])]
        case = write_case(tmp_path_factory.mktemp("one"), rows, depth=depth, water=subtropical, **axes)
        return Increment(analyse(case, **keys).directory, thickness)

    return run


@pytest.mark.parametrize("value", VALUES)
def test_a_coarse_and_a_fine_grid_get_the_same_heat_and_reach(increment_of, value):
    coarse, fine = (increment_of(grid, value) for grid in GRIDS)
    ratios = [fine.heat_by_column().sum() / coarse.heat_by_column().sum(), *(fine.reach() / coarse.reach())]
    print(f"{value}: heat, width and depth, fine over coarse: {np.round(ratios, 2)}")
    assert ratios == pytest.approx([1, 1, 1], abs=0.25)


@pytest.mark.parametrize("grid", GRIDS)
def test_an_sst_warms_the_mixed_layer_and_little_below(increment_of, grid):
    found = increment_of(grid, "sst")
    middle, *below = found.at("temperature", np.r_[MIXED / 2, 3 * MIXED : 2000 : 20]) / found.at("temperature", 0)
    print(f"{grid}: {middle:.2f} in the middle, at most {np.abs(below).max():.2f} below {3 * MIXED:.0f} m")
    assert middle >= 0.7 and np.abs(below).max() < 0.15


@pytest.mark.parametrize("grid", GRIDS)
def test_high_sea_level_deepens_the_thermocline(increment_of, grid):
    found = increment_of(grid, "ssh")
    print(f"{grid}: {found.at('temperature', 250):.2f} K and {found.at('salinity', 250):.3f} at 250 m")
    assert found.at("temperature", 250) >= 0.4 and found.at("salinity", 250) > 0.02


@pytest.mark.parametrize("grid", GRIDS)
def test_a_given_sigma_and_vertical_length_mean_what_they_say(increment_of, grid):
    keys = {"sigma": 0.8, "vertical_m": 150, "length_km": 300}
    found = increment_of(grid, "thermocline", **{f"covariance__temperature__{key}": x for key, x in keys.items()})
    gaussian = 0.8**2 / (0.8**2 + 0.4**2) * np.exp(-(((found.depth - 300) / 150) ** 2) / 2)
    assert found.at("temperature", found.depth) == pytest.approx(gaussian, abs=0.07)


def test_a_warm_equator_gets_a_kelvin_waves_current_and_no_jet(tmp_path):
    axes = {"longitude": np.arange(0, 40.1), "latitude": np.arange(-10, 10.1, 0.5), "depth": np.arange(20) ** 2 * 8 + 5}
    row = (20, 0, 205, "potential_temperature", subtropical(205)[0] + 1, 0.3)
    result = analyse(write_case(tmp_path, [row], water=subtropical, **axes), output__keep_volume=False)
    kelvin = 9.81 * result.increment("ssh").max() / 2.5  # u = g η / c
    assert 0.5 * kelvin < np.abs(result.increment("u")[0]).max() < 1.5 * kelvin


def test_a_temperature_in_a_halocline_changes_salinity_by_little(tmp_path):
    def baltic(depth):
        step = np.tanh((depth - 70) / 15)
        return 5 + step, 15 + 8 * step

    axes = {"longitude": np.arange(0, 12.1), "latitude": np.arange(50, 60.1), "depth": np.arange(5, 200, 10)}
    case = write_case(tmp_path, [(6, 55, 65, "potential_temperature", baltic(65)[0] + 1, 0.3)], water=baltic, **axes)
    result = analyse(case)
    assert result.increment("temperature").max() > 0.7 and np.abs(result.increment("salinity")).max() < 1.5
