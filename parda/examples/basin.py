"""The basin example: a twin experiment in a made-up tropical sea, which needs no outside data.

The background is at rest. In the truth, eddies and an equatorial wave push its layers down by h(x, y). To first
order the pressure over density is then h P(z), with P the integral of N² from z to the level of no motion, and
the currents are geostrophic.
"""

from pathlib import Path

import gsw
import numpy as np

from parda.examples.axes import even_centres, stretched_depths
from parda.examples.folder import write_case
from parda.examples.relief import wet_levels
from parda.examples.sampling import random_places
from parda.formats.gridded.domain import Domain
from parda.formats.results.fields import write_state
from parda.grid.fields import State
from parda.grid.lonlat import lonlat_mesh
from parda.grid.mesh import EARTH_RADIUS, GRAVITY, ROTATION_RATE, Mesh
from parda.grid.seawater import absolute_salinity, convert_temperature, pressure
from parda.observations.records import Variable, new_records
from parda.parallel.communicator import Communicator
from parda.settings.inputs import DAY

START = np.datetime64("2020-01-01", "s")
DAYS = 10
_NO_MOTION = 1500.0  # m
# Longitude, latitude, zonal and meridional radius in degrees, and h at the centre in metres.
_ANOMALIES = [(176, 11, 3, 2.5, 22), (196, 11, 3.5, 2.5, -18), (172, -11, 3, 2.5, -20), (188, 0, 7, 3, 14)]
# For each kind: the places, the deepest level that is sampled there in metres, and the error.
_NETWORK = {
    Variable.TEMPERATURE: (50, 1000, 0.2),
    Variable.POTENTIAL_TEMPERATURE: (20, 1000, 0.2),
    Variable.SALINITY: (40, 1000, 0.03),
    Variable.SST: (150, 0, 0.3),
    Variable.SSH: (200, 0, 0.02),
    Variable.U: (20, 150, 0.05),
    Variable.V: (20, 150, 0.05),
}

CASE_TEXT = f"""\
# A twin experiment in a made-up tropical basin. Everything in it is synthetic.

[background]
files = ["background.nc"]  # at rest, with a thermocline and a salinity maximum

[window]
start = {START}Z
days = {DAYS}

# Synthetic: a known truth, with three eddies and an equatorial wave, plus noise of the stated errors.
[[observations]]
files = ["observations.csv"]

[covariance.temperature]
length_km = 300

[output]
directory = "out"
"""


def write(folder: Path, comm: Communicator, resolution: float, levels: int) -> str:
    """Collective."""
    domain = Domain.from_mesh(basin_mesh(resolution, levels), comm)
    grid = domain.grid
    temperature, salinity = (profile[:, None, None] * grid.mask() for profile in water_column(grid.depth))
    background = State(grid, {"temperature": temperature, "salinity": salinity})
    write_state(folder / "background.nc", domain, background, int(START.astype(np.int64)), {"title": "Synthetic basin"})
    count = write_case(folder, comm, CASE_TEXT, lambda: twin_observations(grid.mesh))
    nz, ny, nx = grid.mesh.shape
    return (
        f"A made-up tropical basin of {nx} x {ny} x {nz} cells.\n"
        f"Its {count:,} observations are synthetic: a known truth plus noise."
    )


def basin_mesh(resolution: float = 1.0, levels: int = 16) -> Mesh:
    """160°E to 152°W and 16°S to 16°N: a winding western coast with a shelf, and an island."""
    longitude, latitude = even_centres(160, 208, resolution), even_centres(-16, 16, resolution)
    x, y = np.meshgrid(longitude, latitude)
    offshore = x - (163 + 1.5 * np.sin(y / 4))
    off_island = np.hypot(x - 196, 1.3 * (y + 9)) - 2.5
    floor = np.minimum(np.interp(offshore, [0, 0.01, 2.5, 6], [0, 40, 180, 4000]), 1600 * off_island)
    depth = stretched_depths(levels, 4000)
    return lonlat_mesh(longitude, latitude, depth, wet_levels(floor, depth))


def water_column(depth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The background's potential temperature and practical salinity."""
    temperature = 2 + 10 * np.exp(-depth / 700) + 8 * (1 - np.tanh((depth - 150) / 80))
    return temperature, 34.6 + 0.7 * np.exp(-(((depth - 130) / 110) ** 2))


def truth(variable: Variable, longitude: np.ndarray, latitude: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """What a perfect instrument would read."""
    if variable in (Variable.U, Variable.V):
        return _current(variable, longitude, latitude, depth)
    h = _displacement(longitude, latitude)
    if variable == Variable.SSH:
        return h * _pressure_per_metre(depth) / GRAVITY
    temperature, salinity = water_column(depth - h)
    if variable == Variable.TEMPERATURE:
        return convert_temperature(temperature, "potential", "in-situ", salinity, "practical", depth, latitude)
    return salinity if variable == Variable.SALINITY else temperature


def twin_observations(mesh: Mesh) -> np.ndarray:
    """Every kind of observation, at random places and times. Profiles are sampled at the mesh's levels."""
    rng = np.random.default_rng(1)
    parts = []
    for variable, (count, deepest, error) in _NETWORK.items():
        longitude, latitude, floor = random_places(mesh, count, rng)
        time = START.astype(np.int64) + rng.integers(0, DAYS * DAY, count)
        depths = mesh.depth[: max(np.searchsorted(mesh.depth, deepest), 1)] if deepest else np.zeros(1)
        place, level = np.nonzero(depths < floor[:, None])
        where = {"longitude": longitude[place], "latitude": latitude[place], "depth": depths[level]}
        value = np.round(truth(variable, **where) + rng.normal(0, error, place.size), 4)
        platform = np.char.add(f"synthetic {variable.name.lower()} ".encode(), (place + 1).astype("S"))
        labels = {"variable": variable, "platform": platform, "time": time[place]}
        parts.append(new_records(place.size, value=value, error=error, **where, **labels))
    return np.concatenate(parts)


def _displacement(longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    shapes = (h * np.exp(-(((longitude - x) / a) ** 2 + ((latitude - y) / b) ** 2) / 2) for x, y, a, b, h in _ANOMALIES)
    return np.sum(list(shapes), axis=0)


def _pressure_per_metre(depth: np.ndarray) -> np.ndarray:
    """P(z) in m/s²."""
    z = np.linspace(0, _NO_MOTION, 301)
    temperature, salinity = water_column(z)
    absolute = absolute_salinity(salinity, "practical")
    buoyancy_squared, _ = gsw.Nsquared(absolute, gsw.CT_from_pt(absolute, temperature), pressure(z, 0.0), 0.0)
    return np.interp(depth, z, np.append(np.cumsum((buoyancy_squared * np.diff(z))[::-1])[::-1], 0))


def _current(variable: Variable, longitude: np.ndarray, latitude: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """Each anomaly with f of its centre; the one on the equator is a Kelvin wave, with f = βy and no v."""
    metres = EARTH_RADIUS * np.pi / 180
    total = np.zeros(longitude.shape)
    for x, y, a, b, h in _ANOMALIES:
        east, north = (longitude - x) / a, (latitude - y) / b
        push = h * np.exp(-(east**2 + north**2) / 2) * _pressure_per_metre(depth)
        f = 2 * ROTATION_RATE * np.sin(np.radians(y))
        if variable == Variable.U:
            beta = 2 * ROTATION_RATE / EARTH_RADIUS
            total += push * north / (b * metres * f) if y else push / (beta * (b * metres) ** 2)
        elif y:
            total -= push * east / (a * metres * np.cos(np.radians(latitude)) * f)
    return total
