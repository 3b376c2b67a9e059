"""The twin of the default settings, at its small size."""


def test_the_balance_improves_sea_level_and_currents_and_harms_no_tracer(run_small):
    found = run_small("good-forecast", 4.0, 12).measures
    for name in ("temperature", "salinity", "ssh", "u"):
        assert found[f"{name}_balanced"] < found[f"{name}_unbalanced"], name
    assert found["ssh_balanced"] < found["ssh_control"]
