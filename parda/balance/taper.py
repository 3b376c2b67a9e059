"""Fading an increment towards a regional grid's open boundaries, where the model follows another's values."""

from collections.abc import Collection

import numpy as np

from parda.grid.fields import Fields
from parda.grid.geometry import Grid
from parda.grid.mesh import EARTH_RADIUS, Mesh
from parda.grid.sphere import unit_vectors

# The axis across each side, its outermost index, and the next.
_SIDES = {"south": (0, 0, 1), "north": (0, -1, -2), "west": (1, 0, 1), "east": (1, -1, -2)}


def open_boundary(mesh: Mesh, sides: Collection[str] | None = None) -> np.ndarray:
    """Flat indices of the wet columns on the grid's rim, or on its named `sides`. The seam and the fold are no rim."""
    topology = mesh.topology
    joined = ["north"] * bool(topology.fold) + ["west", "east"] * topology.periodic
    rim = {name: side for name, side in _SIDES.items() if name not in joined}
    is_dry = {name: not mesh.levels.take(outer, axis).any() for name, (axis, outer, _) in rim.items()}
    # NEMO surrounds a regional grid with one ring of land, so its open edges lie one cell further in.
    ringed = not topology.periodic and all(is_dry.values())
    edges = [np.zeros(0, int)]
    for name, (axis, outer, inner) in rim.items():
        if sides is None or name in sides:
            j, i = np.arange(topology.ny), np.arange(topology.nx)
            at = inner if ringed or (sides and is_dry[name]) else outer
            edges.append(j * topology.nx + i[at] if axis else j[at] * topology.nx + i)
    cells = np.unique(np.concatenate(edges))
    return cells[mesh.levels.flat[cells] > 0]


def distance_to(grid: Grid, columns: np.ndarray) -> np.ndarray:
    """Metres in a straight line from each of the tile's columns to the nearest of these; infinite without any."""
    from scipy.spatial import KDTree

    mesh = grid.mesh
    tree = KDTree(EARTH_RADIUS * unit_vectors(mesh.longitude.flat[columns], mesh.latitude.flat[columns]))
    return tree.query(EARTH_RADIUS * unit_vectors(grid.longitude(), grid.latitude()))[0]


def taper(increment: Fields, boundary: np.ndarray, metres: float) -> np.ndarray:
    """Multiply by w = sin²(π d / 2 `metres`) within that distance d of the `boundary`, and return w. Collective.

    A face takes the lesser w of its two cells, so nothing flows into or along the boundary's own cells.
    """
    grid = increment.grid
    weights = np.sin(np.pi / 2 * np.minimum(distance_to(grid, boundary) / metres, 1)) ** 2
    padded = grid.halo(1).pad(weights)
    at = {"T": weights, "U": np.minimum(weights, padded[1:-1, 2:]), "V": np.minimum(weights, padded[2:, 1:-1])}
    for name in increment.names:
        increment[name][...] *= at[grid.variables[name].point]
    return weights
