"""Choose the reader of a file from its content."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from parda.errors import InputError
from parda.formats.netcdf import first_bytes, is_archive, is_netcdf, open_dataset
from parda.formats.observations import altimetry, argo, en4, feedback, satellite_sst, table
from parda.formats.observations import discrete_sampling as sampling
from parda.formats.observations.reading import Reading
from parda.formats.observations.table_header import find_header

# In the order tried: Argo and EN4 files would also pass for discrete sampling.
_NETCDF_FORMATS = (feedback, en4, argo, satellite_sst, altimetry, sampling)
_FORMATS_READ = (
    "parda reads Argo profiles, EN3 and EN4 profiles, NEMO feedback files, along-track and gridded "
    "altimetry, GHRSST and gridded SST, CF discrete sampling (WOD, TAO, OceanSITES, ADCP), and CSV tables "
    "with the header time,longitude,latitude,depth,variable,value,error."
)


def read_observations(path: Path, reading: Reading | None = None) -> Iterator[np.ndarray]:
    """Batches of records, none empty, in an order that depends only on the file.

    Each value in the file gives one record. `order` and `source` are left to the caller, as is the
    rejection of impossible numbers. A bad file raises InputError, possibly after some batches.
    The `reading` brings the source's own names, and is complete once the last batch has been taken.
    """
    return (records for records in _batches(Path(path), reading or Reading()) if records.size)


def _batches(path: Path, reading: Reading) -> Iterator[np.ndarray]:
    start = first_bytes(path)
    if is_netcdf(start):
        with open_dataset(path) as dataset:
            reader = next((module for module in _NETCDF_FORMATS if module.recognises(dataset)), None)
            if reader is None:
                raise InputError(
                    f"{path} holds no observations in a known format; is it a model or grid file? " + _FORMATS_READ
                )
            yield from reader.read(dataset)
    elif is_archive(start) or start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an archive or a workbook. Unpack it, or save the sheet as CSV.")
    elif header := find_header(path, reading):
        yield from table.read(path, header, reading)
    else:
        raise InputError(f"{path} is neither NetCDF nor a table with a known header. {_FORMATS_READ}")
