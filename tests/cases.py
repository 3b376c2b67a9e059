"""Small cases written as a user would write them, with none of parda's own writers."""

import netCDF4
import numpy as np

import parda
from parda.parallel.communicator import Communicator

HEADER = "time,longitude,latitude,depth,variable,value,error"
NOON = "2020-01-01T12:00:00Z"


def linear_water(depth):
    """Potential temperature and salinity with dS/dT = 0.05."""
    temperature = 24 - 0.02 * depth
    return temperature, 34 + 0.05 * temperature


def write_background(path, longitude, latitude, depth, levels=None, water=linear_water, days=None, fill=1e20):
    """`water(depth)` gives columns or whole fields; with `days`, it also takes the day."""
    shape = (len(depth), len(latitude), len(longitude))
    land = np.arange(shape[0])[:, None, None] >= np.broadcast_to(shape[0] if levels is None else levels, shape[1:])
    axes = {"depth": (depth, "m"), "lat": (latitude, "degrees_north"), "lon": (longitude, "degrees_east")}
    if days is not None:
        axes = {"time": (days, "days since 2020-01-01")} | axes
    column = np.asarray(depth, float)[:, None, None]
    states = [water(column)] if days is None else [water(column, day) for day in days]
    with netCDF4.Dataset(path, "w") as file:
        for name, (values, units) in axes.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", (name,))[:] = values
            file[name].units = units
        for n, (name, units) in enumerate([("temperature", "degC"), ("salinity", "1e-3")]):
            variable = file.createVariable(name, "f8", tuple(axes), fill_value=fill)
            variable.units = units
            variable[:] = np.reshape([np.where(land, fill, state[n]) for state in states], variable.shape)


def write_case(folder, rows, text="", **background):
    """Rows are (longitude, latitude, depth, variable, value, error), after a time if there are seven."""

    def write():
        folder.mkdir(exist_ok=True)
        write_background(folder / "background.nc", **background)
        lines = [",".join(map(str, row if len(row) == 7 else (NOON, *row))) for row in rows]
        (folder / "observations.csv").write_text("\n".join([HEADER, *lines]) + "\n")
        head = '[background]\nfiles = ["background.nc"]\n[[observations]]\nfiles = ["observations.csv"]\n'
        (folder / "case.toml").write_text(head + text)

    Communicator.world().on_root(write)
    return folder / "case.toml"


def analyse(path, **overrides):
    """Dots in keys are written as two underscores."""
    return parda.analyse(parda.load_case(path, {key.replace("__", "."): value for key, value in overrides.items()}))


def scattered_rows(count, longitudes, latitudes, deepest, kinds=("temperature", "salinity", "ssh", "sst"), seed=0):
    rng = np.random.default_rng(seed)
    rows = []
    for n in range(count):
        kind = kinds[n % len(kinds)]
        depth = 0.0 if kind in ("ssh", "sst") else rng.uniform(0, deepest)
        temperature, salinity = linear_water(depth)
        mean, error = {"salinity": (salinity, 0.05), "ssh": (0, 0.02), "u": (0, 0.05), "v": (0, 0.05)}.get(
            kind, (temperature, 0.3)
        )
        rows.append(
            (rng.uniform(*longitudes), rng.uniform(*latitudes), depth, kind, mean + 2 * error * rng.normal(), error)
        )
    return rows
