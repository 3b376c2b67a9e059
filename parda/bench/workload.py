"""An inner loop made in memory, and the time of its iterations."""

import time
from dataclasses import dataclass, replace

import numpy as np

from parda.algebra.minimisers.dual_cg import dual_conjugate_gradients
from parda.algebra.minimisers.psas import psas
from parda.algebra.minimisers.quadratic import Quadratic
from parda.algebra.minimisers.state import InnerLoop
from parda.algebra.vectors import Vector
from parda.covariance.background_error import BackgroundError
from parda.covariance.blocks import ClassicControl
from parda.covariance.classic import ClassicError
from parda.covariance.components import Component, Vertical
from parda.covariance.multiscale import MultiscaleError
from parda.covariance.ocean_scales import PRIORS
from parda.covariance.scales import Scales
from parda.examples.levitus import levitus_state
from parda.examples.sampling import random_places
from parda.grid.geometry import Grid
from parda.grid.trajectory import Trajectory
from parda.observations import ObservingSystem
from parda.observations.records import Variable, new_records
from parda.parallel.hashing import random_normal
from parda.progress import Progress
from parda.schemes.observed.gram import ObservedCovariance
from parda.schemes.observed.shortcuts import RoughInverse
from parda.settings.balance import BalanceSettings
from parda.settings.classic import CLASSIC
from parda.settings.observations import Screening
from parda.storage.cache import DiskCache

PROFILE_DEPTH = 2000.0
_TRACERS, _VERTICAL = ("temperature", "salinity"), Vertical(PRIORS["eddy"].vertical)
_UNCHECKED = {key.removeprefix("screening."): off for key, off in CLASSIC.items() if key.startswith("screening.")}


def profile_problem(grid: Grid, scales: Scales, profiles: int, is_classic: bool = True) -> Quadratic:
    """T and S controls of one scale about Levitus, and T and S profiles with a value at each level. Collective.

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
    B: BackgroundError
    cache = DiskCache(grid, None, Progress())
    if is_classic:
        B = ClassicError(
            state, [ClassicControl({name: "auto"}, scales, 2.0) for name in _TRACERS], BalanceSettings(), cache
        )
    else:
        components = [Component(name, (name,), scales, "auto", vertical=_VERTICAL) for name in _TRACERS]
        B = MultiscaleError(state, components, scales, BalanceSettings(), cache)
    B = B.on(system.variables)
    system.screen(B.total_deviations(system.variables))
    innovation = Vector(grid.comm, system.errors * random_normal(system.keys, 0))
    cost = Quadratic(system.H @ B.U, innovation, system.precision())
    if isinstance(B, MultiscaleError):
        cost.gram = gram = ObservedCovariance(B, system, np.float32)
        cost.rough_inverse, cost.is_single = RoughInverse(gram, system.sites, system.errors**2), True
    return cost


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

    warm_up, minimise = InnerLoop(), psas if problem.rough_inverse else dual_conjugate_gradients
    # Copies, since a minimiser frees its shortcuts when it ends.
    minimise(replace(problem), warm_up, lambda: warm_up.iterations < 1)
    minimise(replace(problem), loop, proceed)
    return timing[0]
