"""Filling a tile from a file's bands, and refusing values that no ocean has."""

from collections.abc import Callable

import numpy as np

from parda.errors import InputError
from parda.formats.gridded.source import Source
from parda.grid.geometry import Grid
from parda.parallel.bands import Piece
from parda.parallel.topology import Point


def read_tile(
    grid: Grid,
    source: Source,
    read: Piece,
    point: Point,
    flat: bool,
    limits: tuple[float, float],
    cure: str,
    note: Callable[[str], None] | None = None,
) -> np.ndarray:
    """The tile of the grid's bands `read(k, rows)`, 0 on land and at duplicates. Collective.

    A value at a wet point that is missing or outside `limits` is refused, with `cure` as the advice. With `note`,
    missing values are 0 if they are the fewer, and it is told so: currents often end a cell short of the coast.
    """
    with grid.comm.together():
        field = np.empty((1 if flat else grid.nz, *grid.tile.shape), source.dtype)
    with np.errstate(over="ignore", invalid="ignore"):
        grid.scatter(read, field, source.grain)
    levels = grid.levels(point)
    if note is not None:
        _fill_gaps(grid, source, field, levels, note)
    fault = None
    for k, plane in enumerate(field):
        np.copyto(plane, 0, where=levels <= k)
        if fault is None and not limits[0] <= plane.min() <= plane.max() <= limits[1]:
            j, i = np.argwhere(~((plane >= limits[0]) & (plane <= limits[1])))[0]
            value = plane[j, i]
            fault = (k, j, i, "is missing" if np.isnan(value) else f"has the impossible value {value:.6g}")
    refuse_first(grid, source, fault, flat, cure)
    return field[0] if flat else field


def _fill_gaps(grid: Grid, source: Source, field: np.ndarray, levels: np.ndarray, note: Callable[[str], None]) -> None:
    gaps = grid.comm.count(sum(np.count_nonzero(np.isnan(plane) & (k < levels)) for k, plane in enumerate(field)))
    wet = grid.comm.count(int(levels.sum()))
    if 0 < gaps < wet / 2:
        for plane in field:
            plane[np.isnan(plane)] = 0
        note(f"{source} is missing at {gaps:,} of its {wet:,} points in the sea, and is taken as 0 there.")


def refuse_first(grid: Grid, source: Source, fault: tuple[int, int, int, str] | None, flat: bool, cure: str) -> None:
    """Raise the first of all ranks' faults, each a tile's (k, j, i) and a problem, if there is any. Collective."""
    if fault is not None:
        fault = (fault[0], fault[1] + grid.tile.j0, fault[2] + grid.tile.i0, fault[3])
    faults = [fault for fault in grid.comm.gather_all(fault) if fault is not None]
    if faults:
        k, j, i, problem = min(faults)
        depth = "" if flat else f", depth {grid.depth[k]:g} m"
        raise InputError.shared(
            f"{source} {problem} in the sea at longitude {grid.mesh.longitude[j, i]:g}, "
            f"latitude {grid.mesh.latitude[j, i]:g}{depth}. {cure}"
        )
