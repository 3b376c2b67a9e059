"""MDS files: bare big-endian floats in NAME.data, which NAME.meta describes, whole or one pair for each tile."""

import glob
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from parda.errors import InputError
from parda.formats.gridded.limits import MOST_COLUMNS
from parda.formats.netcdf import first_bytes
from parda.parallel.bands import ALL_ROWS, shared_rows

_ENTRY = re.compile(r"(\w+)\s*=\s*[\[{](.*?)[\]}]\s*;", re.DOTALL)
_TILE = re.compile(r"\.\d{3}\.\d{3}$")
_LONGEST_META = 2**16
_AS_WRITTEN = "Use the files as MITgcm wrote them."


class Tile(NamedTuple):
    meta: Path
    data: Path
    rows: slice
    columns: slice


@dataclass(frozen=True)
class MdsFile:
    """A stack of planes: the levels of each record in turn."""

    tiles: tuple[Tile, ...]
    shape: tuple[int, int]
    levels: int
    records: int
    dtype: str
    entries: dict[str, list[str]]  # the words of each entry of the meta file

    def numbers(self, name: str) -> list[float]:
        try:
            return [float(word) for word in self.entries.get(name, [])]
        except ValueError:
            raise InputError(f"{self.tiles[0].meta} has a {name} that is no number. {_AS_WRITTEN}") from None

    def plane(self, number: int, rows: slice = ALL_ROWS) -> np.ndarray:
        rows = slice(*rows.indices(self.shape[0])[:2])
        band = np.empty((rows.stop - rows.start, self.shape[1]), self.dtype[1:])
        for tile in self.tiles:
            ours, theirs = shared_rows(rows, tile.rows)
            if (part := band[ours, tile.columns]).size:
                offset = self.offset(tile, number, theirs.start)
                try:
                    part[...] = np.fromfile(tile.data, self.dtype, part.size, offset=offset).reshape(part.shape)
                except (OSError, ValueError):
                    raise InputError(f"{tile.data} cannot be read, or is cut off. Copy it again.") from None
        return band

    def offset(self, tile: Tile, number: int, row: int) -> int:
        """The byte at which a tile's own row of a plane begins."""
        height, width = (span.stop - span.start for span in (tile.rows, tile.columns))
        return (number * height + row) * width * int(self.dtype[-1])

    def profile(self) -> np.ndarray:
        """Of a file with one value for each level."""
        return np.array([self.plane(k)[0, 0] for k in range(self.levels * self.records)], float)


def is_mds(path: Path) -> bool:
    return path.suffix in (".meta", ".data") or Path(f"{path}.meta").is_file()


def stem_of(path: Path) -> Path:
    """What all tiles' meta and data files share."""
    return path.with_name(_TILE.sub("", _without_suffix(path).name))


def find_mds(stem: Path) -> Path | None:
    """A meta file of the whole, or else of a tile."""
    whole = Path(f"{stem}.meta")
    return whole if whole.is_file() else next(iter(_tile_metas(stem)), None)


def open_mds(path: Path) -> MdsFile:
    """From any of its files. The other tiles are found beside it, and any that is missing is an error."""
    named = _without_suffix(path)
    first = Path(f"{named}.meta")
    if not first.is_file():
        raise InputError(f"{path} has no {first.name} beside it to say what it holds. Put that in its folder.")
    parts = [_read_meta(meta) for meta in (_tile_metas(stem_of(path)) if _TILE.search(named.name) else [first])]
    head = parts[0]
    for part in parts:
        keys = [
            (each.shape, each.levels, each.records, each.dtype, each.entries.get("timeStepNumber"))
            for each in (head, part)
        ]
        if keys[0] != keys[1]:
            raise InputError(
                f"{part.tiles[0].meta} and {head.tiles[0].meta} are not of one grid and time. {_AS_WRITTEN}"
            )
    tiles = tuple(part.tiles[0] for part in parts)
    cover = np.zeros(head.shape, np.int8)
    for tile in tiles:
        cover[tile.rows, tile.columns] += 1
    if (cover != 1).any():
        raise InputError(
            f"{path} is one tile of the grid, and the {len(tiles):,} of {stem_of(path).name}.*.meta beside it cover "
            f"{np.mean(cover == 1):.0%} of it once. Put all of one run's there, or have MITgcm write global files."
        )
    return MdsFile(tiles, head.shape, head.levels, head.records, head.dtype, head.entries)


def _without_suffix(path: Path) -> Path:
    return path.with_suffix("") if path.suffix in (".meta", ".data") else path


def _tile_metas(stem: Path) -> list[Path]:
    return sorted(stem.parent.glob(f"{glob.escape(stem.name)}.[0-9][0-9][0-9].[0-9][0-9][0-9].meta"))


def _read_meta(meta: Path) -> MdsFile:
    text = first_bytes(meta, _LONGEST_META).decode("latin-1")
    entries = {
        name: [(quoted or bare).strip() for quoted, bare in re.findall(r"'([^']*)'|([^\s,']+)", value)]
        for name, value in _ENTRY.findall(text)
    }
    try:
        sizes = np.array(entries["dimList"], np.int64).reshape(-1, 3).tolist()
        (nx, west, east), (ny, south, north) = sizes[:2]
        dtype = {"float32": ">f4", "float64": ">f8"}[(entries.get("dataprec") or entries["format"])[0]]
        levels, records = math.prod(size[0] for size in sizes[2:]), int(entries["nrecords"][0])
        is_sound = 0 < west <= east <= nx and 0 < south <= north <= ny and nx * ny <= MOST_COLUMNS
    except (KeyError, ValueError, IndexError, OverflowError):
        is_sound = False
    if not is_sound or min(levels, records) < 1:
        raise InputError(f"{meta} lacks a sound dimList, dataprec or nrecords. {_AS_WRITTEN}")
    data = meta.with_suffix(".data")
    if not data.exists() and meta.with_suffix("").is_file():  # older pickups have no suffix
        data = meta.with_suffix("")
    first_bytes(data, 1)
    size, needed = data.stat().st_size, (east - west + 1) * (north - south + 1) * levels * records * int(dtype[-1])
    if size < needed:
        raise InputError(f"{data} is cut off: it has {size:,} of {needed:,} bytes. Copy it again.")
    tile = Tile(meta, data, slice(south - 1, north), slice(west - 1, east))
    return MdsFile((tile,), (ny, nx), levels, records, dtype, entries)
