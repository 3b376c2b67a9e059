import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from parda.errors import InputError
from parda.formats.units import conversion, convert, is_absolute_salinity


@pytest.mark.parametrize(
    ("quantity", "spellings", "value", "expected"),
    [
        ("temperature", "DEG C|degree_Celsius|degrees Celsius|°C|degC|deg. C|Celsius|degC (ITS-90)", 20, 20),
        ("temperature", "K|kelvin|degrees_K", 293.15, 20),
        ("temperature", "degF", 68, 20),
        ("salinity", "PPT|psu|PSS-78|1e-3|0.001|1||g kg-1", 35, 35),
        ("salinity", "Practical Salinity Scale 78|practical_salinity_units|P.S.U.|psu (PSS-78)|PSS 1978", 35, 35),
        ("temperature", "degrees Celsius (°C)|celsius degree|degC [ITS-90]", 20, 20),
        ("salinity", "kg/kg", 0.035, 35),
        ("length", "METERS|metre|m", 2, 2),
        ("length", "cm|centimeters", 200, 2),
        ("pressure", "decibar|dbar", 5, 5),
        ("pressure", "Pa", 50_000, 5),
        ("speed", "m s-1|M/S|meter second-1|m.s-1|m s^-1|meters per second|m s**-1", 0.5, 0.5),
        ("speed", "cm/s|cm s-1|cm/sec", 50, 0.5),
        ("speed", "knots", 3600, 1852),
    ],
)
def test_spellings(quantity, spellings, value, expected):
    for units in spellings.split("|"):
        assert convert(np.array(value), units, quantity, "here") == pytest.approx(expected), units


def test_a_difference_is_not_shifted():
    assert convert(np.array(0.5), "K", "temperature", "here", difference=True) == 0.5


def test_only_mass_fractions_are_absolute_salinity():
    assert [is_absolute_salinity(units) for units in ("g/kg", "g kg-1", "psu", "")] == [True, True, False, False]


@pytest.mark.parametrize(
    ("units", "quantity"),
    [
        ("", "temperature"),
        ("m", "speed"),
        ("dbar", "length"),
        ("degrees", "temperature"),
        ("m (cm)", "length"),
        ("psu (x100)", "salinity"),
    ],
)
def test_unknown_units_are_refused(units, quantity):
    with pytest.raises(InputError, match=r"^a\.nc: variable x has .* Give it units such as"):
        convert(np.ones(1), units, quantity, "a.nc: variable x")


@settings(derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from([("m", 1), ("cm", 0.01), ("millimetres", 0.001), ("feet", 0.3048)]),
    st.sampled_from(["/s", " s-1", ".s^-1", " per second", "_per_sec", " s⁻¹"]),
    st.sampled_from([str.lower, str.upper, str.title]),
    st.sampled_from(["{}", " {} ", "[{}]", "({})"]),
)
def test_a_speed_in_any_dress(length, per, case, frame):
    units = frame.format(case(length[0] + per))
    assert conversion(units, "speed") == (length[1], 0) and conversion(units, "length") is None
