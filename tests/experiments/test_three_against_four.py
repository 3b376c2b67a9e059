"""The findings of Weaver (2003), figs. 1 to 5, on a coarse grid."""

import numpy as np
import pytest

import parda
from parda.cycling.run import cycle
from parda.formats.results.departures import read_departures
from parda.parallel.communicator import Communicator
from parda.progress import Progress


@pytest.fixture(scope="module")
def experiment(run_small):
    return run_small("3dvar-vs-4dvar", 5.0, 12)


def test_the_tangent_model_outlasts_persistence_which_fails_first_on_the_equator(measures):
    assert measures["persistence_error_equator"] > measures["persistence_error_beyond"]
    for band in ("equator", "beyond"):
        assert measures[f"tangent_error_{band}"] < measures[f"persistence_error_{band}"] / 2


def test_the_dynamics_move_the_backgrounds_error_from_the_surface_to_the_thermocline(measures):
    assert measures["surface_deviation_ratio"] < 0.8
    assert measures["evolved_gradient_correlation"] > max(0.5, measures["prior_gradient_correlation"])


def test_4dvar_fits_the_moorings_better(measures):
    assert measures["noise_free_misfit_ratio"] < measures["misfit_ratio"] < 0.8
    assert measures["noise"] == pytest.approx(0.0625, rel=0.03)
    assert measures["peak_analysis_misfit_4dvar"] < measures["peak_misfit_control"] / 4


def test_gradual_updates_lose_the_fit_that_3dvar_found_while_4dvar_keeps_its_own(measures):
    three = [measures[f"peak_{kind}_3dvar"] for kind in ("residual", "analysis_misfit", "background_misfit")]
    assert three == sorted(three) and three[1] > 1.1 * three[0]
    assert measures["peak_residual_4dvar"] == pytest.approx(measures["peak_analysis_misfit_4dvar"], rel=0.02)


def test_3dvar_cools_the_whole_thermocline_and_4dvar_far_less(measures):
    for part in ("upper", "lower"):
        assert measures[f"nino3_{part}_increment_3dvar"] < -2 * abs(measures[f"nino3_{part}_increment_4dvar"])


def test_both_correct_the_temperature_and_4dvar_the_unobserved_current_too(measures):
    for scheme in ("3dvar", "4dvar"):
        assert measures[f"temperature_error_{scheme}"] < measures["temperature_error_control"] / 2
    assert measures["u_error_4dvar"] < 0.8 * min(measures["u_error_control"], measures["u_error_3dvar"])


def test_parda_cycle_repeats_the_run_from_its_case_file(experiment, measures):
    cycle(parda.load_case(experiment.runs / "3dvar.toml"), Communicator.world(), Progress())
    windows = [read_departures(experiment.runs / "3dvar" / f"cycle-00{n}" / "departures.nc") for n in (3, 4)]
    rows = {name: np.concatenate([w[name][w["platform"] == "mooring"] for w in windows]) for name in windows[0]}
    for column, measure in (("background", "peak_background_misfit_3dvar"), ("analysis", "peak_residual_3dvar")):
        squares = (rows[column] - rows["value"]) ** 2
        peak = max(np.sqrt(squares[rows["depth"] == depth].mean()) for depth in np.unique(rows["depth"]))
        assert peak == pytest.approx(measures[measure], rel=1e-6)
