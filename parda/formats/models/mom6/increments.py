"""The file that MOM6 reads with `ODA_INCUPD = True`, under its default names. Writing is collective."""

import functools
from pathlib import Path

import netCDF4
import numpy as np

from parda.formats.models.copies import bands_on_first_rank, on_first_rank
from parda.formats.models.interface import Correction
from parda.formats.netcdf import Dataset
from parda.formats.results.header import FORMAT, add_variable
from parda.formats.results.provenance import HISTORY
from parda.formats.store import writing
from parda.formats.times import utc_stamp
from parda.grid.variables import VARIABLES

_NAMES = {"temperature": "ptemp_inc", "salinity": "sal_inc", "u": "u_inc", "v": "v_inc"}
_DIMENSIONS = {"T": ("yh", "xh"), "U": ("yh", "xq"), "V": ("yq", "xh")}
_VANISHED = 1e-3  # m; MOM6 divides by each column's sum, on land too


def write_increments(path: Path, correction: Correction) -> None:
    """`h` is the whole thickness of the file's layers. MOM6 takes no increment of sea level in this way."""
    domain = correction.domain
    grid, layout = domain.grid, domain.layout
    (ny, nx), extra = layout.shape, int(layout.has_first_faces)
    sizes = {"zl": grid.nz, "yh": ny, "xh": nx, "yq": ny + extra, "xq": nx + extra}
    if correction.layers:
        thickness = np.where(correction.layers.thickness > 0, correction.layers.thickness, _VANISHED)
    else:  # z levels must end at the floor, or MOM6 squeezes them all into the column
        thickness = np.maximum(np.diff(np.minimum(grid.mesh.faces[:, None, None], grid.floor()), axis=0), _VANISHED)
    fields = {"h": (thickness, VARIABLES["temperature"].point, "m", "layer thickness")}
    for key, name in _NAMES.items():
        point, units, description = VARIABLES[key].point, VARIABLES[key].units, VARIABLES[key].description
        fields[name] = correction.increment.or_zeros(key), point, units, f"increment of {description}"
    opened: list[netCDF4.Dataset] = []

    with on_first_rank(domain, path) as (stack, step):

        def define() -> None:
            opened.append(dataset := stack.enter_context(Dataset(path, "w", format="NETCDF3_64BIT_OFFSET")))
            dataset.set_fill_off()
            dataset.setncatts(
                {"title": "Analysis increments for MOM6", "history": HISTORY, "parda_format": np.int32(FORMAT)}
            )
            if correction.time is not None:
                dataset.setncattr("valid_time", utc_stamp(correction.time))
            dataset.createDimension("Time", None)
            for name, size in sizes.items():
                dataset.createDimension(name, size)
                add_variable(dataset, name, (name,), np.arange(1.0, size + 1), cartesian_axis=name[0].upper())
            for name, (_, point, units, description) in fields.items():
                variable = dataset.createVariable(name, "f8", ("Time", "zl", *_DIMENSIONS[point]))
                variable.setncatts({"long_name": description, "units": units})
            add_variable(dataset, "Time", ("Time",), np.zeros(1), cartesian_axis="T")

        def store(name: str, level: int, rows: slice, band: np.ndarray) -> None:
            with writing(path):
                opened[0][name][0, level, rows] = band

        step(define)
        for name, (field, point, _, _) in fields.items():
            rows, columns = (sizes[dimension] for dimension in _DIMENSIONS[point])
            bands_on_first_rank(domain, field, point, (rows, columns), functools.partial(store, name))
