"""The elliptic solve for sea level on the real relief: the default method beside multigrid."""

import time
from typing import Any

import numpy as np

from parda.bench.unit import best_seconds
from parda.examples.globe import global_mesh
from parda.grid.elliptic import EllipticSolver, multigrid
from parda.grid.geometry import Grid
from parda.parallel.communicator import Communicator
from parda.parallel.hashing import random_normal
from parda.parallel.petsc import petsc

_LEVELS = 75
_PREFIX = "multigrid_"


def run(comm: Communicator, resolution: float) -> dict[str, Any]:
    """Collective."""
    grid = Grid(global_mesh(comm, resolution, _LEVELS), comm)
    east, north = grid.floor("U") * grid.dy("U") / grid.dx("U"), grid.floor("V") * grid.dx("V") / grid.dy("V")
    b = random_normal(grid.cells().ravel(), 0).reshape(grid.tile.shape)

    def timed(prefix: str) -> tuple[np.ndarray, dict[str, Any]]:
        start = time.perf_counter()
        solver = EllipticSolver(grid, east, north, prefix=prefix)
        set_up = time.perf_counter() - start
        seconds = comm.largest(best_seconds(lambda: solver.solve(b), 2))
        return solver.solve(b), {"set_up_seconds": set_up, "solve_seconds": seconds, "iterations": solver.iterations}

    options = petsc().Options(_PREFIX)
    if not options.hasName("pc_type"):
        options["pc_type"] = multigrid()
    (x, default), (y, iterative) = timed("ssh_"), timed(_PREFIX)
    return {
        "ranks": comm.size,
        "unknowns": comm.count(np.count_nonzero(grid.levels())),
        "default": default,
        "multigrid": iterative,
        "relative_difference": comm.largest(np.abs(x - y)) / comm.largest(np.abs(x)),
    }
