"""A NetCDF file that a model wrote whole or in one piece for each rank or tile, as if it were one."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from parda.errors import InputError
from parda.formats.gridded.limits import MOST_COLUMNS
from parda.formats.gridded.source import Planes, Source
from parda.formats.netcdf import describe, open_dataset, read_values

_KEPT_OPEN = 200  # files, well within the usual limit of a process
Opener = Callable[[Path], AbstractContextManager[netCDF4.Dataset]]
Offsets = dict[str, int]  # along each dimension that is split


@dataclass(frozen=True)
class FileSet:
    paths: tuple[Path, ...]
    starts: tuple[Offsets, ...]
    sizes: Offsets  # of the whole

    @classmethod
    def whole(cls, path: Path) -> "FileSet":
        return cls((path,), ({},), {})

    def shape(self, variable: netCDF4.Variable) -> tuple[int, int]:
        """Of a whole plane, from the variable in any piece."""
        rows, columns = (self.sizes.get(d.name, len(d)) for d in variable.get_dims()[-2:])
        if not 0 < rows * columns <= MOST_COLUMNS:
            raise InputError(f"{describe(variable)} declares {columns:,} x {rows:,} points. Use the model's own file.")
        return rows, columns

    def pieces(self, name: str, opened: Opener) -> Iterator[tuple[netCDF4.Variable, tuple[slice, slice]]]:
        """The variable in each file, and its place in a whole plane."""
        for path, starts in zip(self.paths, self.starts, strict=True):
            with opened(path) as dataset:
                if name not in dataset.variables:
                    raise InputError(f"{path} has no variable {name}, as {self.paths[0]} has. Use one run's files.")
                variable = dataset.variables[name]
                spans = ((starts.get(d.name, 0), len(d)) for d in variable.get_dims()[-2:])
                rows, columns = (slice(start, start + size) for start, size in spans)
                yield variable, (rows, columns)

    def plane(
        self, name: str, index: Any = ..., dtype: type[np.floating] = np.float64, opened: Opener = open_dataset
    ) -> np.ndarray:
        """NaN where values are missing, and where the model ran no rank because all is land."""
        whole = None
        for variable, place in self.pieces(name, opened):
            whole = np.full(self.shape(variable), np.nan, dtype) if whole is None else whole
            try:
                whole[place] = read_values(variable, index, dtype, valid_range=False).reshape(variable.shape[-2:])
            except (ValueError, IndexError):
                raise InputError(
                    f"{describe(variable)} has not the shape that its grid or its other pieces give it. "
                    "Use one run's files, as the model wrote them."
                ) from None
        assert whole is not None
        return whole


@contextmanager
def kept_open(opener: Opener = open_dataset) -> Iterator[Opener]:
    """An opener that spares opening the same files again for each level."""
    with ExitStack() as stack:
        held: dict[Path, netCDF4.Dataset] = {}

        def opened(path: Path) -> AbstractContextManager[netCDF4.Dataset]:
            if path not in held and len(held) < _KEPT_OPEN:
                held[path] = stack.enter_context(opener(path))
            return nullcontext(held[path]) if path in held else opener(path)

        yield opened


def set_name(path: Path) -> Path:
    """What the pieces of one file share: their name without its last number."""
    return path.with_name(re.sub(r"\d+(\D*|\.nc4)$", r"#\1", path.name, count=1))


def pieces_beside(path: Path) -> list[Path]:
    """For a key that names only one."""
    return [each for name in sorted(os.listdir(path.parent)) if set_name(each := path.parent / name) == set_name(path)]


def lacks_pieces(paths: Sequence[Path], count: int) -> InputError:
    return InputError(
        f"{paths[0]} is one of {count:,} pieces of the grid, but {len(paths):,} are given. "
        f"Name each once, with a pattern such as {set_name(paths[0]).name.replace('#', '*')}."
    )


@dataclass(frozen=True, kw_only=True)
class Joined(Source):
    """A variable of a `FileSet`, with the tracers' `shape`. A current is on each cell's east or north face."""

    files: FileSet
    stored_shape: tuple[int, int]  # one less or one more than `shape`, along a current's direction
    position_names: tuple[str, str] | None = None  # true longitudes and latitudes, if the files have them
    is_current: bool = False

    @contextmanager
    def planes(self, record: int = 0) -> Iterator[Planes]:
        with kept_open() as opened:

            def read(level: int) -> np.ndarray:
                stored = self.files.plane(self.name, self.index(level, record), self.dtype, opened)
                if not self.is_current:
                    return stored
                plane = np.zeros(self.shape, self.dtype)
                ours, theirs = self._overlap()
                plane[ours] = np.nan_to_num(stored[theirs])  # models mask the faces that they close
                return plane

            yield read

    def positions(self) -> tuple[np.ndarray, np.ndarray] | None:
        names = self.position_names
        return None if names is None else (self.files.plane(names[0]), self.files.plane(names[1]))

    def as_stored(self, plane: np.ndarray, periodic: bool) -> np.ndarray:
        """A whole plane in the shape that the files have."""
        return with_faces(plane, self.stored_shape, periodic)

    def _overlap(self) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
        return _overlap(self.shape, self.stored_shape)


def with_faces(plane: np.ndarray, shape: tuple[int, int], periodic: bool) -> np.ndarray:
    """Values on east or north faces, without the last or with the first west or south face too, as `shape` says."""
    stored = np.zeros(shape, plane.dtype)
    ours, theirs = _overlap(plane.shape, shape)
    stored[theirs] = plane[ours]
    if periodic and shape[1] > plane.shape[1]:
        stored[:, 0] = stored[:, -1]
    return stored


def _overlap(cells: Sequence[int], stored: Sequence[int]) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
    pairs = list(zip(cells, stored, strict=True))
    return tuple(slice(0, min(pair)) for pair in pairs), tuple(slice(int(b > a), None) for a, b in pairs)
