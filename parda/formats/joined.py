"""The pieces of a NetCDF file, for reading as if they were one."""

import resource
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from parda.errors import InputError
from parda.formats.piece_marks import Piece
from parda.formats.pieces import Opener


def allow_open_files(count: int) -> None:
    """A large run has more pieces than a process may usually hold open."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft != resource.RLIM_INFINITY and soft < (wanted := 4 * count + 256):
        resource.setrlimit(
            resource.RLIMIT_NOFILE, (wanted if hard == resource.RLIM_INFINITY else min(wanted, hard), hard)
        )


def spelt_out(index: Any, ndim: int) -> list[Any]:
    """An array's index with a part for each dimension."""
    parts = list(index) if isinstance(index, tuple) else [index]
    gap = next((n for n, part in enumerate(parts) if part is ...), len(parts))
    parts[gap : gap + 1] = [slice(None)] * (ndim - sum(part is not ... for part in parts))
    return parts


class JoinedDataset:
    """Attributes, and variables that are not split, are those of `first`. The others are opened when they are read."""

    def __init__(self, first: netCDF4.Dataset, pieces: Sequence[Piece], opener: Opener, stack: ExitStack) -> None:
        self._first, self.pieces, self._opener, self._stack = first, pieces, opener, stack
        self._opened: dict[Path, netCDF4.Dataset] = {}
        self.variables = {name: JoinedVariable(self, variable) for name, variable in first.variables.items()}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._first, name)

    def __getitem__(self, name: str) -> "JoinedVariable":
        return self.variables[name]

    def opened(self, piece: Piece) -> netCDF4.Dataset:
        if piece.path not in self._opened:
            allow_open_files(len(self.pieces))
            self._opened[piece.path] = self._stack.enter_context(self._opener(piece.path))
        return self._opened[piece.path]


class JoinedVariable:
    """It gives values as they are stored, with no masking or scaling."""

    def __init__(self, dataset: JoinedDataset, first: netCDF4.Variable) -> None:
        self._dataset, self.first = dataset, first
        self._split = {name: span.whole for name, span in dataset.pieces[0].spans.items() if name in first.dimensions}
        self.shape = tuple(
            self._split.get(name, size) for name, size in zip(first.dimensions, first.shape, strict=True)
        )
        self.size = int(np.prod(self.shape))

    def __getattr__(self, name: str) -> Any:
        return getattr(self.first, name)

    def group(self) -> JoinedDataset:
        return self._dataset

    def chunking(self) -> str:
        return "contiguous"

    def __getitem__(self, index: Any) -> Any:
        if not self._split:
            return self.first[index]
        wanted = dict(zip(self.dimensions, spelt_out(index, self.ndim), strict=True))
        kept = [
            name for name, part in wanted.items() if name in self._split or np.ndim(part) or isinstance(part, slice)
        ]
        # Along split dimensions, the least range that holds what is wanted is joined, from the pieces that meet it.
        chosen = {name: np.arange(size)[wanted[name]] for name, size in self._split.items()}
        box = {name: (int(at.min()), int(at.max()) + 1) if at.size else (0, 0) for name, at in chosen.items()}
        sizes = dict(zip(self.dimensions, self.shape, strict=True))
        shape = [box[n][1] - box[n][0] if n in box else np.arange(sizes[n])[wanted[n]].size for n in kept]
        whole = np.full(shape, self._dataset.pieces[0].gap if np.dtype(self.dtype).kind == "f" else 0, self.dtype)
        for piece in self._dataset.pieces:
            theirs, ours = {}, {}
            for name, (start, stop) in box.items():
                span = piece.spans[name]
                low, high = max(span.start + span.own.start, start), min(span.start + span.own.stop, stop)
                theirs[name], ours[name] = slice(low - span.start, high - span.start), slice(low - start, high - start)
            if all(part.start < part.stop for part in ours.values()):
                values = self._in(piece, self._dataset.opened(piece))[tuple((wanted | theirs).values())]
                whole[tuple(ours.get(name, slice(None)) for name in kept)] = values
        for axis, name in reversed(list(enumerate(kept))):
            if name in box and not np.array_equal(chosen[name], np.arange(*box[name])):
                whole = whole.take(chosen[name] - box[name][0], axis)
        return whole

    def _in(self, piece: Piece, dataset: netCDF4.Dataset) -> netCDF4.Variable:
        variable = dataset.variables.get(self.name)
        sizes = zip(self.dimensions, self.shape, strict=True)
        if variable is None or variable.shape != tuple(
            piece.spans[n].size if n in self._split else s for n, s in sizes
        ):
            raise InputError(
                f"{piece.path} has not the variable {self.name} in the shape that {self._dataset.filepath()} gives it. "
                "Use the files of one run that has ended."
            )
        variable.set_auto_maskandscale(False)
        return variable
