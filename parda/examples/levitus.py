"""The Levitus annual climatology as a background on any grid."""

import shutil
import tempfile
from pathlib import Path

import numpy as np

from parda.examples.datasets import Gridded, dataset_path, read_field
from parda.formats.gridded.regrid import regridded
from parda.formats.netcdf import Dataset
from parda.formats.store import writing
from parda.grid.fields import State
from parda.grid.geometry import Grid
from parda.grid.seawater import convert_temperature

FILE = "levitus_climatology.cdf"
_BALTIC_METRES = 600


def levitus_state(grid: Grid) -> State:
    """Potential temperature and practical salinity in float32, at rest. Collective."""
    values = {name: np.empty(grid.shape, np.float32) for name in ("temperature", "salinity")}
    with tempfile.TemporaryDirectory(prefix="parda-") as scratch:
        with grid.comm.together(), writing(Path(scratch)):
            path = _prepared(Path(scratch))
            planes = {"temperature": regridded(path, "TEMP", grid.mesh), "salinity": regridded(path, "SALT", grid.mesh)}
        for name, field in values.items():
            grid.scatter(planes[name], field)
            for k, plane in enumerate(field):
                plane[k >= grid.levels()] = 0
    return State(grid, values)


def _prepared(folder: Path) -> Path:
    """A copy with potential temperature: converting first costs a hundredth of doing so on a 1/4° grid."""
    in_situ, salinity = read_field(FILE, "TEMP"), read_field(FILE, "SALT")
    depth, latitude = in_situ.depth[:, None, None], in_situ.latitude[:, None]
    potential = convert_temperature(
        in_situ.values, "in-situ", "potential", salinity.values, "practical", depth, latitude
    )
    path = Path(shutil.copyfile(dataset_path(FILE), folder / FILE))
    with Dataset(path, "a") as dataset:
        for name, values in (("TEMP", potential), ("SALT", salinity.values)):
            dataset[name][:] = np.ma.masked_invalid(_with_deep_baltic(salinity._replace(values=values)))
    return path


def _with_deep_baltic(field: Gridded) -> np.ndarray:
    """The climatology ends above the Baltic's deeps, where the nearest water is the North Sea's, 25 units saltier."""
    baltic = (np.abs(field.latitude - 60)[:, None] < 6) & (np.abs(field.longitude % 360 - 22) < 9)
    values = field.values.copy()
    for k in np.flatnonzero(field.depth <= _BALTIC_METRES)[1:]:
        values[k] = np.where(baltic & np.isnan(values[k]), values[k - 1], values[k])
    return values
