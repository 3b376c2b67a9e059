"""Sea level from altimeters, along track (L2P, L3) or gridded (L4), as DUACS, CMEMS, AVISO and RADS name it."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from parda.formats.observations.coordinates import find_coordinate, has_levels, positions
from parda.formats.observations.flags import DescribedFlags, refused_by
from parda.formats.observations.measured import measured
from parda.formats.observations.netcdf_file import FileVariable, ObservationFile
from parda.formats.observations.periods import stated_period, times_of_means
from parda.formats.observations.platforms import platform_of_file, platforms
from parda.formats.observations.points import Points, in_units, present_values
from parda.observations.records import Status, Variable, new_records, reject

_ANOMALY = ("sla_filtered", "sla_unfiltered", "sla", "sea_level_anomaly", "ssha_filtered", "ssha")
_ABSOLUTE = ("adt_filtered", "adt_unfiltered", "adt", "absolute_dynamic_topography")
_TOPOGRAPHY = ("mdt", "mean_dynamic_topography", "mean_topography")
_MISSION_NAMES = ("platform", "mission_name", "mission", "satellite", "satellite_name", "platform_name")
_MISSIONS = re.compile(
    r"(?<![a-z0-9])(jason-?\d|sentinel-?\d[a-d]?|cryosat-?2?|saral|altika|envisat|topex|ers-?[12]|hy-?2[a-d]|swot|gfo"
    r"|(?<=_)(j[123][ng]?|s?[36][ab]|c2n?|alg?|sa|h2[abc]g?|enn?|tpn?|g2|e[12]))(?![a-z0-9])"
)
_read_metres = in_units("length", valid_range=True)


def _by_geoid(file: ObservationFile) -> list[str]:
    """RADS names a sea level after its geoid: adt_egm2008."""
    return [name for name in file.variables if re.fullmatch(r"adt_[a-z]+\d+\w*", name.lower())]


def recognises(file: ObservationFile) -> bool:
    if _choose(file)[0] is None or not (file.named("sla") or file.find(*_ANOMALY, *_ABSOLUTE, *_by_geoid(file))):
        return False
    # Profiles may come with the sea level that was matched to them.
    return not has_levels(file) and not {"temperature", "salinity"} & set(measured(file).values())


def add_topography(records: np.ndarray, topography: np.ndarray) -> None:
    """Turn anomalies into sea level where the mean dynamic topography is known."""
    known = ~np.isnan(topography)
    records["value"][known] += topography[known]
    records["topography"][known] = topography[known]
    records["variable"][known] = Variable.SSH


def missions(file: ObservationFile, points: Points) -> np.ndarray:
    """Each mission has an offset of its own, so its name is sought even in the title and in the file's name."""
    mentioned = _MISSIONS.search(f"{file.description} ; {Path(file.path).name.lower()}")
    of_file = platform_of_file(file, _MISSION_NAMES) or (mentioned[0].encode() if mentioned else b"")
    names = map(file.find, (*_MISSION_NAMES, "satelliteIdentifier", "satellite_id", "sat_id"))
    return platforms(file, points, [each for each in names if each and each.dimensions], of_file)


def _choose(file: ObservationFile) -> tuple[FileVariable | None, FileVariable | None, bool]:
    """The data, the topography to add to them, and whether they are anomalies."""
    anomaly, topography = file.choose("sla", _ANOMALY), file.find(*_TOPOGRAPHY)
    has_own_map = file.reading.source is not None and file.reading.source.mean_topography is not None
    absolute = file.choose("ssh", [*_ABSOLUTE, *([] if anomaly and has_own_map else _by_geoid(file))])
    if absolute and (absolute.meaning or not anomaly or not (topography or anomaly.meaning)):
        return absolute, None, False
    return anomaly, topography, True


def read(file: ObservationFile) -> Iterator[np.ndarray]:
    data, topography, is_anomaly = _choose(file)
    assert data is not None
    reading, variable = file.reading, Variable.SLA if is_anomaly else Variable.SSH
    reading.format = "altimetry"
    # RADS lists the variables by which it has already edited its sea levels.
    applied = [flag for each in file.variables.values() for flag in each.listed("quality_flag")]
    flags = DescribedFlags(file, filter(None, [file.find("validation_flag"), *applied]))
    for points, values in present_values(data, _read_metres):
        reading.take(data.name, variable, data.units)
        time = find_coordinate(data, "time", points)
        gridded = not set(find_coordinate(data, "latitude", points).dimensions) & set(time.dimensions)
        records = new_records(
            points.size,
            variable=variable,
            value=values,
            anomaly=True,
            platform=missions(file, points),
            **positions(data, points),
            **(times_of_means(time, points, stated_period(file)) if gridded else {"time": points.times(time)}),
        )
        if topography is not None:
            reading.take(topography.name, "mean dynamic topography", topography.units)
            add_topography(records, points.take(topography, _read_metres))
        refused = refused_by(file, points, ["validation_flag"], [0]) | flags.refuse_data(data, "length", points)
        reject(records, refused, Status.QUALITY_FLAG)
        yield records
