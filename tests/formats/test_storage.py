"""Output in single precision, or compressed."""

import netCDF4
import numpy as np
import pytest
from grids import on_all_ranks, on_one_rank, rough_mesh

from parda.formats.gridded.domain import Domain
from parda.formats.results.fields import Storage, write_increment
from parda.grid.fields import Fields, State


@pytest.mark.parallel
@pytest.mark.parametrize("precision", ["single", "double"])
def test_a_compressed_file_is_smaller_loses_nothing_and_is_the_same_on_any_tiling(shared_path, tmp_path, precision):
    def written(path, grid, storage):
        domain = Domain.from_mesh(grid.mesh, grid.comm)
        write_increment(path, domain, Fields.random(domain.grid, ["temperature", "ssh"]), State(grid, {}), 0, storage)
        return path

    mesh = rough_mesh("F")
    packed = written(shared_path / "packed.nc", on_all_ranks(mesh), Storage(precision, True))
    alone = written(tmp_path / "alone.nc", on_one_rank(mesh), Storage(precision, True))
    plain = written(tmp_path / "plain.nc", on_one_rank(mesh), Storage())
    assert packed.read_bytes() == alone.read_bytes() and packed.stat().st_size < plain.stat().st_size
    with netCDF4.Dataset(packed) as found, netCDF4.Dataset(plain) as expected:
        for name in ("temperature", "ssh", "u"):
            assert found[name].dtype == precision and found[name].filters()["zlib"]
            np.testing.assert_array_equal(found[name][:].filled(9), expected[name][:].filled(9).astype(precision))
