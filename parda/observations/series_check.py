"""Casts that stand out from those just before and after them, as a glider's or a fast float's can. Needs no σb."""

import numpy as np

from parda.grid.mesh import EARTH_RADIUS
from parda.observations.groups import group_key, platform_keys
from parda.observations.neighbours import layer_of
from parda.observations.profiles import Profiles, peaks
from parda.observations.records import NO_TIME, Variable
from parda.observations.sites import run_starts
from parda.parallel.communicator import Communicator
from parda.parallel.route import Route

_FEWEST_CASTS, _LONGEST_SECONDS, _FARTHEST_METRES = 8, 86_400, 30e3
_LEAST_KELVIN, _LEAST_SALINITY = 1.2, 0.3
_DEVIATIONS = 4.0  # of the median change from one cast to the next, which internal waves set


def stand_out(
    comm: Communicator, records: np.ndarray, profiles: Profiles, departure: np.ndarray, sound: np.ndarray
) -> np.ndarray:
    """The levels whose layer's mean departure lies far beyond those of the platform's casts on both sides.

    A front makes a step in that series and an eddy a slow swell; neither makes a peak. Collective.
    """
    platform = np.zeros(records.size, np.int64)
    named = profiles.rows[(records["platform"] != b"")[profiles.rows] & (records["time"][profiles.rows] != NO_TIME)]
    platform[named] = group_key(platform_keys(records, named), records["source"][named], records["period"][named])
    columns = [
        profiles.take(column) for column in (platform, records["time"], records["longitude"], records["latitude"])
    ]
    levels = np.flatnonzero(sound & (columns[0] != 0))
    layer = layer_of(profiles.depth[levels])
    starts = run_starts(profiles.number[levels], layer)
    part, first = np.cumsum(starts) - 1, levels[starts]
    mean = np.bincount(part, departure[levels]) / np.maximum(np.bincount(part), 1)
    series = group_key(columns[0][first], profiles.variable[first], layer[starts])
    least = np.where(profiles.variable[first] == Variable.SALINITY, _LEAST_SALINITY, _LEAST_KELVIN)

    route = Route(comm, series % comm.size)
    arrived = [route.send(column) for column in (series, *(column[first] for column in columns[1:]), mean, least)]
    in_order = np.lexsort(arrived[3::-1])
    found = np.empty(in_order.size, bool)
    found[in_order] = _peaks_in_time(*(column[in_order] for column in arrived))
    marked = np.zeros(departure.size, bool)
    marked[levels] = route.reply(found)[part]
    return marked


def _peaks_in_time(
    series: np.ndarray,
    time: np.ndarray,
    longitude: np.ndarray,
    latitude: np.ndarray,
    mean: np.ndarray,
    least: np.ndarray,
) -> np.ndarray:
    east = (np.diff(longitude) + 180) % 360 - 180
    metres = EARTH_RADIUS * np.radians(np.hypot(east * np.cos(np.radians(latitude[1:])), np.diff(latitude)))
    starts = run_starts(series)
    starts[1:] |= (np.diff(time) > _LONGEST_SECONDS) | (metres > _FARTHEST_METRES)
    bounds = np.append(np.flatnonzero(starts), starts.size)
    number, sizes = np.cumsum(starts) - 1, np.diff(bounds)
    change = np.abs(np.diff(mean, prepend=0.0)) * ~starts
    usual = change[np.lexsort((change, number))][bounds[:-1] + sizes // 2]
    height = np.abs(peaks(bounds, mean)[0])
    return (height > np.maximum(least, _DEVIATIONS * usual[number])) & (sizes >= _FEWEST_CASTS)[number]
