"""Ricci et al. (2005), figure 1, on a coarse grid."""

import pytest


@pytest.fixture(scope="module")
def experiment(run_small):
    return run_small("profile-twin", 6.0, 12)


@pytest.mark.parametrize("pair", ["", "seasonal_", "displaced_"])
def test_a_profile_of_temperature_gives_a_better_density_with_the_balance(measures, pair):
    assert measures[f"{pair}temperature_error_ratio_pooled"] < 0.6
    assert measures[f"{pair}density_error_ratio_pooled"] < measures[f"{pair}univariate_density_error_ratio_pooled"] < 1


@pytest.mark.parametrize("pair", ["seasonal_", "displaced_"])
def test_it_corrects_the_salinity_of_a_thermocline_that_is_out_of_place(measures, pair):
    assert max(measures[f"{pair}salinity_error_ratio{places}"] for places in ("", "_pooled")) < 0.8
    assert measures[f"{pair}unbalanced"] < 2 / 3


@pytest.mark.parametrize("pair", ["", "seasonal_"])
def test_an_error_of_the_wind_follows_the_ts_curve_at_depth(measures, pair):
    assert measures[f"{pair}unbalanced_below_150m"] < 0.5
