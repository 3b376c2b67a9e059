"""Reading NetCDF files as their makers really write them, with one clear message when that fails."""

import math
import mmap
import os
import stat
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
from numpy.typing import DTypeLike

from parda.errors import InputError, RunError
from parda.formats import hdf5_locks
from parda.formats.joined import JoinedDataset, JoinedVariable, spelt_out
from parda.formats.netcdf_header import CLASSIC_SIGNATURES, declared_size
from parda.formats.packing import decoded
from parda.formats.piece_marks import Piece, piece_in
from parda.formats.pieces import pieces_beside
from parda.settings.held import held

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_ARCHIVE_SIGNATURES = (b"\x1f\x8b", b"\x1f\x9d", b"BZh", b"\xfd7zXZ", b"PK\x03\x04", b"\x28\xb5\x2f\xfd")
_COPY_AGAIN = "Copy or download it again."
_HARMLESS_VALUES = 2**24
_BEST_COMPRESSION = 2_000  # twice what deflate can reach


class Dataset(netCDF4.Dataset):
    """A dataset whose path may have any bytes, as a folder named in Latin-1 has."""

    def __init__(self, path: Path | str, mode: str = "r", **options: Any) -> None:
        # Latin-1 passes each byte unchanged. An absolute path cannot be mistaken for a URL.
        name = os.fsencode(Path(path).absolute()).decode("latin-1")
        try:
            super().__init__(name, mode, encoding="latin-1", **options)
        except UnicodeDecodeError:  # the library fails to word its own error
            raise OSError("the NetCDF library cannot open it") from None
        except OSError as error:
            is_locking = os.environ.get(hdf5_locks.SWITCH) not in ("FALSE", "0")
            if mode != "r" and is_locking and os.path.exists(path) and hdf5_locks.is_being_written(Path(path)) is None:
                raise RunError(
                    f"Cannot write {path}: its file system has no locks. "
                    f"Set {hdf5_locks.SWITCH}=FALSE before Python starts."
                ) from error
            raise

    def filepath(self, encoding: str | None = None) -> str:
        return os.fsdecode(super().filepath("latin-1").encode("latin-1"))


def held_draft(path: Path, kind: str = "NETCDF4") -> Dataset:
    """A new dataset in a folder that is held in memory. The folder closes it."""
    held(path.parent)[path.name] = dataset = Dataset(path, "w", format=kind, memory=1)
    return dataset


def first_bytes(path: Path, count: int = 4096) -> bytes:
    """The start of an input file of any format. A missing, unreadable or empty one is refused."""
    if (content := held(path)) is not None:
        return content[:count] if isinstance(content, bytes) else _HDF5_SIGNATURE
    try:
        if not stat.S_ISREG(os.stat(path).st_mode):
            raise InputError(f"{path} is a folder or a device, not a file. Name a file.")
        with open(path, "rb") as file:
            start = file.read(count)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check its name and folder.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check its path and permissions.") from None
    if not start:
        raise InputError(f"{path} is empty. {_COPY_AGAIN}")
    return start


def is_netcdf(start: bytes) -> bool:
    """Whether a file that begins with these bytes is NetCDF."""
    return start.startswith(CLASSIC_SIGNATURES) or any(
        start.startswith(_HDF5_SIGNATURE, offset) for offset in (0, 512, 1024, 2048)
    )


def is_archive(start: bytes) -> bool:
    """Whether a file that begins with these bytes is compressed, or a zip or tar archive."""
    return start.startswith(_ARCHIVE_SIGNATURES) or start.startswith((b"ustar\0", b"ustar  \0"), 257)


def _check_complete(path: Path) -> None:
    start = first_bytes(path)
    if not is_netcdf(start):
        cure = "Unpack it first." if is_archive(start) else "Check that it is the file you meant."
        raise InputError(f"{path} is not a NetCDF file. {cure}")
    if start.startswith(CLASSIC_SIGNATURES):
        with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            size, needed = len(content), declared_size(content)
        if needed is None:
            raise InputError(f"{path} is cut off or damaged: its header is incomplete. {_COPY_AGAIN}")
        if size < needed:
            raise InputError(f"{path} is cut off: it has {size:,} of {needed:,} bytes. {_COPY_AGAIN}")


def _open_to_read(path: Path) -> Dataset:
    is_busy = hdf5_locks.is_being_written(path)
    if is_busy:
        raise InputError(f"{path} is still being written: another program holds its lock. Wait, or close it there.")
    try:
        return Dataset(path)
    except OSError:
        if is_busy is not None:
            raise
    # HDF5 insists on a lock that the file system cannot give, but takes none on a mapping.
    with open(path, "rb") as file:
        return Dataset(path, memory=mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))


@contextmanager
def open_dataset(path: Path | str) -> Iterator[netCDF4.Dataset]:
    """Open a file for reading, joined with the others if it is one rank's or tile's piece.

    The library's errors, here or inside the block, become InputError.
    """
    if (content := held(path)) is not None:
        with Dataset(path, memory=content) if isinstance(content, bytes) else nullcontext(content) as dataset:
            yield dataset
        return
    with _open_one(path) as dataset, ExitStack() as stack:
        piece = piece_in(Path(path), dataset)
        yield dataset if piece is None else JoinedDataset(dataset, pieces_beside(piece, _open_one), _open_one, stack)


def pieces_of(path: Path) -> tuple[Piece, ...]:
    """The files that `open_dataset` reads."""
    with open_dataset(path) as dataset:
        return tuple(dataset.pieces) if isinstance(dataset, JoinedDataset) else (Piece(path, 1, {}),)


@contextmanager
def _open_one(path: Path | str) -> Iterator[netCDF4.Dataset]:
    _check_complete(Path(path))
    try:
        dataset = _open_to_read(Path(path))
    except (OSError, RuntimeError, AttributeError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path} is cut off, damaged or still being written ({cause}). {_COPY_AGAIN}") from None
    try:
        yield dataset
    except (OSError, RuntimeError, AttributeError, IndexError, UnicodeDecodeError) as error:
        if "NetCDF:" not in str(error) and not isinstance(error, UnicodeDecodeError):
            raise
        raise InputError(f"{path} is damaged ({error}). {_COPY_AGAIN}") from None
    finally:
        dataset.close()


def variable_names(path: Path) -> set[str]:
    """In lower case; none for a folder, or a file of another format."""
    if path.is_dir() or not is_netcdf(first_bytes(path)):
        return set()
    with open_dataset(path) as dataset:
        return {name.lower() for name in dataset.variables}


def dimension_names(path: Path) -> set[str]:
    """As `variable_names`."""
    if path.is_dir() or not is_netcdf(first_bytes(path)):
        return set()
    with open_dataset(path) as dataset:
        return {name.lower() for name in dataset.dimensions}


def find_variable(dataset: netCDF4.Dataset, *names: str) -> netCDF4.Variable | None:
    """The first of the named variables that exists, in any letter case."""
    variables = dataset.variables
    for name in names:
        for spelling in (name, name.upper(), name.lower()):
            if spelling in variables:
                return variables[spelling]
        folded = name.lower()
        for spelling in variables:
            if spelling.lower() == folded:
                return variables[spelling]
    return None


def require_variable(dataset: netCDF4.Dataset, *names: str) -> netCDF4.Variable:
    """As find_variable, but a file without any of them is refused."""
    variable = find_variable(dataset, *names)
    if variable is None:
        raise InputError(f"{dataset.filepath()} has no variable {' or '.join(names)}. Use a file that includes it.")
    return variable


def attribute(owner: netCDF4.Dataset | netCDF4.Variable, name: str, default: Any = None) -> Any:
    """An attribute of a file or variable, in any letter case."""
    spellings = [spelling for spelling in owner.ncattrs() if spelling.lower() == name.lower()]
    return owner.getncattr(name if name in spellings else spellings[0]) if spellings else default


def text_attribute(owner: netCDF4.Dataset | netCDF4.Variable, name: str) -> str:
    """An attribute as trimmed text; empty when it is absent."""
    return str(attribute(owner, name, "")).strip(" \t\r\n\0")


def describe(variable: netCDF4.Variable) -> str:
    """The file and variable, to begin a message with."""
    return f"{variable.group().filepath()}: variable {variable.name}"


def compressed_chunks(variable: netCDF4.Variable) -> list[int]:
    """The size along each dimension of what is compressed together; 1 if nothing is."""
    stored = variable.first if isinstance(variable, JoinedVariable) else variable
    chunks = stored.chunking()
    is_packed = isinstance(chunks, list) and any(stored.filters().values())
    return list(chunks) if is_packed else [1] * variable.ndim


def require_stored(variable: netCDF4.Variable, count: int) -> None:
    """Refuse to read so many values from a file too small to hold them. The library would make up fill values."""
    if count <= _HARMLESS_VALUES or not os.path.isfile(path := variable.group().filepath()):
        return
    group = variable.group()
    size = sum(map(os.path.getsize, [p.path for p in group.pieces] if isinstance(group, JoinedDataset) else [path]))
    if count * max(np.dtype(variable.dtype).itemsize, 1) > _BEST_COMPRESSION * size:
        raise InputError(
            f"{describe(variable)} is too large for its file: it declares {count:,} values, "
            f"{8 * count / 1e9:,.1f} GB of memory, in {size:,} bytes. Use a file whose values were written."
        )


def _selected_count(shape: tuple[int, ...], index: Any) -> int:
    parts = spelt_out(index, len(shape))
    return math.prod(
        len(range(size)[part]) if isinstance(part, slice) else int(np.size(part))
        for size, part in zip(shape, parts, strict=False)
    )


def read_raw(variable: netCDF4.Variable, index: Any = ...) -> np.ndarray:
    """The values as stored, with none of the library's masking, scaling or decoding."""
    if math.prod(shape := variable.shape) > _HARMLESS_VALUES:
        require_stored(variable, _selected_count(shape, index))
    mask, scale, join = variable.mask, variable.scale, variable.chartostring
    variable.set_auto_maskandscale(False)
    variable.set_auto_chartostring(False)
    try:
        return np.asarray(variable[index])
    finally:
        variable.set_auto_mask(mask)
        variable.set_auto_scale(scale)
        variable.set_auto_chartostring(join)


def read_text(variable: netCDF4.Variable, index: Any = ...) -> np.ndarray:
    """Trimmed byte strings from a string variable, or from characters joined along their last axis."""
    raw = read_raw(variable, index)
    if raw.dtype.kind != "S":
        text = np.char.encode(raw.astype(str), "utf-8") if raw.size else np.zeros(raw.shape, "S1")
    elif raw.ndim == 0:
        text = raw
    elif raw.size == 0:
        text = np.zeros(raw.shape[:-1], "S1")
    else:
        # What follows a terminator is left-over memory.
        ended = np.logical_or.accumulate(raw.view("u1") == 0, axis=-1)
        text = np.ascontiguousarray(np.where(ended, b"", raw)).view(f"S{raw.shape[-1]}")[..., 0]
    return np.asarray(np.char.strip(text))


def read_values(
    variable: netCDF4.Variable, index: Any = ..., dtype: DTypeLike = np.float64, *, valid_range: bool = True
) -> np.ndarray:
    """Unpacked floating-point values, NaN where missing.

    Missing means a fill value in any spelling, a missing_value, the type's default fill or, unless
    `valid_range` is false, a value outside the declared range.
    """
    raw = read_raw(variable, index)
    if raw.dtype.kind not in "iuf":
        raise InputError(f"{describe(variable)} holds text where numbers are needed. Store it as numbers.")
    return decoded(variable, raw, dtype, valid_range)
