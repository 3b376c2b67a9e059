"""Observations and their model equivalents as NEMO feedback files."""

from pathlib import Path

import netCDF4
import numpy as np

from parda.formats.models.nemo.feedback_stations import BAD, GOOD, KINDS, MISSING, Kind, station_rows
from parda.formats.observations.periods import MOORED_BUOY
from parda.formats.results.root_writer import RootWriter, rows_on_root
from parda.observations import ObservingSystem
from parda.observations.records import NO_TIME
from parda.observations.sites import run_starts
from parda.settings.inputs import DAY
from parda.version import __version__

_REFERENCE, _REFERENCE_SECONDS = "19500101000000", -7305 * DAY
_BLOCK_VALUES = 2**20


FEEDBACK_FILES = tuple(kind.file for kind in KINDS)
# Each entry's column of a row, and its description.
_ENTRIES = {"Hx": ("background", "background's"), "Hxa": ("analysis", "analysis's")}
_SEA_LEVEL_ENTRIES = _ENTRIES | {"SSH": ("ssh", "sum of MDT and the background's")}


def write_feedback(folder: Path, system: ObservingSystem, time: int | None = None) -> list[Path]:
    """Write a file for each kind of observation that there is, and return their paths. Collective.

    Values without a time are given `time`, in seconds since 1970. Those without a position or a number are left out.
    """
    comm, paths = system.comm, []
    for kind in KINDS:
        rows = station_rows(system, kind, time)
        stations = comm.count(np.count_nonzero(run_starts(rows["station"])))
        if stations == 0:
            continue
        paths.append(folder / kind.file)
        with RootWriter(comm, paths[-1], "NETCDF4_CLASSIC") as writer:
            writer.run(_define, kind, stations, int(comm.largest(rows["level"], 0)) + 1)
            first = 0
            for block in rows_on_root(comm, rows["station"], rows.__getitem__):
                writer.run(_write_block, kind, first, block)
                first += int(np.count_nonzero(run_starts(block["station"])))
    return paths


def _entries(kind: Kind) -> dict[str, tuple[str, str]]:
    return _SEA_LEVEL_ENTRIES if kind.fields[0].name == "SLA" else _ENTRIES


def _characters(text: np.ndarray | list[str], width: int) -> np.ndarray:
    """Padded with blanks. Other bytes than ASCII become "?", since the cut may have split a character."""
    codes = np.array(text, f"S{width}")[:, None].view(np.uint8)
    return np.select([codes == 0, codes > 127], [ord(" "), ord("?")], codes.astype(int)).astype(np.uint8).view("S1")


def _define(dataset: netCDF4.Dataset, kind: Kind, stations: int, levels: int) -> None:
    dataset.title, dataset.Convention = "NEMO observation operator output", "NEMO unified observation operator output"
    dataset.source = f"parda {__version__}"
    sizes = {"N_OBS": stations, "N_LEVELS": levels, "N_QCF": 2}
    for name, size in (sizes | {"STRINGNAM": 8, "STRINGWMO": 8, "STRINGTYP": 4, "STRINGJULD": 14}).items():
        dataset.createDimension(name, size)
    # Short profiles leave most chunks unwritten, and those take no room.
    chunk = {"N_OBS": min(stations, max(4096 // levels, 256)), "N_LEVELS": min(levels, 64), "N_QCF": 2}
    by_station, by_level = ("N_OBS",), ("N_OBS", "N_LEVELS")

    def numbers(name: str, dtype: str, dimensions: tuple[str, ...], description: str, units: str = "") -> None:
        fill, chunks = (0 if dtype == "i4" else MISSING), [chunk[dimension] for dimension in dimensions]
        variable = dataset.createVariable(
            name, dtype, dimensions, fill_value=fill, chunksizes=chunks, zlib=True, complevel=1
        )
        variable.setncatts({"long_name": description} | ({"units": units} if units else {}))

    def quality(name: str, dimensions: tuple[str, ...]) -> None:
        numbers(f"{name}_QC", "i4", dimensions, "quality: 1 good, 4 rejected")
        numbers(f"{name}_QC_FLAGS", "i4", (*dimensions, "N_QCF"), "quality flags")

    lists = {
        ("VARIABLES", "N_VARS"): [field.name for field in kind.fields],
        ("ENTRIES", "N_ENTRIES"): list(_entries(kind)),
        ("EXTRA", "N_EXTRA"): [kind.extra.name] if kind.extra else [],
    }
    for (name, dimension), names in lists.items():
        if names:
            dataset.createDimension(dimension, len(names))
            dataset.createVariable(name, "S1", (dimension, "STRINGNAM"))[:] = _characters(names, 8)
    dataset.createVariable("JULD_REFERENCE", "S1", ("STRINGJULD",))[:] = _characters([_REFERENCE], 14)[0]
    dataset.createVariable("STATION_IDENTIFIER", "S1", ("N_OBS", "STRINGWMO"))
    dataset.createVariable("STATION_TYPE", "S1", ("N_OBS", "STRINGTYP"))
    numbers("LONGITUDE", "f8", by_station, "longitude", "degrees_east")
    numbers("LATITUDE", "f8", by_station, "latitude", "degrees_north")
    numbers("JULD", "f8", by_station, "time", "days since 1950-01-01 00:00:00")
    numbers("DEPTH", "f8", by_level, "depth", "m")
    numbers("ORIGINAL_FILE_INDEX", "i4", by_station, "number of the station, from 1")
    for name in ("OBSERVATION", "POSITION", "JULD"):
        quality(name, by_station)
    quality("DEPTH", by_level)
    for field in kind.fields:
        numbers(f"{field.name}_OBS", "f4", by_level, field.description, field.units)
        for entry, (_, whose) in _entries(kind).items():
            numbers(f"{field.name}_{entry}", "f4", by_level, f"the {whose} {field.description}", field.units)
        quality(field.name, by_station)
        quality(f"{field.name}_LEVEL", by_level)
    if kind.extra:
        numbers(kind.extra.name, "f4", by_level, kind.extra.description, kind.extra.units)


def _write_block(dataset: netCDF4.Dataset, kind: Kind, first: int, rows: np.ndarray) -> None:
    """In pieces that stay small when every station is padded to the longest."""
    step = max(_BLOCK_VALUES // (int(rows["level"].max()) + 1), 1)
    for number, piece in enumerate(np.split(rows, np.flatnonzero(run_starts(rows["station"]))[step::step])):
        _write_stations(dataset, kind, first + number * step, piece)


def _write_stations(dataset: netCDF4.Dataset, kind: Kind, first: int, rows: np.ndarray) -> None:
    starts = run_starts(rows["station"])
    heads, station = rows[starts], np.cumsum(starts) - 1
    part, shape = slice(first, first + heads.size), (heads.size, int(rows["level"].max()) + 1)

    def put(name: str, chosen: np.ndarray, values: np.ndarray, fill: float = MISSING) -> None:
        table = np.full(shape, fill)
        table[station[chosen], rows["level"][chosen]] = np.where(np.abs(values) < MISSING, values, fill)[chosen]
        dataset[name][part, : shape[1]] = table

    dataset["STATION_IDENTIFIER"][part] = _characters(heads["platform"], 8)
    daily = (heads["period"] == DAY) & kind.has_levels
    dataset["STATION_TYPE"][part] = _characters(np.where(daily, MOORED_BUOY, b"0"), 4)
    longitude = heads["longitude"]
    dataset["LONGITUDE"][part] = np.where(np.abs(longitude) <= 180, longitude, (longitude + 180) % 360 - 180)
    dataset["LATITUDE"][part] = heads["latitude"]
    dated = heads["time"] != NO_TIME
    dataset["JULD"][part] = np.where(dated, (heads["time"] - _REFERENCE_SECONDS) / DAY, MISSING)
    dataset["ORIGINAL_FILE_INDEX"][part] = first + 1 + np.arange(heads.size)
    for name in ("OBSERVATION_QC", "POSITION_QC", "JULD_QC"):
        dataset[name][part] = np.full(heads.size, GOOD)
    every = np.ones(rows.size, bool)
    put("DEPTH", every, rows["depth"])
    put("DEPTH_QC", every, np.where(rows["depth"] < MISSING, GOOD, BAD), 0)
    for number, field in enumerate(kind.fields):
        chosen = rows["field"] == number
        put(f"{field.name}_OBS", chosen, rows["value"])
        for entry, (column, _) in _entries(kind).items():
            put(f"{field.name}_{entry}", chosen, rows[column])
        put(f"{field.name}_LEVEL_QC", chosen, rows["flag"], BAD)
        any_good = np.bincount(station, chosen & (rows["flag"] == GOOD)) > 0
        dataset[f"{field.name}_QC"][part] = np.where(any_good, GOOD, BAD)
    if kind.extra:
        put(kind.extra.name, rows["field"] == 0, rows["extra"])
