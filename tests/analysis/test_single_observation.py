"""One observation through the whole program, against closed forms."""

import gsw
import numpy as np
import pytest
from cases import analyse, linear_water, write_case

DEPTH = np.arange(25.0, 1000, 50)
LEVEL, LENGTH, SIGMA, ERROR = 8, 200e3, 0.8, 0.5
COVARIANCE = f"[covariance.temperature]\nsigma = {SIGMA}\nlength_km = {LENGTH / 1e3}\nvertical_levels = 2\n"
RADIUS, OMEGA, G = 6371e3, 7.292115e-5, 9.81
ROW, COLUMN = 18, 22


def warm_spot(folder, latitude, **options):
    """The increments of an observation 1 K too warm, and each cell's distance east and north of it."""
    longitudes, latitudes = 180 + 0.5 * (np.arange(45) - COLUMN), latitude + 0.5 * (np.arange(37) - ROW)
    row = (180, latitude, DEPTH[LEVEL], "potential_temperature", linear_water(DEPTH[LEVEL])[0] + 1, ERROR)
    path = write_case(folder, [row], COVARIANCE, longitude=longitudes, latitude=latitudes, depth=DEPTH)
    result = analyse(path, **options)
    x = RADIUS * np.radians(longitudes - 180) * np.cos(np.radians(latitudes + latitude) / 2)[:, None]
    y = RADIUS * np.radians(latitudes - latitude)[:, None] + 0 * x
    return {name: result.increment(name) for name in ("temperature", "salinity", "ssh", "u", "v")}, x, y


def steric_heights(increments, latitude):
    """By gsw: the expansion of each layer under the observation, in metres."""
    pressure = gsw.p_from_z(-DEPTH, latitude)

    def density(temperature, salinity):
        absolute = gsw.SA_from_SP(salinity, pressure, 180, latitude)
        return gsw.rho(absolute, gsw.CT_from_pt(absolute, temperature), pressure)

    T, S = linear_water(DEPTH)
    dT, dS = (0.01 * increments[name][:, ROW, COLUMN].data for name in ("temperature", "salinity"))
    return 100 * 50 * (density(T, S) / density(T + dT, S + dS) - 1)


def relative(found, expected):
    return np.abs(found - expected).max() / np.abs(expected).max()


@pytest.mark.parametrize("latitude", [35.0, -35.0])
def test_mid_latitudes(tmp_path, latitude):
    increments, x, y = warm_spot(tmp_path, latitude)
    peak = increments["temperature"][LEVEL, ROW, COLUMN]
    height = steric_heights(increments, latitude).sum()

    def bump(x, y):
        return np.exp(-(x**2 + y**2) / (2 * LENGTH**2))

    def coriolis(y):
        return 2 * OMEGA * np.sin(np.radians(latitude) + y / RADIUS)

    vertical = np.exp(-((np.arange(DEPTH.size) - LEVEL) ** 2) / 8)[:, None, None]
    east, north = x + (x[:, 1:2] - x[:, :1]) / 2, y + (y[1] - y[0]) / 2
    u = G / coriolis(y) * height * y / LENGTH**2 * bump(east, y)
    v = -G / coriolis(north) * height * x / LENGTH**2 * bump(x, north)
    errors = {
        "amplitude": (abs(peak / (SIGMA**2 / (SIGMA**2 + ERROR**2)) - 1), 0.005),
        "shape": (np.abs(increments["temperature"] / peak - vertical * bump(x, y)).max(), 0.03),
        "salinity": (abs(increments["salinity"][LEVEL, ROW, COLUMN] / peak / 0.05 - 1), 0.03),
        "dynamic height": (abs((increments["ssh"][ROW, COLUMN] - increments["ssh"][0, 0]) / height - 1), 0.03),
        "u": (relative(increments["u"][0], u), 0.07),
        "v": (relative(increments["v"][0], v), 0.07),
    }
    print(errors)
    assert {name: error for name, (error, limit) in errors.items() if not error < limit} == {}


def test_the_equatorial_jet(tmp_path):
    increments, _, _ = warm_spot(tmp_path, 0.0)
    jet = G * steric_heights(increments, 0.0).sum() / (2 * OMEGA / RADIUS * LENGTH**2)
    print("jet", increments["u"][0, ROW, COLUMN] / jet - 1)
    assert increments["u"][0, ROW, COLUMN] == pytest.approx(jet, rel=0.1)


def test_the_elliptic_sea_level_over_a_flat_floor(tmp_path):
    increments, _, _ = warm_spot(tmp_path, 35.0, balance__ssh="elliptic")
    # The depth-mean pressure is level, so each layer counts by the share of the column below it.
    expected = steric_heights(increments, 35.0) @ (1 - DEPTH / 1000)
    found = increments["ssh"][ROW, COLUMN] - increments["ssh"][0, 0]
    print("elliptic", found / expected - 1)
    assert found == pytest.approx(expected, rel=0.03)
    area = np.cos(np.radians(35 + 0.5 * (np.arange(37) - ROW)))[:, None]
    assert abs((increments["ssh"] * area).mean()) < 1e-9 * expected


@pytest.mark.parametrize("ssh", ["dynamic-height", "elliptic"])
def test_nothing_crosses_land(tmp_path, ssh):
    levels = np.full((15, 20), 6)
    levels[:, 10] = 0
    rows = [(9, 27, 75, "temperature", 24, 0.3), (9, 26, 0, "ssh", 0.05, 0.02), (8.5, 27, 25, "u", 0.1, 0.05)]
    grid = {"longitude": np.arange(20.0), "latitude": 20 + np.arange(15.0), "depth": DEPTH[:6], "levels": levels}
    result = analyse(write_case(tmp_path, rows, COVARIANCE, **grid), balance__ssh=ssh)
    for name in ("temperature", "salinity", "ssh", "u", "v"):
        field = result.increment(name)
        assert field[..., :10].any() and not field[..., 11:].any() and field.mask[..., 10].all()


def test_fgat_compares_at_the_observations_time(tmp_path):
    def warming(depth, day):
        temperature, salinity = linear_water(depth)
        return temperature + 0.1 * day, salinity

    row = ("2020-01-08T12:00:00Z", 5, 25, 125, "potential_temperature", linear_water(125)[0] + 1, ERROR)
    grid = {"longitude": np.arange(11.0), "latitude": 20 + np.arange(11.0), "depth": DEPTH[:6]}
    text = COVARIANCE + "[window]\nstart = 2020-01-01T00:00:00Z\ndays = 10\n"
    result = analyse(write_case(tmp_path, [row], text, water=warming, days=[0, 5, 10], **grid))
    assert result.increment("temperature")[2, 5, 5] == pytest.approx(0.25 * SIGMA**2 / (SIGMA**2 + ERROR**2), rel=0.005)


def test_domains_that_end_on_the_equator_mirror_each_other(tmp_path):
    currents = []
    for side in (1, -1):
        row = (6, 2 * side, 125, "temperature", 23, ERROR)
        grid = {"longitude": np.arange(13.0), "latitude": side * np.arange(12.0), "depth": DEPTH[:5]}
        currents.append(analyse(write_case(tmp_path, [row], COVARIANCE, **grid)).increment("u"))
    assert np.abs(currents[0] - currents[1]).max() < 0.01 * np.abs(currents[0]).max()
