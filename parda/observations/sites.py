"""Where observations lie in the grid's index space, and which rank owns each."""

import numpy as np

from parda.grid.geometry import Grid
from parda.observations.checks import has_position
from parda.observations.records import Status, is_live, reject
from parda.parallel.route import Route

# All that H needs to know of a value, or of several merged.
SITE = np.dtype(
    [
        ("order", "i8"),
        ("time", "i8"),
        ("j", "f8"),  # fractional T indices, within half a cell of `cell`
        ("i", "f8"),
        ("depth", "f8"),
        ("cell", "i8"),  # the flat global column that holds it, never a duplicate of the fold; -1 outside the grid
        ("period", "i4"),
        ("variable", "u1"),
    ],
    align=True,
)


def run_starts(*columns: np.ndarray) -> np.ndarray:
    """True where a row differs from the one before. The values of a profile form one run of equal positions."""
    starts = np.zeros(len(columns[0]), bool)
    starts[:1] = True
    for column in columns:
        starts[1:] |= column[1:] != column[:-1]
    return starts


def locate(grid: Grid, records: np.ndarray) -> np.ndarray:
    """The site of each record. Live records outside the grid are rejected."""
    sites: np.ndarray = np.zeros(records.size, SITE)
    for name in ("order", "time", "depth", "period", "variable"):
        sites[name] = records[name]
    sites["cell"] = -1
    rows = np.flatnonzero(is_live(records) & has_position(records))
    if rows.size:
        longitude, latitude = records["longitude"][rows], records["latitude"][rows]
        starts = run_starts(longitude, latitude)
        run = np.cumsum(starts) - 1
        places = home(grid, *grid.mesh.locate(longitude[starts], latitude[starts]))
        for name, column in zip(("j", "i", "cell"), places, strict=True):
            sites[name][rows] = column[run]
    reject(records, sites["cell"] < 0, Status.OUTSIDE_GRID)
    return sites


def owners(grid: Grid, sites: np.ndarray) -> np.ndarray:
    """The rank that holds each site's cell. Those without one are dealt out evenly."""
    dealt = (np.arange(sites.size) + grid.comm.rank) % grid.comm.size
    return np.where(sites["cell"] >= 0, grid.tiling.owner(sites["cell"]), dealt)


def send_to_owners(grid: Grid, records: np.ndarray) -> np.ndarray:
    """The records, from all ranks, that this one owns. Collective."""
    return Route(grid.comm, owners(grid, locate(grid, records))).send(records)


def settle(grid: Grid, sites: np.ndarray, *companions: np.ndarray) -> list[np.ndarray]:
    """The sites of all ranks that this one owns, in order, and their rows of other arrays. Collective."""
    route = Route(grid.comm, owners(grid, sites))
    arrived = [route.send(rows) for rows in (sites, *companions)]
    in_order = np.argsort(arrived[0]["order"], kind="stable")
    return [rows[in_order] for rows in arrived]


def levels_of(grid: Grid, sites: np.ndarray) -> np.ndarray:
    """The level whose cell holds each site's depth."""
    return np.searchsorted(grid.mesh.faces[1:-1], sites["depth"], side="right")


def home(grid: Grid, j: np.ndarray, i: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The one name of a place that the seam or the fold gives two, and its cell."""
    topology = grid.topology
    inside = np.isfinite(j + i)
    j, i = np.where(inside, j, 0.0), np.where(inside, i, 0.0)
    row = np.clip(np.floor(j + 0.5), 0, topology.ny - (topology.fold is None))
    column = np.floor(i + 0.5) if topology.periodic else np.clip(np.floor(i + 0.5), 0, topology.nx - 1)
    cell, mirrored = topology.source(row, column)
    home_row, home_column = np.divmod(cell, topology.nx)
    sign = np.where(mirrored, -1.0, 1.0)
    return home_row + sign * (j - row), home_column + sign * (i - column), np.where(inside, cell, -1)
