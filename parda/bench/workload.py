"""An inner loop made in memory, and the time of its iterations."""

import time
from dataclasses import dataclass

import numpy as np

from parda.algebra.minimisers.dual_cg import dual_conjugate_gradients
from parda.algebra.minimisers.quadratic import Quadratic
from parda.algebra.minimisers.state import InnerLoop
from parda.algebra.vectors import Vector
from parda.covariance.blocks import Control
from parda.covariance.classic import ClassicError
from parda.covariance.scales import Scales
from parda.examples.levitus import levitus_state
from parda.examples.sampling import random_places
from parda.grid.geometry import Grid
from parda.grid.trajectory import Trajectory
from parda.observations import ObservingSystem
from parda.observations.records import Variable, new_records
from parda.parallel.hashing import random_normal
from parda.progress import Progress
from parda.settings.balance import BalanceSettings
from parda.settings.classic import CLASSIC
from parda.settings.observations import Screening
from parda.storage.cache import DiskCache

PROFILE_DEPTH = 2000.0
_UNCHECKED = {key.removeprefix("screening."): off for key, off in CLASSIC.items() if key.startswith("screening.")}


def profile_problem(grid: Grid, scales: Scales, profiles: int) -> Quadratic:
    """T and S controls about Levitus, and T and S profiles with a value at each level. Collective.

    The innovations are noise, which costs what real ones cost.
    """
    state = levitus_state(grid)
    longitude, latitude, floor = random_places(grid.mesh, profiles, np.random.default_rng(0))
    place, level = np.nonzero(grid.depth < np.minimum(floor, PROFILE_DEPTH)[:, None])
    order = np.arange(grid.comm.rank, 2 * place.size, grid.comm.size)
    place, level = place[order // 2], level[order // 2]
    records = new_records(
        order.size, order=order, time=0, longitude=longitude[place], latitude=latitude[place], depth=grid.depth[level],
        variable=np.where(order % 2, Variable.SALINITY, Variable.POTENTIAL_TEMPERATURE),
        value=np.where(order % 2, 35.0, 10.0), error=np.where(order % 2, 0.1, 0.5),
    )  # fmt: skip
    system = ObservingSystem(grid, records, Screening(background_check=None, superob=False, **_UNCHECKED))
    system.compare(Trajectory.constant(state))
    controls = [Control({name: "auto"}, scales, 2.0) for name in ("temperature", "salinity")]
    B = ClassicError(state, controls, BalanceSettings(), DiskCache(grid, None, Progress())).on(system.variables)
    system.screen(B.total_deviations(system.variables))
    innovation = Vector(grid.comm, system.errors * random_normal(system.keys, 0))
    return Quadratic(system.H @ B.U, innovation, system.precision())


@dataclass(frozen=True)
class Timing:
    """Of one iteration, on the average."""

    seconds: float
    sections: dict[str, float]  # this rank's seconds in each, and in "minimiser" what is left
    counts: dict[str, float]  # this rank's messages, bytes, reductions and swept points


def time_iterations(problem: Quadratic, iterations: int) -> Timing:
    """Run the default minimiser. Its start, which compiles the kernels, is not timed. Collective."""
    comm, loop = problem.innovation.comm, InnerLoop()
    clock, marks, timing = comm.clock, [], []

    def proceed() -> bool:
        if loop.iterations == 0:
            comm.barrier()
            clock.reset()
        marks.append(time.perf_counter())
        if loop.iterations < iterations:
            return True
        seconds = (marks[-1] - marks[0]) / iterations
        sections = {name: spent / iterations for name, spent in clock.own_seconds.items()}
        sections["minimiser"] = seconds - sum(sections.values())
        counts = {name: count / iterations for name, count in clock.counts.items()}
        timing.append(Timing(comm.largest(seconds), sections, counts))
        return False

    warm_up = InnerLoop()
    dual_conjugate_gradients(problem, warm_up, lambda: warm_up.iterations < 1)
    dual_conjugate_gradients(problem, loop, proceed)
    return timing[0]
