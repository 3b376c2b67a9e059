"""What a hybrid B costs beside the static one, on the operational benchmark's case and in one run."""

import functools
import gc
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

from parda.balance import Balance
from parda.bench.operational import forget_peak, write_case
from parda.examples.folder import CASE
from parda.grid.fields import Fields
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.schemes.outer_loops import minimise
from parda.settings.case import Case
from parda.settings.loading import read_case
from parda.workflow.inputs import load_background
from parda.workflow.members import WholeMembers
from parda.workflow.memory import peak_bytes
from parda.workflow.problem import pose

_SIGMAS = {"temperature": 0.7, "salinity": 0.1, "ssh": 0.05, "u": 0.05, "v": 0.05}
_CELLS, _FADING_METRES = 3, 700


class MadeUpMembers(WholeMembers):
    """Smooth noise in all five variables, which fades with depth. They cost what real ones do, but for their files."""

    def __init__(self, count: int) -> None:
        self.names, self.count, self.means = tuple(_SIGMAS), count, 1

    def fields(self, balance: Balance, progress: Progress) -> Iterator[tuple[int, Fields]]:
        grid, random = balance.grid, np.random.default_rng(0)
        fading = np.exp(-grid.depth / _FADING_METRES)[:, None, None]
        for before in range(self.count):
            x = Fields(grid, self.names)
            for name, sigma in _SIGMAS.items():
                noise = gaussian_filter(random.normal(size=grid.mesh.levels.shape), _CELLS, mode="wrap")
                plane, quantity = sigma / noise.std() * noise.ravel()[grid.cells()], grid.variables[name]
                np.multiply(plane, quantity.mask(grid), out=x[name])
                x[name] *= fading if quantity.has_depth else 1.0
            yield before, x


def run(
    folder: Path,
    resolution: float,
    levels: int,
    members: int,
    vertical_m: float | None,
    comm: Communicator,
    progress: Progress,
) -> dict[str, Any]:
    """Each analysis goes from reading the case to its increment. The hybrid finds the static B's cache. Collective."""
    write_case(folder, resolution, levels, comm, progress)
    keys = {"covariance.cache": "cache"}
    hybrid_keys = {"ensemble.members": members} | ({"ensemble.vertical_m": vertical_m} if vertical_m else {})
    figures: dict[str, Any] = {"ranks": comm.size, "members": members}
    for name, more in {"static": {}, "hybrid": hybrid_keys}.items():
        case = comm.on_root(functools.partial(read_case, folder / CASE, keys | more))
        figures[name] = _measured(case, MadeUpMembers(members) if more else None, comm, progress)
    for key in ("seconds_an_iteration", "seconds_to_minimise", "peak_memory_gb"):
        figures[f"hybrid_over_static_{key}"] = figures["hybrid"][key] / figures["static"][key]
    return figures


def _measured(case: Case, members: MadeUpMembers | None, comm: Communicator, progress: Progress) -> dict[str, Any]:
    gc.collect()
    forget_peak()
    started, marks = time.perf_counter(), []
    posed = pose(case, load_background(case, comm, progress), progress, forecasts=members)
    progress.stage("Minimising")
    posed_at, minimisation = time.perf_counter(), posed.problem.start()
    minimise(posed.problem, case.solver, minimisation, progress, lambda: marks.append(time.perf_counter()))
    return {
        "iterations": minimisation.iterations,
        "converged": bool(minimisation.converged),
        "seconds_to_prepare": comm.largest(posed_at - started),
        "seconds_to_minimise": comm.largest(time.perf_counter() - posed_at),
        # The median leaves out the first, which compiles kernels.
        "seconds_an_iteration": comm.largest(np.median(np.diff(marks))),
        "peak_memory_gb": peak_bytes(comm) / 1e9,
        "expected_memory_gb": posed.expected_bytes / 1e9,
    }
