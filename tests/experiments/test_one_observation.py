"""The findings of Weaver et al. (2005), figs. 2 to 4, on a coarse grid."""

import pytest

from parda.formats.results.departures import read_departures


@pytest.fixture(scope="module")
def experiment(run_small):
    return run_small("single-obs", 4.0, 16)


@pytest.mark.parametrize(
    ("case", "innovation"), [("temperature", 1), ("sea-level", 0.05), ("4dvar-balanced", 1), ("4dvar-univariate", 1)]
)
def test_each_case_has_the_papers_innovation_and_draws_towards_it(experiment, case, innovation):
    row = read_departures(experiment.runs / case / "departures.nc")
    assert row["value"] - row["background"] == pytest.approx([innovation], rel=1e-9)
    assert row["background"] < row["analysis"] < row["value"]


def test_warm_water_raises_the_sea_and_drives_a_symmetric_eastward_jet(measures):
    # Expansion by 3e-4/K over a Gaussian layer of some tens of metres.
    assert 0.005 < measures["ssh_per_kelvin"] < 0.03
    assert measures["u_per_kelvin"] > 0
    assert measures["u_symmetry"] > 0.95
    assert measures["v_symmetry"] < -0.95
    assert measures["v_over_u"] < 0.2


def test_a_high_sea_is_explained_by_a_warm_tilted_thermocline(measures):
    assert 0.045 < measures["ssh_fit_m"] < 0.05
    assert measures["eastward_rise_m"] > 5


def test_its_salinity_changes_sign_near_the_backgrounds_maximum(measures):
    assert measures["salinity_upper_lobe"] < -0.005 and measures["salinity_lower_lobe"] > 0.005
    assert abs(measures["dipole_below_salinity_maximum_m"]) < 32  # two levels


def test_the_balance_lets_4dvar_reach_further_with_a_rossby_wave_to_the_west(measures):
    assert measures["western_trough_balanced"] > max(0.1, measures["western_trough_univariate"])
    assert measures["likeness_to_3dvar_univariate"] > measures["likeness_to_3dvar_balanced"]
    assert measures["reach_degrees_balanced"] > measures["reach_degrees_univariate"]
