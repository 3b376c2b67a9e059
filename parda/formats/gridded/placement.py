"""Matching a variable's points to the mesh's, whatever the order, origin and halos of its own file."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from parda.errors import InputError
from parda.formats.gridded.axes import SortedAxis, bracket, same_turn, sorted_axes, sorted_depths
from parda.formats.gridded.coordinates import wrapped
from parda.formats.gridded.land import is_filler
from parda.formats.gridded.layout import as_slice
from parda.formats.gridded.source import Planes, Source, take_rows
from parda.formats.units import conversion
from parda.grid.lonlat import AxesLocator
from parda.grid.mesh import EARTH_RADIUS, Mesh
from parda.parallel.bands import ALL_ROWS
from parda.parallel.topology import Point

_SLACK = 0.1  # of a cell, since coordinates are often rounded
_SAMPLE_ROWS = 16  # spread over the sea, by whose positions a file is known to be on a curvilinear mesh

Bands = Callable[[slice], np.ndarray]  # of one level of a file
Arrange = Callable[[Bands, slice], np.ndarray]  # from them to rows of the mesh


class OtherGrid(InputError):
    """A variable is not on the mesh."""


@dataclass(frozen=True)
class Placement:
    source: Source
    levels: np.ndarray  # the file's level for each of the mesh's; -1 for a dry one that the file leaves out
    arrange: Arrange

    @contextmanager
    def planes(self, record: int = 0) -> Iterator[Planes]:
        """A function from a level and rows of the mesh to their values, in the file's units."""
        with self.source.planes(record) as read:

            def placed(k: int, rows: slice = ALL_ROWS) -> np.ndarray:
                if self.levels[k] < 0:
                    return self.arrange(lambda band: np.broadcast_to(0.0, self.source.shape)[band].copy(), rows)
                return self.arrange(lambda band: read(self.levels[k], band), rows)

            yield placed


def place(
    source: Source,
    mesh: Mesh,
    is_curvilinear: bool,
    point: Point = "T",
    *,
    flat: bool = False,
    velocity: bool = False,
    top_faces: bool = False,
) -> Placement:
    """Match a variable to the mesh, or raise OtherGrid. Serial.

    It is `flat` if it has no depth. A `velocity` is moved to its `point` if the file has it elsewhere.
    `top_faces` allows the depths of the cells' tops as well as those of their centres.
    """
    if flat and source.level_count > 1:
        raise InputError(f"{source} has {source.level_count} levels but should have none. Use a surface field.")
    arrange = _by_shape(source, mesh, point) if is_curvilinear else _by_axes(source, mesh, point, velocity)
    return Placement(source, np.zeros(1, int) if flat else _levels(source, mesh, is_curvilinear, top_faces), arrange)


def _other_grid(source: Source, problem: str) -> OtherGrid:
    return OtherGrid(
        f"{source} is not on the analysis grid: {problem}. "
        "Use files of one grid: that of grid.file if it is set, else that of the background's temperature."
    )


def _levels(source: Source, mesh: Mesh, is_curvilinear: bool, top_faces: bool) -> np.ndarray:
    nz, needed = mesh.depth.size, int(mesh.levels.max())
    if source.level_count < needed:
        raise _other_grid(source, f"it has {source.level_count} levels and the grid {nz}")
    # NEMO's restarts give depths with no units, or only count the levels.
    if source.depth is None or (is_curvilinear and conversion(source.depth.units, "length") is None):
        if source.level_count > nz:
            raise _other_grid(source, f"it has {source.level_count} levels and the grid {nz}")
        return np.where(np.arange(nz) < source.level_count, np.arange(nz), -1)
    depths = sorted_depths(source)
    slack = (0.25 if is_curvilinear else _SLACK) * np.diff(mesh.faces)
    for wanted in [mesh.depth, mesh.faces[:-1]] if top_faces else [mesh.depth]:
        nearest = np.abs(depths.centres - wanted[:, None]).argmin(axis=1)
        found = np.abs(depths.centres[nearest] - wanted) <= slack
        if found[:needed].all():
            return np.where(found, depths.order[nearest], -1)
    raise _other_grid(source, f"it has no level at {wanted[np.argmin(found)]:g} m")


def _by_shape(source: Source, mesh: Mesh, point: Point) -> Arrange:
    """NEMO's files have the mesh's indices, with or without halos."""
    topology = mesh.topology
    (ny, nx), (rows, columns) = topology.shape, source.shape
    side_halos = columns == nx + 2 and bool(topology.periodic or topology.fold)
    if columns != nx + 2 * side_halos or rows not in (ny, ny + bool(topology.fold)):
        raise _other_grid(source, f"it has {columns} x {rows} points and the grid {nx} x {ny} without halos")
    inner, wet = slice(int(side_halos), nx + side_halos), np.flatnonzero(mesh.levels.max(axis=1))
    sample = np.unique(wet[np.linspace(0, wet.size - 1, _SAMPLE_ROWS).astype(int)])
    for order in (np.arange(ny), rows - 1 - np.arange(ny)):
        positions = source.positions(order[sample])
        if positions is None or _are_the_mesh(positions[0][:, inner], positions[1][:, inner], mesh, sample, point):
            break
    else:
        raise _other_grid(source, "its longitudes and latitudes are not the grid's")
    return lambda read, band: take_rows(read, order[band])[:, inner]


def _are_the_mesh(longitude: np.ndarray, latitude: np.ndarray, mesh: Mesh, rows: np.ndarray, point: Point) -> bool:
    # Where NEMO ran no rank, it leaves both coordinates 0 or -1.
    known = (mesh.levels[rows] > 0) & (longitude != latitude)
    east = wrapped(longitude[known] - mesh.longitude[rows][known]) * np.cos(np.radians(mesh.latitude[rows][known]))
    metres = EARTH_RADIUS * np.radians(np.hypot(east, latitude[known] - mesh.latitude[rows][known]))
    cell = np.vstack([np.maximum(mesh.dx["T"][j : j + 1, :], mesh.dy["T"][j : j + 1, :]) for j in rows])[known]
    return bool(np.count_nonzero(metres > (0.3 if point == "T" else 1.0) * cell) <= 0.1 * metres.size)


def _by_axes(source: Source, mesh: Mesh, point: Point, velocity: bool) -> Arrange:
    if source.axes is None:
        raise _other_grid(source, "it has no longitude and latitude axes")
    assert isinstance(mesh.locate, AxesLocator)
    x, y = sorted_axes(source)
    x_faces, y_faces = mesh.locate.x.faces, mesh.locate.y.faces
    longitude, latitude = mesh.longitude[0], mesh.latitude[:, 0]
    columns, x_offset = _nearest(x, longitude, x_faces, 360)
    rows, y_offset = _nearest(y, latitude, y_faces, None)
    centred = max(x_offset, y_offset) <= _SLACK

    def at_centres(read: Bands, band: slice | np.ndarray) -> np.ndarray:
        return take_rows(read, rows[band])[:, as_slice(columns)]

    def to_faces(read: Bands, band: slice) -> np.ndarray:
        j = np.arange(rows.size)[band]
        cells = at_centres(read, j if point == "U" else np.append(j, (j[-1] + 1) % rows.size))
        cells = np.where(is_filler(cells), np.nan, cells)
        return (cells + np.roll(cells, -1, axis=1)) / 2 if point == "U" else (cells[:-1] + cells[1:]) / 2

    if centred:
        return at_centres if source.on_face or not velocity else to_faces

    staggered = abs(x.centres.size - longitude.size) <= 1 and abs(y.centres.size - latitude.size) <= 1
    if point == "T" or not staggered or max(x_offset, y_offset) > 1.1:
        raise _other_grid(source, f"its {'longitudes' if x_offset > _SLACK else 'latitudes'} are not the grid's")
    eastward = x_faces[1:] if point == "U" else longitude
    eastward = eastward + (same_turn(longitude.mean(), x.centres.mean()) - longitude.mean())
    west, east, x_weight = bracket(x.centres, eastward, 360 if mesh.topology.periodic else None)
    south, north, y_weight = bracket(y.centres, y_faces[1:] if point == "V" else latitude)

    def from_own_axes(read: Bands, band: slice) -> np.ndarray:
        needed = np.union1d(south[band], north[band])
        values = take_rows(read, y.order[needed])[:, as_slice(x.order)]
        # A staggered velocity is missing where it touches land, and there it is zero.
        values = np.where(is_filler(values), 0, values)
        values = values[:, west] * (1 - x_weight) + values[:, east] * x_weight
        below, above = (values[np.searchsorted(needed, side[band])] for side in (south, north))
        return below * (1 - y_weight[band, None]) + above * y_weight[band, None]

    return from_own_axes


def _nearest(axis: SortedAxis, wanted: np.ndarray, faces: np.ndarray, period: float | None) -> tuple[np.ndarray, float]:
    """The file's index nearest to each wanted centre, and the largest distance to one in cells."""
    before, after, weight = bracket(axis.centres, wanted, period)
    nearest = np.where(weight < 0.5, before, after)
    return axis.order[nearest], float(np.max(np.abs(wrapped(axis.centres[nearest] - wanted)) / np.diff(faces)))
