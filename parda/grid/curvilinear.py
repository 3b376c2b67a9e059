"""Meshes from two-dimensional longitudes and latitudes, and finding positions on them.

The geometry is done on unit vectors, for which the date line and the poles are not special.
"""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from parda.grid.mesh import ADJOINING, EARTH_RADIUS, Mesh, Plane
from parda.parallel.topology import Point, Topology

POINTS: tuple[Point, ...] = ("T", "U", "V", "F")
# Each of NEMO's scale factors is the distance between two points of one kind: that kind, and their (dj, di).
_SPANS: dict[str, tuple[Point, tuple[int, int], tuple[int, int]]] = {
    "e1t": ("U", (0, -1), (0, 0)),
    "e1u": ("T", (0, 0), (0, 1)),
    "e1v": ("F", (0, -1), (0, 0)),
    "e1f": ("V", (0, 0), (0, 1)),
    "e2t": ("V", (-1, 0), (0, 0)),
    "e2u": ("F", (-1, 0), (0, 0)),
    "e2v": ("T", (0, 0), (1, 0)),
    "e2f": ("U", (0, 0), (1, 0)),
}
_ROUND_OFF = 1e-9  # of a cell
_BATCH = 100_000  # positions


def unit_vectors(longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """Points on the unit sphere, along a new last axis, from degrees."""
    east, north = np.radians(longitude), np.radians(latitude)
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=-1)


def _east_and_north(longitude: np.ndarray, latitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return unit_vectors(longitude + 90, np.zeros_like(latitude)), unit_vectors(longitude, latitude + 90)


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[..., 0] * b[..., 0] + a[..., 1] * b[..., 1] + a[..., 2] * b[..., 2]


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.sqrt(_dot(vectors, vectors)), 1e-300)[..., None]


def _padded(topology: Topology, vectors: np.ndarray, point: Point) -> np.ndarray:
    """Positions with one ghost all round: true ones at the seam and the fold, extrapolated beyond walls."""
    ny, nx = topology.shape
    padded = np.empty((ny + 2, nx + 2, 3))
    padded[1:-1, 1:-1] = vectors
    padded[0, 1:-1] = _unit(2 * vectors[0] - vectors[1])
    if topology.fold:
        padded[-1, 1:-1] = vectors[topology.mirror(np.array(ny), np.arange(nx), point)]
    else:
        padded[-1, 1:-1] = _unit(2 * vectors[-1] - vectors[-2])
    for ghost, edge, inner, opposite in ((0, 1, 2, -2), (-1, -2, -3, 1)):
        padded[:, ghost] = padded[:, opposite] if topology.periodic else _unit(2 * padded[:, edge] - padded[:, inner])
    return padded


def curvilinear_mesh(
    topology: Topology,
    positions: Mapping[Any, tuple[np.ndarray, np.ndarray]],
    levels: np.ndarray,
    depth: np.ndarray,
    faces: np.ndarray,
    scale_factors: Mapping[str, np.ndarray] | None = None,
) -> Mesh:
    """A mesh of full cells from the longitude and latitude of its T points, and of any of U, V and F.

    Points that are not given lie midway between T points. Scale factors, by NEMO's names e1t to e2f, that are
    not given are great-circle distances. The fold's pivots become land.
    """
    ny, nx = topology.shape

    def shifted(padded: np.ndarray, offset: tuple[int, int]) -> np.ndarray:
        return padded[1 + offset[0] : 1 + offset[0] + ny, 1 + offset[1] : 1 + offset[1] + nx]

    @functools.lru_cache(2)
    def points(point: Point) -> np.ndarray:
        if point in positions:
            return _padded(topology, unit_vectors(*positions[point]), point)
        return _padded(topology, _unit(np.add.reduce([shifted(points("T"), at) for at in ADJOINING[point]])), point)

    def chord(name: str) -> np.ndarray:
        point, start, end = _SPANS[name]
        return shifted(points(point), end) - shifted(points(point), start)

    def spacing(name: str) -> Plane:
        metres = (scale_factors or {}).get(name)
        if metres is None:
            span = chord(name)
            metres = 2 * EARTH_RADIUS * np.arcsin(np.minimum(np.sqrt(_dot(span, span)) / 2, 1))
        return np.where((metres > 1e-3) & (metres < 1e8), metres, 1).astype(np.float32)

    longitude, latitude = positions["T"]
    east, north = _east_and_north(longitude, latitude)
    # Both axes have a say, since they are not quite at right angles on every grid.
    along_i, along_j = _unit(chord("e1t")), _unit(chord("e2t"))
    angle = np.arctan2(_dot(along_i, north) - _dot(along_j, east), _dot(along_i, east) + _dot(along_j, north))
    del east, north, along_i, along_j

    levels = levels.astype(np.int16, order="C")
    levels.reshape(-1)[topology.pivots()] = 0
    levels[-1] = topology.sample(levels, np.array(ny - 1), np.arange(nx))
    dx = {point: spacing(f"e1{point.lower()}") for point in POINTS}
    dy = {point: spacing(f"e2{point.lower()}") for point in POINTS}
    points.cache_clear()
    return Mesh(
        topology=topology,
        longitude=longitude,
        latitude=latitude,
        levels=levels,
        depth=depth,
        faces=faces,
        floor=np.where(levels > 0, faces[levels], 0.0),
        dx=dx,
        dy=dy,
        angle=angle.astype(np.float32),
        locate=Locator(topology, longitude, latitude, levels > 0),
    )


class Locator:
    """`Mesh.locate` by a k-d tree and inverse bilinear interpolation. A result depends on its position alone.

    Cells around wet points are tried first, since a model may distort or overlap the cells on land.
    """

    def __init__(self, topology: Topology, longitude: np.ndarray, latitude: np.ndarray, wet: np.ndarray) -> None:
        self._topology, self._longitude, self._latitude, self._wet = topology, longitude, latitude, wet
        self._trees: dict[bool, tuple[Any, np.ndarray]] = {}

    def __call__(self, longitude: np.ndarray, latitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        longitude, latitude = np.broadcast_arrays(np.asarray(longitude, float), np.asarray(latitude, float))
        found = np.full((2, longitude.size), np.nan)
        valid = np.flatnonzero(np.isfinite(longitude) & (np.abs(latitude) <= 90))
        for first in range(0, valid.size, _BATCH):
            batch = valid[first : first + _BATCH]
            found[:, batch] = self._find(longitude.flat[batch] % 360, latitude.flat[batch])
        return found[0].reshape(longitude.shape), found[1].reshape(longitude.shape)

    @functools.cached_property
    def _points(self) -> np.ndarray:
        return _padded(self._topology, unit_vectors(self._longitude, self._latitude), "T")

    @functools.cached_property
    def _reach(self) -> float:
        """No position in a wet point's four quadrilaterals is further from it than this."""
        rows, columns = np.nonzero(self._wet)
        centres = self._points[rows + 1, columns + 1]
        diagonals = (self._points[rows + dj, columns + di] - centres for dj in (0, 2) for di in (0, 2))
        return 1.5 * max(float(np.sqrt(_dot(span, span).max(initial=0))) for span in diagonals)

    def _tree(self, wet: bool) -> tuple[Any, np.ndarray]:
        """A tree of the wet or the dry T points, without the fold's duplicates, and their flat indices."""
        from scipy.spatial import cKDTree

        if wet not in self._trees:
            ny, nx = self._topology.shape
            chosen = self._wet == wet
            chosen[-1] &= ~self._topology.source(np.array(ny - 1), np.arange(nx))[1]
            tree = cKDTree(self._points[1:-1, 1:-1][chosen], balanced_tree=False, compact_nodes=False)
            self._trees[wet] = tree, np.flatnonzero(chosen)
        return self._trees[wet]

    def _find(self, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
        frame = np.stack([*_east_and_north(longitude, latitude), unit_vectors(longitude, latitude)])
        found = np.full((2, longitude.size), np.nan)
        # In long thin or skewed cells, the nearest point need not be a corner of the right quadrilateral.
        for wet, ranks in ((True, [1]), (True, [*range(2, 13)]), (False, [1]), (False, [*range(2, 13)])):
            todo = np.flatnonzero(np.isnan(found[0]))
            if todo.size == 0:
                break
            tree, cells = self._tree(wet)
            for neighbour in tree.query(frame[2, todo], ranks, distance_upper_bound=self._reach)[1].T:
                for dj, di in ADJOINING["F"]:
                    trying = (neighbour < cells.size) & np.isnan(found[0, todo])
                    j, i = np.divmod(cells[neighbour[trying]], self._topology.nx)
                    found[:, todo[trying]] = self._within(j - dj, i - di, frame[:, todo[trying]])
        return found

    def _within(self, j: np.ndarray, i: np.ndarray, frame: np.ndarray) -> np.ndarray:
        """Indices of positions in the quadrilaterals whose south-west corners are T(j, i); NaN if outside."""
        corners = [self._points[j + 1 + dj, i + 1 + di] for dj, di in ADJOINING["F"]]
        sw, se, nw, ne = (_dot(corner, frame[0]) + 1j * _dot(corner, frame[1]) for corner in corners)
        # Seen from above the position, solve a + b s + c t + d s t = 0: a quadratic in t.
        a, b, c, d = sw, se - sw, nw - sw, ne - nw - se + sw
        square, linear, constant = _cross(c, d), _cross(a, d) + _cross(c, b), _cross(a, b)
        result: np.ndarray = np.full((2, j.size), np.nan)
        with np.errstate(divide="ignore", invalid="ignore"):
            q = -(linear + np.copysign(np.sqrt(linear**2 - 4 * square * constant), linear)) / 2
            for t in (q / square, constant / q):
                fractions = np.stack([t, -((a + c * t) / (b + d * t)).real])
                nearest = np.round(fractions)
                fractions = np.where(np.abs(fractions - nearest) < _ROUND_OFF, nearest, fractions)
                inside = ((fractions >= 0) & (fractions <= 1)).all(axis=0)
                result = np.where(inside, fractions + np.stack([j, i]), result)
        topology = self._topology
        outside = (result[0] < -0.5) | (_dot(corners[0], frame[2]) < 0)
        if not topology.fold:
            outside |= result[0] > topology.ny - 0.5
        if not topology.periodic:
            outside |= (result[1] < -0.5) | (result[1] > topology.nx - 0.5)
        return np.where(outside, np.nan, result)


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a.real * b.imag - a.imag * b.real
