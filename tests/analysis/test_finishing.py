"""What a model is given keeps each sea's volume, and can fade towards open boundaries."""

import numpy as np
import pytest
from cases import analyse, write_case

LON, LAT, DEPTH = np.arange(150.0, 171), np.arange(20.0, 35), [10, 50, 150, 400]
# Land in the north, and a wall that parts a western sea from an eastern one.
LEVELS = np.where((LAT[:, None] > 33) | (LON == 164), 0, 4)
AREA = np.cos(np.radians(LAT))[:, None] * (LEVELS > 0)
SEAS = LON < 164, LON > 164
WARM = [(east, 24, 50, "potential_temperature", 24, 0.3) for east in (152, 167)]


def increments(folder, rows, text="", **keys):
    case = write_case(folder, rows, text, longitude=LON, latitude=LAT, depth=DEPTH, levels=LEVELS)
    result = analyse(case, **keys)
    return {name: result.increment(name).filled(0) for name in ("temperature", "ssh", "u", "v")}


def means(ssh):
    return np.array([(AREA * ssh)[:, sea].sum() / AREA[:, sea].sum() for sea in SEAS])


@pytest.mark.parallel
def test_each_sea_keeps_its_volume(shared_path):
    kept, free = (increments(shared_path, WARM, output__keep_volume=flag) for flag in (True, False))
    assert (means(free["ssh"]) > 1e-4).all() and np.abs(means(kept["ssh"])).max() < 1e-12
    for sea, mean in zip(SEAS, means(free["ssh"]), strict=True):
        assert np.allclose((free["ssh"] - kept["ssh"])[:-1, sea], mean, rtol=1e-9, atol=0)
    assert all(np.array_equal(kept[name], free[name]) for name in ("temperature", "u", "v"))


def test_only_absolute_sea_level_changes_a_volume(tmp_path):
    gauge = [*WARM, (167, 28, 0, "ssh", 0.1, 0.02)]
    west, east = means(increments(tmp_path, gauge)["ssh"])
    assert abs(west) < 1e-12 and east > 1e-3
    assert np.abs(means(increments(tmp_path, gauge, "remove_offset = true")["ssh"])).max() < 1e-12
    assert (means(increments(tmp_path, WARM, defaults="classic")["ssh"]) > 1e-4).all()


@pytest.mark.parallel
def test_a_taper(shared_path):
    whole = increments(shared_path, WARM, output__keep_volume=False)
    faded = increments(shared_path, WARM, output__taper_km=400)
    for name, field in faded.items():
        assert not field[..., 0, :].any() and not field[..., [0, -1]].any(), name
        assert np.abs(whole[name][..., 0]).max() > 0
    # At 24°N the western edge is nearest, and the southern one 445 km away.
    kilometres = 111.195 * np.cos(np.radians(24)) * np.arange(7)
    expected = np.sin(np.pi / 2 * np.minimum(kilometres / 400, 1)) ** 2
    assert np.allclose(faded["temperature"][1, 4, :7], expected * whole["temperature"][1, 4, :7], rtol=1e-3, atol=0)
    assert np.abs(means(faded["ssh"])).max() < 1e-12

    eastern = increments(shared_path, WARM, output__taper_km=400, output__taper_sides=["east"])["temperature"]
    assert np.array_equal(eastern[..., :14], whole["temperature"][..., :14]) and not eastern[..., -1].any()
