"""The corrected copy of a pickup, MDS or mnc, whole or by tile."""

import functools
import glob
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from parda.formats.models.corrections import restart_copies, transport
from parda.formats.models.interface import Correction, not_a_restart
from parda.formats.models.mitgcm.mds import MdsFile, stem_of
from parda.formats.models.mitgcm.states import Field, is_pickup, planes_by_field
from parda.formats.netcdf import pieces_of, variable_names
from parda.formats.store import writing
from parda.grid.fields import Fields

# Earlier time levels get the increment too, or it would pass for a tendency. First MDS's names, then mnc's.
_FIELDS = {
    "temperature": (("Theta", "TempNm1", "TempNm2"), ("Temp",)),
    "salinity": (("Salt", "SaltNm1", "SaltNm2"), ("S",)),
    "ssh": (("EtaN", "EtaH"), ("Eta", "EtaH")),
    "u": (("Uvel", "UEulerM"), ("U",)),
    "v": (("Vvel", "VEulerM"), ("V",)),
    "rise": (("dEtaHdt",), ("dEtaHdt",)),
}
_AXES = {"u": 1, "v": 0}


def files_of_pickup(field: Field) -> list[Path]:
    """The ocean's, and beside them those of the run's packages, such as its sea ice."""
    if field.mds and is_pickup(field.mds):
        own = [path for tile in field.mds.tiles for path in (tile.meta, tile.data)]
        suffix = glob.escape(stem_of(field.path).name.partition(".")[2])
        return own + sorted(path for end in ("", ".*") for path in field.path.parent.glob(f"pickup_*.{suffix}{end}"))
    if field.stored and "gunm1" in variable_names(field.path):
        return [piece.path for piece in pieces_of(field.path)]
    raise not_a_restart(field.path, "MITgcm (a pickup)")


def correct_pickup(copies: dict[Path, Path], correction: Correction) -> None:
    """Collective."""
    field, grid = correction.catalogue.records["temperature"][correction.index].source, correction.increment.grid
    assert isinstance(field, Field)
    if field.mds is None:
        with restart_copies(grid, field.path, copies) as pickup:
            for name, change in _changes(correction.increment):
                pickup.add(_FIELDS[name][1], change, functools.partial(_as_stored, name=name, last_too=True))
        return
    held = planes_by_field(field.mds)
    for name, change in _changes(correction.increment):
        for k, tile in enumerate(change.reshape(-1, *grid.tile.shape)):
            plane = _as_stored(grid.whole(tile), name)
            with grid.comm.together():
                numbers = [held[each][k] for each in _FIELDS[name][0] if each in held and k < len(held[each])]
                _add_to_tiles(field.mds, slice(grid.comm.rank, None, grid.comm.size), copies, numbers, plane)


def _changes(increment: Fields) -> Iterator[tuple[str, np.ndarray]]:
    """With ∂η/∂t = -∇·∫ δu dz, whose want MITgcm would take for a flux of fresh water in the first step."""
    grid = increment.grid
    yield from ((name, increment[name]) for name in _FIELDS if name in increment)
    east = grid.halo(1, "U").pad(transport(increment, "u")[0] * grid.dy("U"))
    north = grid.halo(1, "V").pad(transport(increment, "v")[0] * grid.dx("V"))
    yield "rise", (east[1:-1, :-2] - east[1:-1, 1:-1] + north[:-2, 1:-1] - north[1:-1, 1:-1]) / grid.area()


def _as_stored(plane: np.ndarray, name: str, last_too: bool = False) -> np.ndarray:
    """Currents on the west and south faces; mnc has the last cell's far face too."""
    if name not in _AXES:
        return plane
    size = plane.shape[_AXES[name]]
    return plane.take(np.arange(-1, size - 1 + last_too), _AXES[name], mode="wrap")


def _add_to_tiles(file: MdsFile, mine: slice, copies: dict[Path, Path], numbers: list[int], plane: np.ndarray) -> None:
    for tile in file.tiles[mine]:
        change = plane[tile.rows, tile.columns]
        if change.any():
            with writing(copies[tile.data]), copies[tile.data].open("r+b") as data:
                for offset in (number * change.size * int(file.dtype[-1]) for number in numbers):
                    data.seek(offset)
                    values = np.frombuffer(data.read(change.size * int(file.dtype[-1])), file.dtype)
                    data.seek(offset)
                    data.write((values + change.ravel()).astype(file.dtype).tobytes())
