import numpy as np
import pytest

from parda.covariance.levels import LevelInterpolation, control_levels
from parda.covariance.loadings import Markov


def correlations(steps, length, wet=None):
    """One column for each level's impulse."""
    nz = len(steps)
    steps = np.repeat(np.float32(steps)[:, None], nz, 1)
    markov = Markov(np.ones((1, nz), "f4"), np.ones(nz), np.full(nz, wet or nz, "i4"), steps, length)
    markov.add(np.eye(nz), root := np.zeros((nz, nz)))
    markov.adjoint(np.eye(nz), transposed := np.empty((nz, nz)))
    assert transposed == pytest.approx(root.T, abs=1e-12)
    return root @ root.T


@pytest.mark.parametrize("seed", range(4))
def test_the_correlation_is_the_damped_oscillators_on_any_levels(seed):
    random = np.random.default_rng(seed)
    steps, length = np.r_[0, np.exp(random.uniform(-1, 4, 40))], random.uniform(20, 200)
    apart = np.abs(np.subtract.outer(np.cumsum(steps), np.cumsum(steps))) / length
    found, x = correlations(steps, length), 0.85 * apart
    assert found.diagonal() == pytest.approx(1, abs=1e-9)
    assert found == pytest.approx(np.exp(-x) * (np.cos(x) + np.sin(x)), abs=0.01)
    assert found == pytest.approx(np.exp(-(apart**2) / 2), abs=0.09)


def test_the_floor_changes_nothing_above_it():
    steps = np.r_[0, np.full(11, 10.0)]
    shallow = correlations(steps, 30, wet=5)
    assert np.array_equal(shallow[:5, :5], correlations(steps, 30)[:5, :5]) and not shallow[5:].any()


def test_fine_levels_are_thinned_and_what_is_linear_in_the_stretched_depth_comes_back():
    depth = np.cumsum(np.geomspace(1, 200, 75))
    chosen, stretched = control_levels(depth), np.float32(np.log(depth))[:, None]
    assert chosen.size < 40 and (chosen[0], chosen[-1]) == (0, 74)
    LevelInterpolation.along(stretched, chosen, np.array([75], "i4")).forward(
        3.0 * stretched[chosen].astype(float), found := np.empty((75, 1))
    )
    assert found == pytest.approx(3 * stretched, abs=1e-5)
