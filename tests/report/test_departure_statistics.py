import numpy as np
import pytest

from parda.observations.records import Status, Variable
from parda.report.departures import Departures
from parda.report.markup import change, number


def departures(count, **given):
    columns = {"status": Status.USED, "variable": Variable.SST, "depth": 0.0} | given
    return Departures({name: np.broadcast_to(column, count) for name, column in columns.items()})


def best_estimate(true_b, true_r, assumed_b, assumed_r, count=200_000):
    """Independent scalar analyses of a truth of zero."""
    rng = np.random.default_rng(0)
    background, value = true_b * rng.normal(size=count), true_r * rng.normal(size=count)
    analysis = background + assumed_b**2 / (assumed_b**2 + assumed_r**2) * (value - background)
    columns = {"error": assumed_r, "background_error": assumed_b}
    return departures(count, value=value, background=background, analysis=analysis, **columns).assimilated[0]


def test_desroziers_recovers_errors_that_were_assumed_rightly():
    assert np.ravel(best_estimate(1.2, 0.5, 1.2, 0.5).errors()) == pytest.approx([0.5, 0.5, 1.2, 1.2], rel=0.01)


def test_desroziers_shares_out_the_true_variance_when_they_were_not():
    # The innovations' variance, 3² + 4², is split as the assumed variances are, 1 : 4.
    assert np.ravel(best_estimate(3, 4, 2, 1).errors()) == pytest.approx([1, 5**0.5, 2, 20**0.5], rel=0.01)


def test_a_negative_variance_is_not_shown_as_a_number():
    sample = departures(1, value=1.0, background=0.0, analysis=2.0, error=1.0, background_error=1.0).assimilated[0]
    assert number(sample.errors().observation_estimated[0]) == "–"


def test_fits_by_depth_leave_out_rejected_values_and_keep_verifying_ones_apart():
    rows = departures(
        5,
        status=[Status.USED] * 3 + [Status.BACKGROUND_CHECK, Status.VERIFY_ONLY],
        depth=[0, 10, 50, 0, 0],
        value=[1, 7, -2, 99, 5],
        background=0,
        analysis=[0, 8, -2, 0, 1],
    )
    fit = rows.assimilated[0].fit(rows.assimilated[0].layers())
    np.testing.assert_allclose(fit, [[2, 0, 1], [4, np.nan, -2], [0, np.nan, 0], [5, np.nan, 2], [1, np.nan, 0]])
    assert np.ravel(rows.verifying[0].fit()).tolist() == [1, 5, 4, 5, 4]


def test_numbers_read_well():
    values = 0, 0.5, -0.012345, 123.4, 999.7, 1234567.8
    assert [number(value) for value in values] == ["0", "0.500", "−0.0123", "123", "1,000", "1,234,568"]
    assert "−75%" in change(2, 0.5) and change(0, 0) == "–"
