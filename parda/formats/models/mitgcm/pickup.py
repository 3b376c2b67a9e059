"""The corrected copy of a pickup, MDS or mnc, whole or by tile."""

import glob
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from parda.formats.gridded.file_bands import fetch_file_bands, short_bands
from parda.formats.gridded.layout import FileLayout
from parda.formats.models.corrections import restart_copies, transport
from parda.formats.models.interface import Correction, not_a_restart
from parda.formats.models.mitgcm.mds import MdsFile, stem_of
from parda.formats.models.mitgcm.states import Field, is_pickup, planes_by_field
from parda.formats.netcdf import pieces_of, variable_names
from parda.formats.store import writing
from parda.grid.fields import Fields
from parda.grid.geometry import Grid
from parda.parallel.topology import Point

# Earlier time levels get the increment too, or it would pass for a tendency. First MDS's names, then mnc's.
_FIELDS = {
    "temperature": (("Theta", "TempNm1", "TempNm2"), ("Temp",)),
    "salinity": (("Salt", "SaltNm1", "SaltNm2"), ("S",)),
    "ssh": (("EtaN", "EtaH"), ("Eta", "EtaH")),
    "u": (("Uvel", "UEulerM"), ("U",)),
    "v": (("Vvel", "VEulerM"), ("V",)),
    "rise": (("dEtaHdt",), ("dEtaHdt",)),
}
_POINTS: dict[str, Point] = {"u": "U", "v": "V"}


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
    layout = FileLayout.nemo(grid.mesh)
    if field.mds is None:
        with restart_copies(grid, field.path, copies) as pickup:
            for name, change in _changes(correction.increment):
                pickup.add(_FIELDS[name][1], change, layout, _POINTS.get(name, "T"), behind=True)
        return
    for name, change in _changes(correction.increment):
        _add_to_tiles(grid, layout, field.mds, copies, name, change)


def _changes(increment: Fields) -> Iterator[tuple[str, np.ndarray]]:
    """With ∂η/∂t = -∇·∫ δu dz, whose want MITgcm would take for a flux of fresh water in the first step."""
    grid = increment.grid
    yield from ((name, increment[name]) for name in _FIELDS if name in increment)
    east = grid.halo(1, "U").pad(transport(increment, "u")[0] * grid.dy("U"))
    north = grid.halo(1, "V").pad(transport(increment, "v")[0] * grid.dx("V"))
    yield "rise", (east[1:-1, :-2] - east[1:-1, 1:-1] + north[:-2, 1:-1] - north[1:-1, 1:-1]) / grid.area()


def _add_to_tiles(
    grid: Grid, layout: FileLayout, file: MdsFile, copies: dict[Path, Path], name: str, field: np.ndarray
) -> None:
    """Ranks share the files. Currents are stored on the west and south faces."""
    held, mine = planes_by_field(file), file.tiles[grid.comm.rank :: grid.comm.size]
    parts = [(tile, rows) for tile in mine for rows in short_bands(tile.rows, file.shape[0])]

    def write(k: int, n: int, band: np.ndarray) -> None:
        tile, rows = parts[n]
        change = (np.roll(band, 1, axis=1) if name == "u" else band)[:, tile.columns].ravel()
        if change.any():
            with writing(copies[tile.data]), copies[tile.data].open("r+b") as data:
                for number in (held[each][k] for each in _FIELDS[name][0] if each in held and k < len(held[each])):
                    data.seek(offset := file.offset(tile, number, rows.start - tile.rows.start))
                    values = np.frombuffer(data.read(change.size * int(file.dtype[-1])), file.dtype)
                    data.seek(offset)
                    data.write(np.where(change != 0, values + change, values).astype(file.dtype).tobytes())

    fetch_file_bands(grid, layout, field, [rows for _, rows in parts], write, _POINTS.get(name, "T"), name == "v")
