"""Walk a NetCDF variable in batches, and look up what other variables say about each of its values."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from parda.errors import InputError
from parda.formats.netcdf import read_text, read_values
from parda.formats.observations.instants import read_instants
from parda.formats.observations.netcdf_file import FileVariable, Reader
from parda.formats.units import Quantity, convert
from parda.observations.records import NO_TIME

BATCH = 200_000
_SMALL = 20_000  # values; such a variable is read whole, and once
_LONGEST_LABEL = 256


def read_numbers(variable: FileVariable, index: Any = ...) -> np.ndarray:
    """Impossible numbers are passed on, to be counted as rejections, whatever range the file declares."""
    return read_values(variable.stored, index, valid_range=False)


def read_valid(variable: FileVariable, index: Any = ...) -> np.ndarray:
    return read_values(variable.stored, index)


@functools.cache
def in_units(quantity: Quantity, *, valid_range: bool = False, difference: bool = False, default: str = "") -> Reader:
    """A reader that converts to parda's units. The `default` units are for formats that fix them."""

    def read(variable: FileVariable, index: Any) -> np.ndarray:
        values = read_values(variable.stored, index, valid_range=valid_range)
        return convert(values, variable.units or default, quantity, variable.where, difference=difference)

    return read


class Points:
    """Places in a file: for each dimension, one index per place; -1 where a place has none."""

    def __init__(self, size: int, indices: dict[str, np.ndarray]) -> None:
        self.size = size
        self.indices = indices

    def reaches(self, variable: FileVariable, *, text: bool = False) -> bool:
        """Whether the variable has one value, or one string, for each place."""
        return all(name in self.indices or length == 1 for name, length in _axes(variable, text))

    def take(self, variable: FileVariable, read: Reader = read_numbers, missing: Any = np.nan) -> np.ndarray:
        """The variable's value at each place. Of a large one, only the box around the places is read."""
        return self._take(variable, read, missing, text=False)

    def times(self, variable: FileVariable) -> np.ndarray:
        return self._take(variable, read_instants, NO_TIME, text=True)

    def labels(self, variable: FileVariable) -> np.ndarray:
        """Names at each place, as bytes, from text or from numbers such as WMO codes."""
        return self._take(variable, _read_labels, b"", text=True)

    def _take(self, variable: FileVariable, read: Reader, missing: Any, text: bool) -> np.ndarray:
        if not self.reaches(variable, text=text):
            raise InputError(
                f"{variable.where} has the dimensions ({', '.join(variable.dimensions)}), which do not "
                f"match those of the data ({', '.join(self.indices)}). Use the file as its maker wrote it."
            )
        nowhere = np.zeros(self.size, np.intp)
        indices = [self.indices.get(name, nowhere) for name, _ in _axes(variable, text)]
        absent = np.zeros(self.size, bool)
        for index in indices:
            absent |= index < 0
        if absent.all():
            return np.full(self.size, missing)
        if variable.size <= _SMALL:
            return np.where(absent, missing, variable.whole(read)[tuple(indices)])
        starts = [index[~absent].min() for index in indices]
        box = tuple(slice(start, index.max() + 1) for start, index in zip(starts, indices, strict=True))
        _keep_chunks(variable)
        block = read(variable, box or ...)
        within = tuple(np.maximum(index - start, 0) for start, index in zip(starts, indices, strict=True))
        return np.where(absent, missing, block[within])


def _read_labels(variable: FileVariable, index: Any) -> np.ndarray:
    if variable.is_char and variable.shape and variable.shape[-1] > _LONGEST_LABEL:
        index = (*(index if isinstance(index, tuple) else [index]), slice(_LONGEST_LABEL))
    if variable.is_text:
        labels = read_text(variable.stored, index)
        return labels.astype(f"S{_LONGEST_LABEL}") if labels.itemsize > _LONGEST_LABEL else labels
    numbers = read_numbers(variable, index)
    known = np.abs(numbers) < 1e18
    return np.where(known, np.where(known, numbers, 0).astype(np.int64).astype("S20"), b"")


def _axes(variable: FileVariable, text: bool) -> list[tuple[str, int]]:
    axes = list(zip(variable.dimensions, variable.shape, strict=True))
    return axes[:-1] if text and variable.is_char else axes


def _keep_chunks(variable: FileVariable) -> None:
    """Let the cache hold a row of chunks, or each batch of a large map would unpack them all again."""
    stored = variable.stored
    if len(variable.shape) > 1 and stored.dtype is not str and variable.size > BATCH:
        chunks = stored.chunking()
        if isinstance(chunks, list):
            row_bytes = math.prod(chunks[:-1]) * (variable.shape[-1] + chunks[-1]) * stored.dtype.itemsize
            if stored.get_var_chunk_cache()[0] < row_bytes:
                stored.set_var_chunk_cache(size=row_bytes)


def slabs(shape: tuple[int, ...], limit: int) -> Iterator[tuple[slice, ...]]:
    """Boxes of at most `limit` elements that cover an array in storage order."""
    if 0 in shape:
        return
    if not shape:
        yield ()
    elif (row_size := math.prod(shape[1:])) <= limit:
        rows = limit // row_size
        for start in range(0, shape[0], rows):
            yield slice(start, min(start + rows, shape[0])), *(slice(0, length) for length in shape[1:])
    else:
        for row in range(shape[0]):
            yield from ((slice(row, row + 1), *rest) for rest in slabs(shape[1:], limit))


def first_values(variable: FileVariable) -> np.ndarray:
    """One batch of the variable, to judge the whole by."""
    if variable.size <= _SMALL:
        return variable.whole(read_numbers)
    return read_numbers(variable, next(slabs(variable.shape, BATCH)))


def present_values(variable: FileVariable, read: Reader) -> Iterator[tuple[Points, np.ndarray]]:
    """In batches, the values that are not missing and their places."""
    _keep_chunks(variable)
    for box in slabs(variable.shape, BATCH):
        block = read(variable, box or ...)
        present = ~np.isnan(block)
        if present.any():
            places = zip(variable.dimensions, box, np.nonzero(np.atleast_1d(present)), strict=False)
            values = np.asarray(block)[present]
            yield Points(values.size, {name: part.start + index for name, part, index in places}), values
