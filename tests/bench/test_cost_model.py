import numpy as np
import pytest

from parda.bench.counts import LENGTH_CELLS, predict, profile_count
from parda.bench.projection import Network, SolveRates, iteration_seconds, memory_bytes
from parda.bench.rates import Rates, fit_rates
from parda.bench.scaling_run import compare_counts
from parda.bench.workload import Timing, profile_problem, time_iterations
from parda.covariance.scales import Scales
from parda.examples.axes import even_centres, stretched_depths
from parda.examples.globe import global_mesh
from parda.grid.geometry import Grid
from parda.grid.lonlat import lonlat_mesh
from parda.parallel.communicator import Communicator


def channel(side, wet_levels=10):
    axes = even_centres(0, 360, 180 / side), even_centres(-5, 5, 10 / side), stretched_depths(10)
    return lonlat_mesh(*axes, np.full((side, 2 * side), wet_levels))


@pytest.mark.parallel
def test_the_model_gives_each_ranks_real_counts(ferret):
    comm = Communicator.world()
    mesh = global_mesh(comm, 5.0, 6)
    grid = Grid(mesh, comm)
    problem = profile_problem(grid, Scales.from_cells(grid, LENGTH_CELLS), profile_count(mesh))
    compared = compare_counts(mesh, comm.gather_all(time_iterations(problem, 2)))
    assert compared["predicted"] == compared["counted"]
    assert (min(compared["counted"]["bytes"]) > 0) == (comm.size > 1)
    assert predict(mesh, comm.size).observations.tolist() == comm.gather_all(problem.innovation.values.size)


def test_an_iteration_is_priced_by_its_slowest_rank():
    counts = predict(channel(40), 2)
    parts = iteration_seconds(counts, Rates({"iteration": 1.0, "wet_cells": 1e-3}, 0.0), Network(1e-3, 1e6))
    assert parts["Computing"] == pytest.approx(1 + 40 * 40 * 10e-3)
    # Four diffusions, each with two messages for the two strips of 11 columns, and a little for observations.
    halos = 8e-3 + 4 * 2 * 11 * 40 * 10 * 8e-6
    assert halos <= parts["Messages"] < 1.03 * halos
    assert parts["Reductions"] == pytest.approx(3 * 2e-3)


def test_the_fit_recovers_known_rates():
    boxes = [predict(channel(side, wet), 1) for side in (8, 20, 50) for wet in (1, 10)]
    known = {
        "iteration": 3e-3,
        "padded_points": 4e-9,
        "swept": 5e-10,
        "ghosts": 2e-9,
        "points": 1e-9,
        "wet_cells": 8e-9,
    }

    def timing(box):
        diffusion = 2e-3 + 4e-9 * box.padded_points[0] + 5e-10 * box.swept[0]
        sections = {"horizontal diffusion": diffusion, "halos": 2e-9 * box.ghosts[0]}
        return Timing(Rates(known, 0.0).seconds(box)[0], sections, {})

    assert fit_rates(boxes, [timing(box) for box in boxes]).seconds_for_each == pytest.approx(known, rel=1e-6)


def test_only_multigrid_gains_from_more_ranks_and_only_until_latency_rules():
    rates, free, slow = SolveRates(1e-7, 3e-6, 15), Network(0.0, np.inf), Network(1e-5, np.inf)
    assert rates.seconds(10**6, 16, free) == pytest.approx(0.1)
    assert rates.seconds(10**6, 300, free) == pytest.approx(0.01)
    assert rates.seconds(4**10, 2**20, slow) == pytest.approx(15 * (10 * 24 + 3 * 40) * 1e-5, rel=1e-3)


def test_a_ranks_memory_follows_its_tile():
    mesh = channel(40)
    one, four = (memory_bytes(mesh, predict(mesh, ranks)) for ranks in (1, 4))
    assert len(four) == 4
    assert one[0] - max(four) > 2400 * 10 * 16  # three quarters of T and S
