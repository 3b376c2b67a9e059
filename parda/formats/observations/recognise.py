"""Choose the reader of a file from its content."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from parda.errors import InputError
from parda.formats.netcdf import first_bytes, is_archive, is_netcdf, open_dataset
from parda.formats.observations import (
    altimetry,
    argo,
    en4,
    feedback,
    hf_radar,
    ioda,
    satellite_salinity,
    satellite_sst,
    sea_ice,
    table,
)
from parda.formats.observations import discrete_sampling as sampling
from parda.formats.observations.compressed import compression, unpacked
from parda.formats.observations.netcdf_file import ObservationFile
from parda.formats.observations.reading import Reading
from parda.formats.observations.table_header import find_header
from parda.observations.records import NO_TIME, Status, reject
from parda.settings.held import size_of
from parda.settings.variables import ICE

# In the order tried: most would also pass for discrete sampling.
_NETCDF_FORMATS = (ioda, feedback, en4, argo, satellite_salinity, satellite_sst, altimetry, hf_radar, sea_ice, sampling)
_FEW_VALUES, _MOST_VALUES_PER_BYTE = 2**22, 20
_FORMATS_READ = (
    "parda reads Argo profiles, EN3 and EN4 profiles, NEMO feedback files, IODA, along-track and gridded altimetry, "
    "GHRSST and gridded SST, SMAP and SMOS salinity, HF radar totals, maps of sea ice, CF discrete sampling (WOD, "
    "TAO, OceanSITES, gliders, ADCP), ODV, WOCE exchange and Sea-Bird files, and CSV tables with the columns "
    "time, longitude, latitude, depth, and either variable and value or one for each variable, such as temperature. "
    "A source's `variables` can say what other files hold."
)


def read_observations(path: Path, reading: Reading | None = None) -> Iterator[np.ndarray]:
    """Batches of records, none empty, in an order that depends only on the file.

    Each value in the file gives one record. `order` and `source` are left to the caller, as is the
    rejection of impossible numbers. A bad file raises InputError, possibly after some batches.
    The `reading` brings the source's own names, and is complete once the last batch has been taken.
    """
    path, count = Path(path), 0
    for records in filter(len, _unpacked_batches(path, reading or Reading())):
        count += records.size
        if count > _FEW_VALUES and count > (limit := _FEW_VALUES + _MOST_VALUES_PER_BYTE * size_of(path)):
            raise InputError(
                f"{path} gives more than the limit of {limit:,} values for a file of its size, so they can hardly "
                "be measurements. Check that they were written, and that their fill value is declared."
            )
        yield records


def _unpacked_batches(path: Path, reading: Reading) -> Iterator[np.ndarray]:
    start = first_bytes(path)
    if method := compression(start):
        with unpacked(path, start) as copy:
            yield from _batches(copy, first_bytes(copy), reading)
        reading.format += f" ({method})"
    else:
        yield from _batches(path, start, reading)


def _batches(path: Path, start: bytes, reading: Reading) -> Iterator[np.ndarray]:
    if is_netcdf(start):
        with open_dataset(path) as dataset:
            for records in _netcdf_batches(ObservationFile(dataset, reading)):
                # Left undated, such a value would serve every window.
                reject(records, records["time"] == NO_TIME, Status.BAD_TIME)
                yield records
    elif is_archive(start) or start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an archive or a workbook. Unpack it, or save the sheet as CSV.")
    elif header := find_header(path, reading):
        yield from table.read(path, header, reading)
    else:
        raise InputError(f"{path} is neither NetCDF nor a table with a known header. {_FORMATS_READ}")


def _netcdf_batches(file: ObservationFile) -> Iterator[np.ndarray]:
    reader = next((module for module in _NETCDF_FORMATS if module.recognises(file)), None)
    if reader is None:
        raise InputError(
            f"{file.path} holds no observations in a known format; is it a model or grid file? {_FORMATS_READ}"
        )
    yield from reader.read(file)
    reading = file.reading
    # A swath's ice is only a copy of some map's.
    if reading.format in satellite_sst.MAPS and ICE in reading.measured and sea_ice.recognises(file):
        yield from sea_ice.read(file)
    # What the source names beyond the format's own variables.
    if more := {data: str(data.meaning) for data in file.named(*reading.measured) if data.name not in reading.taken}:
        yield from sampling.read_variables(file, more)
    for variable in sorted(file.variables.values(), key=lambda each: each.stored.ndim == 0):  # constants last
        reading.leave(variable.name)
