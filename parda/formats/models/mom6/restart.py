"""MOM6's restart: its date, its files, and the increment added to their copies."""

import dataclasses
import re
from pathlib import Path

import numpy as np

from parda.errors import InputError
from parda.formats.gridded.layered import BOUSSINESQ_DENSITY, THICKNESS, is_mass
from parda.formats.gridded.staggered import Staggered
from parda.formats.models.copies import add_to_copies, on_first_rank, sea_level_change
from parda.formats.models.interface import Correction
from parda.formats.netcdf import Dataset, pieces_of, text_attribute, variable_names
from parda.grid.variables import VARIABLES
from parda.parallel.topology import Point
from parda.settings.held import held

_CLOCK_FILES = ("ocean_solo.res", "coupler.res")
_CALENDARS = {"1": "360_day", "2": "julian", "3": "proleptic_gregorian", "4": "noleap"}


def clock_file(restart: Path) -> Path | None:
    """The text file beside a restart that names its calendar. FMS puts one date stamp before both names, or none."""
    restart = restart if (view := held(restart)) is None else view.origin
    stamp = re.match(r"[\d.]*", restart.name)
    assert stamp
    return next((path for name in _CLOCK_FILES if (path := restart.with_name(stamp[0] + name)).is_file()), None)


def calendar_beside(restart: Path) -> str | None:
    if (path := clock_file(restart)) is None:
        return None
    try:
        with path.open("rb") as file:
            code = re.match(r"\D*(\d+)", file.read(200).decode("latin-1").replace("\0", ""))
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check its permissions.") from None
    return _CALENDARS.get(code[1]) if code else None


def continuations(restart: Path) -> list[Path]:
    """`MOM.res_1.nc` and so on, in which a large restart goes on, with their pieces."""
    stem = re.escape(re.sub(r"(_\d+)?\.nc.*", "", restart.name))
    return sorted(path for path in restart.parent.iterdir() if re.fullmatch(stem + r"(_\d+)?\.nc(\.\d+)?", path.name))


def correct_restart(copies: dict[Path, Path], correction: Correction) -> None:
    """Sea level goes into the layers, in proportion to their thickness, and into `sfc`, which is their sum."""
    records = {key: each[correction.index] for key, each in correction.catalogue.records.items()}
    assert correction.layers

    def add(key: str, change: np.ndarray, point: Point = "T", name: str | None = None) -> None:
        source = records[key].source
        assert isinstance(source, Staggered)
        source = dataclasses.replace(source, name=name or source.name)
        add_with_checksum(correction, copies, source, records[key].position, change, point)

    for key, quantity in VARIABLES.items():
        if quantity.has_depth:
            add(key, correction.increment.or_zeros(key), quantity.point)
    ssh, per_metre = sea_level_change(correction), BOUSSINESQ_DENSITY if is_mass(records[THICKNESS].source) else 1.0
    add(THICKNESS, per_metre * ssh * correction.layers.shares("T"))
    if "ssh" in records:
        add("ssh", ssh)
        if correction.domain.grid.comm.on_root(lambda: "p_bot" in variable_names(records["ssh"].source.path)):
            add("ssh", per_metre * ssh, name="p_bot")


def add_with_checksum(
    correction: Correction, copies: dict[Path, Path], source: Staggered, record: int, change: np.ndarray, point: Point
) -> None:
    """The checksum adds the values' bit patterns in the whole grid's first ny rows and nx columns, modulo 2⁶⁴."""
    moved = [0]

    def watch(rows: slice, before: np.ndarray, after: np.ndarray) -> None:
        counted = slice(source.shape[0] - rows.start), slice(source.shape[1])
        moved.append(int(after[counted].view(np.uint64).sum()) - int(before[counted].view(np.uint64).sum()))

    def update() -> None:
        for piece in pieces_of(source.path):
            with Dataset(copies[piece.path], "r+") as dataset:
                stated = text_attribute(dataset[source.name], "checksum")
                if re.fullmatch(r"[0-9A-Fa-f]{1,16}", stated) and sum(moved):
                    dataset[source.name].setncattr("checksum", f"{(int(stated, 16) + sum(moved)) % 2**64:16X}")

    add_to_copies(correction.domain, copies, source, record, change, point, watch)
    with on_first_rank(correction.domain, copies[source.path]) as (_, step):
        step(update)
