import numpy as np
import pytest
from grids import ROUGH_KINDS, on_all_ranks, on_one_rank, rough_mesh

from parda.covariance.horizontal import slab
from parda.covariance.horizontal.root import HorizontalRoot
from parda.covariance.scales import Scales
from parda.parallel.hashing import random_normal
from parda.progress import Progress

SCALAR, VECTOR = ("T",), ("U", "V")


def root_of(grid, scales, points=SCALAR, cache=None):
    return HorizontalRoot(grid, scales, points, grid.nz, cache, Progress())


def applied(root, control):
    fields = np.full((len(root.points), root.depth, *root.grid.tile.shape), np.nan)
    root.forward(control, list(fields))
    return fields


def transposed(root, fields):
    control = np.full(root.size, np.nan)
    root.adjoint(list(fields), control)
    return control


def impulse(root, index):
    fields = np.zeros((len(root.points), root.depth, *root.grid.tile.shape))
    fields[tuple(index)] = 1.0
    return fields


def correlations(root, index):
    return applied(root, transposed(root, impulse(root, index)))


def wet(root):
    return np.stack([root.grid.mask(point)[: root.depth] for point in root.points])


def wild_scales(grid):
    """From one cell to twenty, and up to six times longer along either axis."""
    j, i = (index / length for index, length in zip(grid.tile.indices(), grid.topology.shape, strict=True))
    cells, stretch = 4.5 * 3 ** np.cos(2 * np.pi * i + 1), 2.5 ** np.sin(7 * j)
    return Scales(cells * stretch * grid.dx(), cells / stretch * grid.dy())


@pytest.mark.parallel
@pytest.mark.parametrize("points", [SCALAR, VECTOR])
@pytest.mark.parametrize("kind", ROUGH_KINDS)
def test_adjoint_and_the_same_bits_on_any_tiling(kind, points, monkeypatch):
    mesh, results = rough_mesh(kind, ny=37, nx=46, nz=3), []
    for grid, chunk in ((on_all_ranks(mesh), 1), (on_one_rank(mesh), 10**6)):
        monkeypatch.setattr(slab, "_CHUNK_POINTS", chunk)
        root = root_of(grid, wild_scales(grid), points)
        planes = np.arange(len(points) * 3).reshape(-1, 3, 1, 1)
        x, y = random_normal(root.keys(), 1), random_normal(planes * mesh.levels.size + grid.cells(), 2)
        forward, back = applied(root, x), transposed(root, y)
        left, right = grid.comm.reduce([np.vdot(forward, y), np.vdot(x, back)], "sum")
        assert abs(left - right) < 1e-12 * abs(left)
        assert np.array_equal(forward != 0, wet(root))
        keys, back = (np.concatenate(grid.comm.gather_all(part)) for part in (root.keys(), back))
        assert np.unique(keys).size == keys.size
        results.append((grid.fingerprint(forward), back[np.argsort(keys)].tobytes()))
    assert results[0] == results[1]


@pytest.mark.parametrize("points", [SCALAR, VECTOR])
@pytest.mark.parametrize("kind", ROUGH_KINDS)
def test_variance_is_one_at_every_point(kind, points):
    grid = on_one_rank(rough_mesh(kind, ny=37, nx=46, nz=2))
    root = root_of(grid, wild_scales(grid), points)
    variance = sum(applied(root, unit) ** 2 for unit in np.eye(root.size))
    assert np.abs(variance[wet(root)] - 1).max() < 0.01
