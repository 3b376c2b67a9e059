"""L-BFGS on costs that run a model: they may have no value far away, and their gradient may be wrong."""

import numpy as np

from parda.algebra.minimisers.lbfgs import MOST_TRIALS, OutOfReach, minimise
from parda.algebra.minimisers.state import InnerLoop
from parda.algebra.vectors import Vector
from parda.parallel.communicator import Communicator


def descend(cost):
    points, search = [], InnerLoop(vectors={"step": Vector(Communicator.alone(), np.zeros(2))})

    def evaluate(x):
        points.append(x.values.copy())
        value, gradient = cost(x.values)
        return value, x.like(gradient)

    best = minimise(evaluate, search, lambda: not search.exhausted and search.iterations < 30, cautious=True)
    return best.values, search, np.array(points)


def bowl(x, floor=0.0):
    steepness = np.array([1e6, 3e5])
    return floor + steepness @ (x - 1) ** 2 / 2, steepness * (x - 1)


def test_the_first_trial_is_as_long_as_the_way_to_the_minimum_and_not_as_the_gradient():
    best, search, points = descend(bowl)
    assert 0.3 < np.linalg.norm(points[1]) < 2
    assert np.abs(best - 1).max() < 1e-6 and search.cost[0] == 6.5e5


def test_it_steps_back_from_points_that_have_no_cost():
    def fenced(x):
        if np.abs(x).max() > 1.5:
            raise OutOfReach
        return bowl(x, floor=1e8)

    best, _, points = descend(fenced)
    assert np.abs(points).max() > 50 and np.abs(best - 1).max() < 1e-4


def test_a_line_search_that_finds_nothing_gives_up_soon():
    best, search, points = descend(lambda x: (bowl(x)[0], -bowl(x)[1]))
    assert search.exhausted and not best.any() and len(points) == 1 + MOST_TRIALS
