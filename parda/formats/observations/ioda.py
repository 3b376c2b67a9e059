"""JEDI's IODA observation files, versions 1 to 3."""

from collections.abc import Iterator

import netCDF4
import numpy as np

from parda.errors import InputError
from parda.formats.observations.altimetry import missions
from parda.formats.observations.conventions import QUANTITIES, practical_salinity
from parda.formats.observations.coordinates import HORIZONTAL, find_coordinate, positions
from parda.formats.observations.discrete_sampling import each_variable
from parda.formats.observations.flags import DescribedFlags, format_flag, refused_by_source
from parda.formats.observations.netcdf_file import FileVariable, ObservationFile
from parda.formats.observations.platforms import platform_of_file, platforms
from parda.formats.observations.points import Points, in_units, present_values, read_numbers
from parda.formats.observations.reading import MEASURED
from parda.formats.observations.sample_depths import sample_depths
from parda.formats.observations.verticals import Verticals
from parda.formats.units import Physical, conversion
from parda.observations.records import AT_SURFACE, SEA_LEVELS, Status, new_records, reject

# Without underscores and in lower case, as which most names of version 3 are those of version 2.
_MEANINGS = {
    name: meaning
    for meaning, names in {
        "temperature": "watertemperature seawatertemperature",
        "potential_temperature": "waterpotentialtemperature seawaterpotentialtemperature",
        "salinity": "salinity seawatersalinity",
        "sst": "seasurfacetemperature seasurfaceskintemperature",
        "sss": "seasurfacesalinity",
        "ssh": "absolutedynamictopography obsabsolutedynamictopography",
        "sla": "seasurfaceheightanomaly",
        "u": "waterzonalvelocity eastwardseawatervelocity watersurfacezonalvelocity surfaceeastwardseawatervelocity",
        "v": "watermeridionalvelocity northwardseawatervelocity watersurfacemeridionalvelocity "
        "surfacenorthwardseawatervelocity",
    }.items()
    for name in names.split()
}
_UNITS = {"length": "m", "speed": "m/s", "salinity": "1"}
_STATIONS = ("stationIdentification", "station_id", "stationID")
_KELVIN_ABOVE = 150


def _groups(file: ObservationFile) -> dict[str, dict[str, netCDF4.Variable]]:
    groups = {name: dict(group.variables) for name, group in file.stored.groups.items()}
    for name, variable in file.stored.variables.items():
        if "@" in name:  # version 1
            groups.setdefault(name.rpartition("@")[2], {})[name.rpartition("@")[0]] = variable
    return groups


def recognises(file: ObservationFile) -> bool:
    return {"MetaData", "ObsValue"} <= _groups(file).keys()


def read(file: ObservationFile) -> Iterator[np.ndarray]:
    """The variables of MetaData and ObsValue go by their own names, and the others as PreQC/salinity does."""
    file.reading.format, groups = "IODA", _groups(file)
    file.show(
        {
            name if group in ("MetaData", "ObsValue") else f"{group}/{name}": variable
            for group, variables in groups.items()
            for name, variable in variables.items()
        }
    )
    observed = [file.variables[name] for name in groups["ObsValue"] if name in file.variables]
    meanings = {data: data.meaning or _MEANINGS.get(data.name.lower().replace("_", ""), "") for data in observed}
    known = [data for data in observed if meanings[data] in MEASURED]
    if not known:
        raise InputError(
            f"{file.path} is an IODA file of {', '.join(groups['ObsValue']) or 'nothing'}. Name only files of "
            "temperature, salinity, sea level or currents, or say in the source's variables what these are."
        )
    if (depth := file.find("depthBelowWaterSurface", "depth")) is not None:
        depth.units = depth.units or "m"
    flags = DescribedFlags(file, ignored=file.variables.values())
    return each_variable(file, known, lambda data: _read(data, meanings[data], flags))


def _read(data: FileVariable, meaning: str, flags: DescribedFlags) -> Iterator[np.ndarray]:
    file, variable = data.file, MEASURED[meaning]
    quantity, error = QUANTITIES[variable], file.find(f"ObsError/{data.name}")
    data.units = _units(data, quantity)
    for points, values in present_values(data, in_units(quantity)):
        time = find_coordinate(data, "time", points)
        records = new_records(points.size, variable=variable, value=values, **positions(data, points))
        records["time"], records["anomaly"] = points.times(time), variable in SEA_LEVELS
        if variable in SEA_LEVELS:
            records["platform"] = missions(file, points)
        else:
            records["platform"] = platforms(
                file, points, map(file.find, _STATIONS), platform_of_file(file, ["platform"])
            )
        if variable not in AT_SURFACE and meaning != "sss" and "surface" not in data.name.lower():
            placing = [time, *(find_coordinate(data, axis, points) for axis in HORIZONTAL)]
            records["depth"], _ = sample_depths(Verticals(data, points, placing), points, records["latitude"], flags)
        if meaning == "absolute_salinity":
            records["value"] = practical_salinity(records)
        if error is not None:
            error.units = error.units if conversion(error.units, quantity) else data.units
            records["error"] = points.take(error, in_units(quantity, difference=True))
            file.reading.take(error.name, "error", error.units)
        reject(records, _refused(data, points) | refused_by_source(data, points), Status.QUALITY_FLAG)
        file.reading.take(data.name, meaning, data.units)
        yield records


def _units(data: FileVariable, quantity: Physical) -> str:
    """The convention has kelvin, but many files hold degrees Celsius whatever their label."""
    if quantity != "temperature" or data.file.reading.units(data.name):
        return data.units or _UNITS[quantity]
    _, values = next(present_values(data, read_numbers), (None, np.zeros(0)))
    if not values.size:
        return "K"
    evident = "K" if np.median(values) > _KELVIN_ABOVE else "degC"
    stated = conversion(data.units, quantity)
    if stated in (conversion(evident, quantity), conversion("degF", quantity)):
        return data.units
    label = f"the units {data.units!r}" if data.units else "no units"
    data.file.reading.warn(
        f"{data.name} has {label}. By its values it is taken to be in {evident}. "
        f'To confirm that, give the source units = {{ {data.name} = "{evident}" }}.'
    )
    return evident


def _refused(data: FileVariable, points: Points) -> np.ndarray:
    file, name = data.file, f"PreQC/{data.name}"
    flag = file.find(name)
    if flag is None or file.reading.flag(name) is not None:
        return np.zeros(points.size, bool)
    values = np.nan_to_num(points.take(flag))
    if (values % 1).any():
        file.reading.warn(
            f"{name} holds fractions, which are no flags, and is ignored. "
            f'To confirm that, give the source flags = {{ "{name}" = false }}.'
        )
        return np.zeros(points.size, bool)
    format_flag(file, name, [0])
    return values != 0
