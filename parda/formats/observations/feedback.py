"""NEMO's observation feedback files."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from parda.errors import InputError
from parda.formats.netcdf import read_text
from parda.formats.observations.altimetry import add_topography
from parda.formats.observations.conventions import QUANTITIES
from parda.formats.observations.flags import refused_by, refused_by_source
from parda.formats.observations.netcdf_file import FileVariable, ObservationFile, Reader
from parda.formats.observations.periods import mark_daily_moorings
from parda.formats.observations.platforms import platforms
from parda.formats.observations.points import present_values, read_numbers
from parda.formats.times import decode_times
from parda.formats.units import Quantity, conversion
from parda.observations.records import AT_SURFACE, Status, Variable, new_records, reject

_VARIABLES = {
    "POTM": Variable.POTENTIAL_TEMPERATURE,
    "PSAL": Variable.SALINITY,
    "SSS": Variable.SALINITY,
    "SST": Variable.SST,
    "SLA": Variable.SLA,
    "UVEL": Variable.U,
    "VVEL": Variable.V,
}
_MISSING = 99999
_USABLE = (0, 1, 2, -_MISSING)
_SHARED_FLAGS = ("OBSERVATION_QC", "POSITION_QC", "JULD_QC", "DEPTH_QC")


def recognises(file: ObservationFile) -> bool:
    return all(file.find(name) is not None for name in ("JULD_REFERENCE", "VARIABLES"))


def read(file: ObservationFile) -> Iterator[np.ndarray]:
    reading = file.reading
    reading.format = "NEMO feedback"
    listed = [name.decode(errors="replace") for name in read_text(file.require("VARIABLES").stored).flat]
    names = [name for name in listed if name.upper() in _VARIABLES]
    if not names:
        raise InputError(
            f"{file.path} is a feedback file of {', '.join(listed) or 'nothing'}. "
            f"Name only files that hold one of {', '.join(_VARIABLES)}."
        )
    time_units = _time_units(file.require("JULD_REFERENCE"))
    longitude, latitude, day = (file.require(name) for name in ("LONGITUDE", "LATITUDE", "JULD"))
    station, kind, topography = (file.find(name) for name in ("STATION_IDENTIFIER", "STATION_TYPE", "MDT"))
    for name in names:
        variable = _VARIABLES[name.upper()]
        if reading.meaning(f"{name}_OBS") == "skip" or not (data := file.require(f"{name}_OBS")).may_be(variable):
            continue
        flags = (*_SHARED_FLAGS, f"{name}_QC", f"{name}_LEVEL_QC")
        for points, values in present_values(data, _reader(QUANTITIES[variable])):
            for each, meaning in ((data, variable), (day, "time"), (longitude, "longitude"), (latitude, "latitude")):
                reading.take(each.name, meaning)
            records = new_records(
                points.size,
                variable=variable,
                value=values,
                time=decode_times(points.take(day, _read_present), time_units, where=day.where),
                longitude=points.take(longitude, _read_present),
                latitude=points.take(latitude, _read_present),
                platform=platforms(file, points, [station]),
                anomaly=variable == Variable.SLA,
            )
            if variable not in AT_SURFACE and name.upper() != "SSS":
                records["depth"] = points.take(file.require("DEPTH"), _reader("length"))
                reading.take("DEPTH", "depth")
                if kind is not None:
                    reading.take(kind.name, "instrument type")
                    mark_daily_moorings(records, points.labels(kind))
            if variable == Variable.SLA and topography is not None:
                reading.take(topography.name, "mean dynamic topography")
                add_topography(records, points.take(topography, _reader("length")))
            refused = refused_by(file, points, flags, _USABLE) | refused_by_source(data, points)
            reject(records, refused, Status.QUALITY_FLAG)
            yield records


def _time_units(reference: FileVariable) -> str:
    text = read_text(reference.stored).tobytes().decode(errors="replace").strip("\0")
    fields = re.fullmatch(r"(\d{4})" + 5 * r"(\d\d)", text)
    if fields is None:
        raise InputError(f"{reference.where} is {text!r}. Write it as YYYYMMDDHHMMSS.")
    return "days since {}-{}-{} {}:{}:{}".format(*fields.groups())


def _read_present(variable: FileVariable, index: Any) -> np.ndarray:
    values = read_numbers(variable, index)
    return np.where(np.abs(values) == _MISSING, np.nan, values)


def _reader(quantity: Quantity) -> Reader:
    """The format fixes the units, and writers copy labels from one variable to the next.

    So a label counts only when it is a unit of the right quantity.
    """

    def read_converted(variable: FileVariable, index: Any) -> np.ndarray:
        scale, offset = conversion(variable.units, quantity) or (1, 0)
        return _read_present(variable, index) * scale + offset

    return read_converted
