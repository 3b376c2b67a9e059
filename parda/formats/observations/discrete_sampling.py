"""CF discrete sampling geometries in every representation, and the dialects of WOD, TAO and OceanSITES."""

import re
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from parda.errors import InputError
from parda.formats.observations.conventions import ADJUSTED, DELAYED_MODE, REAL_TIME, practical_salinity
from parda.formats.observations.coordinates import HORIZONTAL, coordinate_candidates, find_coordinate
from parda.formats.observations.flags import DescribedFlags, read_flags, tao_companion
from parda.formats.observations.instants import read_instants
from parda.formats.observations.measured import measured, replacement, warn_of_lookalikes
from parda.formats.observations.netcdf_file import FileVariable, ObservationFile
from parda.formats.observations.periods import MONTH, stated_period, times_of_means
from parda.formats.observations.platforms import platform_of_file, platforms
from parda.formats.observations.points import BATCH, Points, in_units, present_values, read_valid, slabs
from parda.formats.observations.ragged import Links
from parda.formats.observations.sample_depths import sample_depths
from parda.formats.observations.sample_positions import sample_positions
from parda.formats.observations.tracks import Track
from parda.formats.observations.verticals import Verticals
from parda.observations.records import AT_SURFACE, CURRENTS, NO_TIME, Status, new_records, reject
from parda.settings.inputs import DAY

_PLATFORM_NAMES = ("wmo_platform_code", "platform_code", "platform_number", "WOD_cruise_identifier")
_PLATFORM_ATTRIBUTES = ("wmo_platform_code", "platform_code", "site_code", "platform_name", "platform", "id")
_TAO_PERIODS = {"5-day": 5 * DAY, "daily": DAY, "monthly": MONTH, "quarterly": 3 * MONTH}
_TAO_FIRST_DELAYED_SOURCE = 5


def recognises(file: ObservationFile) -> bool:
    data = next(iter(measured(file)), None)
    if data is None:
        return False
    if file.named(*file.reading.measured) or re.search(
        r"point|time-?series|profile|trajectory|station|oceansites", file.feature_type
    ):
        return True
    # Undeclared, the positions must be a list and not a mesh.
    axes = [coordinate_candidates(data, axis) for axis in HORIZONTAL]
    return all(axes) and len({name for axis, *_ in axes for name in axis.long_dimensions}) < 2


def read(file: ObservationFile) -> Iterator[np.ndarray]:
    file.reading.format = "CF discrete sampling"
    found = measured(file)
    yield from read_variables(file, found)
    warn_of_lookalikes(file, list(found.values()))


def read_variables(
    file: ObservationFile, meanings: dict[FileVariable, str], *, at_surface: bool = False
) -> Iterator[np.ndarray]:
    samples = _Samples(file, at_surface)
    return each_variable(file, meanings, lambda data: samples.read(data, meanings[data]))


def each_variable(
    file: ObservationFile, variables: Iterable[FileVariable], read: Callable[[FileVariable], Iterator[np.ndarray]]
) -> Iterator[np.ndarray]:
    """One that cannot be read is left out with a warning, unless the source names it or the file gives nothing else."""
    failures, has_given = {}, False
    for data in variables:
        batches = read(data)
        try:
            first = next(batches, None)
        except InputError as error:
            if data.meaning:
                raise
            failures[data.name] = error
            continue
        if first is not None:
            has_given = True
            yield first
            yield from batches
    by_cause: dict[str, list[str]] = {}
    for name, failure in failures.items():
        if not has_given:
            raise failure
        cause = str(failure).replace(f"{file.path}: variable {name} ", "It ").replace(f"the variable {name}", "it")
        by_cause.setdefault(cause.replace(f"{file.path}: v", "V").replace(file.path, "The file"), []).append(name)
    for cause, (name, *others) in by_cause.items():
        file.reading.warn(f"{name} is left out. {cause}" + f" So too {', '.join(others)}." * bool(others))


class _Samples:
    def __init__(self, file: ObservationFile, at_surface: bool) -> None:
        self._file, self._at_surface = file, at_surface
        self._links, self._flags = Links(file), DescribedFlags(file)
        by_role = {
            (each.text("cf_role") or each.text("standard_name")).lower(): each for each in file.variables.values()
        }
        self._namers = [
            *map(file.find, _PLATFORM_NAMES),
            *map(by_role.get, ("trajectory_id", "timeseries_id", "station_id", "platform_id")),
            # A scalar of this name only holds attributes.
            *(each for each in map(file.find, ("platform", "SDN_CRUISE")) if each and each.dimensions),
        ]

    def read(self, data: FileVariable, meaning: str) -> Iterator[np.ndarray]:
        file, flags, variable = self._file, self._flags, self._file.reading.measured[meaning]
        quantity = file.reading.quantity(meaning)
        at_surface = self._at_surface or variable in AT_SURFACE or meaning == "sss"
        at_surface |= "surface" in data.text("standard_name")
        period = None
        for points, values in present_values(data, in_units(quantity)):
            self._links.extend(points)
            if period is None:  # all batches have the same dimensions
                longitude, latitude = (find_coordinate(data, axis, points) for axis in HORIZONTAL)
                time = find_coordinate(data, "time", points)
                period = _period(data, time)
                verticals = None if at_surface else Verticals(data, points, [time, longitude, latitude])
                moves = "trajectory" in file.feature_type or "glider" in file.description
                track = Track(self._links, time, self._platforms) if moves else None
            place, refused = sample_positions(longitude, latitude, points, flags, track)
            instant = re.search(r"time: *point", data.about("cell_methods"))
            records = new_records(
                points.size,
                variable=variable,
                value=values,
                longitude=place[0],
                latitude=place[1],
                platform=self._platforms(points),
                priority=_priorities(data, points),
                anomaly=meaning == "sla",
                **({"time": points.times(time)} if instant else times_of_means(time, points, period)),
            )
            if data.spellings.keys() & {"valid_range", "valid_min", "valid_max"}:
                refused |= np.isnan(points.take(data, read_valid))
            refused |= flags.refuse_data(data, str(quantity), points) | flags.refuse(time, "time", points)
            is_mean = verticals.is_depth_mean(points, is_current=variable in CURRENTS) if verticals else False
            if verticals and (verticals.in_file or not np.all(is_mean)):
                records["depth"], bad_depth = sample_depths(verticals, points, place[1], flags, track)
                refused |= bad_depth
            if meaning == "absolute_salinity":
                records["value"] = practical_salinity(records)
            if (better := replacement(data)) is not None:
                refused |= flags.refuse(better, str(quantity), points)
            reject(records, refused, Status.QUALITY_FLAG)
            reject(records, np.broadcast_to(is_mean, points.size), Status.DEPTH_MEAN)
            file.reading.take(data.name, f"{meaning} as a mean over depth" if np.all(is_mean) else meaning, data.units)
            yield records if better is None else records[np.isnan(points.take(better))]

    def _platforms(self, points: Points) -> np.ndarray:
        return platforms(self._file, points, self._namers, platform_of_file(self._file, _PLATFORM_ATTRIBUTES))


def _period(data: FileVariable, time: FileVariable) -> int:
    """The seconds over which the values are means, for times without bounds."""
    file = data.file
    if "epic_code" in data.spellings or tao_companion(data, 5000) is not None:
        # TAO, RAMA and PIRATA files say so only in their titles.
        title = file.about("title")
        if named := [period for word, period in _TAO_PERIODS.items() if word in title]:
            return named[0]
    if not re.search(rf"\b(time|{re.escape(time.name.lower())}): *(\w+: *)*mean", data.about("cell_methods")):
        return 0
    if stated := stated_period(file):
        return stated
    times = read_instants(time, next(slabs(time.shape, BATCH)) or ...).ravel()
    steps = np.diff(times[times != NO_TIME])
    return int(min(np.median(steps[steps > 0]), 12 * MONTH)) if (steps > 0).any() else 0


def _priorities(data: FileVariable, points: Points) -> np.ndarray:
    file = data.file
    if (source := tao_companion(data, 6000)) is not None and points.reaches(source):
        return np.where(points.take(source) >= _TAO_FIRST_DELAYED_SOURCE, DELAYED_MODE, REAL_TIME)
    stated = data.text("dm_indicator") or data.text("data_mode") or file.text("data_mode")
    modes: np.ndarray = np.full(points.size, stated.encode(errors="replace"), "S1")
    by_value = file.find(f"{data.name}_DM", "DATA_MODE")
    if by_value is not None and points.reaches(by_value):
        file.reading.take(by_value.name, "data mode")
        codes = points.take(by_value, read_flags) + ord("0")
        modes = np.where(np.isnan(codes), modes, np.nan_to_num(codes).astype("u1").view("S1"))
    adjusted = (modes == b"A") | (modes == b"P") | data.name.lower().endswith("_adjusted")
    return np.where(modes == b"D", DELAYED_MODE, np.where(adjusted, ADJUSTED, REAL_TIME))
