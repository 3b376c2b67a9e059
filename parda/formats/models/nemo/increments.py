"""The increments that NEMO reads. Writing is collective."""

from pathlib import Path

import netCDF4
import numpy as np

from parda.formats.gridded.domain import Domain
from parda.formats.results.header import FORMAT, add_variable, define_positions
from parda.formats.results.provenance import HISTORY
from parda.formats.results.slabs import Slab, SlabFile
from parda.formats.times import iso_time
from parda.grid.fields import Fields
from parda.settings.variables import ICE

_NEMO_NAMES = {
    "temperature": "bckint",
    "salinity": "bckins",
    "u": "bckinu",
    "v": "bckinv",
    "ssh": "bckineta",
    ICE: "bckinseaice",
}


def write_nemo_increments(path: Path, domain: Domain, increment: Fields, time: int | None) -> None:
    """`assim_background_increments.nc`: 0 on land, and a time axis that NEMO knows by its being unlimited."""
    grid = domain.grid
    digits = "0" if time is None else iso_time(time).replace("-", "").replace(":", "")
    date = float(digits.replace("T", "."))

    def header(dataset: netCDF4.Dataset) -> None:
        dataset.setncatts(
            {"title": "Analysis increments for NEMO", "history": HISTORY, "parda_format": np.int32(FORMAT)}
        )
        dataset.createDimension("time_counter", None)
        dataset.createDimension("z", grid.nz)
        define_positions(dataset, domain, "nav_lon", "nav_lat")
        add_variable(dataset, "nav_lev", ("z",), grid.depth[domain.layout.levels], units="m", positive="down")
        add_variable(dataset, "time_counter", ("time_counter",), np.zeros(1))
        for name in ("time", "z_inc_dateb", "z_inc_datef"):
            add_variable(dataset, name, (), date, long_name="date of validity as YYYYMMDD.HHMMSS")

    # NEMO itself reads no increment of a passive tracer. These follow its pattern, for a model that has been taught to.
    names = {name: _NEMO_NAMES.get(name, f"bckin_{name}") for name in grid.variables}
    slabs = {
        names[name]: Slab(
            ("time_counter", "z", "y", "x") if quantity.has_depth else ("time_counter", "y", "x"),
            grid.nz if quantity.has_depth else 1,
            {"long_name": f"increment of {quantity.description}", "units": quantity.units},
            quantity.point,
            quantity.is_vector,
        )
        for name, quantity in grid.variables.items()
    }
    file = SlabFile(path, domain, header, slabs)
    for name in names:
        file.write(names[name], increment.or_zeros(name))
