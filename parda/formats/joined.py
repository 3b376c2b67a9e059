"""The pieces of a NetCDF file, for reading as if they were one."""

import resource
from collections.abc import Sequence
from contextlib import ExitStack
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


class JoinedDataset:
    """Attributes, and variables that are not split, are those of `first`. The others are opened when they are read."""

    def __init__(self, first: netCDF4.Dataset, pieces: Sequence[Piece], opener: Opener, stack: ExitStack) -> None:
        self._first, self.pieces, self._opener, self._stack = first, pieces, opener, stack
        self._opened: list[netCDF4.Dataset] = []
        self.variables = {name: JoinedVariable(self, variable) for name, variable in first.variables.items()}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._first, name)

    def __getitem__(self, name: str) -> "JoinedVariable":
        return self.variables[name]

    def opened(self) -> list[netCDF4.Dataset]:
        if not self._opened:
            allow_open_files(len(self.pieces))
            self._opened = [self._stack.enter_context(self._opener(piece.path)) for piece in self.pieces]
        return self._opened


class JoinedVariable:
    """It gives values as they are stored, with no masking or scaling."""

    def __init__(self, dataset: JoinedDataset, first: netCDF4.Variable) -> None:
        self._dataset, self._first = dataset, first
        self._split = {name: span.whole for name, span in dataset.pieces[0].spans.items() if name in first.dimensions}
        self.shape = tuple(
            self._split.get(name, size) for name, size in zip(first.dimensions, first.shape, strict=True)
        )
        self.size = int(np.prod(self.shape))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._first, name)

    def group(self) -> JoinedDataset:
        return self._dataset

    def chunking(self) -> str:
        return "contiguous"

    def __getitem__(self, index: Any) -> Any:
        if not self._split:
            return self._first[index]
        parts = list(index) if isinstance(index, tuple) else [index]
        gap = next((n for n, part in enumerate(parts) if part is ...), len(parts))
        parts[gap : gap + 1] = [slice(None)] * (self.ndim - sum(part is not ... for part in parts))
        wanted = dict(zip(self.dimensions, parts, strict=True))
        kept = [
            name for name, part in wanted.items() if name in self._split or np.ndim(part) or isinstance(part, slice)
        ]
        whole = None
        for piece, dataset in zip(self._dataset.pieces, self._dataset.opened(), strict=True):
            own = {name: piece.spans[name].own for name in self._split}
            values = self._in(piece, dataset)[tuple((wanted | own).values())]
            if whole is None:
                shape = [self._split.get(*each) for each in zip(kept, values.shape, strict=True)]
                whole = np.full(shape, piece.gap if values.dtype.kind == "f" else 0, values.dtype)
            places = {
                name: slice(piece.spans[name].start + at.start, piece.spans[name].start + at.stop)
                for name, at in own.items()
            }
            whole[tuple(places.get(name, slice(None)) for name in kept)] = values
        assert whole is not None
        return whole[tuple(wanted[name] if name in self._split else slice(None) for name in kept)]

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
