"""Ricci et al. (2005), sections 4 and 5, on a coarse grid. Its six months are too few for the drift to show."""

import pytest

from parda.formats.results.cycles import finished_cycles


@pytest.fixture(scope="module")
def experiment(run_small):
    return run_small("ts-cycling", 5.0, 12)


def test_temperature_alone_harms_salinity_and_the_balance_prevents_it(measures):
    assert measures["salinity_error_nots"] > measures["salinity_error_ctl"]
    assert measures["salinity_error_ratio"] < 0.8


def test_both_analyses_halve_the_error_of_temperature(measures):
    assert (
        max(measures["temperature_error_nots"], measures["temperature_error_ts"])
        < measures["temperature_error_ctl"] / 2
    )


def test_assimilation_drives_an_eastward_current_that_the_balance_weakens(measures):
    assert 0 < measures["surface_current_bias_ctl"] < measures["surface_current_bias_ts"]
    assert measures["surface_current_bias_ts"] < measures["surface_current_bias_nots"]
    assert measures["mean_temperature_increment_ts"] < measures["mean_temperature_increment_nots"]


def test_the_salt_budgets_add_up_to_the_restarts_and_only_ts_adds_salt(measures):
    assert measures["salt_budget_residual"] < 1e-10
    assert measures["salt_increment_ctl"] == measures["salt_increment_nots"] == 0 != measures["salt_increment_ts"]


@pytest.mark.parametrize("run", ["ctl", "nots", "ts"])
def test_only_the_last_cycle_keeps_its_fields(experiment, run):
    cycles = finished_cycles(experiment.runs / run).values()
    assert [any(path.glob("*.nc")) for path in cycles] == [False] * 5 + [True]
