import numpy as np
import pytest

from parda.errors import InputError
from parda.examples.globe import global_mesh
from parda.parallel.communicator import Communicator
from parda.parallel.tiling import Tiling


def test_1024_tiles_of_the_real_quarter_degree_mask_are_even():
    try:
        levels = global_mesh(Communicator.alone(), 0.25, 75).levels
    except InputError as missing:
        pytest.skip(str(missing))
    tiles = Tiling(levels, 1024).tiles
    wet, areas = [levels[tile.slices].sum() for tile in tiles], [tile.size for tile in tiles]
    assert max(wet) < 1.1 * np.mean(wet)
    assert max(areas) < 10 * np.mean(areas)  # 50 by wet cells alone


def test_the_half_with_more_land_gets_less_sea():
    levels = np.full((20, 400), 30)
    levels[:, :100] = 0
    west, east = (levels[tile.slices].sum() for tile in Tiling(levels, 2).tiles)
    assert 0.82 * east < west < 0.95 * east


@pytest.mark.parametrize("count", [255, 256, 257])
@pytest.mark.parametrize("deepest", [0, 1, 300, 32767])
def test_owners_and_weights_do_not_overflow(count, deepest):
    tiling = Tiling(np.full((64, 64), deepest, np.int16), count)
    owners = tiling.owner(np.arange(64 * 64))
    assert np.bincount(owners).tolist() == [tile.size for tile in tiling.tiles]
    assert (owners - 1).min() == -1
    shuffled = np.random.default_rng(0).permutation(64 * 64)
    assert (tiling.owner(shuffled) == owners[shuffled]).all() and 0 <= tiling.owner(np.array([-1]))[0] < count
    assert max(tile.size for tile in tiling.tiles) <= 25
