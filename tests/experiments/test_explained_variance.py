"""Weaver et al. (2005), figure 1, on a coarse grid."""

import numpy as np
import pytest

from parda.experiments.weaver2005.explained_variance import surface_sigma


@pytest.fixture(scope="module")
def experiment(run_small):
    return run_small("explained-variance", 6.0, 12)


@pytest.mark.parametrize("samples", ["", "true_error_"])
def test_the_balance_explains_nearly_all_of_sea_level_most_of_u_and_some_of_the_rest(measures, samples):
    salinity, ssh, u, v = (measures[samples + name] for name in ("salinity", "ssh", "u", "v"))
    assert ssh > 85 and u > 50 and min(v, salinity) > 0
    assert max(salinity, ssh, u, v) < 100


def test_it_explains_at_least_the_papers_share_of_salinity_in_the_papers_samples(measures):
    assert measures["salinity"] > 37


def test_the_unbalanced_deviation_is_found_in_departures_that_are_mostly_noise():
    random = np.random.default_rng(0)
    depth = random.uniform(0, 700, 400_000)
    departure = random.normal(0, 0.05 * np.exp(-depth / 200)) + random.normal(0, 0.1, depth.size)
    assert surface_sigma(depth, departure, np.full(depth.size, 0.1)) == pytest.approx(0.05, rel=0.05)
    assert surface_sigma(depth, departure, np.full(depth.size, 0.2)) == 0
