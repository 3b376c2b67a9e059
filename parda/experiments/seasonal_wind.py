"""A wrong wind for a twin: the real one's seasonal cycle, without its changes from year to year."""

from pathlib import Path

import netCDF4
import numpy as np

from parda.experiments.twin import Twin
from parda.formats.store import writing

SEASONAL_WIND = "seasonal-wind.nc"


def write_seasonal_wind(twin: Twin) -> None:
    """Collective."""
    assert twin.example.model.wind
    monthly = twin.example.model.wind[0]
    twin.comm.on_root(lambda: _write_means(monthly, twin.setup.runs / SEASONAL_WIND))


def _write_means(monthly: Path, seasonal: Path) -> None:
    """Each calendar month's mean over all years."""
    with writing(seasonal), netCDF4.Dataset(monthly) as source, netCDF4.Dataset(seasonal, "w") as target:
        target.title = f"The seasonal cycle of the {source.title}"
        time, *_ = dimensions = source["UWND"].dimensions
        for name in dimensions:
            values = source[name][: 12 if name == time else None]
            target.createDimension(name, values.size)
            axis = target.createVariable(name, "f8", (name,))
            axis.units, axis[:] = source[name].units, values
        target[time].modulo = " "
        for name in ("UWND", "VWND"):
            wind = target.createVariable(name, "f4", dimensions, fill_value=np.float32(1e20))
            wind.units, wind[:] = source[name].units, source[name][:].reshape(-1, *wind.shape).mean(axis=0)
