"""How the balances walk through the water column."""

import numpy as np

from parda.grid.geometry import Grid
from parda.grid.smoothing import levels_per_chunk
from parda.parallel.topology import Point


def wet_floor(grid: Grid, point: Point, width: int = 0) -> np.ndarray:
    """The floor, never below the last wet cell, so that a cell is dry exactly if it has no thickness."""
    return np.minimum(grid.floor(point, width), grid.mesh.faces[grid.wet_levels(point, width)])


def chunks(grid: Grid, levels: np.ndarray) -> list[np.ndarray]:
    """These levels, in this order, in groups that share a halo exchange."""
    size = levels_per_chunk(grid)
    return [levels[first : first + size] for first in range(0, levels.size, size)]


def padded_planes(grid: Grid) -> np.ndarray:
    """Room for a chunk of levels with a halo of one cell."""
    return np.zeros((levels_per_chunk(grid), *grid.halo(1).shape))
