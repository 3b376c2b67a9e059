"""retained.nc: what is written comes back, on a folded grid, and damage never passes for data."""

import netCDF4
import numpy as np
import pytest
from formats.gridded.samples import Tripolar
from grids import flat_mesh, on_all_ranks, stratified

from parda.errors import InputError
from parda.formats.results.retained import read_retained, write_retained
from parda.grid.curvilinear import curvilinear_mesh
from parda.grid.sphere import unit_vectors
from parda.observations.retained import RETAINED, Reference, Retained
from parda.observations.sites import home, settle
from parda.parallel.topology import Topology


def rows_at(grid, j, i):
    rows = np.zeros(len(j), RETAINED)
    rows["order"], rows["error"], rows["departure"] = np.arange(rows.size), 0.5, np.arange(rows.size)
    rows["j"], rows["i"], rows["cell"] = home(grid, np.array(j), np.array(i))
    return settle(grid, rows[grid.comm.rank :: grid.comm.size])[0]


@pytest.mark.parallel
@pytest.mark.parametrize("pivot", "TF")
def test_places_on_the_seam_and_the_fold_come_back_and_damage_stops_all_ranks(shared_path, pivot):
    sample, path = Tripolar(pivot), shared_path / "retained.nc"
    j, i = sample.indices(False)
    topology, positions = Topology(20, 48, True, pivot), {"T": sample.position(j, i)}
    grid = on_all_ranks(curvilinear_mesh(topology, positions, sample.levels(j, i), sample.depth, sample.faces))
    j, i = np.array([19.4, 19.7, 5.2, 8.0]), np.array([10.3, 37.5, 47.8, -0.4])
    rows, state = rows_at(grid, j, i), stratified(grid)
    write_retained(path, grid, Retained(rows, 86_400, Reference(state, -5)))
    back = read_retained(path, grid)
    assert (back.rows == rows).all() and (back.time, back.reference.time) == (86_400, -5)
    assert (back.reference.state["salinity"] == state["salinity"]).all()

    def read_and_spoil():
        with netCDF4.Dataset(path, "a") as file:
            file["error"][-1] = 0.25
            return np.array([file["longitude"][:], file["latitude"][:]])

    miss = np.linalg.norm(
        unit_vectors(*grid.comm.on_root(read_and_spoil)) - unit_vectors(*sample.position(j, i)), axis=1
    )
    assert (6_371_000 * miss < 0.05 * sample.spacing(j, i)).all()
    with pytest.raises(InputError, match="checksum") as refusal:
        read_retained(path, grid)
    assert refusal.value.on_all_ranks


def test_a_changed_byte_is_refused_or_changes_nothing(shared_path):
    grid, path = on_all_ranks(flat_mesh((0, 2), (0, 1), nz=1)), shared_path / "retained.nc"
    rows, rng = rows_at(grid, [0.2, 0.9], [1.5, 0.1]), np.random.default_rng(0)
    write_retained(path, grid, Retained(rows, 0, Reference(stratified(grid), 0)))
    good, refused = path.read_bytes(), 0
    for place in rng.choice(len(good), 100, replace=False):
        path.write_bytes(good[:place] + bytes([good[place] ^ (1 << rng.integers(8))]) + good[place + 1 :])
        try:
            back = read_retained(path, grid)
        except InputError:
            refused += 1
        else:
            assert (back.rows == rows).all() and back.time == back.reference.time == 0
    assert refused > 30
