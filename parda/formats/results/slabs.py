"""NetCDF-4 files that all ranks fill at once, without parallel HDF5.

One rank defines the file with uncompressed variables and finds where each horizontal plane is stored. Any rank
can then write a band of its rows straight to that place. A compressed band has no place until its size is known, so
the ranks compress, and the first stores what they made.
"""

import errno
import math
import os
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from parda.errors import PardaError, RunError
from parda.formats.gridded.domain import Domain
from parda.formats.netcdf import Dataset, held_draft
from parda.formats.shared_file import SharedFile
from parda.formats.store import writing
from parda.parallel.bands import USUAL_BANDS, band_count, gather_bands, split_rows
from parda.parallel.topology import Point
from parda.settings.held import held

_DEFLATE_LEVEL = 1
_HEADER_PLANES = 16  # room for two-dimensional coordinates and metrics
_Chunk = tuple[int, int, bytes]  # a plane's position, a band's first row, and its values as stored


@dataclass(frozen=True)
class Slab:
    """A variable whose last two dimensions are the horizontal ones."""

    dimensions: tuple[str, ...]
    plane_count: int
    attributes: dict[str, Any]
    point: Point = "T"
    vector: bool = False


class SlabFile:
    """All methods are collective. After any failure the file is gone.

    In a folder that is held in memory, the first rank gets all planes.
    """

    def __init__(
        self,
        path: Path,
        domain: Domain,
        header: Callable[[netCDF4.Dataset], None],
        slabs: dict[str, Slab],
        dtype: Any = np.float64,
        fill: float | None = None,
        compress: bool = False,
    ) -> None:
        """`header` defines dimensions, coordinates and attributes. Land is `fill`, or else plain 0."""
        self._path, self._domain, self._slabs = Path(path).absolute(), domain, slabs
        self._dtype = np.dtype(dtype).newbyteorder("<")
        self._fill, self._compress, self._shared = fill, compress, SharedFile(self._path)
        self._chunk = (-(-domain.layout.shape[0] // USUAL_BANDS), domain.layout.shape[1])  # if compressed
        self._held, self._name = held(Path(path).parent), self._path.name
        if self._held is not None:
            self._compress = False
            domain.grid.comm.on_root(lambda: self._describe(held_draft(Path(path)), header))
            return
        with self._removed_on_failure():
            self._offsets = domain.grid.comm.on_root(lambda: self._define(header))

    def write(self, name: str, *terms: np.ndarray, record: int = 0) -> None:
        """Write the sum of 2-D or 3-D tile fields as one record of a variable."""
        grid, layout, slab = self._domain.grid, self._domain.layout, self._slabs[name]
        deep = terms[0].ndim == 3
        count = grid.nz if deep else 1
        land = self._dtype.type(self._fill or 0)
        levels, pending = grid.levels(slab.point), list[_Chunk]()
        height, width = layout.shape
        if self._compress:
            bands = split_rows(height, USUAL_BANDS, self._chunk[0])
        else:
            bands = split_rows(height, band_count(grid.comm.size, count))

        def piece(k: int, rows: slice) -> np.ndarray:
            parts = [term[k, rows] if deep else term[rows] for term in terms]
            total = parts[0].astype(self._dtype)
            for part in parts[1:]:
                total += part
            np.copyto(total, land, where=k >= levels[rows])
            return total

        def store(k: int, n: int, band: np.ndarray) -> None:
            if not np.isfinite(band).all():
                raise RunError(f"{self._path} was not written: {name} is not finite everywhere in the sea.")
            rows = bands[n]
            band = np.ascontiguousarray(layout.band_to_file(band, rows, slab.point, slab.vector))
            if layout.topology.fold:
                top = band[max(height - 2 - rows.start, 0) :]
                top[top == -land] = land
            position = record * count + (layout.file_level(k) if deep else 0)
            if self._held is not None:
                pending.append((position, rows.start, band.tobytes()))
                return
            if self._compress:
                whole = np.pad(band, ((0, self._chunk[0] - len(band)), (0, 0)))  # HDF5 stores the last one full too
                shuffled = whole.view(np.uint8).reshape(-1, band.itemsize).T
                pending.append((position, rows.start, zlib.compress(shuffled.tobytes(), _DEFLATE_LEVEL)))
                return
            with writing(self._path):
                self._shared.write(self._offsets[name][position] + rows.start * width * band.itemsize, band)

        with self._removed_on_failure(), self._storing_chunks(name, pending) as store_chunks:
            needed = [layout.mesh_rows(rows) for rows in bands]
            gather_bands(grid.comm, grid.tiling, needed, piece, count, self._dtype, store, store_chunks)
            with grid.comm.together(), grid.comm.clock.section("I/O"), writing(self._path):
                self._shared.verify()

    @contextmanager
    def _storing_chunks(self, name: str, mine: list[_Chunk]) -> Iterator[Callable[[], None]]:
        """A function that stores the bands that ranks cannot write themselves, and empties their lists."""
        import h5py

        comm, files = self._domain.grid.comm, ExitStack()

        def take(chunks: list[_Chunk]) -> None:
            with writing(self._path):
                for position, row, chunk in chunks:
                    put(position, row, chunk)

        def store() -> None:
            comm.hand_to_root(mine, take)
            mine.clear()

        def put(position: int, row: int, chunk: bytes) -> None:
            if self._held is None:
                variable.id.write_direct_chunk((*np.unravel_index(position, variable.shape[:-2]), row, 0), chunk)
            else:
                plain = self._held[self._name][name]
                band = np.frombuffer(chunk, self._dtype).reshape(-1, plain.shape[-1])
                plain[(*np.unravel_index(position, plain.shape[:-2]), slice(row, row + len(band)))] = band

        if self._held is not None:
            yield store
            return
        if not self._compress:
            yield lambda: None
            return
        with files:
            with comm.together(), writing(self._path):
                if comm.is_root:
                    variable = files.enter_context(h5py.File(files.enter_context(self._path.open("r+b")), "r+"))[name]
            yield store
            with comm.together(), writing(self._path):
                files.close()

    def _define(self, header: Callable[[netCDF4.Dataset], None]) -> dict[str, list[int]]:
        import h5py

        points = math.prod(self._domain.layout.shape)
        planes = sum(slab.plane_count for slab in self._slabs.values())
        with writing(self._path):
            self._path.unlink(missing_ok=True)
            # HDF5 does not recover from a full disk, so it starts only once there is known to be room.
            self._reserve(points * (planes * self._dtype.itemsize + 8 * _HEADER_PLANES) + 2**18)
            with Dataset(self._path, "w", format="NETCDF4") as dataset:
                self._describe(dataset, header)
            if self._compress:
                return {}
            with self._path.open("rb") as stream, h5py.File(stream, "r") as file:  # a stream needs no lock
                offsets = {name: _plane_offsets(file[name]) for name in self._slabs}
            self._reserve(self._path.stat().st_size)
        return offsets

    def _describe(self, dataset: netCDF4.Dataset, header: Callable[[netCDF4.Dataset], None]) -> None:
        header(dataset)
        for name, slab in self._slabs.items():
            self._allocate(dataset, name, slab)

    def _allocate(self, dataset: netCDF4.Dataset, name: str, slab: Slab) -> None:
        """Writing one value of each plane makes HDF5 give it a place, and leaves the rest unwritten."""
        growing = dataset.dimensions[slab.dimensions[0]].isunlimited()
        chunks = (1,) * (len(slab.dimensions) - 2) + (self._chunk if self._compress else self._domain.layout.shape)
        storage: dict[str, Any] = {"chunksizes": chunks} if growing or self._compress else {"contiguous": True}
        storage |= {"zlib": True, "complevel": _DEFLATE_LEVEL, "shuffle": True} if self._compress else {}
        variable = dataset.createVariable(
            name, self._dtype, slab.dimensions, fill_value=False, endian="little", **storage
        )
        fill = {} if self._fill is None else {"_FillValue": self._dtype.type(self._fill)}
        variable.setncatts(fill | slab.attributes)
        if growing:
            variable.set_var_chunk_cache(size=1)
        if not self._compress:
            variable[..., -1, -1] = np.zeros(variable.shape[:-2])

    def _reserve(self, size: int) -> None:
        with open(os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666), "r+b") as file:
            try:
                if hasattr(os, "posix_fallocate"):
                    os.posix_fallocate(file.fileno(), 0, size)
            except OSError as error:
                # Where the file system cannot reserve, a full disk still shows when a plane is written.
                if error.errno not in (errno.EOPNOTSUPP, errno.EINVAL, errno.ENOSYS):
                    raise OSError(error.errno, f"{error.strerror}; it needs {size / 1e6:,.1f} MB") from None

    @contextmanager
    def _removed_on_failure(self) -> Iterator[None]:
        try:
            yield
        except PardaError:
            with suppress(OSError):
                self._path.unlink()
            raise


def _plane_offsets(stored: Any) -> list[int]:
    """The byte at which each plane of an HDF5 dataset starts, in C order."""
    leading = stored.shape[:-2]
    if stored.chunks:
        return [stored.id.get_chunk_info_by_coord((*index, 0, 0)).byte_offset for index in np.ndindex(leading)]
    size = math.prod(stored.shape[-2:]) * stored.dtype.itemsize
    return [stored.id.get_offset() + n * size for n in range(math.prod(leading))]
