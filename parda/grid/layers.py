"""A model's own levels, where they lie at other depths in each column, and the z levels that stand in for them.

B and K work on z levels, so correlations are horizontal and a pressure gradient needs no slope term. Depths are in
metres below the free surface, as an observation's is.
"""

import dataclasses
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from parda.grid.geometry import Grid
from parda.grid.mesh import Mesh
from parda.kernels import kernel
from parda.parallel.communicator import Communicator
from parda.parallel.node_memory import once_per_node
from parda.parallel.topology import Point

_TOP_CELL = 1.6  # m, in a deep sea
_GROWTH = 1.08  # from each z level's thickness to the next


class Bracket(NamedTuple):
    """For linear interpolation: the levels above and below each wanted depth, and the lower one's weight."""

    upper: np.ndarray
    lower: np.ndarray
    weight: np.ndarray


Brackets = Iterator[tuple[Bracket, np.ndarray]]  # for each level that is wanted, with the columns where it is water


def z_faces(deepest: float) -> np.ndarray:
    """They depend on the floor alone, so that what one analysis stores suits the next, however the layers move."""
    top = _TOP_CELL * min(1.0, 2.0 ** np.ceil(np.log2(deepest / 1000)))
    count = int(np.ceil(np.log1p(deepest * (_GROWTH - 1) / top) / np.log(_GROWTH) + 1e-3))
    return top * (_GROWTH ** np.arange(count + 1) - 1) / (_GROWTH - 1)


def layered_grid(own: Mesh, comm: Communicator) -> Grid:
    """The z levels for a mesh whose `levels` count a model's own. Only its `floor` is in metres. Collective."""

    def both() -> tuple[Mesh, Mesh]:
        floor = np.where(own.levels > 0, own.floor, 0.0)
        faces = z_faces(float(floor.max()))
        levels = np.searchsorted(faces, floor).astype(np.int16)
        depth = (faces[1:] + faces[:-1]) / 2
        floored = dataclasses.replace(own, floor=floor)
        return dataclasses.replace(floored, levels=levels, depth=depth, faces=faces), floored

    on_z, own = once_per_node(comm, both)
    with comm.together():
        grid = Grid(on_z, comm)
    grid.own = grid.with_mesh(own)
    return grid


def among_z_levels(grid: Grid, depth: np.ndarray, wet: np.ndarray) -> Bracket:
    """For depths in columns of `wet` z levels. Beyond the first and the last level, its value holds.

    A mean of two levels that B hardly correlates would have too little variance, so there the nearer one is taken.
    """
    position = np.interp(depth, grid.depth, np.arange(grid.nz))
    upper, last = position.astype(np.intp), np.maximum(wet - 1, 0)
    weight = position - upper
    weight = np.where(np.append(np.diff(grid.depth), 0)[upper] > grid.widest_blend, np.round(weight), weight)
    return Bracket(np.minimum(upper, last), np.minimum(upper + 1, last), weight)


def among_layers(depths: np.ndarray, columns: np.ndarray, wanted: np.ndarray, start: np.ndarray | int = 0) -> Bracket:
    """`depths` is (levels, columns), NaN where a cell holds no water. The search begins at the level `start`."""
    upper = np.array(np.broadcast_to(start, columns.shape), np.intp)
    found = Bracket(upper, np.empty_like(upper), np.empty(upper.size))
    _bracket(np.ascontiguousarray(depths, np.float32), columns.astype(np.intp), wanted.astype(float), *found)
    return found


def down_z_levels(depths: np.ndarray, z: np.ndarray) -> Iterator[Bracket]:
    """`among_layers` in every column, for each of the increasing depths `z`."""
    columns, start = np.arange(depths.shape[1]), np.zeros(depths.shape[1], np.intp)
    for depth in z:
        yield (found := among_layers(depths, columns, np.full(columns.size, depth), start))
        start = found.upper


def blend(field: np.ndarray, bracket: Bracket) -> np.ndarray:
    """Of a field of (levels, columns)."""
    columns = np.arange(field.shape[1])
    return (1 - bracket.weight) * field[bracket.upper, columns] + bracket.weight * field[bracket.lower, columns]


class Layers:
    """The cells of `grid.own` at one time, as float32 tile fields at T points. Methods are collective.

    `centres` is NaN where a cell holds no water: on land, and in a vanished layer, which may still have a `thickness`.
    """

    def __init__(self, grid: Grid, centres: np.ndarray, thickness: np.ndarray) -> None:
        assert grid.own
        self.grid, self.own = grid, grid.own
        wet = self.own.mask()
        self.centres = np.where(wet, centres, np.nan).astype(np.float32)
        self.thickness = np.where(wet, np.nan_to_num(thickness), 0).astype(np.float32)
        self._centres: dict[Point, np.ndarray] = {"T": self.centres}

    def centres_at(self, point: Point) -> np.ndarray:
        """A face is midway between its cells. It is open beside a vanished layer, but not against the floor."""
        if point not in self._centres:
            here, there = self._on_both_sides(self.centres, point)
            either = np.fmax(here, there)
            centres = np.where(either < self.grid.floor(point), either, np.nan).astype(np.float32)
            centres = np.where(np.isnan(here + there), centres, (here + there) / 2)
            self._centres[point] = np.where(
                self.own.mask(point) & ~np.isnan(centres), np.fmax.accumulate(centres), np.nan
            )
        return self._centres[point]

    def water_at(self, point: Point) -> np.ndarray:
        """The thickness of each cell or open face, in double precision."""
        thickness = self.thickness if point == "T" else np.add(*self._on_both_sides(self.thickness, point)) / 2
        return np.where(np.isnan(self.centres_at(point)), 0.0, thickness.astype(float))

    def shares(self, point: Point) -> np.ndarray:
        """Each cell's share of its column's water, as the weights of a depth mean."""
        thickness = self.water_at(point)
        return thickness / np.maximum(np.cumsum(thickness, axis=0)[-1], 1e-30)

    def own_brackets(self, point: Point) -> Brackets:
        wet = self.grid.levels(point).ravel()
        for plane in self.centres_at(point).reshape(self.own.nz, -1):
            yield among_z_levels(self.grid, np.nan_to_num(plane), wet), ~np.isnan(plane)

    def z_brackets(self, point: Point) -> Brackets:
        depths, levels = self.centres_at(point).reshape(self.own.nz, -1), self.grid.levels(point).ravel()
        levels = levels * ~np.isnan(depths).all(axis=0)
        for k, bracket in enumerate(down_z_levels(depths, self.grid.depth)):
            yield bracket, k < levels

    def to_own(self, name: str, field: np.ndarray) -> np.ndarray:
        """Each of the model's cells gets the value at its centre, and one without water 0."""
        return interpolated(self.own, name, field, self.own_brackets)

    def to_z(self, name: str, field: np.ndarray) -> np.ndarray:
        """Linear between the centres of the model's cells, and constant above the first and below the last."""
        return interpolated(self.grid, name, field, self.z_brackets)

    def _on_both_sides(self, field: np.ndarray, point: Point) -> tuple[np.ndarray, np.ndarray]:
        padded = self.grid.halo(1).pad(field)
        return padded[:, 1:-1, 1:-1], padded[:, 1:-1, 2:] if point == "U" else padded[:, 2:, 1:-1]


def interpolated(grid: Grid, name: str, field: np.ndarray, brackets: Callable[[Point], Brackets]) -> np.ndarray:
    """A variable on the levels of `grid`, in its own precision. A surface field is returned as it is."""
    if not grid.variables[name].has_depth:
        return field
    result, flat = np.empty(grid.shape, field.dtype), field.reshape(len(field), -1)
    for plane, (bracket, wet) in zip(result, brackets(grid.variables[name].point), strict=True):
        plane.reshape(-1)[:] = np.where(wet, blend(flat, bracket), 0.0)
    return result


@kernel
def _bracket(
    depths: np.ndarray,
    columns: np.ndarray,
    wanted: np.ndarray,
    upper: np.ndarray,
    lower: np.ndarray,
    weight: np.ndarray,
) -> None:
    for n in range(columns.size):
        column, above, below = depths[:, columns[n]], -1, -1
        for k in range(upper[n], column.size):
            if column[k] <= wanted[n]:
                above = k
            elif column[k] > wanted[n]:
                below = k
                break
        if above < 0 or below < 0:
            upper[n] = lower[n] = max(above, below, 0)
            weight[n] = 0.0
        else:
            upper[n], lower[n] = above, below
            weight[n] = (wanted[n] - column[above]) / (np.float64(column[below]) - column[above])
