import numpy as np
import pytest
from grids import on_one_rank

from parda.covariance.blocks import ClassicControl, correlation_blocks
from parda.covariance.correlation import Correlation
from parda.covariance.defaults import default_scales
from parda.grid.fields import Fields
from parda.grid.lonlat import lonlat_mesh
from parda.progress import Progress


def test_the_default_sum_of_scales_has_unit_variance_although_its_probes_stand_closer():
    levels = np.full((60, 80), 2)
    levels[20:45, 30:34] = levels[:12, 55:] = 0
    grid = on_one_rank(lonlat_mesh(np.arange(80.0), np.arange(60.0) - 10, np.array([5.0, 15]), levels))
    scales = default_scales(grid, None)
    assert scales.shape.reach < 0.7
    F = Correlation(
        grid, correlation_blocks(grid, [ClassicControl({"temperature": 1.0}, scales, 0.0)], None, Progress())
    )
    for j, i in np.random.default_rng(0).permutation(np.argwhere(levels))[:200]:
        impulse = Fields(grid, ["temperature"])
        impulse["temperature"][0, j, i] = 1.0
        assert F.adjoint(impulse).norm() ** 2 == pytest.approx(1, abs=0.01)
