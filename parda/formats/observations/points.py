"""Walk a NetCDF variable in batches, and look up what other variables say about each of its values."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import netCDF4
import numpy as np

from parda.errors import InputError
from parda.formats.netcdf import describe, read_text, read_values
from parda.formats.times import read_times
from parda.formats.units import Quantity, read_quantity
from parda.observations.records import NO_TIME

BATCH = 200_000

Reader = Callable[[netCDF4.Variable, Any], np.ndarray]

# Impossible numbers are passed on, to be counted as rejections, whatever range the file declares.
read_numbers: Reader = partial(read_values, valid_range=False)


def in_units(quantity: Quantity, *, valid_range: bool = False, **options: Any) -> Reader:
    """A reader that converts to parda's units; the options are those of read_quantity."""
    return lambda variable, index: read_quantity(variable, quantity, index, valid_range=valid_range, **options)


def is_char(variable: netCDF4.Variable) -> bool:
    return variable.dtype == np.dtype("S1")


class Points:
    """Places in a file: for each dimension, one index per place; -1 where a place has none."""

    def __init__(self, size: int, indices: dict[str, np.ndarray]) -> None:
        self.size = size
        self.indices = indices

    def reaches(self, variable: netCDF4.Variable, *, text: bool = False) -> bool:
        """Whether the variable has one value, or one string, for each place."""
        return all(name in self.indices or length == 1 for name, length in _axes(variable, text))

    def take(self, variable: netCDF4.Variable, read: Reader = read_numbers, missing: Any = np.nan) -> np.ndarray:
        """The variable's value at each place. Only the box around the places is read."""
        text = isinstance(missing, bytes)
        if not self.reaches(variable, text=text):
            raise InputError(
                f"{describe(variable)} has the dimensions ({', '.join(variable.dimensions)}), which do not "
                f"match those of the data ({', '.join(self.indices)}). Use the file as its maker wrote it."
            )
        nowhere = np.zeros(self.size, np.intp)
        indices = [self.indices.get(name, nowhere) for name, _ in _axes(variable, text)]
        absent = np.zeros(self.size, bool)
        for index in indices:
            absent |= index < 0
        if absent.all():
            return np.full(self.size, missing)
        starts = [index[~absent].min() for index in indices]
        box = tuple(slice(start, index.max() + 1) for start, index in zip(starts, indices, strict=True))
        _keep_chunks(variable)
        block = read(variable, box or ...)
        within = tuple(np.maximum(index - start, 0) for start, index in zip(starts, indices, strict=True))
        return np.where(absent, missing, block[within])

    def times(self, variable: netCDF4.Variable) -> np.ndarray:
        return self.take(variable, read_times, NO_TIME)

    def labels(self, variable: netCDF4.Variable) -> np.ndarray:
        """Names at each place, as bytes, from text or from numbers such as WMO codes."""
        return self.take(variable, _read_labels, b"")


def _read_labels(variable: netCDF4.Variable, index: Any) -> np.ndarray:
    if variable.dtype is str or is_char(variable):
        return read_text(variable, index)
    numbers = read_numbers(variable, index)
    known = np.abs(numbers) < 1e18
    return np.where(known, np.where(known, numbers, 0).astype(np.int64).astype("S20"), b"")


def _axes(variable: netCDF4.Variable, text: bool) -> list[tuple[str, int]]:
    axes = list(zip(variable.dimensions, variable.shape, strict=True))
    return axes[:-1] if text and is_char(variable) else axes


def _keep_chunks(variable: netCDF4.Variable) -> None:
    """Let the cache hold a row of chunks, or each batch of a large map would unpack them all again."""
    if variable.ndim > 1 and variable.dtype is not str and variable.size > BATCH:
        chunks = variable.chunking()
        if isinstance(chunks, list):
            row_bytes = math.prod(chunks[:-1]) * (variable.shape[-1] + chunks[-1]) * variable.dtype.itemsize
            if variable.get_var_chunk_cache()[0] < row_bytes:
                variable.set_var_chunk_cache(size=row_bytes)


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


def present_values(variable: netCDF4.Variable, read: Reader) -> Iterator[tuple[Points, np.ndarray]]:
    """In batches, the values that are not missing and their places."""
    _keep_chunks(variable)
    for box in slabs(variable.shape, BATCH):
        block = read(variable, box or ...)
        present = ~np.isnan(block)
        if present.any():
            places = zip(variable.dimensions, box, np.nonzero(np.atleast_1d(present)), strict=False)
            values = np.asarray(block)[present]
            yield Points(values.size, {name: part.start + index for name, part, index in places}), values
