import numpy as np
import pytest
from cases import write_case
from grids import flat_mesh, on_one_rank, rough_mesh
from scipy.special import gamma, kv

import parda
from parda.covariance.blocks import ClassicControl, correlation_blocks
from parda.covariance.correlation import Correlation
from parda.covariance.horizontal.scalar_diffusion import ScalarDiffusion
from parda.covariance.horizontal.vector_diffusion import VectorDiffusion
from parda.covariance.scales import Scales
from parda.grid.fields import Fields
from parda.progress import Progress


def matern(distance, smoothness):
    s = np.sqrt(2 * smoothness) * np.maximum(distance, 1e-9)
    return 2 ** (1 - smoothness) / gamma(smoothness) * s**smoothness * kv(smoothness, s)


def correlation(grid, scales, names):
    return Correlation(
        grid, correlation_blocks(grid, [ClassicControl(dict.fromkeys(names, 1.0), scales, 0)], None, Progress())
    )


def impulse(grid, names, index):
    x = Fields(grid, names)
    x[names[0]][index] = 1.0
    return x


@pytest.mark.parametrize(
    ("names", "smoothness"), [(["temperature"], 0.5), (["temperature"], 1), (["temperature"], 2.5), (["u", "v"], 1.5)]
)
def test_open_water_has_the_matern_function(names, smoothness):
    """Long scales, since the grid rounds a rough shape's peak: by 0.02 at six cells."""
    grid = on_one_rank(flat_mesh(lon=(0, 1.6), lat=(-0.7, 0.7), step=0.01, nz=1))
    kind = ScalarDiffusion if len(names) == 1 else VectorDiffusion
    diffusion, x = (
        kind(grid, Scales(16 * grid.dx(), 14 * grid.dy(), matern=smoothness)),
        impulse(grid, names, (0, 70, 80)),
    )
    for _ in range(2):
        diffusion.apply([x[name] for name in names], diffusion.new_planes())
    column = x[names[0]][0] / x[names[0]].max()
    j, i = np.indices(column.shape)
    distance = np.hypot((i - 80) / 16, (j - 70) / 14)
    assert np.abs(column - matern(distance, smoothness))[distance < 3.5].max() < 0.01


@pytest.mark.parametrize("mesh", [flat_mesh(nz=1), rough_mesh("T", ny=30, nx=40, nz=2)], ids=["open", "rough"])
@pytest.mark.parametrize("names", [["temperature"], ["u", "v"]])
def test_probing_gives_the_longest_tails_unit_variance(mesh, names):
    grid = on_one_rank(mesh)
    F = correlation(grid, Scales(3 * grid.dx(), 3 * grid.dy(), matern=0.5), names)
    wet = np.random.default_rng(0).permutation(np.argwhere(grid.mask("T" if len(names) == 1 else "U")))
    variances = np.array([F.adjoint(impulse(grid, names, tuple(index))).norm() ** 2 for index in wet[:100]])
    assert np.abs(np.sqrt(variances) - 1).max() < 0.01


@pytest.mark.parametrize(("defaults", "limit"), [({"defaults": "classic"}, 0.01), ({}, 0.02)], ids=["grid", "graphs"])
def test_a_case_sums_matern_scales_and_the_cache_tells_shapes_apart(tmp_path, defaults, limit):
    axis = np.arange(-40, 41) * 0.1
    path = write_case(tmp_path, [], longitude=axis, latitude=axis, depth=[5.0])
    r = np.abs(np.arange(-24, 25)) / 8
    for shape, function in [({"matern": 2.5}, lambda r: matern(r, 2.5)), ({}, lambda r: np.exp(-(r**2) / 2))]:
        keys = {"sigma": 1, "length_cells": 8, "mixture": [[1, 3], [0.6, 1]]} | shape
        B = parda.Covariance(parda.load_case(path, {"covariance.temperature": keys} | defaults))
        x = B.zeros()
        x["salinity"][0, 40, 40] = 1.0  # which takes temperature's shape with its scales
        row = B.apply(B.apply(x, "F.T"), "F")["salinity"][0, 40, 16:65]
        assert np.abs(row - 0.75 * function(r) - 0.25 * function(r / 0.6)).max() < limit
