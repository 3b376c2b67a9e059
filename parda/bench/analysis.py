"""The time of an iteration on a regional case: on one rank, and in the same run on all."""

from typing import Any

from parda.bench.unit import copy_seconds
from parda.bench.workload import Timing, pacific_mesh, profile_problem, time_iterations
from parda.covariance.scales import Scales
from parda.grid.geometry import Grid
from parda.minimisers.problem import Problem
from parda.parallel.team import Team

PROFILES = 1500
LENGTH_M = 222e3
ROUNDS = 3


def run(team: Team, iterations: int = 40) -> dict[str, Any]:
    """One rank and all ranks take turns, and each keeps its best round. Collective."""
    mesh = pacific_mesh(team)

    def problem(ranks: Team) -> Problem:
        grid = Grid(mesh, ranks)
        return profile_problem(grid, Scales.from_metres(grid, LENGTH_M, LENGTH_M), PROFILES)

    shared = problem(team)
    alone = problem(Team.alone()) if team.is_root and team.size > 1 else shared
    serial: list[Timing] = []
    parallel: list[Timing] = []
    copies = []
    for _ in range(ROUNDS):
        copies.append(copy_seconds(team))
        if team.is_root:
            serial.append(time_iterations(alone, iterations))
        team.rest()
        if team.size > 1:
            parallel.append(time_iterations(shared, iterations))
    best = min(team.broadcast(serial), key=lambda timing: timing.seconds)
    points = mesh.levels.size * mesh.depth.size
    figures = {
        "points": points,
        "observations": team.count(shared.innovation.values.size),
        "copy_ns": min(copies) * 1e9,
        "ns_per_point_and_iteration": best.seconds / points * 1e9,
        "copies_per_point_and_iteration": best.seconds / points / min(copies),
        "share_of_time": _shares(best),
    }
    if parallel:
        fastest = min(parallel, key=lambda timing: timing.seconds)
        figures |= {"ranks": team.size, "times_faster": best.seconds / fastest.seconds}
        figures["share_of_time_on_the_first_rank"] = _shares(fastest)
    return figures


def _shares(timing: Timing) -> dict[str, float]:
    return {name: spent / timing.seconds for name, spent in sorted(timing.sections.items(), key=lambda item: -item[1])}
