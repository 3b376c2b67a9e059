"""The global example: the annual mean ocean, corrected towards one month of the real climatologies."""

from pathlib import Path

import numpy as np

from parda.examples.axes import even_centres, mercator_latitudes, stretched_depths
from parda.examples.datasets import Gridded, read_field
from parda.examples.folder import write_case
from parda.examples.levitus import levitus_state
from parda.examples.relief import etopo_mesh
from parda.examples.sampling import random_places
from parda.formats.gridded.domain import Domain
from parda.formats.results.fields import write_state
from parda.grid.mesh import Mesh
from parda.observations.records import Variable, new_records
from parda.parallel.communicator import Communicator

_MONTH = 10
_NOMINAL_TIME = int(np.datetime64(f"2000-{_MONTH:02}-15", "s").astype(np.int64))
# At 1° these give about as many profiles as Argo makes in ten days.
COLUMNS_PER_PROFILE = 32
_COLUMNS_PER_SST = 5

CASE_TEXT = """\
# Global ocean on a Mercator grid of {resolution:g}°: {nx} x {ny} x {nz} cells, with ETOPO5 relief.
# The data are from NOAA PMEL's Ferret data sets.

[background]
files = ["background.nc"]  # the Levitus (1982) annual climatology

# Not measurements: samples of the October climatologies of temperature (World Ocean Atlas) and
# SST (COADS) at random places. Their date and errors are nominal.
[[observations]]
files = ["observations.csv"]

[solver]
iterations = 200

[output]
directory = "out"
limit_increments = true  # the season's cooling would leave columns unstable: mix them, as convection does
"""


def write(folder: Path, comm: Communicator, resolution: float, levels: int) -> str:
    """Collective."""
    mesh = global_mesh(comm, resolution, levels)
    nz, ny, nx = mesh.shape
    text = CASE_TEXT.format(resolution=360 / nx, nx=nx, ny=ny, nz=nz)
    count = write_case(folder, comm, text, lambda: climatology_samples(mesh))
    domain = Domain.from_mesh(mesh, comm)
    attributes = {"title": "Levitus (1982) annual climatology, interpolated to a Mercator grid with ETOPO5 relief"}
    write_state(folder / "background.nc", domain, levitus_state(domain.grid), None, attributes, np.float32)
    return (
        f"The Levitus climatology on a global grid of {nx} x {ny} x {nz} cells, with ETOPO5 relief.\n"
        f"Its {count:,} observations are not measurements: they are sampled from the October climatologies "
        "of temperature and SST."
    )


def global_mesh(comm: Communicator, resolution: float, levels: int) -> Mesh:
    """A Mercator mesh from 78°S to 80°N with the real relief. Collective."""
    longitude = even_centres(0, 360, resolution)
    return etopo_mesh(comm, longitude, mercator_latitudes(-78, 80, 360 / longitude.size), stretched_depths(levels))


def climatology_samples(mesh: Mesh) -> np.ndarray:
    """Temperature profiles to 1000 m and SST, in numbers proportional to the mesh's columns."""
    rng = np.random.default_rng(_MONTH)
    atlas = read_field("ocean_atlas_subset.nc", "TEMP", _MONTH)
    coads = read_field("coads_climatology.cdf", "SST", _MONTH)
    profiles = _sample(atlas, mesh, mesh.levels.size // COLUMNS_PER_PROFILE, rng)
    profiles["variable"], profiles["platform"] = Variable.TEMPERATURE, b"October climatology (WOA)"
    surface = _sample(coads, mesh, mesh.levels.size // _COLUMNS_PER_SST, rng)
    surface["variable"], surface["platform"] = Variable.SST, b"October climatology (COADS)"
    return np.concatenate([profiles, surface])


def _sample(field: Gridded, mesh: Mesh, count: int, rng: np.random.Generator) -> np.ndarray:
    """The field's levels above the floor, at `count` places where it has data."""
    longitude, latitude, floor = random_places(mesh, 2 * count, rng)
    values = field.at(longitude, latitude)
    present = np.isfinite(values) & (field.depth < floor[:, None])
    present[np.cumsum(present.any(axis=1)) > count] = False
    place, level = np.nonzero(present)
    columns = {"longitude": longitude[place], "latitude": latitude[place], "depth": field.depth[level]}
    return new_records(place.size, time=_NOMINAL_TIME, value=np.round(values[present], 3), error=0.5, **columns)
