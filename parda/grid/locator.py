"""Finding positions on a curvilinear mesh."""

import functools
from typing import Any

import numpy as np

from parda.grid.mesh import ADJOINING
from parda.grid.sphere import dot, east_and_north, unit_vectors, with_ghosts
from parda.parallel.topology import Topology

_ROUND_OFF = 1e-9  # of a cell
_BATCH = 100_000  # positions
_LEAF_POINTS = 64  # so that the nodes take some 3 bytes for each point


class Locator:
    """`Mesh.locate` by a k-d tree and inverse bilinear interpolation. A result depends on its position alone.

    Cells around wet points are tried first, since a model may distort or overlap the cells on land.
    """

    def __init__(self, topology: Topology, longitude: np.ndarray, latitude: np.ndarray, wet: np.ndarray) -> None:
        self._topology, self._longitude, self._latitude, self._wet = topology, longitude, latitude, wet
        self._trees: dict[bool, tuple[Any, np.ndarray]] = {}

    def __getstate__(self) -> dict[str, Any]:
        """A copy has all that it will need, so that the ranks of a node can share it."""
        prepared = {"_points": self._points, "_reach": self._reach}
        return vars(self) | prepared | {"_trees": {wet: self._tree(wet) for wet in (True, False)}}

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
        return with_ghosts(self._topology, unit_vectors(self._longitude, self._latitude), "T")

    @functools.cached_property
    def _reach(self) -> float:
        """No position in a wet point's four quadrilaterals is further from it than this."""
        rows, columns = np.nonzero(self._wet)
        centres = self._points[rows + 1, columns + 1]
        diagonals = (self._points[rows + dj, columns + di] - centres for dj in (0, 2) for di in (0, 2))
        return 1.5 * max(float(np.sqrt(dot(span, span).max(initial=0))) for span in diagonals)

    def _tree(self, wet: bool) -> tuple[Any, np.ndarray]:
        """A tree of the wet or the dry T points, without the fold's duplicates, and their flat indices.

        The tree is kept as its state, which is plain arrays. Reviving it copies only its nodes.
        """
        from scipy.spatial import cKDTree

        if wet not in self._trees:
            ny, nx = self._topology.shape
            chosen = self._wet == wet
            chosen[-1] &= ~self._topology.source(np.array(ny - 1), np.arange(nx))[1]
            tree = cKDTree(self._points[1:-1, 1:-1][chosen], _LEAF_POINTS, balanced_tree=False, compact_nodes=False)
            self._trees[wet] = tree.__getstate__(), np.flatnonzero(chosen)
        return self._trees[wet]

    def _find(self, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
        from scipy.spatial import cKDTree

        frame = np.stack([*east_and_north(longitude, latitude), unit_vectors(longitude, latitude)])
        found = np.full((2, longitude.size), np.nan)
        # In long thin or skewed cells, the nearest point need not be a corner of the right quadrilateral.
        for wet, ranks in ((True, [1]), (True, [*range(2, 13)]), (False, [1]), (False, [*range(2, 13)])):
            todo = np.flatnonzero(np.isnan(found[0]))
            if todo.size == 0:
                break
            (state, cells), tree = self._tree(wet), cKDTree.__new__(cKDTree)
            tree.__setstate__(state)
            for neighbour in tree.query(frame[2, todo], ranks, distance_upper_bound=self._reach)[1].T:
                for dj, di in ADJOINING["F"]:
                    trying = (neighbour < cells.size) & np.isnan(found[0, todo])
                    j, i = np.divmod(cells[neighbour[trying]], self._topology.nx)
                    found[:, todo[trying]] = self._within(j - dj, i - di, frame[:, todo[trying]])
        return found

    def _within(self, j: np.ndarray, i: np.ndarray, frame: np.ndarray) -> np.ndarray:
        """Indices of positions in the quadrilaterals whose south-west corners are T(j, i); NaN if outside."""
        corners = [self._points[j + 1 + dj, i + 1 + di] for dj, di in ADJOINING["F"]]
        sw, se, nw, ne = (dot(corner, frame[0]) + 1j * dot(corner, frame[1]) for corner in corners)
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
        outside = (result[0] < -0.5) | (dot(corners[0], frame[2]) < 0)
        if not topology.fold:
            outside |= result[0] > topology.ny - 0.5
        if not topology.periodic:
            outside |= (result[1] < -0.5) | (result[1] > topology.nx - 0.5)
        return np.where(outside, np.nan, result)


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a.real * b.imag - a.imag * b.real
