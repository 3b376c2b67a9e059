"""What a horizontal scale costs: to normalise, to apply and to keep, on real coasts and one core."""

import time

import numpy as np

from parda.bench.unit import best_seconds, copy_seconds
from parda.covariance.horizontal.root import HorizontalRoot
from parda.covariance.scales import Scales
from parda.examples.globe import global_mesh
from parda.grid.geometry import Grid
from parda.parallel.communicator import Communicator
from parda.progress import Progress

_RESOLUTION, _LEVELS = 0.5, 10
_CELLS = (1, 2, 4, 8, 16, 32, 64, 128)
_POINTS_TRIED = 50


def run() -> dict[str, float]:
    comm = Communicator.alone()
    grid = Grid(global_mesh(comm, _RESOLUTION, _LEVELS), comm)
    for cells in (2, 32):  # compiles the kernels
        HorizontalRoot(grid, Scales.from_cells(grid, cells), ("T",), 1, None, Progress())
    figures = {"points": float(np.prod(grid.shape)), "copy_ns": copy_seconds(comm) * 1e9}
    for cells in _CELLS:
        figures |= {f"{name}_at_{cells}_cells": value for name, value in _measure(grid, cells).items()}
    figures["set_up_at_32_cells_over_4"] = figures["set_up_ns_at_32_cells"] / figures["set_up_ns_at_4_cells"]
    return figures


def _measure(grid: Grid, cells: int) -> dict[str, float]:
    """Times are for each point of the grid, wet or not."""
    start = time.process_time()
    root = HorizontalRoot(grid, Scales.from_cells(grid, cells), ("T",), grid.nz, None, Progress())
    set_up = time.process_time() - start
    random, field = np.random.default_rng(0), np.zeros(grid.shape)
    control = random.normal(size=root.size)
    forward = best_seconds(lambda: root.forward(control, [field]), 5)
    adjoint = best_seconds(lambda: root.adjoint([field], control), 5)
    errors = []
    for point in random.choice(np.flatnonzero(grid.mask()), _POINTS_TRIED):
        field[:] = 0.0
        field.flat[point] = 1.0
        root.adjoint([field], control)
        errors.append(abs(control @ control - 1))
    return {
        "set_up_ns": set_up / field.size * 1e9,
        "apply_ns": (forward + adjoint) / 2 / field.size * 1e9,
        "variance_error_percent": 100 * float(np.max(errors)),
    }
