"""Faults of sensors are rejected, each for its reason, and eddies, fronts and plumes are kept."""

import numpy as np
import pytest
from grids import flat_mesh, on_all_ranks, on_one_rank
from observations.making import DAY, of_entries, of_records, records_of, source, statuses, system_of, uniform

from parda.bench.planted_errors import SOUND, plant
from parda.bench.screening import casts_of
from parda.errors import InputError
from parda.grid.fields import State
from parda.observations.exclusions import MAX_BYTES, read_exclusions
from parda.observations.records import Status, Variable

pytestmark = pytest.mark.parallel
MESH = flat_mesh((-10, 10), (20, 40), nz=80, dz=25.0)
Z = np.arange(12.5, 1990, 25.0)
T, S = np.arange(Z.size), Z.size + np.arange(Z.size)  # a cast's rows


def temperature(z):
    return 3 + 22 * np.exp(-z / 500)


def salinity(z):
    return 34.6 + np.exp(-z / 400)


@pytest.fixture(scope="module")
def grid():
    return on_all_ranks(MESH)


def cast(z=Z, lifted=0.0, longitude=0.2, latitude=30.2, platform="1", time=0):
    return records_of(
        variable=np.repeat([Variable.POTENTIAL_TEMPERATURE, Variable.SALINITY], z.size),
        value=np.r_[temperature(z + lifted), salinity(z + lifted)],
        error=np.repeat([0.2, 0.05], z.size),
        depth=np.tile(z, 2),
        longitude=longitude,
        latitude=latitude,
        platform=platform,
        time=time,
    )


def joined(parts):
    records = np.concatenate(parts)
    records["order"] = np.arange(records.size)
    return records


def screened(grid, records, deviation=0.1, **keys):
    z = Z[:, None, None]
    state = State(grid, {"temperature": temperature(z) * grid.mask(), "salinity": salinity(z) * grid.mask()})
    return system_of(grid, records, state, deviation=deviation, plain=False, **{"background_check": 5} | keys)


def rejected(system):
    return {row: reason for row, reason in enumerate(statuses(system)) if reason != "used"}


def test_a_spike_goes_alone_and_an_intrusion_stays(grid):
    records = cast()
    records["value"][T[20]] += 3
    assert rejected(screened(grid, records, deviation=9)) == {T[20]: "spike"}
    records["value"][S[20]] += 0.75
    assert rejected(screened(grid, records, deviation=9)) == {}


def test_an_unstable_layer_goes_with_both_its_variables(grid):
    records = cast()
    records["value"][S[40:43]] -= 0.6
    assert rejected(screened(grid, records, deviation=9)) == dict.fromkeys([*T[40:43], *S[40:43]], "unstable")
    assert rejected(screened(grid, records, deviation=9, stability_check=False)) == {}


def test_a_stuck_sensor_takes_its_profile_along_if_most_of_it_is_stuck(grid):
    records = cast()
    records["value"][T[10:]] = records["value"][T[10]]
    expected = dict.fromkeys(T[:10], "bad_profile") | dict.fromkeys(T[10:], "stuck_value")
    assert rejected(screened(grid, records, deviation=9, stability_check=False)) == expected


@pytest.mark.parametrize("deviation", [0.02, 0.1, 0.3])
def test_an_offset_goes_and_a_larger_eddy_stays_whatever_the_background_error(grid, deviation):
    eddy = cast(lifted=-0.4 * Z * np.exp(-Z / 1500))
    assert np.max(eddy["value"] - cast()["value"]) > 2.5
    assert rejected(screened(grid, eddy, deviation)) == {}
    assert rejected(screened(grid, eddy, deviation, support=False))
    offset = cast()
    offset["value"][T] += 2.5
    assert set(rejected(screened(grid, offset, deviation))) == set(T)


def test_the_levels_that_share_a_faults_departure_go_with_it(grid):
    records = cast(z := np.arange(12.5, 400, 5.0))
    records["value"][-20 - z.size : -z.size] += 1.5
    found = rejected(screened(grid, records, deviation=0.4))
    assert set(range(z.size - 20, z.size)) <= set(found) and found[z.size - 1] == "beside_fault"
    assert 0 not in found


@pytest.mark.parametrize("change", [-2.8, 2.8])
@pytest.mark.parametrize("levels", [1, 4])
def test_a_salinity_far_from_the_background_fails_in_the_open_ocean(grid, change, levels):
    records = cast()[S[:levels]]
    records["value"] += change
    records["error"] = 0.4
    assert set(statuses(screened(grid, records, deviation=3))) == {"background_check"}


def test_a_plume_that_other_floats_see_stays(grid):
    casts = [cast(longitude=0.2 + 0.1 * n, platform=str(n)) for n in range(3)]
    for records in casts:
        records["value"][S[:2]] -= [3.5, 2.8]
    assert rejected(screened(grid, joined(casts))) == {}


def test_a_pixel_unlike_its_neighbours_goes_and_a_front_stays(grid):
    longitude, latitude = (axis.ravel() for axis in np.meshgrid(np.arange(-2, 2, 0.1), np.arange(28, 32, 0.1)))
    value = temperature(Z[0]) + 4.0 * (longitude > 1)
    value[odd := 20 * 40 + 3] -= 2
    records = records_of(variable=Variable.SST, longitude=longitude, latitude=latitude, value=value, error=0.3)
    assert rejected(screened(grid, records, deviation=0.5)) == {odd: "buddy_check"}


def test_a_gliders_odd_cast_goes_and_its_crossing_of_a_front_stays(grid):
    casts = [cast(Z[:6], longitude=0.02 * n, time=3600 * n) for n in range(20)]
    for records in casts[12:] + casts[5:6]:
        records["value"][6:] += 0.6
    assert rejected(screened(grid, joined(casts), deviation=1)) == dict.fromkeys(range(66, 72), "odd_cast")


def test_planted_errors_get_the_same_reasons_on_any_ranks(grid):
    rng = np.random.default_rng(0)
    places = rng.uniform(-3, 3, (60, 2))
    records = joined([cast(Z, rng.normal(0, 30), x, 30 + y, str(n), n) for n, (x, y) in enumerate(places)])
    spoilt, kinds, _ = plant(records, casts_of(records), 2, seed=0)
    both = [screened(each, spoilt) for each in (grid, on_one_rank(MESH))]
    status, alone = (of_records(system, system.records["status"]) for system in both)
    assert np.array_equal(status, alone)
    assert np.mean(status[kinds >= 0] != Status.USED) > 0.7 and np.mean(status[kinds == SOUND] != Status.USED) < 0.02


def altimetry(value, **columns):
    place = {"longitude": np.linspace(-9, 9, value.size), "latitude": 30}
    return records_of(variable=Variable.SSH, anomaly=True, value=value, error=0.05, **place, **columns)


def test_outliers_do_not_shift_an_offset(grid):
    value = np.full(40, 0.5)
    value[[3, 30]] = 8.5
    system = system_of(grid, altimetry(value), uniform(grid), deviation=0.1, plain=False, background_check=5)
    assert system.offsets == {0: 0.5} and set(rejected(system)) == {3, 30}
    assert not of_entries(system, system.innovation.values).any()


def test_each_mission_has_its_own_offset(grid):
    records = altimetry(np.tile([0.5, 0.75], 20), platform=np.tile(["j3", "s3a"], 20))
    system = system_of(grid, records, uniform(grid), plain=False)
    assert not of_entries(system, system.innovation.values).any()
    assert "j3 +0.500 m, s3a +0.750 m" in system.warnings[0]


def test_listed_platforms_are_excluded(grid, shared_path):
    path = shared_path / "grey.txt"
    text = "PLATFORM_CODE,PARAMETER_NAME,START_DATE,END_DATE,QUALITY_CODE,COMMENT,DAC\n7,PSAL,19700102,,3,drift,AO\n"
    grid.comm.on_root(lambda: path.write_text(text))
    records = records_of(
        platform=["Sagar Kanya", "7", "7", "7", "8"],
        variable=[Variable.SALINITY] * 3 + [Variable.TEMPERATURE] * 2,
        time=[0, DAY - 1, DAY, DAY, 0],
        longitude=np.arange(5),
        latitude=30,
    )
    system = system_of(grid, records, sources=[source()], exclude_platforms=["sagar  kanya", 9], exclude_file=path)
    assert rejected(system) == dict.fromkeys([0, 2], "excluded_platform")
    assert system.warnings == ["screening.exclude_platforms: no observation is from '9'."]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_list_of_names_is_read_as_it_is_saved(tmp_path, encoding):
    (path := tmp_path / "list").write_bytes('# bad\r\n1901234 # drifts\r\n\r\n"Côte, la"\r\n'.encode(encoding))
    assert [each.platform for each in read_exclusions(path)[0]] == ["1901234", "Côte, la"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1901234,1901235", "more than a name"),
        ("1.90E+06", "plain digits"),
        ("platform,start\n1,soon", "not a date"),
        ("1\n" * (MAX_BYTES // 2 + 1), "the limit"),
    ],
    ids=range(4),
)
def test_a_list_that_could_be_misread_is_refused(tmp_path, text, words):
    (path := tmp_path / "list").write_text(text)
    with pytest.raises(InputError, match=words):
        read_exclusions(path)
