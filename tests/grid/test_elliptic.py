import numpy as np
import pytest
from grids import ROUGH_KINDS, flat_mesh, on_all_ranks, on_one_rank, rough_mesh, tile_of, whole

from parda.errors import RunError
from parda.grid import elliptic
from parda.grid.elliptic import EllipticSolver
from parda.grid.lonlat import lonlat_mesh
from parda.grid.seas import Seas
from parda.parallel.petsc import petsc

pytestmark = pytest.mark.parallel


def dense_system(mesh, east, north):
    """The matrix, face by face, and which of its rows are unknowns."""
    topology = mesh.topology
    matrix = np.zeros((mesh.levels.size,) * 2)
    j, i = np.indices(topology.shape)
    for point, c, (dj, di) in (("U", east, (0, 1)), ("V", north, (1, 0))):
        counted = (mesh.shallowest(mesh.levels, j, i, point) > 0) & ~topology.source(j, i, point)[1]
        here, there = topology.source(j, i)[0][counted], topology.source(j + dj, i + di)[0][counted]
        for a, b, value in zip(here, there, c[counted], strict=True):
            matrix[np.ix_([a, b], [a, b])] += value * np.array([[1, -1], [-1, 1]])
    return matrix, ((mesh.levels > 0) & ~topology.source(j, i)[1]).ravel()


def random_planes(mesh):
    return np.random.default_rng(0).uniform(0.5, 2, (4, *mesh.topology.shape))


@pytest.fixture
def options():
    database = petsc().Options("test_")
    yield database
    for name in list(database.getAll()):
        del database[name]


@pytest.mark.parametrize("kind", ROUGH_KINDS)
@pytest.mark.parametrize("method", [None, "gamg"])
def test_solution_matches_a_dense_solve(kind, method, options):
    if method:
        options["pc_type"] = method
    mesh = rough_mesh(kind)
    grid = on_all_ranks(mesh)
    east, north, diagonal, b = random_planes(mesh)
    solver = EllipticSolver(grid, *(tile_of(grid, c) for c in (east, north, diagonal)), prefix="test_")
    x = whole(grid, solver.solve(tile_of(grid, b))).ravel()
    matrix, wet = dense_system(mesh, east, north)
    expected = np.linalg.solve((matrix + np.diag(diagonal.ravel()))[np.ix_(wet, wet)], b.ravel()[wet])
    np.testing.assert_allclose(x[wet], expected, rtol=1e-10)
    assert not x[~wet].any()


@pytest.mark.parametrize("kind", ROUGH_KINDS)
def test_each_sea_gets_zero_mean_without_a_diagonal(kind):
    mesh = rough_mesh(kind)
    grid = on_all_ranks(mesh)
    east, north, _, b = random_planes(mesh)
    solver = EllipticSolver(grid, tile_of(grid, east), tile_of(grid, north))
    x = whole(grid, solver.solve(tile_of(grid, b))).ravel()
    labels, area = whole(grid, solver.seas.labels).ravel(), whole(grid, grid.area()).ravel()
    matrix, wet = dense_system(mesh, east, north)
    assert solver.seas.count == wet.sum() - np.linalg.matrix_rank(matrix) > 1
    for sea in (labels == n for n in range(solver.seas.count)):
        share = area[sea] / area[sea].sum()
        assert abs(share @ x[sea]) < 1e-12
        np.testing.assert_allclose((matrix @ x)[sea], b.ravel()[sea] - share * b.ravel()[sea].sum(), atol=1e-10)


@pytest.mark.parametrize("outgrown", [1, 2, 3])
def test_the_methods_for_larger_grids_agree_even_with_ranks_that_are_all_land(outgrown, monkeypatch):
    grid = on_all_ranks(flat_mesh(step=2.0))
    if grid.comm.size > 1:
        grid.mesh.levels[grid.tiling.tiles[0].slices] = 0
    east, north, _, b = (tile_of(grid, plane) for plane in random_planes(grid.mesh))
    expected = whole(grid, EllipticSolver(grid, east, north).solve(b))
    for limit in ["_MOST_REDUNDANT", "_MOST_SERIAL", "_MOST_DIRECT"][:outgrown]:
        monkeypatch.setattr(elliptic, limit, 0)
    np.testing.assert_allclose(whole(grid, EllipticSolver(grid, east, north).solve(b)), expected, atol=1e-9)


@pytest.mark.parametrize("most_redundant", [0, 50_000])
def test_one_ranks_factor_gives_the_same_bits_on_any_tiling(most_redundant, monkeypatch):
    monkeypatch.setattr(elliptic, "_MOST_REDUNDANT", most_redundant)
    mesh, solutions = rough_mesh(ROUGH_KINDS[-1]), []
    for grid in (on_all_ranks(mesh), on_one_rank(mesh)):
        east, north, diagonal, b = (tile_of(grid, plane) for plane in random_planes(mesh))
        solutions.append(whole(grid, EllipticSolver(grid, east, north, diagonal).solve(b)))
    np.testing.assert_array_equal(*solutions)


def test_hundreds_of_lakes_and_ranks_without_water():
    lakes = np.indices((40, 40)).sum(0) % 2
    grid = on_all_ranks(lonlat_mesh(np.arange(40.0), np.arange(40.0), np.array([5.0]), lakes))
    assert Seas(grid).count == 800
    for wet_cells, diagonal, expected in ((1, 2.0, 0.5), (1, None, 0.0), (0, None, 0.0)):
        levels = (np.arange(16) < wet_cells).reshape(4, 4).astype(int)
        grid = on_all_ranks(lonlat_mesh(np.arange(4.0), np.arange(4.0), np.array([5.0]), levels))
        one = np.ones(grid.tile.shape)
        x = EllipticSolver(grid, one, one, diagonal and diagonal * one).solve(one)
        np.testing.assert_allclose(whole(grid, x), expected * levels)


@pytest.mark.parametrize(
    "chosen",
    [{"pc_type": "jacobi", "ksp_max_it": 2}, {"pc_type": "jacobi", "ksp_type": "preonly"}, {"pc_type": "no"}, {}],
)
def test_a_failed_solve_is_an_error_on_all_ranks(chosen, options):
    for name, value in chosen.items():
        options[name] = value
    grid = on_all_ranks(flat_mesh(step=4.0))
    one = np.ones(grid.tile.shape)
    b = np.where((grid.cells() == 0) & (not chosen), np.nan, grid.cells())
    with pytest.raises(RunError, match="-test_ options") as failure:
        EllipticSolver(grid, one, one, one, prefix="test_").solve(b)
    assert failure.value.on_all_ranks


def test_iterations_are_shared_evenly_however_the_columns_lie(options):
    options["pc_type"] = "jacobi"
    levels = np.where(np.arange(40) < 30, 1, 20) * np.ones((8, 1), int)
    grid = on_all_ranks(lonlat_mesh(np.arange(40.0), np.arange(8.0), np.arange(5.0, 205, 10), levels))
    one = np.ones(grid.tile.shape)
    solver = EllipticSolver(grid, one, one, 4 * one, prefix="test_")
    np.testing.assert_allclose(whole(grid, solver.solve(one)), 0.25)
    assert np.ptp(grid.comm.gather_all(solver._x.getLocalSize())) <= 1
    assert solver.iterations > 1
