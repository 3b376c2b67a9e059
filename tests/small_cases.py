"""Tiny cases on disk, for the tests of 4D-Var and cycling."""

import netCDF4
import numpy as np
from grids import flat_mesh, stratified

from parda.formats.gridded.domain import Domain
from parda.formats.results.fields import write_state
from parda.parallel.communicator import Communicator
from parda.settings.inputs import DAY
from parda.settings.loading import read_case

START = int(np.datetime64("2020-01-01", "s").astype(np.int64))
CASE = """
[background]
files = ["background.nc"]
[window]
start = 2020-01-01T00:00:00Z
days = 1
[[observations]]
files = ["seen*.csv"]
[screening]
background_check = false
[covariance.temperature]
length_cells = 1
sigma = 1.0
[solver]
iterations = 6
tolerance = 1e-10
"""
# Day, longitude, latitude, depth, variable and value.
SEEN = [
    (day + hours / 24, *rest)
    for day in range(3)
    for hours, *rest in [
        (0, 158.5 + day, 3.0, 120, "potential_temperature", 21.5),
        (7, 163.0, -2.5 + day, 40, "potential_temperature", 23.0),
        (19, 156.0, -4.0, 200, "salinity", 35.5),
    ]
]


def write_case(folder, seen=SEEN, mesh=None, time=START):
    """Collective. Returns the domain and the background."""
    domain = Domain.from_mesh(mesh or flat_mesh((150, 170), (-8, 8), 2.0, nz=4, dz=80.0), Communicator.world())
    state = stratified(domain.grid)
    write_state(folder / "background.nc", domain, state, time)
    write_text(folder / "case.toml", CASE)
    write_seen(folder / "seen.csv", seen)
    return domain, state


def write_seen(path, seen):
    rows = [",".join(map(str, (np.datetime64(START + round(day * DAY), "s"), *rest, 0.2))) for day, *rest in seen]
    write_text(path, "\n".join(["time,longitude,latitude,depth,variable,value,error", *rows, ""]))


def write_text(path, text):
    Communicator.world().on_root(lambda: path.write_text(text))


def case_in(folder, output="out", **keys):
    """Keys have a double underscore for each dot."""
    overrides = {key.replace("__", "."): value for key, value in keys.items()}
    return read_case(folder / "case.toml", overrides | {"output.directory": output})


def read_fields(path, names=("temperature", "salinity", "ssh", "u", "v")):
    def read():
        with netCDF4.Dataset(path) as file:
            return {name: np.ma.filled(file[name][:], 0.0) for name in names}

    return Communicator.world().on_root(read)


def assert_same(first, second, tolerance=0.0):
    for (name, a), b in zip(read_fields(first).items(), read_fields(second).values(), strict=True):
        assert np.abs(a).max() > 0, name
        assert np.abs(a - b).max() <= tolerance * np.abs(a).max(), name
