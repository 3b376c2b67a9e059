"""Judging departures: against their expected size, their neighbours and the rest of their profile."""

import numpy as np

from parda.grid.geometry import Grid
from parda.grid.mesh import EARTH_RADIUS
from parda.observations.neighbours import Neighbours
from parda.observations.profile_support import beyond_heave, judge_profiles, spread_faults
from parda.observations.profiles import Profiles
from parda.observations.records import CURRENTS, DECLARED, SEA_LEVELS, TEMPERATURES, Status, Variable, is_among, reject
from parda.observations.sites import home
from parda.parallel.communicator import Communicator
from parda.settings.observations import Screening
from parda.settings.variables import ICE

_NEAR_KM, _FAR_KM = 50.0, 250.0
_FEWEST_BUDDIES = 4
_NEAR_SUPPORT, _FAR_SUPPORT = 3.0, 2.0  # a departure is borne out up to this many times its neighbours' RMS
_SHELF_METRES, _COAST_KM = 200.0, 100.0
_BRACKISH = 32.0  # fresher than any open ocean but the Arctic
_PLUME_METRES, _SALTIEST_FRONT = 150.0, 37.0
_FOREIGN_SHARE = 0.3  # a profile with more unexplained levels than this is from another sensor or place
# The least error of a sensor that shows against a climatology once lifting is allowed for, however small σb is.
_GROSS_DEPTHS, _GROSS_KELVIN, _GROSS_SALINITY = (200, 1000, 2000), (2.5, 1.25, 0.75), (0.6, 0.3, 0.2)
_HUGE, _SHORT_METRES, _DEEP_METRES = 1.5, 300.0, 1500.0
_SEED = 1.25  # deviations; an unstable level that is nearer the background is likely the sound one of its pair
FAILED = (
    Status.STUCK_VALUE, Status.SPIKE, Status.UNSTABLE, Status.ODD_CAST,
    Status.BACKGROUND_CHECK, Status.BUDDY_CHECK, Status.BESIDE_FAULT,
)  # fmt: skip

# By variable: the largest departure that the ocean itself makes, and the standard deviation that a coast adds.
_NATURAL, _COASTAL = np.zeros((2, len(Variable)))
_NATURAL[list(TEMPERATURES)], _COASTAL[list(TEMPERATURES)] = 15.0, 1.5
_NATURAL[Variable.SALINITY], _COASTAL[Variable.SALINITY] = 40.0, 1.0
_NATURAL[Variable.SST] = 8.0  # a cloud's pixels bear each other out
_NATURAL[list(SEA_LEVELS)], _NATURAL[list(CURRENTS)] = 1.5, 2.5


def check_departures(
    grid: Grid, records: np.ndarray, background: np.ndarray, sigma_b: np.ndarray, screening: Screening
) -> None:
    """The background check, the buddy check and the rejection of whole profiles. Collective."""
    comm, threshold = grid.comm, screening.background_check
    departure, used = records["value"] - background, records["status"] == Status.USED
    sigma = np.sqrt(sigma_b**2 + np.where(np.isfinite(sigma_b), records["error"], 0) ** 2)
    limit = sigma * (threshold or np.inf)
    if threshold and screening.salinity_limit:
        salty = used & (records["variable"] == Variable.SALINITY)
        limit[salty] = np.minimum(limit[salty], np.maximum(screening.salinity_limit, 4 * records["error"][salty]))
    if grid.variables.declared:
        # What follows knows the sizes of the ocean's own variables. An ice edge out of place is no gross error.
        declared = is_among(records, DECLARED)
        tracers = declared & (records["variable"] != grid.variables.declared.get(ICE, 0))
        reject(records, used & tracers & (np.abs(departure) > limit), Status.BACKGROUND_CHECK)
        used &= ~declared
    suspect = used & (np.abs(departure) > limit)

    by_neighbours, by_profile = np.zeros((2, records.size), bool)  # the suspects that each kind of support can save
    if threshold and screening.support:
        rows = np.flatnonzero(suspect)
        allowance, by_neighbours[rows], by_profile[rows] = _allow_for_place(
            grid, records[rows], background[rows], screening
        )
        limit[rows] = np.hypot(limit[rows], threshold * allowance)
        suspect &= np.abs(departure) > limit
    lonely, foreign = np.zeros((2, records.size), bool)
    doubts = comm.any(suspect.any()) and (screening.support or screening.profile_check)
    if doubts or screening.buddy_check:
        profiles = Profiles(comm, records, used)
        rows = np.flatnonzero(used & (by_neighbours | ~suspect))
        profiled = profiles.give(np.ones(profiles.depth.size, bool))
        neighbours = Neighbours(comm, records, rows, departure[rows], profiled)
        if screening.buddy_check:
            lonely[rows] = _stands_apart(neighbours, departure[rows], records["error"][rows], screening.buddy_check)
        if doubts:
            asked = np.flatnonzero(suspect[rows])
            suspect[rows[asked]] = ~_is_borne_out(neighbours, asked, np.abs(departure[rows[asked]]))
            del neighbours
            continuous, foreign = _ask_profiles(profiles, records["value"], background, suspect, limit)
            suspect &= ~(continuous & ~foreign & by_profile)
    reject(records, suspect, Status.BACKGROUND_CHECK)
    reject(records, lonely, Status.BUDDY_CHECK)
    if screening.profile_check:
        reject(records, foreign, Status.BAD_PROFILE)
        _reject_with_faults(comm, records, departure, sigma, screening.profile_check)


def _stands_apart(neighbours: Neighbours, departure: np.ndarray, error: np.ndarray, threshold: float) -> np.ndarray:
    near = neighbours.around(_NEAR_KM)
    # The spread of few neighbours is itself uncertain.
    variance = (near.variance + error**2) * (1 + 4 / np.maximum(near.witnesses, 1))
    return ((departure - near.mean) ** 2 > threshold**2 * variance) & (near.witnesses >= _FEWEST_BUDDIES)


def _is_borne_out(neighbours: Neighbours, asked: np.ndarray, size: np.ndarray) -> np.ndarray:
    near = neighbours.around(_NEAR_KM, asked)
    far = neighbours.around(_FAR_KM, asked)
    # Beyond √n times their RMS, one other faulty value could be all the support.
    reach = np.minimum(_FAR_SUPPORT, 0.7 * np.sqrt(far.witnesses))
    return (size <= _NEAR_SUPPORT * near.alike) | (size <= reach * far.alike)


def _ask_profiles(
    profiles: Profiles, value: np.ndarray, background: np.ndarray, suspect: np.ndarray, limit: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each record, whether a level beside it shares its departure, and whether no ocean explains its profile."""
    depth, salty = profiles.depth, profiles.variable == Variable.SALINITY
    value, background, suspect, limit = map(profiles.take, (value, background, suspect, limit))
    gross = np.where(
        salty, np.interp(depth, _GROSS_DEPTHS, _GROSS_SALINITY), np.interp(depth, _GROSS_DEPTHS, _GROSS_KELVIN)
    )
    unexplained = suspect & (beyond_heave(profiles.bounds, depth, value, background) > np.maximum(limit / 2, gross))
    continuous, foreign = judge_profiles(profiles.bounds, depth, value - background, unexplained)
    foreign |= profiles.share(unexplained & (depth > _PLUME_METRES)) > _FOREIGN_SHARE
    # Not even an eddy makes so large a departure through most of the water, or in the deep.
    huge, deep = suspect & (np.abs(value - background) > _HUGE * gross), depth > _DEEP_METRES
    foreign |= (profiles.share(huge) > 0.7) | (2 * profiles.share(huge & deep) > profiles.share(deep))
    # A front or a ring shifts all of a short profile of temperature, as an offset would.
    is_short = profiles.share(depth > _SHORT_METRES) == 0
    foreign &= salty | ~is_short | (profiles.share(np.abs(value - background) > _HUGE * limit) > 0)
    return profiles.give(continuous), profiles.give(foreign)


def _reject_with_faults(
    comm: Communicator, records: np.ndarray, departure: np.ndarray, sigma: np.ndarray, most: float
) -> None:
    """Reject the levels that share a failed level's departure, then the profiles of which most has failed."""
    status = records["status"]
    failed = np.isin(status, FAILED)
    if comm.any(failed.any()):
        profiles = Profiles(comm, records, failed | (status == Status.USED))
        seeds = profiles.take(failed & (status != Status.SPIKE) & (np.abs(departure) > _SEED * sigma))
        levels = profiles.take(departure)
        # An inversion in the midst of a smooth anomaly is no edge of a fault.
        is_edge = np.abs(np.diff(levels, prepend=0.0)) + np.abs(np.diff(levels, append=0.0)) > np.abs(levels) / 2
        reached = spread_faults(profiles.bounds, levels, seeds & (is_edge | profiles.take(status != Status.UNSTABLE)))
        reject(records, profiles.give(reached), Status.BESIDE_FAULT)
        reject(records, profiles.give(profiles.share(reached | profiles.take(failed)) > most), Status.BAD_PROFILE)


def _allow_for_place(
    grid: Grid, records: np.ndarray, background: np.ndarray, screening: Screening
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The standard deviation that each record's place adds, and whether neighbours, or its profile, can save it."""
    variable, depth, value = records["variable"], records["depth"], records["value"]
    coastal, salty = _is_coastal(grid, records), variable == Variable.SALINITY
    freshness = np.clip(_BRACKISH - background, 0, 3) * salty
    allowance = np.maximum(_COASTAL[variable] * coastal * np.interp(depth, (50, 200), (1, 0)), freshness / 2)
    size = np.abs(value - background)
    open_ocean = salty & ~coastal & (freshness == 0)
    plume_or_front = (depth <= _PLUME_METRES) & (value < np.maximum(background, _SALTIEST_FRONT))
    extreme = open_ocean & (size > (screening.salinity_limit or np.inf))
    natural = size <= _NATURAL[variable]
    return allowance, natural & (plume_or_front | ~extreme), natural & ~extreme


def _is_coastal(grid: Grid, records: np.ndarray) -> np.ndarray:
    """Whether land or a shelf is at each place, or at one of eight points around it."""
    mesh = grid.mesh
    # A grid of the upper ocean alone is not all shelf.
    shelf_levels = min(int(np.searchsorted(mesh.faces, _SHELF_METRES)), int(mesh.levels.max()) - 1)
    longitude, latitude = records["longitude"], records["latitude"]
    reach = np.degrees(1000 * _COAST_KM / EARTH_RADIUS)
    coastal = np.zeros(records.size, bool)
    for step in (0, *reach * np.exp(0.25j * np.pi * np.arange(8))) if records.size else ():
        east = step.real / np.maximum(np.cos(np.radians(latitude)), 0.05)
        cell = home(grid, *mesh.locate(longitude + east, np.clip(latitude + step.imag, -90, 90)))[2]
        coastal |= (cell >= 0) & (mesh.levels.ravel()[cell] <= shelf_levels)
    return coastal
