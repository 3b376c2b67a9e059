import math

import numpy as np
import pytest
from grids import ROUGH_KINDS, flat_mesh, on_all_ranks, on_one_rank, rough_mesh, tile_of, whole
from hypothesis import given, settings
from hypothesis import strategies as st

from parda.errors import InputError, PardaError
from parda.grid.fields import Fields
from parda.parallel.communicator import Communicator
from parda.parallel.halo import ghost_map
from parda.parallel.route import Route
from parda.parallel.sums import exact_dots, exact_sum, exact_sums_by_group
from parda.parallel.tiling import Tiling
from parda.parallel.topology import Topology

parallel = pytest.mark.parallel
seeded = settings(derandomize=True, deadline=None, max_examples=60, database=None)


@seeded
@given(st.integers(1, 14), st.integers(1, 14), st.integers(1, 60), st.integers(0, 99), st.floats(0, 1))
def test_tiles_cover_every_column_once(ny, nx, count, seed, land):
    rng = np.random.default_rng(seed)
    work = rng.integers(1, 50, (ny, nx)) * (rng.random((ny, nx)) >= land)
    if count > ny * nx:
        with pytest.raises(InputError, match="fewer ranks"):
            Tiling(work, count)
        return
    tiling = Tiling(work, count)
    cover = np.zeros((ny, nx), int)
    cells = np.arange(ny * nx).reshape(ny, nx)
    for rank, tile in enumerate(tiling.tiles):
        cover[tile.slices] += 1
        assert tile.size > 0
        assert (tiling.owner(cells[tile.slices]) == rank).all()
        assert (tiling.local_index(cells[tile.slices]).ravel() == np.arange(tile.size)).all()
    assert len(tiling.tiles) == count
    assert (cover == 1).all()


def test_tiles_balance_wet_cells_not_area():
    work = np.zeros((120, 200), int)
    work[:40, 120:] = 30
    work[60:, :50] = 5
    loads = [work[tile.slices].sum() for tile in Tiling(work, 7).tiles]
    assert max(loads) < 1.1 * np.mean(loads)  # the rest of the ranks' share goes to land


def unfolded(topology, point, j, i):
    """The source of a cell by geometry: a half turn about the pivot, in coordinates of half cells."""
    y, x = 2 * j + (point in "VF"), 2 * i + (point in "UF")
    if not topology.periodic and not 0 <= i < topology.nx:
        return None
    x %= 2 * topology.nx
    turned = False
    if topology.fold:
        shift = topology.fold == "F"
        other = (2 * (2 * topology.ny - 2 + shift) - y, (-2 * shift - x) % (2 * topology.nx))
        if other < (y, x):
            (y, x), turned = other, True
    return (y // 2 * topology.nx + x // 2, turned) if 0 <= y // 2 < topology.ny else None


@seeded
@given(
    st.integers(3, 8), st.integers(2, 5), st.sampled_from(ROUGH_KINDS), st.sampled_from("TUVF"),
    st.integers(0, 12), st.integers(1, 5),
)  # fmt: skip
def test_ghost_map_follows_the_geometry(ny, half, kind, point, width, count):
    topology = Topology(ny, 2 * half, kind != "walls", kind if kind in "TF" else None)
    for tile in Tiling(np.ones(topology.shape, int), count).tiles:
        places, cells, mirrored = ghost_map(topology, tile, width, point)
        expected = {}
        for place, (j, i) in enumerate(np.broadcast(*tile.indices(width))):
            source = unfolded(topology, point, j, i)
            inside = tile.j0 <= j < tile.j1 and tile.i0 <= i < tile.i1
            if source and (source[1] or not inside):
                expected[place] = source
        assert dict(zip(places, zip(cells, mirrored, strict=True), strict=True)) == expected


@parallel
@pytest.mark.parametrize("kind", ROUGH_KINDS)
@pytest.mark.parametrize(("point", "width"), [("T", 1), ("U", 2), ("V", 0), ("F", 3), ("V", 30)])
def test_halo_fill_and_its_adjoint(kind, point, width):
    grid = on_all_ranks(rough_mesh(kind))
    halo, vector = grid.halo(width, point), point in "UV"
    field = np.random.default_rng(0).normal(size=(2, *grid.topology.shape))
    expected = [grid.topology.sample(plane, *grid.tile.indices(width), point, vector) for plane in field]
    assert not grid.comm.any((halo.pad(tile_of(grid, field), vector) != expected).any())

    x, y = np.random.default_rng(grid.comm.rank).normal(size=(2, 2, *halo.shape))
    filled, returned = x.copy(), y.copy()
    halo.fill(filled, vector)
    halo.adjoint(returned, vector)
    left, right = exact_dots(grid.comm, [(filled, y), (x, returned)])
    assert left == pytest.approx(right, rel=1e-12)


@parallel
@pytest.mark.parametrize("spread", [0, 20, 300])
def test_sums_are_exact_however_they_are_shared(spread):
    comm, rng = Communicator.world(), np.random.default_rng(spread)
    values = rng.normal(size=5000) * 10.0 ** rng.uniform(-spread, spread, 5000)
    values = rng.permutation(np.r_[values, -values[:2500], 5e-324, 0.0])
    groups = rng.integers(0, 3, values.size)
    mine = slice(comm.rank, None, comm.size)
    assert exact_sum(comm, values[mine]) == math.fsum(values)
    by_group = exact_sums_by_group(comm, values[mine], groups[mine], 4)
    assert by_group.tolist() == [math.fsum(values[groups == g]) for g in range(4)]


@parallel
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_sum_does_not_hide_a_bad_term(bad):
    comm = Communicator.world()
    assert np.isnan(exact_sum(comm, np.array([1.0, bad] if comm.is_root else [])))


@parallel
def test_items_travel_and_answers_return():
    comm = Communicator.world()
    items = np.arange(11) + 100 * comm.rank
    route = Route(comm, items % comm.size)
    arrived = route.send(items)
    answers = route.reply(-arrived)
    assert not comm.any((arrived % comm.size != comm.rank).any() or (answers != -items).any())
    assert comm.count(arrived.size) == 11 * comm.size


@parallel
@pytest.mark.parametrize("nz", [1, 5])
def test_every_rank_reads_and_writes_bands_and_none_a_whole_level(nz):
    grid = on_all_ranks(flat_mesh(step=2.0, nz=nz))
    field = np.random.default_rng(0).normal(size=grid.mesh.shape)
    tile, read, written = np.empty(grid.shape), [], np.zeros(field.shape)

    def write(k, rows, band):
        written[k, rows] += band

    grid.scatter(lambda k, rows: read.append(rows.stop - rows.start) or field[k, rows], tile)
    grid.gather(tile, write)
    assert (whole(grid, tile) == field).all() and (grid.comm.reduce(written, "sum") == field).all()
    assert written.any() and 0 < max(read) <= -(-grid.topology.ny // grid.comm.size)


@parallel
def test_noise_and_fingerprints_do_not_depend_on_the_tiling():
    shared, alone = on_all_ranks(rough_mesh("T")), on_one_rank(rough_mesh("T"))
    a, b = Fields.random(shared, seed=3), Fields.random(alone, seed=3)
    assert (whole(shared, a["u"]) == b["u"]).all()
    assert a.dot(a) == b.dot(b)
    assert shared.fingerprint(a["v"], a["ssh"]) == alone.fingerprint(b["v"], b["ssh"])
    assert shared.fingerprint(a["v"]) != shared.fingerprint(-a["v"])
    assert b["temperature"][alone.mask()].std() == pytest.approx(1, abs=0.05)


@parallel
def test_petsc_gets_a_vectors_values():
    fields = Fields.random(on_all_ranks(rough_mesh()))
    before = fields.norm()
    vec = fields.as_petsc()
    assert vec.norm() == pytest.approx(before, rel=1e-12)
    vec.destroy()


@parallel
def test_one_ranks_error_is_raised_on_all():
    comm = Communicator.world()
    with pytest.raises(PardaError, match="only the last"), comm.together():
        if comm.rank == comm.size - 1:
            raise InputError("only the last")
