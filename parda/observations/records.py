"""The one record in which every observed value travels, whatever file it came from."""

from enum import IntEnum

import numpy as np

from parda.grid.variables import FIRST_DECLARED, FIRST_DECLARED_AT_SURFACE, Variables


class Variable(IntEnum):
    """What was measured. Temperatures are in °C, salinity is practical, the rest is SI."""

    TEMPERATURE = 0  # in situ
    POTENTIAL_TEMPERATURE = 1
    SALINITY = 2
    SST = 3
    SSH = 4
    U = 5  # eastward
    V = 6  # northward
    SLA = 7  # becomes SSH once a mean dynamic topography has been added


TEMPERATURES = (Variable.TEMPERATURE, Variable.POTENTIAL_TEMPERATURE, Variable.SST)
SEA_LEVELS = (Variable.SSH, Variable.SLA)
CURRENTS = (Variable.U, Variable.V)
# The codes that a case's own variables may have.
DECLARED = tuple(range(FIRST_DECLARED, 256))
DECLARED_WITH_DEPTH = tuple(range(FIRST_DECLARED, FIRST_DECLARED_AT_SURFACE))
AT_SURFACE = (Variable.SST, *SEA_LEVELS, *range(FIRST_DECLARED_AT_SURFACE, 256))


def variable_words(variables: Variables) -> dict[int, str]:
    """By code, what results call each kind of observation. Those of a logarithm hold its values, and say so."""
    declared = {code: "log_" * variables[name].is_logarithmic + name for name, code in variables.declared.items()}
    return {int(each): each.name.lower() for each in Variable} | dict(sorted(declared.items()))


class Status(IntEnum):
    """Why a value was used or not. The numbers are stored in departures.nc: add, never renumber."""

    USED = 0
    VERIFY_ONLY = 1
    QUALITY_FLAG = 2
    BAD_POSITION = 3
    BAD_TIME = 4
    BAD_DEPTH = 5
    BAD_VALUE = 6
    BAD_ERROR = 7
    UNKNOWN_VARIABLE = 8
    UNREADABLE_ROW = 9
    OUTSIDE_WINDOW = 10
    OUTSIDE_GRID = 11
    ON_LAND = 12
    BELOW_FLOOR = 13
    DUPLICATE = 14
    THINNED = 15
    BACKGROUND_CHECK = 16
    NO_MEAN_TOPOGRAPHY = 17
    EXCLUDED_PLATFORM = 18
    STUCK_VALUE = 19
    SPIKE = 20
    UNSTABLE = 21
    BAD_PROFILE = 22
    BUDDY_CHECK = 23
    ODD_CAST = 24
    BESIDE_FAULT = 25
    DEPTH_MEAN = 30


NO_TIME = np.iinfo(np.int64).min
PLATFORM_BYTES = 64

RECORD = np.dtype(
    [
        ("order", "i8"),  # place in the order of reading; the same on any rank count
        ("time", "i8"),  # seconds since 1970-01-01 UTC, proleptic Gregorian; the middle of a mean
        ("longitude", "f8"),  # degrees east, in any convention
        ("latitude", "f8"),
        ("depth", "f8"),  # metres, positive down; 0 for SST and sea level
        ("value", "f8"),
        ("error", "f8"),  # standard deviation; NaN until the default has been filled in
        ("period", "i4"),  # seconds over which the value is a mean; 0 for an instant
        ("file", "i4"),  # place of its file among all that were read
        ("source", "i2"),  # which [[observations]] table named its file
        ("variable", "u1"),
        ("status", "u1"),
        ("priority", "u1"),  # among duplicates the highest wins: 0 real time, 1 adjusted, 2 delayed mode
        ("anomaly", "?"),  # altimetry: its mean offset from the model is not information
        ("platform", f"S{PLATFORM_BYTES}"),  # UTF-8
        ("topography", "f4"),  # metres of mean dynamic topography that `value` includes; 0 if none was added
    ]
)


def new_records(count: int, **columns: object) -> np.ndarray:
    """Records with the given columns, broadcast; time and error are unknown unless given."""
    records = np.zeros(count, RECORD)
    records["time"] = NO_TIME
    records["error"] = np.nan
    for name, column in columns.items():
        records[name] = column
    return records


def is_among(records: np.ndarray, variables: tuple[int, ...]) -> np.ndarray:
    """Which records, or sites, are of one of these variables."""
    return np.isin(np.arange(256), variables)[records["variable"]]


def is_live(records: np.ndarray) -> np.ndarray:
    """Which records have not been rejected."""
    return records["status"] <= Status.VERIFY_ONLY


def reject(records: np.ndarray, where: np.ndarray, reason: Status) -> None:
    """Reject the marked records; one that is already rejected keeps its first reason."""
    records["status"][where & is_live(records)] = reason
