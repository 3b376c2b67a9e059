"""The mesh of a run's grid files. MITgcm keeps U on each cell's west face and V on its south face."""

import dataclasses
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from parda.errors import InputError
from parda.formats.gridded.coordinates import wrapped
from parda.formats.gridded.land import with_floor
from parda.formats.gridded.layout import FileLayout
from parda.formats.gridded.source import Planes, Source
from parda.formats.models.mitgcm.mds import find_mds, is_mds, open_mds
from parda.formats.netcdf import find_variable, open_dataset, read_values
from parda.grid.curvilinear import curvilinear_mesh
from parda.grid.lonlat import lonlat_mesh
from parda.grid.mesh import Mesh
from parda.parallel.bands import over_levels
from parda.parallel.communicator import Communicator
from parda.parallel.node_memory import once_per_node
from parda.parallel.topology import Topology

_SAME_DEGREES = 1e-4


def find_grid(path: Path) -> Path | None:
    """XC's meta file or an mnc grid file: in this folder, or else beside this file."""
    folder = path if path.is_dir() else path.parent
    mnc = (each for pattern in ("grid*.nc", "mnc*/grid*.nc") for each in sorted(folder.glob(pattern)))
    if not path.is_dir() and not is_mds(path):
        with open_dataset(path) as dataset:
            return path if find_variable(dataset, "hFacC") is not None else next(mnc, None) or find_mds(folder / "XC")
    return find_mds(folder / "XC") or next(mnc, None)


@dataclasses.dataclass(frozen=True)
class _GridFiles:
    """Either kind, by the names of the MDS files."""

    path: Path

    def has(self, name: str) -> bool:
        if is_mds(self.path):
            return find_mds(self.path.parent / name) is not None
        with open_dataset(self.path) as dataset:
            return find_variable(dataset, name) is not None

    def values(self, name: str) -> np.ndarray:
        """A plane or a profile."""
        self._require(name)
        if is_mds(self.path):
            file = open_mds(find_mds(self.path.parent / name) or self.path)
            return file.profile() if file.shape == (1, 1) else file.plane(0).astype(float)
        with open_dataset(self.path) as dataset:
            return read_values(find_variable(dataset, name), valid_range=False)

    @contextmanager
    def planes(self, name: str, shape: tuple[int, ...]) -> Iterator[Planes]:
        if is_mds(self.path):
            file = open_mds(find_mds(self.path.parent / name) or self.path)
            self._require(name, (file.levels * file.records, *file.shape) == shape)
            yield file.plane
            return
        with open_dataset(self.path) as dataset:
            source = Source.with_roles(self.path, find_variable(dataset, name), "zyx", None)
        self._require(name, (source.level_count, *source.shape) == shape)
        with source.planes() as read:
            yield read

    def _require(self, name: str, fits: bool = True) -> None:
        if not (fits and self.has(name)):
            raise InputError(
                f"MITgcm's grid in {self.path.parent} lacks {name}, or has one of another size. "
                "Use the grid files that one run wrote at its start."
            )


def read_mitgcm_mesh(comm: Communicator, path: Path, notes: list[str]) -> tuple[Mesh, FileLayout]:
    """`path` is from `find_grid`. Collective: ranks share hFacC."""
    files = _GridFiles(path)
    depth, faces, shape = comm.on_root(lambda: (*_vertical_axis(files), files.values("XC").shape))
    water = _water(comm, files, faces, shape) if comm.on_root(lambda: files.has("hFacC")) else None

    def read() -> tuple[Mesh, FileLayout, int]:
        if water is None:
            floor, shelves = files.values("Depth"), 0
            levels = np.searchsorted(faces[:-1], floor * (1 - 1e-6)).astype(np.int16)
        else:
            counted, is_open, floor = water
            levels, shelves = counted * is_open, np.count_nonzero((counted > 0) & ~is_open)
        mesh, layout = _mesh(files, levels, depth, faces)
        return with_floor(mesh, floor), layout, shelves

    mesh, layout, shelves = once_per_node(comm, read)
    if shelves:
        notes.append(f"{path.parent}: {shelves:,} columns under ice shelves count as land.")
    return mesh, layout


def _vertical_axis(files: _GridFiles) -> tuple[np.ndarray, np.ndarray]:
    depth, faces = -files.values("RC"), 0.0 - files.values("RF")
    if faces.shape != (depth.size + 1,) or not ((faces[:-1] < depth) & (depth < faces[1:]) & (depth > 0)).all():
        raise InputError(
            f"MITgcm's RC and RF in {files.path.parent} are not heights below the surface. "
            "Use an ocean in z or z* coordinates, not in pressure."
        )
    return depth, faces


def _water(comm: Communicator, files: _GridFiles, faces: np.ndarray, shape: tuple[int, ...]) -> list[np.ndarray]:
    """On the first rank: each column's wet cells, whether its top one is wet, and its floor."""
    shape = (faces.size - 1, *shape)

    def summarise(levels: range, rows: slice) -> list[np.ndarray]:
        count, is_open, floor = (
            np.zeros((rows.stop - rows.start, shape[-1]), kind) for kind in (np.int16, bool, float)
        )
        with files.planes("hFacC", shape) as read:
            for k in levels:
                share = read(k, rows)
                count += share > 0
                is_open |= (share > 0) & (k == 0)
                np.copyto(floor, faces[k] + share * (faces[k + 1] - faces[k]), where=share > 0)
        return [count, is_open, floor]

    return over_levels(comm, shape, 1, summarise, (np.add, np.logical_or, np.maximum))


def _mesh(files: _GridFiles, levels: np.ndarray, depth: np.ndarray, faces: np.ndarray) -> tuple[Mesh, FileLayout]:
    x, y = files.values("XC"), files.values("YC")
    unsupported = InputError(
        f"MITgcm's grid in {files.path.parent} is not one rectangle of longitudes and latitudes on the Earth. "
        "parda does not support Cartesian, cubed-sphere or LLC grids."
    )
    if not x.shape == y.shape == levels.shape or min(x.shape) < 2 or not ((abs(x) <= 720) & (abs(y) <= 90)).all():
        raise unsupported
    if not levels.any():
        raise InputError(f"MITgcm's grid in {files.path.parent} has no sea. Use the grid files of an ocean.")
    ny, nx = x.shape
    has_axes = max(np.abs(x - x[0]).max(), np.abs(y - y[:, :1]).max()) < _SAME_DEGREES
    if has_axes and (np.diff(x[0]) > 0).all() and (np.diff(y[:, 0]) > 0).all():
        edges: list[np.ndarray | None] = [None, None]
        if files.has("XG") and files.has("YG"):
            pairs = (files.values("XG")[0, :nx], x[0]), (files.values("YG")[:ny, 0], y[:, 0])
            edges = [np.append(first, 2 * centres[-1] - first[-1]) for first, centres in pairs]
        mesh = lonlat_mesh(x[0], y[:, 0], depth, levels, longitude_faces=edges[0], latitude_faces=edges[1], faces=faces)
        layout = dataclasses.replace(FileLayout.nemo(mesh), longitude=x[0].copy())
    else:
        gap, cell = (np.hypot(wrapped(x[:, 0] - x[:, i]), y[:, 0] - y[:, i]) for i in (-1, 1))
        mesh = curvilinear_mesh(
            Topology(ny, nx, bool(np.mean(gap < 1.6 * cell) > 0.9)), {"T": (x, y)}, levels, depth, faces
        )
        layout = FileLayout.nemo(mesh)
    # No file says whether positions are degrees, or faces of a cube; the model's own distances tell.
    wet = levels > 0
    for name, ours, axis in (("DXC", mesh.dx["U"], 1), ("DYC", mesh.dy["V"], 0)):
        if files.has(name):
            theirs = np.moveaxis(files.values(name)[:ny, :nx], axis, 0)[1:]
            derived, is_wet = (np.moveaxis(each, axis, 0) for each in (ours[:, :], wet))
            if (np.abs(derived[:-1] - theirs) > theirs)[is_wet[1:] & is_wet[:-1]].any():
                raise unsupported
    return mesh, layout
