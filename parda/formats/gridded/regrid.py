"""Interpolating a longitude-latitude field to another mesh. All of it is serial.

On each of the source's levels, land takes the value of the nearest water. The result is bilinear in longitude
and latitude, linear in depth, and constant above the first level and below the last that has water.
"""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from parda.errors import InputError
from parda.formats.gridded.axes import bracket, same_turn, sorted_axes, sorted_depths
from parda.formats.gridded.catalogue import Record
from parda.formats.gridded.land import is_filler, is_land
from parda.formats.gridded.layout import select
from parda.formats.gridded.source import Planes, Source
from parda.formats.netcdf import open_dataset, require_variable
from parda.grid.lonlat import midway_faces
from parda.grid.mesh import EARTH_RADIUS, Mesh
from parda.grid.sphere import unit_vectors
from parda.parallel.bands import ALL_ROWS

_MOST_OUTSIDE = 0.1  # of the mesh's wet columns; a global climatology may stop short of the poles
# Water is sought at these depths, and is distant beyond so many metres and two of the source's cells. A trench that
# the source lacks is rightly filled from further away than a sea is.
_DISTANT = {0.0: 200e3, 100.0: 300e3, 500.0: 500e3, 1500.0: 500e3, 3000.0: 800e3}
_NAMED_REGIONS = 5


class Uncovered(InputError):
    """A source leaves out much of the mesh's sea."""


def regridded(path: Path, variable: str, mesh: Mesh) -> Planes:
    """A function from a level and rows of `mesh` to the variable's values there, in the file's units.

    Values on the mesh's land mean nothing. It is quickest when called with rising levels.
    """
    with open_dataset(path) as dataset:
        source = Source.of(path, require_variable(dataset, variable))
    if source.axes is None:
        raise InputError(f"{source} has no longitude and latitude axes. Use a file that has them.")
    return Regridder(Record(source, 0), mesh).plane


def _same_points(source: Source, other: Source) -> bool:
    pairs = list(zip(source.axes or (), other.axes or (), strict=False))
    if source.level_count > 1 and source.depth and other.depth:
        pairs.append((source.depth, other.depth))
    return bool(pairs) and all(np.array_equal(mine.values, theirs.values) for mine, theirs in pairs)


def _shore(land: np.ndarray) -> np.ndarray:
    """The water nearest to any land borders on land, or on the edge of the array."""
    around = np.pad(land, 1, constant_values=True)
    return ~land & (around[:-2, 1:-1] | around[2:, 1:-1] | around[1:-1, :-2] | around[1:-1, 2:])


class Regridder:
    def __init__(
        self,
        record: Record,
        mesh: Mesh,
        water: tuple[Record, Record] | None = None,
        is_gap: Callable[[np.ndarray], np.ndarray] = is_filler,
    ) -> None:
        """`water` is a temperature and a salinity, which show the land even where it is filled with zeros."""
        source = record.source
        self._record, self._is_gap = record, is_gap
        self._water = water if water and all(_same_points(source, other.source) for other in water) else None
        self._x, self._y = sorted_axes(source)
        if source.level_count > 1:
            z = sorted_depths(source)
            self._file_levels, self._vertical = z.order, bracket(z.centres, mesh.depth)
        else:
            self._file_levels, self._vertical = np.zeros(1, int), bracket(np.zeros(1), mesh.depth)
        self._mesh, self._band = mesh, slice(0)
        self._horizontal = functools.lru_cache(2)(self._interpolate_level)

    def _aim_at(self, rows: slice) -> None:
        """Only these rows of the mesh are interpolated to, until others are asked for."""
        if rows == self._band:
            return
        self._band, longitude, latitude = rows, self._mesh.longitude[rows], self._mesh.latitude[rows]
        # Broadcast axes stay one-dimensional, which makes a longitude-latitude mesh cheap.
        longitude = longitude[:1] if longitude.strides[0] == 0 else longitude
        latitude = latitude[:, :1] if latitude.strides[1] == 0 else latitude
        x = self._x.centres
        is_global = x[0] + 360 - x[-1] < 1.5 * np.diff(x).max()
        self._columns = bracket(x, same_turn(longitude, (x[0] + x[-1]) / 2), 360 if is_global else None)
        self._rows = bracket(self._y.centres, latitude)
        self._levels_served = self._most_levels_nearby(self._mesh.levels[rows])
        self._horizontal.cache_clear()

    @staticmethod
    def check_coverage(source: Source, mesh: Mesh) -> None:
        """Refuse a source that would mostly be extrapolated."""
        x, y = (midway_faces(axis.centres) for axis in sorted_axes(source))
        longitude, latitude = mesh.longitude[mesh.levels > 0], mesh.latitude[mesh.levels > 0]
        outside = np.mean(((longitude - x[0]) % 360 > x[-1] - x[0]) | (latitude < y[0]) | (latitude > y[-1]))
        if outside > _MOST_OUTSIDE:
            raise Uncovered(
                f"{source} is not on the grid of grid.file, and leaves out {outside:.0%} of its sea. "
                "Use a background that covers the grid."
            )

    def distant_water(self, mesh: Mesh) -> list[str]:
        """A warning that names the regions whose values come from far away. Most of the sea must not."""
        from scipy import ndimage
        from scipy.spatial import cKDTree

        self._aim_at(ALL_ROWS)
        source, x, y = self._record.source, self._x.centres, self._y.centres
        cells = 2 * EARTH_RADIUS * np.radians(max(np.median(np.diff(x)), np.median(np.diff(y))))
        depths = sorted_depths(source).centres if source.level_count > 1 else np.zeros(1)
        nearest = [np.where(weight < 0.5, one, other) for one, other, weight in (self._rows, self._columns)]
        rows, columns = np.broadcast_arrays(*nearest, mesh.levels)[:2]
        onset = np.full(mesh.levels.shape, np.inf)  # the least depth at which a column's water is distant
        for depth, metres in _DISTANT.items():
            level = int(np.abs(depths - depth).argmin())
            land = self._read(level)[1]
            j, i = np.nonzero((mesh.floor > depths[level] * (level > 0)) & land[rows, columns] & np.isinf(onset))
            if j.size and not land.all():
                coast = cKDTree(EARTH_RADIUS * self._places(_shore(land)))
                places = EARTH_RADIUS * unit_vectors(mesh.longitude[j, i], mesh.latitude[j, i])
                far = np.isinf(coast.query(places, distance_upper_bound=max(metres, cells))[0])
                onset[j[far], i[far]] = depths[level] * (level > 0)
        labels, count = ndimage.label(np.isfinite(onset), np.ones((3, 3)))
        if count == 0:
            return []

        def described(label: int) -> str:
            inside = labels == label
            east, north = mesh.longitude[inside], mesh.latitude[inside]
            east, top = same_turn(east, east[0]), onset[inside].min()
            box = f"{east.min():.1f} to {east.max():.1f}°E, {north.min():.1f} to {north.max():.1f}°N"
            return box + (f" at {top:g} m" if top else "")

        sizes = np.bincount(labels.ravel(), 1 + mesh.levels.size * (onset == 0).ravel())[1:]  # whole seas first
        regions = "; ".join(described(label + 1) for label in np.argsort(-sizes, kind="stable")[:_NAMED_REGIONS])
        problem = f"{source.path} has no water near {regions}" + f"; and {count - _NAMED_REGIONS} more" * (
            count > _NAMED_REGIONS
        )
        if np.count_nonzero(onset == 0) > np.count_nonzero(mesh.levels) / 2:
            raise Uncovered(f"{problem}, which is most of the sea of grid.file. Use a background that has that sea.")
        return [f"{problem}. The nearest water stands in for it, and may be another sea's."]

    @contextmanager
    def planes(self) -> Iterator[Planes]:
        yield self.plane
        self._horizontal.cache_clear()

    def plane(self, k: int, rows: slice = ALL_ROWS) -> np.ndarray:
        self._aim_at(rows)
        above, below, weight = (part[k] for part in self._vertical)
        return self._horizontal(int(above)) * (1 - weight) + self._horizontal(int(below)) * weight

    def _most_levels_nearby(self, levels: np.ndarray) -> np.ndarray:
        """For each of the source's points, the most wet levels of any column that is interpolated from it."""
        most = np.zeros((self._y.centres.size, self._x.centres.size), levels.dtype)
        for rows in self._rows[:2]:
            for columns in self._columns[:2]:
                points = np.broadcast_to(rows * np.intp(most.shape[1]) + columns, levels.shape)
                np.maximum.at(most.reshape(-1), points.ravel(), levels.ravel())
        return most

    def _interpolate_level(self, level: int) -> np.ndarray:
        first_served = np.searchsorted(self._vertical[1], level)
        values = self._flooded(level, self._levels_served > first_served)
        (west, east, x_weight), (south, north, y_weight) = self._columns, self._rows
        lower = values[south, west] * (1 - x_weight) + values[south, east] * x_weight
        upper = values[north, west] * (1 - x_weight) + values[north, east] * x_weight
        return lower * (1 - y_weight) + upper * y_weight

    def _flooded(self, level: int, needed: np.ndarray) -> np.ndarray:
        """The land that is not `needed` is 0: far inland, the search for water is slowest."""
        from scipy.spatial import cKDTree

        values, land = self._read(level)
        if land.all():
            if level == 0:
                raise InputError(f"{self._record.source} has no values at its top level. Use a file with some.")
            return self._flooded(level - 1, needed)
        values[land] = 0
        if (flooded := land & needed).any():
            shore = _shore(land)
            values[flooded] = values[shore][cKDTree(self._places(shore)).query(self._places(flooded))[1]]
        return values

    def _places(self, chosen: np.ndarray) -> np.ndarray:
        j, i = np.nonzero(chosen)
        return unit_vectors(self._x.centres[i], self._y.centres[j])

    def _read(self, level: int) -> tuple[np.ndarray, np.ndarray]:
        """A level in the order of the sorted axes, and its land."""

        def read(record: Record) -> np.ndarray:
            surface = self._record.source.level_count == 1 < record.source.level_count
            with record.source.planes(record.position) as planes:
                return planes(sorted_depths(record.source).order[0] if surface else self._file_levels[level])

        values = read(self._record)
        land = self._is_gap(values)
        if self._water:
            land |= is_land(*(values if record is self._record else read(record) for record in self._water))
        return select(values, self._y.order, self._x.order).astype(float), select(land, self._y.order, self._x.order)
