"""retained.nc: the observations that one analysis leaves to the next. Its bytes do not depend on the rank count."""

import functools
import hashlib
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from parda.errors import InputError
from parda.formats.netcdf import attribute, open_dataset, read_raw
from parda.formats.results.departures import COLUMNS
from parda.formats.results.provenance import provenance
from parda.formats.results.root_writer import RootWriter, rows_on_root
from parda.formats.times import utc_stamp
from parda.grid.curvilinear import unit_vectors
from parda.grid.fields import State
from parda.grid.geometry import Grid
from parda.grid.layers import Layers
from parda.grid.mesh import Mesh
from parda.observations.retained import RETAINED, Reference, Retained
from parda.observations.sites import settle
from parda.parallel.bands import USUAL_BANDS, fetch_bands, split_rows
from parda.parallel.hashing import checksum

NAME = "retained.nc"
_FORMAT = 1
_TITLE = "Observations retained by Timely OI"
_COLUMNS: dict[str, tuple[str, dict[str, Any]]] = {
    **{name: COLUMNS[name] for name in ("time", "depth", "variable", "error")},
    "j": ("f8", {"long_name": "fractional row of parda's grid, from 0"}),
    "i": ("f8", {"long_name": "fractional column of parda's grid, from 0"}),
    "cell": ("i8", {"long_name": "flat index of the water column"}),
    "period": ("i4", {"long_name": "time over which the value was a mean", "units": "s"}),
    "weight": ("f8", {"long_name": "sum of the inverse error variances of the values merged"}),
    "departure": ("f8", {"long_name": "observed value minus the reference state's, or NaN"}),
}
_PLACES = {name: COLUMNS[name] for name in ("longitude", "latitude")}  # for people: parda reads j and i
_HEADER = ("valid_time", "grid", "reference_time", "reference_kinds", "reference_checksum")
_HEADER_ROOM = 3500  # bytes
_CURE = "Run that analysis again, or start without it."


def write_retained(path: Path, grid: Grid, retained: Retained) -> None:
    """Collective."""
    comm, rows, reference = grid.comm, retained.rows, retained.reference
    header = dict.fromkeys(_HEADER, "") | {"valid_time": utc_stamp(retained.time), "grid": _identity(grid)}
    fields = _fields_of(reference.state) if reference else {}
    if reference:
        header["reference_time"] = utc_stamp(reference.time)
        header["reference_kinds"] = f"{reference.state.temperature_kind} {reference.state.salinity_kind}"
        header["reference_checksum"] = grid.fingerprint(*fields.values())
    with RootWriter(comm, path, "NETCDF3_64BIT_DATA") as writer:
        writer.run(_define, header, comm.count(rows.size), (grid.own or grid).mesh, fields)
        first = total = 0
        for block in rows_on_root(comm, rows["order"], rows.__getitem__):
            block["order"] = first + np.arange(block.size)
            writer.run(_write_rows, first, block, grid.mesh)
            first, total = first + block.size, total + _checksum(block)
        bands = split_rows(grid.topology.ny, USUAL_BANDS) if comm.is_root else []
        for name, field in fields.items():
            write = functools.partial(writer.run_here, _write_band, name, bands)
            fetch_bands(comm, grid.tiling, bands, field.reshape(-1, *grid.tile.shape), write)
        writer.run(lambda dataset: dataset.setncattr("checksum", _seal(header, total)))


def read_retained(path: Path, grid: Grid) -> Retained:
    """With each row on its owner. Collective."""
    comm = grid.comm
    header, seal = comm.on_root(lambda: _read_header(path))
    with comm.together(), open_dataset(path) as dataset:
        count = dataset["time"].size
        part = slice(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)
        rows = np.zeros(part.stop - part.start, RETAINED)
        rows["order"] = np.arange(part.start, part.stop)
        for name in _COLUMNS:
            rows[name] = read_raw(dataset[name], part) if rows.size else 0
    if _seal(header, sum(comm.gather_all(_checksum(rows)))) != seal:
        raise InputError.shared(f"{path} is damaged: it does not match its checksum. {_CURE}")
    if header["grid"] != _identity(grid):
        raise InputError.shared(
            f"{path} is from another grid, or other [variables]. Name one from this case's, or start without it."
        )
    reference = _read_reference(path, grid, header) if header["reference_time"] else None
    return Retained(settle(grid, rows)[0], _seconds(header["valid_time"]), reference)


def valid_time(path: Path) -> int | None:
    """The end of the window that the file is from; None if it is no such file. Not collective."""
    try:
        return _seconds(_read_header(path)[0]["valid_time"])
    except (InputError, ValueError):
        return None


def _seconds(date: str) -> int:
    return int(np.datetime64(date.removesuffix("Z"), "s").astype(np.int64))


def _identity(grid: Grid) -> str:
    """Of what a background and its analysis have in common, in whatever precision a model wrote them."""
    mesh = grid.mesh
    digest = hashlib.sha256(f"{mesh.shape} {bool(mesh.topology.periodic)} {mesh.topology.fold}".encode())
    for levels in mesh.levels:
        digest.update(levels.astype("<i2").tobytes())
    for plane in (mesh.longitude, mesh.latitude):
        for row, levels in zip(plane, mesh.levels, strict=True):
            digest.update(row[levels > 0].astype("<f4").tobytes())
    digest.update(mesh.depth.astype("<f4").tobytes())
    for name, code in grid.variables.declared.items():
        digest.update(f"{name} {code} {grid.variables[name].analysed_units}".encode())
    return digest.hexdigest()[:16]


def _checksum(rows: np.ndarray) -> int:
    wide = (rows[name].astype(float if kind == "f8" else np.int64) for name, (kind, _) in _COLUMNS.items())
    return sum(checksum(column, rows["order"], seed) for seed, column in enumerate(wide))


def _seal(header: dict[str, str], rows_checksum: int) -> str:
    return hashlib.sha256("|".join([*header.values(), str(rows_checksum % 2**64)]).encode()).hexdigest()


def _fields_of(state: State) -> dict[str, np.ndarray]:
    if state.own and state.layers:
        return _fields_of(state.own) | {"centres": state.layers.centres, "thickness": state.layers.thickness}
    fields = {name: state[name] for name in state.grid.variables if name in state.values}
    return fields if state.mixing is None else fields | {"mixing": state.mixing}


def _define(
    dataset: netCDF4.Dataset, header: dict[str, str], count: int, mesh: Mesh, fields: dict[str, np.ndarray]
) -> None:
    # The library moves all data whenever the header outgrows the room that it had when the first variable was made.
    dataset.setncatts({**provenance(_TITLE, _FORMAT, "CF-1.9"), **header, "checksum": " " * _HEADER_ROOM})
    dataset.set_fill_off()
    dataset.createDimension("observation", count)
    for name, (kind, attributes) in (_PLACES | _COLUMNS).items():
        dataset.createVariable(name, kind, ("observation",)).setncatts(attributes)
        dataset.setncattr("checksum", "unfinished")
    axes = ("level", "row", "column")
    for axis, size in zip(axes, mesh.shape, strict=True):
        dataset.createDimension(axis, size)
    for name, field in fields.items():
        dataset.createVariable(f"reference_{name}", field.dtype, axes[-field.ndim :])


def _write_rows(dataset: netCDF4.Dataset, first: int, rows: np.ndarray, mesh: Mesh) -> None:
    columns = {name: rows[name] for name in _COLUMNS} | dict(zip(_PLACES, _degrees(mesh, rows), strict=True))
    for name, column in columns.items():
        dataset[name][first : first + rows.size] = np.ascontiguousarray(column)


def _write_band(dataset: netCDF4.Dataset, name: str, bands: list[slice], k: int, n: int, band: np.ndarray) -> None:
    variable = dataset[f"reference_{name}"]
    variable[(*[k] * (variable.ndim - 2), bands[n])] = band


def _degrees(mesh: Mesh, sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Longitude and latitude, bilinear on the sphere between the four nearest centres."""
    topology, j, i = mesh.topology, sites["j"], sites["i"]
    row = np.clip(np.floor(j), 0, max(topology.ny - 1 - (topology.fold is None), 0))
    column = np.floor(i) if topology.periodic else np.clip(np.floor(i), 0, max(topology.nx - 2, 0))
    point = np.zeros((sites.size, 3))
    for north, east in np.ndindex(2, 2):
        weight = (j - row if north else 1 + row - j) * (i - column if east else 1 + column - i)
        corner = (topology.sample(plane, row + north, column + east) for plane in (mesh.longitude, mesh.latitude))
        point += weight[:, None] * unit_vectors(*corner)
    x, y, z = point.T
    return np.degrees(np.arctan2(y, x)).round(4), np.degrees(np.arctan2(z, np.hypot(x, y))).round(4)


def _read_header(path: Path) -> tuple[dict[str, str], str]:
    with open_dataset(path) as dataset:
        version = attribute(dataset, "parda_format")
        if str(attribute(dataset, "title")) != _TITLE or not isinstance(version, np.integer):
            raise InputError(f"{path} holds no retained observations. Name the {NAME} of the analysis before.")
        if version > _FORMAT:
            raise InputError(f"{path} is from a later parda. Upgrade parda.")
        columns = [dataset.variables.get(name) for name in _COLUMNS]
        kinds = [None if column is None else (column.dtype, column.dimensions) for column in columns]
        if kinds != [(np.dtype(kind), ("observation",)) for kind, _ in _COLUMNS.values()]:
            raise InputError(f"{path} is damaged: one of its columns is missing or altered. {_CURE}")
        return {name: str(attribute(dataset, name, "")) for name in _HEADER}, str(attribute(dataset, "checksum"))


def _read_reference(path: Path, grid: Grid, header: dict[str, Any]) -> Reference:
    fields = {}
    with grid.comm.together(), open_dataset(path) as dataset:
        for name in (*grid.variables, "mixing", "centres", "thickness"):
            stored = dataset.variables.get(f"reference_{name}")
            shape = (grid.own or grid).mesh.shape[name in grid.variables and not grid.variables[name].has_depth :]
            if stored is not None and stored.shape == shape and stored.dtype in (np.float32, np.float64):
                fields[name] = np.ascontiguousarray(read_raw(stored, (..., *grid.tile.slices)))
    if grid.fingerprint(*fields.values()) != header["reference_checksum"]:
        raise InputError.shared(f"{path} is damaged: its reference state does not match its checksum. {_CURE}")
    mixing = fields.pop("mixing", None)
    temperature_kind, salinity_kind = header["reference_kinds"].split()
    if grid.own:
        layers = Layers(grid, fields.pop("centres"), fields.pop("thickness"))
        return Reference(
            State.on_layers(layers, fields, (temperature_kind, salinity_kind)), _seconds(header["reference_time"])
        )
    return Reference(State(grid, fields, temperature_kind, salinity_kind, mixing), _seconds(header["reference_time"]))
