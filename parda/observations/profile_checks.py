"""The checks of a profile's own shape, which need no σb: stuck values, spikes, static instability, odd casts."""

import gsw
import numpy as np

from parda.grid.seawater import absolute_salinity, pressure
from parda.kernels import inlined, kernel
from parda.observations.profiles import Profiles, peaks
from parda.observations.records import Status, Variable
from parda.observations.series_check import stand_out
from parda.observations.sites import run_starts
from parda.parallel.communicator import Communicator
from parda.settings.observations import Screening

_THERMOMETERS = (Variable.TEMPERATURE, Variable.POTENTIAL_TEMPERATURE)
_STUCK_LEVELS, _STUCK_METRES = 5, 300.0  # a rounded value may well repeat through a mixed layer
_STUCK_KELVIN, _STUCK_SALINITY = 1.5, 0.15  # the background's range over those levels
_SPIKE_DEPTHS, _SPIKE_KELVIN, _SPIKE_SALINITY = (300, 1000), (1.5, 0.75), (0.4, 0.2)
_SPIKE_ERRORS = 2.0
_ROUGHNESS = 12.0  # in white noise of σ the median level stands out by 0.4 σ
_COMPENSATED = (2.0, 12.0)  # kelvin for a unit of salinity in an intrusion, which keeps its density


def check_profiles(comm: Communicator, records: np.ndarray, background: np.ndarray, screening: Screening) -> None:
    """Reject the faulty levels of the profiles that are to be assimilated. Collective."""
    if not (screening.stuck_check or screening.spike_check or screening.stability_check or screening.series_check):
        return
    measured = np.isin(records["variable"], (*_THERMOMETERS, Variable.SALINITY))
    profiles = Profiles(comm, records, measured & (records["status"] == Status.USED))
    value, error, latitude = (profiles.take(records[name]) for name in ("value", "error", "latitude"))
    expected, status = profiles.take(background), np.zeros(value.size, np.uint8)
    if value.size:
        pairs = _pairs(profiles)
        if screening.stuck_check:
            status[_stuck(profiles, value, expected)] = Status.STUCK_VALUE
        if screening.spike_check:
            status[_spikes(profiles, value, error, pairs) & (status == 0)] = Status.SPIKE
        if screening.stability_check:
            pairs = pairs[:, (status[pairs] == 0).all(0)]
            status[pairs[:, _unstable(profiles, value, latitude, pairs, screening.stability_check)]] = Status.UNSTABLE
    if screening.series_check:
        status[stand_out(comm, records, profiles, value - expected, status == 0)] = Status.ODD_CAST
    if screening.profile_check:
        status[(profiles.share(status > 0) > screening.profile_check) & (status == 0)] = Status.BAD_PROFILE
    records["status"] |= profiles.give(status)


def _pairs(profiles: Profiles) -> np.ndarray:
    """(2, n): the levels of a temperature and a salinity at one depth of a cast, each cast from the top down."""
    salty = profiles.variable == Variable.SALINITY
    levels = np.lexsort((salty, profiles.depth, profiles.cast))
    follows = ~run_starts(profiles.cast[levels], profiles.depth[levels])[1:]
    at = np.flatnonzero(follows & ~salty[levels[:-1]] & salty[levels[1:]])
    return np.stack([levels[at], levels[at + 1]])


def _stuck(profiles: Profiles, value: np.ndarray, background: np.ndarray) -> np.ndarray:
    starts = run_starts(profiles.number, value)
    first = np.flatnonzero(starts)
    last = np.append(first[1:], value.size) - 1
    change = np.maximum.reduceat(background, first) - np.minimum.reduceat(background, first)
    stratified = change > np.where(profiles.variable[first] == Variable.SALINITY, _STUCK_SALINITY, _STUCK_KELVIN)
    levels, metres = last - first + 1, profiles.depth[last] - profiles.depth[first]
    long = (levels >= _STUCK_LEVELS) & (metres >= _STUCK_METRES)
    # A sensor that resolves thousandths and then repeats one value to the end has stopped, however short the cast.
    step, number = np.abs(np.diff(value, prepend=np.inf)), profiles.number[first]
    step[profiles.bounds[:-1]] = np.inf
    fine = np.logical_or.reduceat((step > 0) & (step < 0.005), profiles.bounds[:-1])[number]
    long |= fine & (last == profiles.bounds[number + 1] - 1) & (levels >= 3 * _STUCK_LEVELS) & (metres >= 50)
    return (stratified & long)[np.cumsum(starts) - 1]


def _spikes(profiles: Profiles, value: np.ndarray, error: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Levels that lie beyond both of their neighbours: Argo's test, with limits that follow the profile's noise."""
    depth = profiles.depth
    height, roughness = peaks(profiles.bounds, value)
    least = np.where(
        profiles.variable == Variable.SALINITY,
        np.interp(depth, _SPIKE_DEPTHS, _SPIKE_SALINITY),
        np.interp(depth, _SPIKE_DEPTHS, _SPIKE_KELVIN),
    )
    spike = np.abs(height) > np.maximum(np.maximum(least, _SPIKE_ERRORS * error), _ROUGHNESS * roughness)
    # Between distant levels an extreme may be a whole water mass.
    spike[1:-1] &= np.maximum(depth[2:] - depth[1:-1], depth[1:-1] - depth[:-2]) <= 20 + 0.2 * depth[1:-1]
    warmer, saltier = height[pairs]
    compensated = (warmer * saltier >= _COMPENSATED[0] * saltier**2) & (warmer * saltier < _COMPENSATED[1] * saltier**2)
    spike[pairs[:, compensated]] = False
    return spike


def _unstable(
    profiles: Profiles, value: np.ndarray, latitude: np.ndarray, pairs: np.ndarray, tolerance: float
) -> np.ndarray:
    """Which pairs are out of order in density."""
    warm, salt = pairs
    p, absolute = pressure(profiles.depth[warm], latitude[warm]), absolute_salinity(value[salt], "practical")
    conservative = gsw.CT_from_t(absolute, value[warm], p * (profiles.variable[warm] == Variable.TEMPERATURE))
    # Two levels are compared at the pressure between them: σ0 itself decreases downwards in the deep Atlantic.
    middle, step = (p[1:] + p[:-1]) / 2, np.zeros(p.size)
    step[1:] = gsw.rho(absolute[1:], conservative[1:], middle) - gsw.rho(absolute[:-1], conservative[:-1], middle)
    bounds = np.append(np.flatnonzero(run_starts(profiles.cast[warm])), p.size)
    return _out_of_order(bounds, np.nan_to_num(step), tolerance)


@kernel
def _out_of_order(bounds: np.ndarray, step: np.ndarray, tolerance: float) -> np.ndarray:
    """The fewest levels without which each cast is stable; all that may be at fault, where that is open."""
    faulty = np.zeros(step.size, np.bool_)
    for cast in range(bounds.size - 1):
        top, size = bounds[cast], bounds[cast + 1] - bounds[cast]
        density = np.zeros(size)
        density[1:] = np.cumsum(step[top + 1 : top + size])
        # Small inversions all the way down are noise, which σo allows for. The largest two may be one fault.
        inversions = np.sort(-step[top + 1 : top + size])
        limit = max(tolerance, 8 * inversions[min(int(0.85 * size), size - 4)]) if size > 3 else np.inf
        rounded = np.rint(density / (limit / 2))
        above, below = _stable_lengths(rounded), _stable_lengths(-rounded[::-1])[::-1]
        possible = above + below - 1 == above.max()  # in one of the longest stable sequences
        rivals = np.bincount(above[possible], minlength=size + 1)
        densest, lightest = -np.inf, np.inf
        for n in range(size):
            m = size - 1 - n
            faulty[top + n] |= density[n] < densest - limit
            faulty[top + m] |= density[m] > lightest + limit
            densest = max(densest, density[n]) if possible[n] else densest
            lightest = min(lightest, density[m]) if possible[m] else lightest
        faulty[top : top + size] &= ~(possible & (rivals[above] == 1))
    return faulty


@inlined
def _stable_lengths(density: np.ndarray) -> np.ndarray:
    """The length of the longest sequence that never decreases and ends at each level."""
    lengths, tails, longest = np.empty(density.size, np.int64), np.empty(density.size), 0
    for n in range(density.size):
        place = np.searchsorted(tails[:longest], density[n], side="right")
        tails[place], lengths[n], longest = density[n], place + 1, max(longest, place + 1)
    return lengths
