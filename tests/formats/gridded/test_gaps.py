"""Backgrounds with gaps in their currents, or with a valid range in other units."""

import numpy as np
import pytest
from formats.gridded.samples import WET, cf_variables, global_field, load, save, water

from parda.errors import InputError


@pytest.mark.parallel
def test_a_missing_current_is_zero_with_a_warning(folder):
    u = np.where(WET, 0.5, np.nan)
    clean = load(save(folder / "clean.nc", cf_variables() | {"uo": ("depth lat lon", u)}))
    expected = global_field(clean[1], "u")
    k, j, i = np.argwhere((expected == 0.5) & (np.roll(expected, 1, axis=2) == 0))[0]
    u[k, j, i], expected[k, j, i] = np.nan, 0
    domain, background = load(save(folder / "gap.nc", cf_variables() | {"uo": ("depth lat lon", u)}))
    assert np.array_equal(global_field(background, "u"), expected)
    assert not clean[0].notes and "uo is missing at 1 of its" in domain.notes[0]
    with pytest.raises(InputError, match="uo is missing in the sea"):
        load(save(folder / "empty.nc", cf_variables() | {"uo": ("depth lat lon", u * np.nan)}))[1].state(0)


@pytest.mark.parametrize(
    ("units", "offset", "limits", "land", "is_ignored"),
    [
        ("kelvin", 273.15, (-5, 45), np.nan, True),
        ("degC", 0, (268, 318), np.nan, True),
        ("degC", 0, (-5, 45), 99, False),
    ],
)
def test_a_valid_range(tmp_path, units, offset, limits, land, is_ignored):
    labels = {"units": units, "valid_min": float(limits[0]), "valid_max": float(limits[1])}
    variables = cf_variables() | {"thetao": ("depth lat lon", np.where(WET, water() + offset, land), labels)}
    domain, background = load(save(tmp_path / "state.nc", variables))
    assert np.allclose(global_field(background, "temperature"), WET * water(), atol=1e-12)
    assert any("valid range" in note for note in domain.notes) == is_ignored


@pytest.mark.parametrize("name", ["GLORYS_NA_20120101.nc", "en4_standin.nc"])
def test_real_files(shared_data, name):
    domain, background = load(shared_data / "failing_backgrounds" / name)
    temperature = global_field(background, "temperature")[0][domain.grid.mesh.levels > 0]
    assert temperature.size > 100 and -2 < temperature.min() < temperature.max() < 31
    assert any("taken as 0" in note or "valid range" in note for note in domain.notes)
