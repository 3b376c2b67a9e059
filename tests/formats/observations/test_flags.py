"""Finding quality flags, and understanding their values."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from observation_files import chars, read_told, series, temperature, write_netcdf

from parda.formats.observations.flag_scales import scale_of, verdict

GOOD_WORDS = """
good probably_good_data valid OK pass Value_passed_all_tests no_qc_performed QC_NO_CHANGE not_evaluated
no_problem not_flagged cloud_free acceptable_quality interpolated_value unchecked
"""
BAD_WORDS = """
bad invalid not_ok not_good did_not_pass_qc unusable do_not_use suspect_or_of_high_interest no_data
low_quality bad_data_that_are_potentially_correctable incorrect value_below_detection Pre-flagged_as_suspect
not_used
"""
GOOD, BAD = GOOD_WORDS.split(), BAD_WORDS.split()
SALINITY = ("time", np.full(4, 35.0), {"standard_name": "sea_water_salinity"})


def flag(values, **attributes):
    return ("time", np.int16(values), attributes)


def second_is_bad(**attributes):
    return flag([0, 1, 0, 0], flag_values=[0, 1], flag_meanings="valid invalid", **attributes)


def read(tmp_path, more, **keys):
    records, told = read_told(write_netcdf(tmp_path / "a.nc", series(**more)), **keys)
    return np.flatnonzero(records["status"]).tolist(), told.warnings


def test_meanings():
    assert [word for word in GOOD if verdict(word) is not True] == []
    assert [word for word in BAD if verdict(word) is not False] == []
    assert [verdict(word) for word in ("north", "drifter", "")] == [None, None, None]


@pytest.mark.parametrize(
    ("more", "rejected"),
    [
        *(({name: second_is_bad()}, [1]) for name in ("qc_temp", "temperature_flag", "T_QF", "TempQC")),
        ({"x": second_is_bad(standard_name="sea_water_temperature status_flag")}, [1]),
        ({"x": second_is_bad(long_name="Quality flag for temperature")}, [1]),
        ({"quality": second_is_bad()}, [1, 5]),
        ({"q_pos": second_is_bad()}, [1, 5]),
        ({"status": second_is_bad()}, [1, 5]),
        ({"sal_qc": second_is_bad()}, [5]),
        ({"oxygen_qc": second_is_bad(), "oxygen": flag([1, 2, 3, 4])}, []),
    ],
)
def test_a_flag_finds_its_variable(tmp_path, more, rejected):
    assert read(tmp_path, {"PSAL": SALINITY, **more}) == (rejected, [])


@pytest.mark.parametrize(
    "described",
    [
        flag([7, 3, 7, 7], flag_values="7b, 3b", flag_meanings="all fine, clearly bad"),
        flag([0, 1, 0, 0], comment="0 = good data, 1 = failed the spike test"),
        flag([7, 3, 7, 7], flag_values=[7, 3], flag_meanings=["good data", "bad data"]),
        flag([2, 1, 6, 2], conventions="WOCE"),
        flag([0, 6, 1, 0], flag_masks=[1, 2, 4], flag_meanings="daytime spike stuck_value"),
        flag([1, 0, 1, 1], flag_masks=[1, 2], flag_meanings="valid sensor_failure"),
        flag([1, 3, 5, 1], flag_masks=[3, 3], flag_values=[1, 3], flag_meanings="good bad"),
        ("time", chars("ZQZ "), {"quality_control_flag_values": "Q, Z", "quality_control_flag_meanings": "spike ok"}),
        ("time", chars("1411"), {"flag_values": np.int8([49, 52]), "flag_meanings": "good_value bad_value"}),
        ("time", ["good", "bad", "good", ""]),
        ("time width", chars(["pass", "fail", "pass", "pass"])),
    ],
)
def test_ways_to_describe_a_flag(tmp_path, described):
    assert read(tmp_path, {"TEMP_QC": described}) == ([1], [])


@pytest.mark.parametrize(
    ("more", "rejected", "words"),
    [
        ({"TEMP_QC": flag([1, 4, 1, 1])}, [1], "OceanSITES are assumed"),
        ({"TEMP_QC": ("time", chars("ABAA"))}, [], "cannot understand"),
        ({"TEMP_QC": flag([0, 1, 0, 0], flag_values=[0, 1], flag_meanings="red green")}, [], "cannot judge"),
        ({"TEMP_QC": flag([0, 1, 0, 0], flag_values=[0, 1], flag_meanings="good purple")}, [1], "'purple'"),
        ({"TEMP_QC": flag([0, 5, 0, 0], flag_values=[0, 1], flag_meanings="ok bad")}, [1], "do not list"),
        ({"TEMP_QC": flag([0, 2, 0, 0], flag_masks=[1, 2], flag_meanings="spike purple")}, [1], "'purple'"),
        ({"TEMP": temperature(ancillary_variables="x"), "x": flag([0, 2, 0, 0], flag_masks=[1, 2])}, [1], "bit 2"),
        ({"probe_flag": second_is_bad()}, [1], "taken to judge TEMP"),
        ({"state": flag([0, 1, 0, 0], flag_masks=[1, 2], flag_meanings="sensor_failure spike")}, [1], "taken to judge"),
        ({"probe_flag": second_is_bad(), "TEMP_QC": flag([0, 0, 0, 0])}, [], "not applied"),
        ({"signal_quality": flag([90, 80, 70, 60])}, [], "not applied"),
    ],
)
def test_a_doubt_gives_one_warning_which_the_source_can_settle(tmp_path, more, rejected, words):
    found, (warning,) = read(tmp_path, more)
    assert found == rejected and words in warning
    assert read(tmp_path, more, flags={warning.split()[2]: False}) == ([], [])


def test_a_source_s_flag_replaces_the_file_s(tmp_path):
    more = {"PSAL": SALINITY, "TEMP_QC": second_is_bad(), "grade": ("time", chars("AABC"))}
    assert read(tmp_path, more, flags={"TEMP_QC": {"good": 1, "of": "temp"}}) == ([0, 2, 3], [])
    assert read(tmp_path, more, flags={"grade": ["A", "B"]}) == ([1, 3, 7], [])


@settings(derandomize=True, deadline=None, database=None)
@given(
    st.dictionaries(st.integers(-128, 127), st.sampled_from(GOOD + BAD), min_size=1, max_size=8),
    st.sampled_from([" ", ", ", "\n"]),
    st.sampled_from([str.lower, str.upper, str]),
)
def test_any_table_of_known_meanings_is_followed(table, separator, case):
    scale = scale_of(separator.join(map(str, table)), None, case(separator.join(table.values())))
    assert {value: scale.passes(float(value)) for value in table} == {
        value: word in GOOD for value, word in table.items()
    }
    assert not scale.doubts


@settings(derandomize=True, deadline=None, database=None)
@given(st.text(max_size=30), st.text("0123456789 ,-e.", max_size=12), st.text(max_size=30), st.integers(10, 47))
def test_a_value_that_nothing_explains_never_passes_in_silence(values, masks, meanings, value):
    scale = scale_of(values, masks, meanings)
    assert scale.bits or value in scale.meanings or not scale.passes(float(value))
    assert isinstance(scale.describe(), str)
