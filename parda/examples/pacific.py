"""The tropical Pacific of Weaver (2003) and Ricci et al. (2005), with real forcing."""

from pathlib import Path

import netCDF4
import numpy as np

from parda.examples.axes import even_centres
from parda.examples.datasets import dataset_path, read_field
from parda.examples.folder import write_case
from parda.examples.levitus import levitus_state
from parda.examples.relief import etopo_levels, largest_sea
from parda.formats.gridded.domain import Domain
from parda.formats.netcdf import open_dataset, read_values
from parda.formats.results.fields import write_state
from parda.formats.store import writing
from parda.grid.lonlat import lonlat_mesh
from parda.grid.mesh import Mesh
from parda.observations.records import Variable, new_records
from parda.parallel.communicator import Communicator
from parda.settings.inputs import DAY

START = int(np.datetime64("1984-01-01", "s").astype(np.int64))
DAYS = 10
_WEST, _EAST, _EDGE = 120, 290, 30
_THICKNESSES = [10] * 13 + [12, 16, 24, 40, 75, 140, 260, 450, 680, 880, 1000, 1000]  # m, of the 25 levels
# Longitudes and latitudes along Central America. What lies north of them is the Atlantic.
_DIVIDE = [260, 262, 266, 272, 275.5, 277.5, 279, 281, 283, 290], [31, 18, 17, 14.5, 11, 9, 8.7, 9.3, 8, 6]

_MOORING_LONGITUDES = [156, 165, 180, 190, 205, 220, 235, 250, 265]
_MOORING_LATITUDES = [-8, -5, -2, 0, 2, 5, 8]
_MOORING_DEPTHS = [1, 20, 40, 60, 80, 100, 120, 140, 180, 250, 300, 500]
# The ends of each shipping line as (longitude, latitude). A ship sails each once in 30 days.
_SHIP_LINES = [
    ((166, -21), (142, 28)),
    ((178, -17), (201, 20)),
    ((210, -17), (238, 28)),
    ((211, -17), (279, 6)),
    ((155, -27), (150, 5)),
    ((286, -28), (250, 17)),
]
_CASTS_PER_DAY = 2
_SHIP_DEPTHS = [5, 25, 50, 75, 100, 125, 150, 200, 250, 300, 400, 500, 700]

CASE_TEXT = """\
# The tropical Pacific, 120°E-70°W and 30°S-30°N: {nx} x {ny} x {nz} cells, with ETOPO5 relief.
# The data are from NOAA PMEL's Ferret data sets.

[background]
files = ["background.nc"]  # the Levitus (1982) annual climatology, at rest

[window]
start = 1984-01-01T00:00:00Z
days = {days}

# Not measurements: the January climatology of temperature (World Ocean Atlas), sampled by an array
# like TAO and along shipping lines. Their dates and errors are nominal.
[[observations]]
files = ["observations.csv"]

[covariance.temperature]
length_km = "tropical"

[model]
wind = ["wind.nc"]  # the US Navy's monthly winds, 1982 to 1992
drag_coefficient = 1.6e-3  # above the usual value, since monthly means hide the gusts
heat = ["heat.nc"]  # the climatology of Esbensen and Kushnir (1981)

[model.restoring]
files = ["sst.nc"]  # the COADS climatology
temperature_days = 60  # 40 W/m² for each degree
salinity_days = 60

[model.sponge]
width_km = 600

[output]
directory = "out"
"""


def write(folder: Path, comm: Communicator, resolution: float, levels: int) -> str:
    """Collective."""
    mesh = pacific_mesh(comm, resolution, levels)
    nz, ny, nx = mesh.shape
    text = CASE_TEXT.format(nx=nx, ny=ny, nz=nz, days=DAYS)
    count = write_case(folder, comm, text, lambda: _climatology_samples(observing_array(mesh, START, DAYS)))
    comm.on_root(lambda: _write_forcing(folder))
    domain = Domain.from_mesh(mesh, comm)
    attributes = {"title": "Levitus (1982) annual climatology, interpolated to the tropical Pacific with ETOPO5 relief"}
    write_state(folder / "background.nc", domain, levitus_state(domain.grid), None, attributes, np.float32)
    return (
        f"The tropical Pacific on {nx} x {ny} x {nz} cells, from the Levitus climatology, with real monthly winds.\n"
        f"Its {count:,} observations are not measurements: they are the January climatology, sampled by moorings "
        "and ships. `parda forecast` runs the model."
    )


def pacific_mesh(comm: Communicator, resolution: float = 1.0, levels: int = 25) -> Mesh:
    """Rows are half the resolution apart on the equator, where one lies, and twice it at the walls. Collective."""
    longitude = even_centres(_WEST, _EAST, resolution)
    rows = 2 * round(36 / resolution) + 1
    latitude = _EDGE / np.sqrt(3) * np.tan(np.pi / 3 * even_centres(-1, 1, 2 / rows)).round(12)
    faces = np.interp(np.linspace(0, 25, levels + 1), np.arange(26), np.cumsum([0, *_THICKNESSES]))
    depth = (faces[1:] + faces[:-1]) / 2
    wet = comm.on_root(lambda: etopo_levels(longitude, latitude, depth))
    wet[latitude[:, None] > np.interp(longitude, *_DIVIDE)] = 0
    # The grid misses the sills that keep the Sulu Sea's warm deep water in, so that sea ends at their depth.
    sulu = np.outer((latitude > 5) & (latitude < 13), longitude < 125)
    wet[sulu] = np.minimum(wet[sulu], max(int(np.searchsorted(depth, 300)), 1))
    return lonlat_mesh(longitude, latitude, depth, largest_sea(wet), faces=faces)


def observing_array(mesh: Mesh, start: int, days: int) -> np.ndarray:
    """Temperature records with no values yet: daily from an array like TAO, and from casts along shipping lines."""
    day, longitude, latitude, depth = (
        axis.ravel() for axis in np.meshgrid(np.arange(days), _MOORING_LONGITUDES, _MOORING_LATITUDES, _MOORING_DEPTHS)
    )
    places = {"longitude": longitude, "latitude": latitude, "depth": depth}
    parts = [new_records(day.size, time=start + day * DAY + DAY // 2, error=0.5, platform=b"mooring", **places)]
    casts = start + (np.arange(days * _CASTS_PER_DAY) * DAY + DAY // 2) // _CASTS_PER_DAY
    time, depth = (axis.ravel() for axis in np.meshgrid(casts, _SHIP_DEPTHS, indexing="ij"))
    for number, (first, last) in enumerate(_SHIP_LINES):
        sailed = (time / (30 * DAY) + number / len(_SHIP_LINES)) % 1
        longitude, latitude = (np.round(a + sailed * (b - a), 3) for a, b in zip(first, last, strict=True))
        places = {"longitude": longitude, "latitude": latitude, "depth": depth}
        parts.append(new_records(time.size, time=time, error=1.0, platform=b"ship", **places))
    records = np.concatenate(parts)
    records["variable"] = Variable.TEMPERATURE
    j, i = (np.rint(index).astype(int) for index in mesh.locate(records["longitude"], records["latitude"]))
    return records[records["depth"] < mesh.floor[j, i]]


def _climatology_samples(records: np.ndarray) -> np.ndarray:
    atlas = read_field("ocean_atlas_subset.nc", "TEMP", month=1)
    profiles = atlas.at(records["longitude"], records["latitude"])
    position = np.interp(records["depth"], atlas.depth, np.arange(atlas.depth.size))
    above = np.minimum(position.astype(int), atlas.depth.size - 2)
    upper, lower = (profiles[np.arange(records.size), k] for k in (above, above + 1))
    records["value"] = np.round(upper + (position - above) * (lower - upper), 3)
    records["platform"] = np.char.add(b"January climatology (WOA) as ", records["platform"])
    return records[np.isfinite(records["value"])]


def _write_forcing(draft: Path) -> None:
    with writing(draft.parent):
        _cut(draft / "wind.nc", "monthly_navy_winds.cdf", ["UWND", "VWND"], "US Navy (FNOC) monthly mean winds")
        _cut(draft / "heat.nc", "esku_heat_budget.cdf", ["FDH"], "Esbensen and Kushnir (1981) net heat flux")
        _cut(draft / "sst.nc", "coads_climatology.cdf", ["SST"], "COADS monthly climatology")


def _cut(path: Path, file: str, names: list[str], title: str) -> None:
    """Copy the part of a data set that covers the region."""
    # In memory, because the NetCDF library crashes after it has failed to close a classic file on a full disk.
    copy = netCDF4.Dataset(path.name, "w", format="NETCDF3_64BIT_OFFSET", memory=1)
    with open_dataset(dataset_path(file)) as source:
        copy.title = f"{title}, from NOAA PMEL's Ferret data sets"
        dimensions = source[names[0]].dimensions
        time, latitude, longitude = (read_values(source[name]) for name in dimensions)
        kept = np.isfinite(time), np.abs(latitude) < _EDGE + 8, (longitude > _WEST - 8) & (longitude < _EAST + 8)
        for name, values, keep in zip(dimensions, (time, latitude, longitude), kept, strict=True):
            copy.createDimension(name, keep.sum())
            axis = copy.createVariable(name, "f8", (name,))
            axis.units, axis[:] = source[name].units, values[keep]
        for name in names:
            variable = copy.createVariable(name, "f4", dimensions, fill_value=np.float32(1e20))
            variable.setncatts({"long_name": source[name].long_name, "units": source[name].units})
            variable[:] = np.ma.masked_invalid(read_values(source[name])[np.ix_(*kept)])
    path.write_bytes(copy.close())
