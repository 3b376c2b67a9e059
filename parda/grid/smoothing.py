"""A short horizontal filter for coefficient fields."""

import numpy as np

from parda.grid.geometry import Grid
from parda.kernels import kernel

_CHUNK_POINTS = 1 << 17
_WIDEST_CELLS = 10


def levels_per_chunk(grid: Grid) -> int:
    """How many levels share a halo exchange: as many as stay in cache, and the same number on all ranks."""
    return int(np.clip(_CHUNK_POINTS * grid.comm.size // grid.mesh.levels.size, 1, grid.nz))


def smooth_over(grid: Grid, field: np.ndarray, along_i: float, along_j: float) -> None:
    """As `smooth`, but an impulse spreads to these standard deviations in metres, or at most ten cells. Collective."""
    cells = np.minimum([along_i / grid.dx(), along_j / grid.dy()], _WIDEST_CELLS) * (grid.levels() > 0)
    passes = int(np.ceil(4 * grid.comm.largest(cells, 0.0) ** 2))
    if passes:
        smooth(grid, field, passes, (cells**2 / (2 * passes)).astype(field.dtype))


def smooth(grid: Grid, field: np.ndarray, passes: int, weights: np.ndarray | None = None) -> None:
    """Filter each level of a float32 or float64 T field, 2-D or 3-D, in place. Collective.

    A pass moves a cell an eighth of the way to each wet neighbour. So constants stay exactly, no new extreme
    appears, a chequerboard goes in one pass, and an impulse spreads over √passes / 2 cells. Land is left alone.
    `weights` are two maps that replace the eighth, along i and along j.
    """
    planes = field if field.ndim == 3 else field[None]
    halo = grid.halo(1)
    wet, unknowns = grid.wet_levels("T", 1), grid.levels()
    chunk = min(levels_per_chunk(grid), len(planes))
    buffers = np.zeros((2, chunk, *halo.shape), field.dtype)
    eighth = field.dtype.type(0.125)
    for first in range(0, len(planes), chunk):
        part = planes[first : first + chunk]
        old, new = buffers[:, : len(part)]
        old[halo.interior] = part
        for _ in range(passes):
            halo.fill(old)
            _one_pass(old, wet, first, eighth, weights, new)
            old, new = new, old
        for n, plane in enumerate(part):
            np.copyto(plane, old[n][halo.interior], where=first + n < unknowns)


@kernel
def _one_pass(
    old: np.ndarray, wet: np.ndarray, first: int, weight: float, weights: np.ndarray | None, new: np.ndarray
) -> None:
    zero = weight - weight
    for n in range(old.shape[0]):
        k = first + n
        for j in range(old.shape[1] - 2):
            for i in range(old.shape[2] - 2):
                here = old[n, j + 1, i + 1]
                west, east = old[n, j + 1, i] - here, old[n, j + 1, i + 2] - here
                south, north = old[n, j, i + 1] - here, old[n, j + 2, i + 1] - here
                along = (west if k < wet[j + 1, i] else zero) + (east if k < wet[j + 1, i + 2] else zero)
                across = (south if k < wet[j, i + 1] else zero) + (north if k < wet[j + 2, i + 1] else zero)
                if weights is None:
                    new[n, j + 1, i + 1] = here + weight * (along + across)
                else:
                    new[n, j + 1, i + 1] = here + (weights[0, j, i] * along + weights[1, j, i] * across)
