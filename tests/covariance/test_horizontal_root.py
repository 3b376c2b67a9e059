import dataclasses
import itertools

import numpy as np
import pytest
from grids import ROUGH_KINDS, flat_mesh, on_all_ranks, on_one_rank, rough_levels, rough_mesh

from parda.covariance.horizontal import slab
from parda.covariance.horizontal.root import HorizontalRoot
from parda.covariance.scales import UNCAPPED, Scales
from parda.grid.lonlat import lonlat_mesh
from parda.parallel.hashing import random_normal
from parda.parallel.topology import Topology
from parda.progress import Progress
from parda.storage.cache import DiskCache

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
@pytest.mark.parametrize(("kind", "points"), [("walls", SCALAR), ("periodic", VECTOR), ("T", VECTOR), ("F", SCALAR)])
def test_adjoint_and_the_same_bits_on_any_tiling(kind, points, monkeypatch):
    mesh, results = rough_mesh(kind, ny=37, nx=46, nz=2), []
    for grid, chunk in ((on_all_ranks(mesh), 1), (on_one_rank(mesh), 10**6)):
        monkeypatch.setattr(slab, "_CHUNK_POINTS", chunk)
        root = root_of(grid, wild_scales(grid), points)
        planes = np.arange(len(points) * 2).reshape(-1, 2, 1, 1)
        x, y = random_normal(root.keys(), 1), random_normal(planes * mesh.levels.size + grid.cells(), 2)
        forward, back = applied(root, x), transposed(root, y)
        left, right = grid.comm.reduce([np.vdot(forward, y), np.vdot(x, back)], "sum")
        assert abs(left - right) < 1e-12 * abs(left)
        assert np.array_equal(forward != 0, wet(root))
        keys, back = (np.concatenate(grid.comm.gather_all(part)) for part in (root.keys(), back))
        assert np.unique(keys).size == keys.size
        results.append((grid.fingerprint(forward), back[np.argsort(keys)].tobytes()))
    assert results[0] == results[1]


@pytest.mark.parametrize(("kind", "points"), [*((kind, SCALAR) for kind in ROUGH_KINDS), ("T", VECTOR)])
def test_variance_is_one_at_every_point(kind, points):
    grid = on_one_rank(rough_mesh(kind, ny=37, nx=46, nz=2))
    root = root_of(grid, wild_scales(grid), points)
    variance = sum(applied(root, unit) ** 2 for unit in np.eye(root.size))
    assert np.abs(variance[wet(root)] - 1).max() < 0.01


def box(ny, nx, levels=None, periodic=False, fold=None):
    """One level of square cells."""
    levels = np.ones((ny, nx), int) if levels is None else levels
    topology = Topology(ny, nx, periodic, fold)
    levels.ravel()[topology.pivots()] = 0
    depth = 10.0 * np.arange(1, levels.max() + 1)
    mesh = lonlat_mesh(0.01 * np.arange(nx), 0.01 * np.arange(ny), depth, levels)
    spacing = dict.fromkeys("TUVF", np.full((ny, nx), 1e3))
    return dataclasses.replace(mesh, topology=topology, dx=spacing, dy=spacing)


def gaussian(grid, j, i, along_j, along_i=None):
    rows, columns = grid.tile.indices()
    return np.exp(-(((rows - j) / along_j) ** 2 + ((columns - i) / (along_i or along_j)) ** 2) / 2)


@pytest.mark.parametrize(
    ("along_j", "along_i"), [(1.4, 1.4), (2.9, 2.9), (3, 3), (5, 5), (9.9, 9.9), (32, 32), (1.5, 20), (24, 3)]
)
def test_open_water_has_its_gaussian(along_j, along_i):
    grid = on_one_rank(box(int(9 * along_j) + 8, int(9 * along_i) + 8))
    root = root_of(grid, Scales(along_i * grid.dx(), along_j * grid.dy()))
    for shift in (0, 0.3, 0.6):  # to other places in a block
        j, i = int((4.2 + shift) * along_j) + 4, int((4.2 + shift) * along_i) + 4
        assert np.abs(correlations(root, (0, 0, j, i))[0, 0] - gaussian(grid, j, i, along_j, along_i)).max() < 0.04


def test_currents_and_their_shear_show_no_blocks():
    grid = on_one_rank(box(288, 288))
    ours = correlations(root_of(grid, Scales.from_cells(grid, 32)), (0, 0, 141, 147))[0, 0]
    exact = gaussian(grid, 141, 147, 32)
    for axis, (order, tolerance) in itertools.product((0, 1), ((1, 0.05), (2, 0.1))):
        assert np.abs(np.diff(ours - exact, order, axis)).max() < tolerance * np.abs(np.diff(exact, order, axis)).max()


def test_a_scale_shared_by_graphs_has_no_seam():
    """Ripples of 2% cross the least scale of blocks of 8 again and again."""
    grid = on_one_rank(box(100, 100))
    rows, columns = grid.tile.indices()
    cells = 10 * (1 + 0.02 * np.sin(rows / 6 + columns / 9))
    root = root_of(grid, Scales(cells * grid.dx(), cells * grid.dy(), is_nominal=True))
    assert "4 x 4, 8 x 8" in root.describe()
    for j in range(44, 56, 3):
        assert np.abs(correlations(root, (0, 0, j, 50))[0, 0] - gaussian(grid, j, 50, 10)).max() < 0.04


@pytest.mark.parametrize("points", [SCALAR, VECTOR])
@pytest.mark.parametrize("cells", [2, 32])
def test_nothing_crosses_a_wall_one_cell_thick(cells, points):
    rows, columns = np.indices((90, 101))
    wall = 37 + rows // 2 * (rows < 50)  # slanting, with corners that only touch, then along a row and a column
    is_wall = (columns == wall) | ((rows == 50) & (columns >= 37) & (columns <= 61))
    grid = on_one_rank(box(90, 101, np.where(is_wall, 1, 2)))
    root = root_of(grid, Scales.from_cells(grid, cells), points)
    is_west = columns < wall
    spread = applied(root, transposed(root, wet(root) * is_west * 1.0))
    assert not spread[:, 1, ~is_west].any()
    assert (spread[0, 0, :, :-1][(columns == wall + 1)[:, :-1]] > 0.1).all()  # the level above has no wall


def test_a_long_scale_has_unit_variance_among_islands():
    grid = on_one_rank(box(150, 170, np.kron(rough_levels(75, 85, 2), np.ones((2, 2), int)), periodic=True))
    root = root_of(grid, Scales.from_cells(grid, 32))
    variance = sum(applied(root, 1.0 * (np.arange(root.size) == n)) ** 2 for n in range(root.size))
    assert np.abs(variance[wet(root)] - 1).max() < 0.01


@pytest.mark.parametrize("nx", [128, 131, 140])
def test_the_seam_is_open_water(nx):
    grid = on_one_rank(box(110, nx, periodic=True))
    root = root_of(grid, Scales.from_cells(grid, 12))
    for i in (2, nx - 9):
        exact = sum(gaussian(grid, 55, i + turn, 12) for turn in (-nx, 0, nx))
        assert np.abs(correlations(root, (0, 0, 55, i))[0, 0] - exact).max() < 0.04


@pytest.mark.parametrize("points", [SCALAR, VECTOR])
@pytest.mark.parametrize("fold", ["T", "F"])
@pytest.mark.parametrize(("cells", "ny"), [(2, 16), (3.5, 25), (12, 64), (12, 69)])
def test_the_fold_is_open_water_where_a_current_changes_sign(cells, ny, fold, points):
    grid = on_one_rank(box(ny, 212, periodic=True, fold=fold))
    root = root_of(grid, Scales.from_cells(grid, cells), points)
    for component, point in enumerate(points):
        j, i = np.array(ny - 2 - int(cells / 3)), np.array(53)
        beyond = gaussian(grid, *grid.topology.mirror(j, i, point), cells)
        exact = (gaussian(grid, j, i, cells) + (beyond if point == "T" else -beyond)) * wet(root)[component, 0]
        assert np.abs(correlations(root, (component, 0, j, i))[component, 0] - exact).max() < 0.04


def test_a_scale_in_metres_holds_up_to_the_pole():
    grid = on_one_rank(flat_mesh(lon=(0, 359), lat=(20.5, 89.5), nz=1))
    root = root_of(grid, Scales.from_metres(grid, 600e3, 600e3, UNCAPPED))
    latitude, longitude = np.radians(grid.latitude()), np.radians(grid.longitude())
    for j, tolerance in ((25, 0.04), (39, 0.04), (48, 0.04), (55, 0.04), (64, 0.12), (68, 0.12)):  # the last reach it
        cosine = np.sin(latitude) * np.sin(latitude[j, 0]) + np.cos(latitude) * np.cos(latitude[j, 0]) * np.cos(
            longitude
        )
        exact = np.exp(-((6371 * np.arccos(np.minimum(cosine, 1)) / 600) ** 2) / 2)
        assert np.abs(correlations(root, (0, 0, j, 0))[0, 0] - exact).max() < tolerance


def test_a_scale_far_longer_than_the_sea_moves_it_as_one():
    grid = on_one_rank(box(20, 45))
    root = root_of(grid, Scales.from_metres(grid, 5e6, 5e6, UNCAPPED))
    assert root.size == 1
    assert correlations(root, (0, 0, 3, 4)) == pytest.approx(1.0, abs=1e-5)


@pytest.mark.parametrize(
    ("shape", "exact"),
    [
        ({"mixture": ((1.0, 0.3), (0.2, 0.7))}, lambda r: 0.3 * np.exp(-(r**2) / 2) + 0.7 * np.exp(-(r**2) / 0.08)),
        ({"matern": 0.5}, lambda r: np.exp(-r)),
        ({"matern": 1.5}, lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r)),
    ],
)
def test_other_shapes_are_sums_of_gaussians(shape, exact):
    grid = on_one_rank(box(160, 160))
    root = root_of(grid, dataclasses.replace(Scales.from_cells(grid, 12), **shape))
    assert np.abs(correlations(root, (0, 0, 80, 80))[0, 0, 80] - exact(np.abs(np.arange(160) - 80) / 12)).max() < 0.04


def test_scales_vary_with_depth():
    factors = (1.0, 1.01, 1.7, 0.3)
    grid = on_one_rank(box(100, 100, np.full((100, 100), 4)))
    root = root_of(grid, dataclasses.replace(Scales.from_cells(grid, 7), by_level=factors))
    for k, factor in enumerate(factors):
        assert np.abs(correlations(root, (0, k, 50, 50))[0, k] - gaussian(grid, 50, 50, 7 * factor)).max() < 0.04
    with pytest.raises(ValueError, match="each of 4 levels"):
        root_of(grid, dataclasses.replace(Scales.from_cells(grid, 7), by_level=(1.0, 2.0)))


@pytest.fixture(scope="module")
def rough_root():
    grid = on_one_rank(rough_mesh("T", ny=37, nx=46, nz=3))
    return root_of(grid, wild_scales(grid), VECTOR)


def test_the_surface_is_the_top_level(rough_root):
    y = np.random.default_rng(0).normal(size=wet(rough_root).shape)
    top = rough_root.surface()
    assert np.array_equal(
        applied(top, transposed(top, y[:, :1])), applied(rough_root, transposed(rough_root, y))[:, :1]
    )


def test_each_control_value_has_a_wet_home(rough_root):
    layers, places = rough_root.homes()
    assert wet(rough_root).ravel()[places].all()
    assert len(set(zip(layers, places, strict=True))) == rough_root.size


def test_adding_single_precision_and_what_lies_on_land(rough_root):
    root, x = rough_root, random_normal(rough_root.keys(), 0)
    fields, ones = applied(root, x), np.ones(wet(root).shape)
    root.forward(x, list(ones), add=True)
    assert np.array_equal(ones, 1 + fields)
    single = fields.astype(np.float32)
    root.forward(x.astype(np.float32), list(single))
    assert np.abs(single - fields).max() < 1e-4
    assert np.array_equal(transposed(root, np.where(wet(root), fields, np.nan)), transposed(root, fields))


def test_a_cached_normalisation_is_used_for_the_same_scales_only(tmp_path, monkeypatch):
    grid = on_one_rank(rough_mesh())
    cache, scales = DiskCache(grid, tmp_path, Progress()), wild_scales(grid)
    first = root_of(grid, scales, cache=cache)
    monkeypatch.setattr(slab.Slab, "find_factors", lambda *_: pytest.fail("normalised again"))
    x = random_normal(first.keys(), 0)
    assert np.array_equal(applied(root_of(grid, scales, cache=cache), x), applied(first, x))
    with pytest.raises(pytest.fail.Exception):
        root_of(grid, dataclasses.replace(scales, by_level=(1.0,) * 5 + (2.0,)), cache=cache)


@pytest.mark.parallel
def test_bands_of_rows_keep_the_adjoint_and_the_bits():
    mesh, prints = box(200, 12, periodic=True, fold="T"), []
    for grid in (on_all_ranks(mesh), on_one_rank(mesh)):
        cells = 1.8 + 0.9 * np.cos(grid.tile.indices()[0] / 32)
        root = root_of(grid, Scales(cells * grid.dx(), cells * grid.dy()))
        x, y = random_normal(root.keys(), 1), random_normal(grid.cells(), 2)[None, None]
        left, right = grid.comm.reduce([np.vdot(applied(root, x), y), np.vdot(x, transposed(root, y))], "sum")
        assert abs(left - right) < 1e-12 * abs(left)
        prints.append(grid.fingerprint(applied(root, transposed(root, y))))
    assert prints[0] == prints[1]
    assert len(root._slabs[0]._fine[0].diffusion._bands) > 1


@pytest.mark.parallel
def test_messages_do_not_grow_with_the_scale():
    grid, traffic = on_all_ranks(box(200, 200)), []
    for cells in (4, 32):
        root = root_of(grid, Scales.from_cells(grid, cells))
        before = grid.comm.clock.counts["bytes"]
        transposed(root, applied(root, np.ones(root.size)))
        traffic.append(grid.comm.count(grid.comm.clock.counts["bytes"] - before))
    assert traffic[1] <= traffic[0]
    assert (traffic[1] > 0) == (grid.comm.size > 1)
