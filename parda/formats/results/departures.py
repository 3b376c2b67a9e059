"""departures.nc: one row for each observed value, with the model's equivalents and what became of it."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from parda.formats.netcdf import attribute, open_dataset, read_raw, require_variable
from parda.formats.results.header import require_format
from parda.formats.results.provenance import provenance
from parda.formats.results.root_writer import RootWriter, rows_on_root
from parda.formats.times import TIME_ATTRIBUTES
from parda.grid.variables import VARIABLES, Variables
from parda.observations import ObservingSystem
from parda.observations.records import DECLARED, NO_TIME, Status, Variable, variable_words

FORMAT = 1


def _flags(codes: type[Status] | type[Variable]) -> dict[str, Any]:
    return {"flag_values": np.array(list(codes), "u1"), "flag_meanings": " ".join(code.name.lower() for code in codes)}


_UNITS = "The units are those of the row's variable: degC, practical salinity, m or m s-1"
COLUMNS: dict[str, tuple[str, dict[str, Any]]] = {
    "time": ("i8", TIME_ATTRIBUTES),
    "longitude": ("f8", {"standard_name": "longitude", "units": "degrees_east"}),
    "latitude": ("f8", {"standard_name": "latitude", "units": "degrees_north"}),
    "depth": ("f8", {"standard_name": "depth", "units": "m", "positive": "down"}),
    "variable": ("u1", {"long_name": "what was measured", **_flags(Variable)}),
    "status": ("u1", {"long_name": "why the value was used or not", **_flags(Status)}),
    "source": ("i2", {"long_name": "number of the case's [[observations]] table, from 0"}),
    "value": ("f8", {"long_name": "observed value", "comment": _UNITS}),
    "error": ("f8", {"long_name": "standard deviation of the observation's error", "comment": _UNITS}),
    "background": ("f8", {"long_name": "the background's equivalent", "comment": _UNITS}),
    "analysis": ("f8", {"long_name": "the analysis's equivalent", "comment": _UNITS}),
    "background_error": ("f8", {"long_name": "standard deviation of the background's error", "comment": _UNITS}),
}
# Files of parda 0.1 lack these.
_LATER_COLUMNS = {"has_default_error": ("u1", {"long_name": "1 if neither the case nor the file gave the error"})}
_WRITTEN = COLUMNS | _LATER_COLUMNS
_COORDINATES = ("time", "longitude", "latitude", "depth")
_FILLS = {"f8": np.nan, "i8": NO_TIME}


def write_departures(path: Path, system: ObservingSystem) -> None:
    """Write all ranks' rows in the order of reading, a block at a time. Collective."""
    comm, records = system.comm, system.records
    count = comm.count(records.size)
    width = int(comm.largest(np.char.str_len(records["platform"]), 1))
    with RootWriter(comm, path, "NETCDF4") as writer:
        writer.run(_define, count, width, system.grid.variables)
        first = 0
        for rows in _blocks(system, width):
            writer.run(_write_rows, first, rows)
            first += rows.size


def read_departures(path: Path) -> dict[str, np.ndarray]:
    """The columns by name. Missing numbers are NaN, a missing time is NO_TIME, and `platform` is str. Serial."""
    with open_dataset(path) as dataset:
        require_format(path, dataset)
        columns = {name: read_raw(require_variable(dataset, name)) for name in COLUMNS}
        columns |= {name: read_raw(dataset[name]) for name in _LATER_COLUMNS if name in dataset.variables}
        characters = np.ascontiguousarray(read_raw(require_variable(dataset, "platform")))
    names, which = np.unique(characters.view(f"S{characters.shape[1]}")[:, 0], return_inverse=True)
    return columns | {"platform": np.array([name.decode(errors="replace") for name in names], str)[which]}


def read_words(path: Path) -> dict[str, dict[int, str]]:
    """For `variable` and `status`, the word of each code. Only the file knows those of its case's own variables."""
    with open_dataset(path) as dataset:
        codes, words = (
            attribute(require_variable(dataset, "variable"), f"flag_{key}", "") for key in ("values", "meanings")
        )
    stated = zip(np.ravel(codes).tolist(), str(words).split(), strict=False)
    declared = {code: word for word, code in {word: code for code, word in stated if code in DECLARED}.items()}
    return {
        "variable": variable_words(VARIABLES) | declared,
        "status": {int(each): each.name.lower() for each in Status},
    }


def _blocks(system: ObservingSystem, width: int) -> Iterator[np.ndarray]:
    records = system.records
    layout = np.dtype([("platform", f"S{width}"), *((name, kind) for name, (kind, _) in _WRITTEN.items())])

    def pack(part: slice) -> np.ndarray:
        rows = np.empty(records[part].size, layout)
        for name in layout.names or ():
            rows[name] = (records[name] if name in (records.dtype.names or ()) else getattr(system, name))[part]
        return rows

    return rows_on_root(system.comm, records["order"], pack)


def _define(dataset: netCDF4.Dataset, count: int, width: int, variables: Variables) -> None:
    dataset.setncatts(
        provenance("Observations and their model equivalents", FORMAT, "CF-1.9") | {"featureType": "point"}
    )
    dataset.createDimension("observation", count)
    dataset.createDimension("platform_length", width)
    for name, (kind, attributes) in _WRITTEN.items():
        column = dataset.createVariable(name, kind, ("observation",), fill_value=_FILLS.get(kind, False))
        column.setncatts(attributes if name in _COORDINATES else attributes | {"coordinates": " ".join(_COORDINATES)})
    if variables.declared:
        words = variable_words(variables)
        units = [f"{words[code]}: {variables[name].analysed_units}" for name, code in variables.declared.items()]
        flags = {"flag_values": np.array(list(words), "u1"), "flag_meanings": " ".join(words.values())}
        dataset["variable"].setncatts(flags | {"comment": f"Units of the case's own variables. {'; '.join(units)}"})
    platform = dataset.createVariable("platform", "S1", ("observation", "platform_length"), fill_value=False)
    platform.setncatts({"long_name": "platform", "_Encoding": "utf-8"})
    platform.set_auto_chartostring(False)


def _write_rows(dataset: netCDF4.Dataset, first: int, rows: np.ndarray) -> None:
    part = slice(first, first + rows.size)
    for name in _WRITTEN:
        dataset[name][part] = np.ascontiguousarray(rows[name])
    dataset["platform"][part] = np.ascontiguousarray(rows["platform"]).view("S1").reshape(rows.size, -1)
