"""Carrying the sites of tracers with the currents, at constant depth.

Sites move in index space, by di/dt = u / dx and dj/dt = v / dy, with fourth-order Runge-Kutta steps of at most a
quarter of a cell. A rate is linear between a cell's two faces, and along a face it is interpolated only towards
open ones. So it is of second order in open water, slips along a coast and is zero through it.

A site takes its own steps until it leaves its cell, and is then handed to the owner of the next. Its path thus has
the same bits on any tiling.
"""

import functools
from itertools import pairwise

import numpy as np

from parda.grid.geometry import Grid
from parda.grid.trajectory import Trajectory
from parda.kernels import lean_kernel
from parda.observations.records import DECLARED_WITH_DEPTH, TEMPERATURES, Variable, is_among
from parda.observations.sites import home, levels_of
from parda.parallel.route import Route

_TRACERS = (*TEMPERATURES, Variable.SALINITY, *DECLARED_WITH_DEPTH)
_WIDTH = 2  # a step's stages stay within a cell of home, and read the faces beyond that
_STRIDE = 0.25  # cells
_PARCEL = np.dtype(
    [
        ("j", "f8"),
        ("i", "f8"),
        ("cell", "i8"),
        ("clock", "f8"),  # seconds since 1970
        ("depth", "f8"),
        ("level", "i8"),  # that holds the depth
        ("lean", "f8"),  # the signed share of the level above or below
        ("rank", "i8"),  # where it came from
        ("row", "i8"),
    ]
)


def drift(grid: Grid, sites: np.ndarray, since: np.ndarray | int, until: int, flow: Trajectory) -> np.ndarray:
    """A copy of the sites, each tracer's moved from its time `since` to `until`, forwards or back. Collective.

    They need not be on their owners, and stay on this rank. One in a cell that is too shallow for it does not move.
    """
    comm, sites = grid.comm, sites.copy()
    since = np.broadcast_to(since, sites.shape)
    rows = np.flatnonzero(is_among(sites, _TRACERS) & (since != until))
    parcels: np.ndarray = np.zeros(rows.size, _PARCEL)
    for name in ("j", "i", "cell", "depth"):
        parcels[name] = sites[name][rows]
    parcels["clock"], parcels["rank"], parcels["row"] = since[rows], comm.rank, rows
    parcels["level"] = levels_of(grid, parcels)
    parcels["lean"] = np.interp(parcels["depth"], grid.depth, np.arange(grid.nz)) - parcels["level"]

    first, last = -comm.largest(-parcels["clock"], -until), comm.largest(parcels["clock"], until)
    currents = _Currents(grid, flow)
    for far in (first, last):
        between = flow.times[(flow.times > min(far, until)) & (flow.times < max(far, until))].tolist()
        for begin, end in pairwise(sorted({far, *between, until}, reverse=far > until)):
            parcels = currents.carry(parcels, float(begin), float(end))
    parcels = Route(comm, parcels["rank"]).send(parcels)
    for name in ("j", "i", "cell"):
        sites[name][parcels["row"]] = parcels[name]
    return sites


class _Currents:
    """A flow as rates in cells a second, on the padded tile."""

    def __init__(self, grid: Grid, flow: Trajectory) -> None:
        self._grid, self._flow = grid, flow
        self._open = np.stack([grid.wet_levels(point, _WIDTH) for point in ("V", "U")]).astype(np.int64).reshape(2, -1)
        self._floor = grid.floor("T", _WIDTH)
        self._rates = functools.lru_cache(2)(functools.partial(_rates, grid, flow))

    def carry(self, parcels: np.ndarray, begin: float, end: float) -> np.ndarray:
        """Bring those whose clock lies between the two times to `end`. No time of the flow lies between them."""
        grid, times = self._grid, self._flow.times
        after = int(np.searchsorted(times, (begin + end) / 2))
        early, late = max(after - 1, 0), min(after, times.size - 1)
        rates = {index: self._rates(index) for index in sorted({early, late}, reverse=end < begin)}
        flow = rates[early], rates[late], float(times[early]), 1 / max(float(times[late] - times[early]), 1.0)
        corner = grid.tile.j0 - _WIDTH, grid.tile.i0 - _WIDTH

        def is_due(some: np.ndarray) -> np.ndarray:
            return (end - some["clock"]) * (end - begin) > 0

        resting, moving = [parcels[~is_due(parcels)]], parcels[is_due(parcels)]
        while grid.comm.any(moving.size > 0):
            moving = Route(grid.comm, grid.tiling.owner(moving["cell"])).send(moving)
            _cross_cells(moving, end, flow, self._open, self._floor, corner, grid.topology.nx)
            moving["j"], moving["i"], moving["cell"] = home(grid, moving["j"], moving["i"])
            resting.append(moving[~is_due(moving)])
            moving = moving[is_due(moving)]
        return np.concatenate(resting)


def _rates(grid: Grid, flow: Trajectory, index: int) -> np.ndarray:
    """dj/dt and di/dt, as (2, level, flat place). Both change sign across the fold."""
    state = flow.state(index)
    along_j = grid.halo(_WIDTH, "V").pad(state["v"] / grid.dy("V"), vector=True)
    along_i = grid.halo(_WIDTH, "U").pad(state["u"] / grid.dx("U"), vector=True)
    return np.stack([along_j, along_i]).reshape(2, grid.nz, -1)


@lean_kernel
def _on_face(
    flow: tuple, open_levels: np.ndarray, axis: int, place: int, beside: int, share: float, parcel: np.void, time: float
) -> float:
    """The rate through one face, at a `share` of the way to the face `beside` it."""
    early, late, start, pace = flow
    level, lean, later = parcel["level"], parcel["lean"], (time - start) * pace
    other = level + (1 if lean > 0 else -1 if lean < 0 else 0)
    rate = 0.0
    for n in range(2):
        at = beside if n else place
        if level >= open_levels[axis, at]:
            break
        k = other if other < open_levels[axis, at] else level
        before = early[axis, level, at] + abs(lean) * (early[axis, k, at] - early[axis, level, at])
        after = late[axis, level, at] + abs(lean) * (late[axis, k, at] - late[axis, level, at])
        rate += (share if n else 1.0) * (before + later * (after - before) - rate)
    return rate


@lean_kernel
def _velocity(
    flow: tuple, open_levels: np.ndarray, frame: tuple, parcel: np.void, j: float, i: float, time: float
) -> tuple[float, float, float]:
    """dj/dt, di/dt and the largest rate on the cell's faces."""
    first_row, first_column, breadth = frame
    row, column = np.floor(j + 0.5), np.floor(i + 0.5)
    y, x = j - row, i - column
    here = (int(row) - first_row) * breadth + int(column) - first_column
    up, right = (breadth if y > 0 else -breadth), (1 if x > 0 else -1)
    south = _on_face(flow, open_levels, 0, here - breadth, here - breadth + right, abs(x), parcel, time)
    north = _on_face(flow, open_levels, 0, here, here + right, abs(x), parcel, time)
    west = _on_face(flow, open_levels, 1, here - 1, here - 1 + up, abs(y), parcel, time)
    east = _on_face(flow, open_levels, 1, here, here + up, abs(y), parcel, time)
    fastest = max(abs(south), abs(north), abs(west), abs(east))
    return south + (y + 0.5) * (north - south), west + (x + 0.5) * (east - west), fastest


@lean_kernel
def _is_water(floor: np.ndarray, corner: tuple, j: float, i: float, depth: float) -> bool:
    bottom = floor[int(np.floor(j + 0.5)) - corner[0], int(np.floor(i + 0.5)) - corner[1]]
    return bottom > 0 and depth <= bottom


@lean_kernel
def _bounded(cells: float) -> float:
    return min(max(cells, -2 * _STRIDE), 2 * _STRIDE)


@lean_kernel
def _cross_cells(
    parcels: np.ndarray, end: float, flow: tuple, open_levels: np.ndarray, floor: np.ndarray, corner: tuple, nx: int
) -> None:
    """Step each parcel until its clock reads `end` or it has left its cell."""
    frame = (corner[0], corner[1], floor.shape[1])
    for parcel in parcels:
        j, i, time, depth = parcel["j"], parcel["i"], parcel["clock"], parcel["depth"]
        row, column = divmod(parcel["cell"], nx)
        if not _is_water(floor, corner, j, i, depth):
            time = end
        while time != end:
            dj, di, now = _velocity(flow, open_levels, frame, parcel, j, i, time)
            fastest = max(now, _velocity(flow, open_levels, frame, parcel, j, i, end)[2])
            # A second at least, so that the clock moves on whatever the currents.
            reach = max(_STRIDE / fastest, 1.0)
            is_last = abs(end - time) <= reach
            dt = end - time if is_last else np.sign(end - time) * reach
            sum_j, sum_i = dj, di
            for part, weight in ((0.5, 2.0), (0.5, 2.0), (1.0, 1.0)):
                ahead_j, ahead_i = j + _bounded(part * dt * dj), i + _bounded(part * dt * di)
                dj, di, _ = _velocity(flow, open_levels, frame, parcel, ahead_j, ahead_i, time + part * dt)
                sum_j, sum_i = sum_j + weight * dj, sum_i + weight * di
            # One axis at a time, so that a step neither climbs a partial cell nor slips between two corners.
            next_j, next_i = j + _bounded(dt * sum_j / 6), i + _bounded(dt * sum_i / 6)
            i = next_i if _is_water(floor, corner, j, next_i, depth) else i
            j = next_j if _is_water(floor, corner, next_j, i, depth) else j
            time = end if is_last else time + dt
            if max(abs(j - row), abs(i - column)) > 0.5:
                break
        parcel["j"], parcel["i"], parcel["clock"] = j, i, time
