"""The twin of an ensemble of analyses, at its small size."""


def test_the_spread_is_of_the_errors_size_and_the_members_change_the_forecast(run_small):
    found = run_small("ensemble", 6.0, 8).measures
    assert 0.5 < found["temperature_spread_over_error"] < 2
    assert found["temperature_hybrid"] != found["temperature_static"]
