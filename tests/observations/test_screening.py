"""Each step of the screening against a case worked by hand."""

import numpy as np
import pytest
from grids import flat_mesh, on_all_ranks, on_one_rank
from observations.making import DAY, of_entries, of_records, records_of, source, statuses, system_of, uniform
from pydantic import ValidationError
from scipy.optimize import minimize_scalar

from parda.grid.fields import Fields
from parda.grid.lonlat import lonlat_mesh
from parda.grid.trajectory import Trajectory
from parda.observations.checks import check_records
from parda.observations.records import NO_TIME, Status, Variable, new_records
from parda.settings.inputs import Window

pytestmark = pytest.mark.parallel
MESH = flat_mesh((-5, 5), (-4, 4), nz=10)
PLACE = {"longitude": 1.0, "latitude": 1.0}


@pytest.fixture(scope="module")
def grid():
    return on_all_ranks(MESH)


@pytest.mark.parametrize(
    ("column", "values", "reason"),
    [
        ("latitude", [3.4e38, np.nan, -90.1, np.inf], Status.BAD_POSITION),
        ("longitude", [-999, 1e300, np.nan], Status.BAD_POSITION),
        ("depth", [-100, 99999, np.nan], Status.BAD_DEPTH),
        ("value", [np.nan, 99.99, -999, 293.0, 1e300], Status.BAD_VALUE),
        ("error", [0, -1, np.inf, 1e-200, 1e300], Status.BAD_ERROR),
        ("time", [2**62, -(2**62)], Status.BAD_TIME),
        ("variable", [200], Status.UNKNOWN_VARIABLE),
    ],
)
def test_an_impossible_record_is_counted_and_skipped(grid, column, values, reason):
    good = PLACE | {"depth": 5, "value": 10, "error": 1, "time": 0, "variable": Variable.TEMPERATURE}
    with np.errstate(all="raise"):
        system = system_of(grid, records_of(**good | {column: [good[column], *values]}), background_check=50)
        system.fit()
    assert system.counts() == {"read": 1 + len(values), "used": 1, "rejected": {reason.name.lower(): len(values)}}


def test_the_window_includes_its_start_and_not_its_end():
    window = Window(start="2013-10-01T00:00:00Z", days=10)
    start, end = window.seconds
    records = new_records(5, time=[start - 1, start, end - 1, end, NO_TIME])
    check_records(records, source(role="verify"), window)
    outside, inside = Status.OUTSIDE_WINDOW, Status.VERIFY_ONLY
    assert records["status"].tolist() == [outside, inside, inside, outside, inside]


def test_the_sources_error_beats_the_files_which_beats_the_default():
    variables = [Variable.TEMPERATURE] * 3 + [Variable.SALINITY] * 2 + [Variable.V]
    records = new_records(6, variable=variables, depth=[0, 250, 3000, 0, 0, 9], error=[9, np.nan, -1, 0.3, np.nan, 1])
    check_records(records, source(errors={"temperature": [[0, 0.5], [1000, 0.1]], "velocity": 0.2}), None)
    np.testing.assert_allclose(records["error"], [0.5, 0.4, 0.1, 0.3, np.nan, 0.2])  # the default is set later
    assert not records["status"].any()


@pytest.mark.parametrize("errors", [{"sst": 0}, {"sst": []}, {"sst": [1, 2]}, {"sst": [[9, 1], [0, 1]]}])
def test_impossible_error_settings_are_refused(errors):
    with pytest.raises(ValidationError):
        source(errors=errors)


def test_anomalies_need_a_topography():
    records = new_records(2, variable=Variable.SLA, value=0.25, longitude=[0, 10])
    check_records(records, source(), None, lambda longitude, _: np.where(longitude < 5, 0.5, np.nan))
    assert records[["variable", "value", "status"]].tolist() == [
        (Variable.SSH, 0.75, Status.USED),
        (Variable.SLA, 0.25, Status.NO_MEAN_TOPOGRAPHY),
    ]


def test_background_check_and_verification(grid):
    records = records_of(value=[19.9, 20.1, -0.1, 30], error=4, status=[0, 0, 0, Status.VERIFY_ONLY], **PLACE)
    records = np.concatenate([records, records_of(variable=Variable.SSH, value=1, status=Status.VERIFY_ONLY, **PLACE)])
    records["order"] = np.arange(5)
    system = system_of(grid, records, uniform(grid), deviation=3, background_check=2)
    increment = Fields(grid, ["temperature"])
    increment["temperature"] = 1.0
    system.record_analysis(increment)
    assert system.counts() == {"read": 5, "used": 1, "rejected": {"verify_only": 2, "background_check": 2}}
    assert of_records(system, system.analysis).tolist() == [11, 11, 11, 11, 0]
    assert (system.variables, system.assimilated_variables) == (("temperature", "salinity", "ssh"), ("temperature",))
    assert system.fit()[1] == {
        "variable": "potential_temperature",
        "role": "verify",
        "count": 1,
        "mean_before": 20,
        "rms_before": 20,
        "mean_after": 19,
        "rms_after": 19,
    }


def test_merging_weights_by_precision_and_keeps_shared_errors(grid):
    records = records_of(
        longitude=[0.9, 1.4, 1.1, 1.1, 1.6, 1.1],
        latitude=1,
        depth=[30, 40, 60, 30, 30, 30],
        time=[0, DAY - 1, 0, DAY, 0, 0],
        variable=[Variable.POTENTIAL_TEMPERATURE] * 5 + [Variable.SALINITY],
        value=[11, 16, 10.1, 10.2, 10.3, 35.4],
        error=[1, 2, 0.3, 0.3, 0.3, 0.3],
    )
    system = system_of(grid, records, Trajectory(np.array([0, DAY]), lambda _: uniform(grid)), superob=True)
    x = Fields(grid)
    x["temperature"] = grid.longitude() + grid.depth[:, None, None]
    assert of_entries(system, system.keys).tolist() == [0, 2, 3, 4, 5]
    np.testing.assert_allclose(of_entries(system, system.innovation.values), [2, 0.1, 0.2, 0.3, 0.4])
    np.testing.assert_allclose(of_entries(system, system.H.forward(x).values)[0], 1.0 + 32)
    assert of_entries(system, system.errors).tolist() == [pytest.approx(1.2), 0.3, 0.3, 0.3, 0.3]
    assert system.counts()["used"] == 6
    steady = system_of(grid, records, uniform(grid), superob=True)
    assert of_entries(steady, steady.keys).tolist() == [0, 2, 4, 5]


def test_values_on_both_shores_of_an_island_do_not_merge_onto_it():
    levels = np.array([[1, 0, 1]] * 3)
    grid = on_all_ranks(lonlat_mesh(np.arange(3.0), np.arange(3.0), np.array([5.0]), levels))
    system = system_of(grid, records_of(longitude=[0.75, 1.25], latitude=1), uniform(grid), superob=True)
    x = Fields(grid)
    x["temperature"] = 1.0 * grid.mask()
    assert of_entries(system, system.H.forward(x).values).tolist() == [1]


@pytest.mark.parametrize("departure", [0.5, 3.0, -9.0])
def test_huber_weights_give_the_minimum_of_hubers_cost(grid, departure):
    spread, error, threshold = 0.75, 0.5, 1.5

    def cost(x):
        z = abs(departure - x) / error
        return (x / spread) ** 2 / 2 + (z**2 / 2 if z < threshold else threshold * (z - threshold / 2))

    best = minimize_scalar(cost, tol=1e-12).x
    records = records_of(value=10 + departure, error=error, **PLACE)
    system = system_of(grid, records, uniform(grid), deviation=spread, huber=threshold)
    residual = system.innovation
    residual.values[:] -= best
    for precision in (system.precision(), system.precision(residual)):
        variance = 1 / of_entries(system, precision)[0]
        assert departure * spread**2 / (spread**2 + variance) == pytest.approx(best, rel=1e-6)
    plain = system_of(grid, records, uniform(grid))
    assert of_entries(plain, plain.precision(residual)).tolist() == [4]


@pytest.mark.parametrize(
    ("differences", "expected"),
    [
        ({}, ["used", "duplicate"]),
        ({"value": [10, 11]}, ["used", "duplicate"]),
        ({"longitude": [-1.3, 358.7]}, ["used", "duplicate"]),
        ({"priority": [0, 2]}, ["duplicate", "used"]),
        ({"platform": b""}, ["used", "duplicate"]),
        ({"file": [0, 1], "variable": [Variable.TEMPERATURE, Variable.POTENTIAL_TEMPERATURE]}, ["used", "duplicate"]),
        ({"platform": b"", "value": [10, 10.01], "file": [0, 1]}, ["used", "used"]),
        ({"platform": [b"a" * 63 + b"1", b"a" * 63 + b"2"]}, ["used", "used"]),
        ({"variable": [Variable.TEMPERATURE, Variable.SALINITY]}, ["used", "used"]),
        ({"time": [0, 1]}, ["used", "used"]),
        ({"depth": [5, 5.1]}, ["used", "used"]),
        ({"time": [0, 600], "file": [0, 1]}, ["used", "used"]),
        ({"depth": [5, 6], "file": [0, 1], "priority": [0, 2]}, ["used", "used"]),
        ({"status": [Status.VERIFY_ONLY, 0]}, ["verify_only", "used"]),
    ],
)
def test_what_makes_a_duplicate(grid, differences, expected):
    records = records_of(**PLACE | {"platform": b"float", "depth": [5, 5]} | differences)
    assert statuses(system_of(grid, records)) == expected


def test_rounding_and_tile_edges_hide_no_duplicate(grid):
    rng = np.random.default_rng(0)
    longitude, latitude = (axis.ravel() for axis in np.meshgrid(np.arange(-4.5, 5, 0.5), np.arange(-3.5, 4, 0.5)))
    count = longitude.size

    def twice(values, tolerance):
        shift = rng.choice([-0.49, 0.49], count) * tolerance
        return np.r_[values - shift, values + shift]

    records = records_of(
        longitude=twice(longitude, 0.005),
        latitude=twice(latitude, 0.005),
        depth=twice(rng.uniform(1, 400, count), 0.1),
        time=twice(rng.integers(0, DAY, count), 60).astype(int),
        value=twice(rng.uniform(0, 20, count), 5e-4),
        file=np.repeat([0, 1], count),
    )
    assert statuses(system_of(grid, records)) == ["used"] * count + ["duplicate"] * count


def test_a_delayed_mode_profile_replaces_the_whole_real_time_one_even_where_it_is_flagged(grid):
    def profile(variable, priority, depth, time=0, **columns):
        place = {"longitude": 0.49 + 0.01 * priority, "latitude": 0.49 + 0.01 * priority, "platform": b"1901234"}
        return records_of(
            variable=variable, priority=priority, file=priority, depth=depth, time=time, **place, **columns
        )

    parts = [
        (profile(Variable.TEMPERATURE, 0, [10, 50, 90, 400]), "duplicate"),
        (profile(Variable.SALINITY, 0, [10, 50]), "duplicate"),
        (profile(Variable.TEMPERATURE, 0, [10, 50], time=DAY), "used"),
        (profile(Variable.TEMPERATURE, 2, [13, 53, 93], time=700), "used"),
        (profile(Variable.SALINITY, 2, [13, 53], time=700, status=Status.QUALITY_FLAG), "quality_flag"),
    ]
    records = np.concatenate([part for part, _ in parts])
    records["order"] = np.arange(records.size)
    assert statuses(system_of(grid, records)) == [status for part, status in parts for _ in part]


def test_thinning_keeps_one_central_value_a_box_on_any_tiling(grid):
    rng = np.random.default_rng(0)
    records = records_of(
        longitude=rng.uniform(-4, 4, 8000),
        latitude=rng.uniform(-4, 4, 8000),
        value=rng.uniform(0, 30, 8000),
        source=np.arange(8000) < 10,
        time=DAY * (np.arange(8000) % 2),
    )
    sources = [source(thin_km=222.39), source()]  # 2°
    found, alone = (statuses(system_of(each, records, sources=sources)) for each in (grid, on_one_rank(MESH)))
    kept = records[(np.array(found) == "used") & (records["source"] == 0)]
    assert found == alone and found[:10] == ["used"] * 10 and found.count("thinned") == 7990 - 2 * 16
    assert np.abs(np.r_[kept["longitude"], kept["latitude"]] % 2 - 1).max() < 0.3


@pytest.mark.parametrize("change", [{"value": 11}, {"error": 2}, {"depth": 1}, {"variable": Variable.SST}, {"time": 1}])
def test_the_fingerprint_notices_a_change(grid, change):
    first, second = (system_of(grid, records_of(**PLACE | each), uniform(grid)) for each in ({}, change))
    assert first.fingerprint() != second.fingerprint()


def test_a_model_that_moves_sites_may_round_otherwise_on_another_rank_count(grid):
    def moved(cells, **change):
        def move(sites):
            sites["i"] += cells
            return sites

        return system_of(grid, records_of(**PLACE | change), uniform(grid), move=move)

    first, second = moved(0.3), moved(0.3 + 1e-13)
    assert first.fingerprint() != second.fingerprint()
    assert first.fingerprint(False) == second.fingerprint(False) != moved(0.3, latitude=1.1).fingerprint(False)
