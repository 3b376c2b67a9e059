"""The time of an iteration on the Pacific at 0.5°: on one rank, on all, and with the classic B, in one run."""

from typing import Any

import numpy as np

from parda.algebra.minimisers.quadratic import Quadratic
from parda.bench.unit import copy_seconds
from parda.bench.workload import Timing, profile_problem, time_iterations
from parda.covariance.scales import Scales
from parda.examples.axes import even_centres, stretched_depths
from parda.examples.relief import etopo_mesh
from parda.grid.geometry import Grid
from parda.parallel.communicator import Communicator

_PROFILES = 1500
_LENGTH_M = 222e3
_ROUNDS = 5
_ITERATIONS = 20


def run(comm: Communicator) -> dict[str, Any]:
    """One rank and all take turns, as a shared machine's speed drifts; figures are medians of rounds. Collective."""
    mesh = etopo_mesh(comm, even_centres(120, 290, 0.5), even_centres(-40, 40, 0.5), stretched_depths(50))

    def problem(ranks: Communicator, is_classic: bool = False) -> Quadratic:
        grid = Grid(mesh, ranks)
        return profile_problem(grid, Scales.from_metres(grid, _LENGTH_M, _LENGTH_M), _PROFILES, is_classic)

    shared = problem(comm)
    alone = problem(Communicator.alone()) if comm.size > 1 else shared
    classic = problem(Communicator.alone(), is_classic=True) if comm.is_root else None
    serial: list[Timing] = []
    parallel: list[Timing] = []
    copies, side_by_side, classic_seconds = [], [], []
    for _ in range(_ROUNDS):
        copies.append(copy_seconds(comm))
        if classic:
            serial.append(time_iterations(alone, _ITERATIONS))
            classic_seconds.append(time_iterations(classic, _ITERATIONS).seconds)
        comm.rest()
        if comm.size > 1:
            parallel.append(time_iterations(shared, _ITERATIONS))
            side_by_side.append(comm.largest(time_iterations(alone, _ITERATIONS // 2).seconds))
    serial, classic_seconds = comm.broadcast((serial, classic_seconds))
    seconds, points = np.array([timing.seconds for timing in serial]), mesh.levels.size * mesh.depth.size
    figures = {
        "points": points,
        "observations": comm.count(shared.innovation.values.size),
        "copy_ns": np.median(copies) * 1e9,
        "ns_per_point_and_iteration": np.median(seconds) / points * 1e9,
        "copies_per_point_and_iteration": np.median(seconds / copies) / points,
        "times_faster_than_classic": np.median(classic_seconds / seconds),
        "share_of_time": _shares(serial),
    }
    if parallel:
        figures |= {"ranks": comm.size, "times_faster": np.median(seconds / [timing.seconds for timing in parallel])}
        # Each rank solving the whole case by itself, all at once: the most that this machine's cores allow.
        figures["times_the_work_without_messages"] = comm.size * np.median(seconds / side_by_side)
        figures["share_of_time_on_the_first_rank"] = _shares(parallel)
    return figures


def _shares(rounds: list[Timing]) -> dict[str, float]:
    total = sum(timing.seconds for timing in rounds)
    shares = {name: sum(timing.sections[name] for timing in rounds) / total for name in rounds[0].sections}
    return dict(sorted(shares.items(), key=lambda item: -item[1]))
