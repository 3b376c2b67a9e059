"""The kinds of NEMO feedback file, and observations arranged as their stations and levels."""

from typing import NamedTuple

import numpy as np

from parda.grid.seawater import convert_temperature
from parda.observations import ObservingSystem
from parda.observations.checks import has_position
from parda.observations.groups import group_key
from parda.observations.records import NO_TIME, SEA_LEVELS, Variable, is_among, is_live
from parda.observations.sites import run_starts
from parda.parallel.route import Route

MISSING = 99999.0
GOOD, BAD = 1, 4


class _Field(NamedTuple):
    name: str
    description: str
    units: str
    variables: tuple[Variable, ...]


class Kind(NamedTuple):
    file: str
    has_levels: bool
    fields: tuple[_Field, ...]
    extra: _Field | None = None


KINDS = (
    Kind(
        "profb_fdbk.nc",
        True,
        (
            _Field("POTM", "potential temperature", "degC", (Variable.TEMPERATURE, Variable.POTENTIAL_TEMPERATURE)),
            _Field("PSAL", "practical salinity", "PSU", (Variable.SALINITY,)),
        ),
        _Field("TEMP", "in-situ temperature", "degC", (Variable.TEMPERATURE,)),
    ),
    Kind(
        "velfb_fdbk.nc",
        True,
        (
            _Field("UVEL", "eastward current", "m/s", (Variable.U,)),
            _Field("VVEL", "northward current", "m/s", (Variable.V,)),
        ),
    ),
    Kind("sstfb_fdbk.nc", False, (_Field("SST", "sea surface temperature", "degC", (Variable.SST,)),)),
    Kind(
        "slafb_fdbk.nc",
        False,
        (_Field("SLA", "sea level above MDT", "m", SEA_LEVELS),),
        _Field("MDT", "mean dynamic topography; 0 where the source gave only absolute sea level", "m", (Variable.SSH,)),
    ),
)

_ROW = np.dtype(
    [
        *((name, "i8") for name in ("order", "station", "time")),
        *((name, "f8") for name in ("longitude", "latitude", "depth", "value", "background", "analysis", "extra")),
        ("ssh", "f8"),
        ("platform", "S8"),
        ("period", "i4"),
        ("level", "i4"),
        *((name, "u1") for name in ("variable", "field", "flag")),
    ]
)


def station_rows(system: ObservingSystem, kind: Kind, time: int | None) -> np.ndarray:
    """Whole stations of one kind, each on some rank, sorted by `station`: the `order` of its first value."""
    wanted = is_among(system.records, sum((field.variables for field in kind.fields), ()))
    wanted &= has_position(system.records) & (np.abs(system.records["value"]) < MISSING)
    records = system.records[wanted]
    rows: np.ndarray = np.zeros(records.size, _ROW)
    for name in ("order", "time", "longitude", "latitude", "depth", "value", "platform", "period", "variable"):
        rows[name] = records[name]
    if time is not None:
        rows["time"][rows["time"] == NO_TIME] = time
    rows["depth"][~(np.abs(rows["depth"]) < MISSING)] = MISSING
    rows["background"], rows["analysis"] = system.background[wanted], system.analysis[wanted]
    rows["flag"] = np.where(is_live(records), GOOD, BAD)
    rows["field"] = ~is_among(records, kind.fields[0].variables)
    if kind.extra is not None:
        extra = rows["value"] if kind.has_levels else records["topography"]
        rows["extra"] = np.where(is_among(records, kind.extra.variables), extra, np.nan)
    rows["ssh"] = rows["background"]
    for name in ("value", "background", "analysis"):  # NEMO compares anomalies with its sea level less the topography
        rows[name] -= records["topography"]
    if not kind.has_levels:
        rows["station"] = rows["order"]
        return rows
    words = np.ascontiguousarray(records["platform"])[:, None].view(np.int64).T
    place = (records[name].view(np.int64) for name in ("longitude", "latitude"))
    rows["station"] = group_key(*words, *place, records["time"], records["period"], records["file"])
    rows = _arrange_profiles(Route(system.comm, rows["station"] % system.comm.size).send(rows))
    _to_potential_temperature(rows)
    return rows


def _arrange_profiles(rows: np.ndarray) -> np.ndarray:
    """Number the stations and their levels. Two fields at one depth share a level; a repeated depth gets another."""
    rows = rows[np.lexsort((rows["order"], rows["field"], rows["depth"], rows["station"]))]
    starts = run_starts(rows["station"])
    rows["station"] = np.minimum.reduceat(rows["order"], np.flatnonzero(starts))[np.cumsum(starts) - 1]
    repeat = _since(run_starts(rows["station"], rows["depth"], rows["field"]), np.arange(rows.size))
    by_level = np.lexsort((repeat, rows["depth"], rows["station"]))
    rows, repeat = rows[by_level], repeat[by_level]
    rows["level"] = _since(run_starts(rows["station"]), np.cumsum(run_starts(rows["station"], rows["depth"], repeat)))
    return rows


def _since(starts: np.ndarray, counter: np.ndarray) -> np.ndarray:
    """How far an increasing counter has risen since each run's start."""
    return counter - np.maximum.accumulate(counter * starts)


def _to_potential_temperature(rows: np.ndarray) -> None:
    """Convert in-situ values and their equivalents with the level's own salinity if it is good, else with 35."""
    level = np.cumsum(run_starts(rows["station"], rows["level"])) - 1
    salinity = np.full(rows.size, 35.0)
    measured = (rows["variable"] == Variable.SALINITY) & (rows["flag"] == GOOD)
    salinity[level[measured]] = rows["value"][measured]
    at = np.flatnonzero(rows["variable"] == Variable.TEMPERATURE)
    depth = np.where(rows["depth"][at] < MISSING, rows["depth"][at], 0.0)
    with np.errstate(all="ignore"):  # rejected values may be impossible
        for name in ("value", "background", "analysis"):
            rows[name][at] = convert_temperature(
                rows[name][at], "in-situ", "potential", salinity[level[at]], "practical", depth, rows["latitude"][at]
            )
