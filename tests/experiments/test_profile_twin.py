"""Ricci et al. (2005), figure 1, on a coarse grid."""

import pytest


@pytest.fixture(scope="module")
def experiment(run_small):
    return run_small("profile-twin", 6.0, 12)


@pytest.mark.parametrize("pair", ["", "seasonal_", "displaced_"])
def test_a_profile_of_temperature_corrects_temperature_and_density(measures, pair):
    assert measures[f"{pair}temperature_error_ratio_pooled"] < 0.6
    assert measures[f"{pair}density_error_ratio_pooled"] < 1


def test_the_balance_corrects_the_salinity_and_improves_the_density_of_a_displaced_column(measures):
    assert max(measures[f"displaced_salinity_error_ratio{places}"] for places in ("", "_pooled")) < 0.8
    assert (
        measures["displaced_density_error_ratio_pooled"] < measures["displaced_univariate_density_error_ratio_pooled"]
    )
    assert measures["displaced_unbalanced_above_150m"] < 2 / 3


@pytest.mark.parametrize("pair", ["", "seasonal_"])
def test_an_error_of_the_wind_follows_the_ts_curve_at_depth(measures, pair):
    assert measures[f"{pair}unbalanced_below_150m"] < 0.5


def test_nearer_the_surface_it_does_so_while_it_is_young_or_does_not_diffuse(measures):
    assert measures["after_5_days_unbalanced_above_150m"] < 1
    assert measures["no_diffusion_unbalanced_above_150m"] < 1
