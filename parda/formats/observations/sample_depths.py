"""The depth of each sample in a discrete sampling file, from a depth, a height, a pressure or a profiler's bins."""

import re

import numpy as np

from parda.errors import InputError
from parda.formats.observations.conventions import depth_from_pressure
from parda.formats.observations.flags import DescribedFlags
from parda.formats.observations.netcdf_file import FileVariable
from parda.formats.observations.points import Points, first_values, in_units
from parda.formats.observations.tracks import Track, between
from parda.formats.observations.verticals import Verticals, is_pressure, words_of
from parda.formats.units import convert

_ATMOSPHERE = 10.1325  # dbar
_LONGEST_GAP, _REACH = 120, 10  # seconds; a glider sinks 2 m in 10
_WEATHER = re.compile(r"air_|wind_|.*wave_")
_SURFACE_PLATFORM = re.compile(r"(?<!sub)(?<!sub-)(?<!sub )surface|drift(er|ing)|thermosalino|ferrybox|saildrone")
_ORIENTATIONS = ("orientation", "sensor_orientation", "instrument_orientation", "adcp_orientation", "beam_orientation")


def sample_depths(
    verticals: Verticals, points: Points, latitude: np.ndarray, flags: DescribedFlags, track: Track | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Metres below the surface, from the first vertical coordinate that has a value, and where it is flagged."""
    data, coordinates = verticals.data, verticals.coordinates
    reading = data.file.reading
    depth, refused = np.full(points.size, np.nan), np.zeros(points.size, bool)
    for variable in coordinates:
        found = _metres_down(variable, points, latitude)
        new = np.isnan(depth) & ~np.isnan(found)
        if new.any():
            reading.take(variable.name, "pressure" if is_pressure(variable) else "depth", variable.units)
            depth[new] = found[new]
            refused |= new & flags.refuse(variable, "depth", points)
            if verticals.stands_in(variable):
                reading.warn(f"Where {coordinates[0].name} is missing, {data.name} is at its nominal {variable.name}.")
        if not np.isnan(depth).any():
            break
    if len(coordinates) > 1:
        _compare(verticals, points, latitude, depth)

    if np.isnan(depth).any():
        if track and coordinates and track.has_rows_of(coordinates[0]):
            _fill_from_neighbours(depth, coordinates[0], points, latitude, flags, track)
        # Drifters and fixed sensors may state their one depth elsewhere.
        elif all(variable.size == 1 for variable in coordinates):
            depth[np.isnan(depth)] = _stated_depth(data)
    if not verticals.in_file and np.isnan(depth).any():
        depth[:] = _surface_or_refusal(data)
    if verticals.bins is not None:
        depth += _below_instrument(verticals.bins, data, points, depth)
    return depth, refused


def _metres_down(variable: FileVariable, points: Points, latitude: np.ndarray) -> np.ndarray:
    if not is_pressure(variable):
        return points.take(variable, in_units("length")) * (-1 if _points_up(variable) else 1) + 0.0
    # IMOS keeps to CF, in which sea_water_pressure includes the air's. Most others mean it without.
    is_absolute = re.search(r"(?<!not )absolute", words_of(variable)) or (
        variable.text("standard_name") == "sea_water_pressure" and "imos" in variable.file.about("conventions")
    )
    pressure = points.take(variable, in_units("pressure"))
    return depth_from_pressure(pressure - _ATMOSPHERE if is_absolute else pressure, latitude)


def _points_up(variable: FileVariable) -> bool:
    direction = variable.text("positive").lower()
    if direction in ("up", "down") and variable.meaning is None:
        return direction == "up"
    if (variable.text("standard_name") or variable.name.lower()) in ("altitude", "height") and not variable.meaning:
        return True
    sample = first_values(variable)
    if is_height := bool((sample < -2).any() and not (sample > 2).any()):
        variable.file.reading.warn(f"{variable.name} is negative, and is taken as a height above the surface.")
    return is_height


def _compare(verticals: Verticals, points: Points, latitude: np.ndarray, depth: np.ndarray) -> None:
    """Warn if the depth that was chosen may be nominal, the floor's or another instrument's."""
    chosen, *others = verticals.coordinates
    named = verticals.data.listed("coordinates")
    for other in others:
        if chosen in named and other not in named and not is_pressure(other):
            continue
        try:
            theirs = _metres_down(other, points, latitude)
        except InputError:
            continue
        apart = (np.abs(theirs - depth) > np.maximum(0.2 * theirs, 10))[~np.isnan(theirs + depth)]
        # A current may hold a mooring below its nominal depth for long, but not for ever.
        if apart.size and (apart.all() if verticals.stands_in(other) else apart.mean() > 0.05):
            chosen.file.reading.warn(
                f"{verticals.data.name} is placed by {chosen.name}, which is far from {other.name}. "
                'Give the one that is not its depth the meaning "skip" in the source\'s variables.'
            )


def _fill_from_neighbours(
    depth: np.ndarray, variable: FileVariable, points: Points, latitude: np.ndarray, flags: DescribedFlags, track: Track
) -> None:
    # One latitude serves: it alters a depth from pressure by at most 0.5%, between equator and pole.
    typical = np.median(placed) if (placed := latitude[np.isfinite(latitude)]).size else np.nan

    def good_depths(around: Points) -> np.ndarray:
        depths = _metres_down(variable, around, np.full(around.size, typical))
        return np.where(flags.refuse(variable, "depth", around), np.nan, depths)

    earlier, later, since, until = track.neighbours(points, good_depths)
    found = between(earlier, later, since, until, since + until <= _LONGEST_GAP, _REACH)
    if (new := np.isnan(depth) & ~np.isnan(found)).any():
        depth[new] = found[new]
        variable.file.reading.take(variable.name, "pressure" if is_pressure(variable) else "depth", variable.units)
        variable.file.reading.warn(f"Values on rows without {variable.name} get it from the rows next in time.")


def _stated_depth(data: FileVariable) -> float:
    file = data.file
    for owner, name in ((data, "sensor_depth"), (data, "nominal_depth"), (file, "instrument_nominal_depth")):
        if abs(depth := _number(owner.text(name))) < 12_000 and depth > -999:
            file.reading.take(f"{data.name if owner is data else ''}:{name}", "depth", "m")
            return depth
    top, bottom = (_number(file.text(f"geospatial_vertical_{end}")) for end in ("min", "max"))
    if top != bottom:
        return np.nan
    units = file.text("geospatial_vertical_units") or "m"
    file.reading.take(":geospatial_vertical_min", "depth", units)
    units = "m" if units.upper() in ("EPSG:5829", "EPSG:5831") else units
    return float(convert(np.abs(np.array(top)), units, "length", f"{file.path}: attribute geospatial_vertical_min"))


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan


def _surface_or_refusal(data: FileVariable) -> float:
    """Weather buoys, drifters and ships often leave the depth out."""
    file = data.file
    has_weather = any(_WEATHER.match(each.text("standard_name")) for each in file.variables.values())
    has_one_level = any(name.lower() == "depth" and file.lengths.get(name) == 1 for name in data.dimensions)
    if has_weather or has_one_level or _SURFACE_PLATFORM.search(f"{file.description} ; {words_of(data)}"):
        file.reading.warn(f"The file gives no depth for {data.name}, which is taken to be at the surface.")
        return 0.0
    raise InputError(
        f"{file.path} gives no depth for the variable {data.name}. Add a variable depth (m) or pressure (dbar) "
        "along its dimensions, or name one in the source's variables."
    )


def _below_instrument(bins: FileVariable, data: FileVariable, points: Points, instrument: np.ndarray) -> np.ndarray:
    """Metres from a current profiler down to each of its bins."""
    reading, distance = data.file.reading, points.take(bins, in_units("length"))
    orientations = [owner.about(*_ORIENTATIONS) for owner in (bins, data, data.file)]
    for statement in (bins.text("positive").lower(), words_of(bins), *orientations, bins.about("comment")):
        up, down = (
            re.search(words, statement) for words in (r"\b(up|upwards?|above)\b", r"\b(down|downwards?|below)\b")
        )
        if is_stated := bool(up) != bool(down):
            break
    if not is_stated:
        # One that looked up from near the surface would have most of its bins in the air.
        depths = instrument[~np.isnan(instrument)]
        looks_up = not depths.size or np.median(depths) > np.nanmedian(distance) / 2
        reading.warn(
            f"{bins.name} does not say which way the instrument looks. It is taken to count "
            f"{'up' if looks_up else 'down'} from it. Give it the attribute positive, as up or down."
        )
    else:
        looks_up = bool(up)
    reading.take(bins.name, f"distance {'above' if looks_up else 'below'} the instrument", bins.units)
    return -distance if looks_up else distance
