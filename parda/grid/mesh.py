"""The global, two-dimensional description of a grid, before it is cut into tiles."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from parda.parallel.topology import Point, Topology

EARTH_RADIUS = 6_371_000.0  # m
ROTATION_RATE = 7.292115e-5  # rad/s
GRAVITY = 9.81  # m/s²

# Offsets (dj, di) of the cells that meet at each point.
ADJOINING: dict[Point, list[tuple[int, int]]] = {
    "T": [(0, 0)],
    "U": [(0, 0), (0, 1)],
    "V": [(0, 0), (1, 0)],
    "F": [(0, 0), (0, 1), (1, 0), (1, 1)],
}


class Plane(Protocol):
    """A global 2-D array, or anything that yields a part of one for `[rows, columns]` slices."""

    def __getitem__(self, slices: tuple[slice, slice], /) -> Any: ...


@dataclass(frozen=True)
class Mesh:
    """An Arakawa C-grid with z levels. Arrays are (ny, nx) without halos; i runs east and j north, or along
    any right-handed pair of grid axes; k runs down. U(j, i) is the east face of T(j, i), V its north face and
    F its north-east corner. Nothing here grows with the number of levels times the number of columns.
    """

    topology: Topology
    longitude: np.ndarray  # degrees east at T points
    latitude: np.ndarray  # degrees north at T points
    levels: np.ndarray  # int16 count of wet cells in each column, from the top; 0 at the fold's pivots
    depth: np.ndarray  # (nz,) metres at the centres of full cells
    faces: np.ndarray  # (nz + 1,) metres at their tops and bottoms
    floor: np.ndarray  # metres; above faces[levels] where the last cell is a partial step; 0 on land
    dx: dict[Point, Plane]  # metres along i, NEMO's e1; positive and finite everywhere
    dy: dict[Point, Plane]  # metres along j, NEMO's e2
    angle: Plane  # radians anticlockwise from east to the i axis, at T points
    # (longitude, latitude) in any convention -> fractional T indices (j, i); NaN outside the grid. Results lie
    # within half a cell of the index space, or up to the first ghost row or column at a seam or fold.
    locate: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.depth.size, self.topology.ny, self.topology.nx

    def shallowest(self, plane: np.ndarray, j: np.ndarray, i: np.ndarray, point: Point) -> np.ndarray:
        """`levels` or `floor` at any indices of a point: the least among the cells that meet there."""
        return np.minimum.reduce([self.topology.sample(plane, j + dj, i + di) for dj, di in ADJOINING[point]])
