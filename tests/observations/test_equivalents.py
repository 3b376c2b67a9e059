"""Model equivalents: time, kinds of temperature and salinity, and altimetry's offset."""

import gsw
import numpy as np
import pytest
from grids import flat_mesh, on_all_ranks
from observations.making import DAY, of_entries, of_records, records_of, source, system_of, uniform

from parda.errors import RunError
from parda.grid.fields import Fields
from parda.grid.trajectory import Trajectory
from parda.observations.records import NO_TIME, Status, Variable
from parda.observations.time_weights import TimeWeights

pytestmark = pytest.mark.parallel
PLACE = {"longitude": 152.5, "latitude": 21.5}


@pytest.fixture(scope="module")
def grid():
    return on_all_ranks(flat_mesh((150, 155), (20, 24), nz=4, dz=1000))


def test_instants_means_and_undated_values_fetch_only_their_states(grid):
    fetched, temperatures = [], [10, 14, 12, 30, 31, 32, 20]

    def state(index):
        fetched.append(index)
        return uniform(grid, float(temperatures[index]))

    cases = [(DAY // 4, 0, 11), (DAY, 0, 14), (-DAY, 0, 10), (9 * DAY, 0, 20), (NO_TIME, DAY, 10), (DAY, DAY, 13.25)]
    time, period, expected = zip(*cases, strict=True)
    system = system_of(grid, records_of(time=time, period=period, **PLACE), Trajectory(np.arange(7) * DAY, state))
    np.testing.assert_allclose(of_records(system, system.background), expected, rtol=1e-14)
    assert fetched == [0, 1, 2, 6]


def test_time_weights_match_a_fine_quadrature():
    rng = np.random.default_rng(0)
    times, values = 1_380_000_000 + np.cumsum(rng.integers(1, 5000, 30)), rng.normal(size=30)
    time, period = rng.integers(times[0] - 9000, times[-1] + 9000, 100), rng.choice([0, 1, 777, 20_000, 300_000], 100)
    weights, found = TimeWeights(times, time, period), np.zeros(100)
    for index, value in enumerate(values):
        rows, shares = weights.of_state(index)
        found[rows] += shares * value
    samples = time[:, None] + period[:, None] * ((np.arange(20_000) + 0.5) / 20_000 - 0.5)
    np.testing.assert_allclose(found, np.interp(samples, times, values).mean(axis=1), atol=1e-5)


def test_a_daily_mean_does_not_see_the_daily_cycle(grid):
    hours = np.arange(49)
    trajectory = Trajectory(hours * 3600, lambda hour: uniform(grid, 20 + np.cos(2 * np.pi * hour / 24)))
    system = system_of(grid, records_of(time=DAY // 2, period=[0, DAY], **PLACE), trajectory)
    np.testing.assert_allclose(of_records(system, system.background), [19, 20], rtol=1e-13)


@pytest.mark.parametrize("kind", ["potential", "conservative", "in-situ"])
def test_one_water_gives_the_same_equivalents_in_any_kind(grid, kind):
    p = gsw.p_from_z(-2500, 21.5)
    absolute = gsw.SA_from_SP(34.7, p, 152.5, 21.5)
    potential = gsw.pt0_from_t(absolute, 4.0, p)
    temperature = {"in-situ": 4.0, "potential": potential, "conservative": gsw.CT_from_t(absolute, 4.0, p)}[kind]
    salinity, salinity_kind = (absolute, "absolute") if kind == "conservative" else (34.7, "practical")
    state = uniform(grid, temperature, salinity, temperature_kind=kind, salinity_kind=salinity_kind)
    variables = [Variable.TEMPERATURE, Variable.POTENTIAL_TEMPERATURE, Variable.SALINITY]
    system = system_of(grid, records_of(variable=variables, depth=2500, value=[1, 2, 3], **PLACE), state)
    assert 4.0 - potential > 0.2
    np.testing.assert_allclose(of_records(system, system.background), [4.0, potential, 34.7], atol=2e-4)


def test_the_offset_is_removed_by_source_and_kept_in_later_loops(grid):
    sources = [source(), source(), source(remove_offset=True), source(remove_offset=False)]
    records = records_of(
        variable=Variable.SSH,
        source=np.repeat(np.arange(4), 2),
        anomaly=np.repeat([True, False, False, True], 2),
        value=[1.0, 1.5, 2.0, 2.5, 3.0, 3.5, 4.0, 4.5],
        longitude=np.linspace(150, 155, 8),
        latitude=22,
    )
    system = system_of(grid, records, uniform(grid), sources)
    expected = np.array([-0.25, 0.25, 2, 2.5, -0.25, 0.25, 4, 4.5])
    assert system.offsets == {0: 1.25, 2: 3.25}
    np.testing.assert_allclose(of_entries(system, system.innovation.values), expected)
    raised = Fields(grid, ["ssh"])
    raised["ssh"] = 0.125
    system.compare(Trajectory.constant(uniform(grid).plus(raised)))
    np.testing.assert_allclose(of_entries(system, system.innovation.values), expected - 0.125)


def test_a_later_streamed_comparison_renews_only_the_innovation(grid):
    records = records_of(value=[11, 30, 12], status=[0, 0, Status.VERIFY_ONLY], **PLACE)
    system = system_of(grid, records, uniform(grid), background_check=5)
    before = system.fingerprint(), system.counts()
    with system.comparing(np.array([-DAY, DAY, 2 * DAY])) as compare:
        for index in range(3):
            compare(index, uniform(grid, 28.0 + 2 * index))
    system.record_analysis()
    assert (system.fingerprint(), system.counts()) == before
    assert of_entries(system, system.innovation.values).tolist() == [-18]
    assert of_records(system, system.background).tolist() == [10] * 3
    assert of_records(system, system.analysis).tolist() == [29] * 3


def test_a_model_that_blew_up_stops_all_ranks(grid):
    with pytest.raises(RunError, match=r"not finite near 152\.50°E"):
        system_of(grid, records_of(**PLACE), uniform(grid, np.nan))
