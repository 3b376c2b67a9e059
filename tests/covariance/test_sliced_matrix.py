import numpy as np
import pytest

from parda.covariance.horizontal.sliced_matrix import SlicedMatrix


@pytest.mark.parametrize("size", [0, 1, 8, 203])
def test_it_gives_the_polynomial_of_the_dense_matrix(size):
    """Rows of open water, with holes, and edges that lead anywhere and share a side."""
    random, steps = np.random.default_rng(size), np.array([-20, 20, -1, 1])
    nodes, sides = np.repeat(np.arange(size), 4), np.tile(np.arange(4), size)
    others = nodes + steps[sides]
    kept = (others >= 0) & (others < size) & (random.random(nodes.size) < 0.9)
    more = random.integers([[max(size, 1)], [5], [max(size, 1)]], size=(3, size // 4))
    nodes, sides, others = np.hstack([np.array([nodes, sides, others])[:, kept], more])
    diagonal, weights = (random.normal(size=n).astype(np.float32) for n in (size, nodes.size))
    dense, x, sweeps = np.diag(diagonal.astype(float)), random.normal(size=size), random.normal(size=(5, 3))
    np.add.at(dense, (nodes, others), weights)
    sweeps[:2, 1], before, last = 0, 0, x
    for a, b, c in sweeps:
        before, last = last, a * dense @ last + b * before + c * x
    assert SlicedMatrix(diagonal, nodes, sides, others, weights).polynomial(sweeps, x) == pytest.approx(last, rel=1e-11)
