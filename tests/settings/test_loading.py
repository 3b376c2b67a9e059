from pathlib import Path

import pytest

from parda.errors import InputError
from parda.settings import manual
from parda.settings.files import expand
from parda.settings.loading import parse_setting, read_case

TEXT = """# Été
[background]
files = ["é.nc"]
[[observations]]
files = "~nobody-at-all/*.nc"
[covariance.temperature]
length_km = 300
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "case.toml").write_text(TEXT, encoding="utf-8")
    return tmp_path / "case.toml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_files_as_editors_save_them(path, encoding, line_end):
    expected = read_case(path)
    path.write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_case(path) == expected
    assert expected.background.files == [path.parent / "é.nc"]
    assert expected.output.directory == path.parent / "out"


def test_pasted_spaces_are_spaces_except_in_text(path):
    path.write_text(TEXT.replace("é.nc", "a b.nc").replace(" ", "\u00a0"), encoding="utf-8")
    case = read_case(path)
    assert case.background.files == [path.parent / "a\u00a0b.nc"] and case.covariance.temperature.length_km == 300


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("solver.iteratons=3", "unknown key solver.iteratons. Did you mean solver.iterations"),
        ("iterations=3", "Did you mean solver.iterations"),
        ("observations.0.rol=verify", "Did you mean observations.role"),
        ("solver.iterations=0", "solver.iterations = 0"),
        ("background.files=[]", "it should not be empty"),
        ("model.budget.latitude=[1, 2, 3]", "it should have at most 2 entries"),
        ("solver.iterations=true", "should be a number"),
        ("solver.tolerance=nan", "solver.tolerance"),
        ("solver.method=newton", "'dual-cg', 'cg' or 'lbfgs'"),
        ("covariance.temperature.length_km=-5", "length_km = -5: it should be a length from"),
        ("covariance.temperature.length_km=1e-200", "length_km = 1e-200"),
        ("covariance.temperature.sigma=gradien", '"gradient"'),
        ("covariance.salinity.sigma=gradient", "covariance.salinity.sigma"),
        ("covariance.ssh={length_km=1, length_cells=2}", "not both"),
        ("covariance.temperature.mixture=[[2, 1]]", "fractions of L"),
        ("screening.background_check=true", "should be a number"),
        ("window.days=10", "window.start is required"),
        ("window={start=5, days=1}", "should be a date"),
        ("background.files=[]", "background.files"),
        ("balance=3", r"should be a table, written \[balance\]"),
        ("observations.4.role=verify", "no such place"),
        ("format=2", "format = 2"),
        ("solver.iterations", "write KEY=VALUE"),
        ("background.files=[a.nc]", "not valid TOML"),
    ],
)
def test_a_bad_key_or_value_is_named(path, setting, words):
    with pytest.raises(InputError, match=words):
        read_case(path, dict([parse_setting(setting)]))


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"", "background.files is required"),
        (b"[solver\n", r"line 1.*: \[solver"),
        (TEXT.encode("cp1252"), "line 1.*UTF-8"),
        (TEXT.replace('"é.nc"', "\u201cé.nc\u201d").encode(), "line 3.*straight quotes"),
        (TEXT.replace("é.nc", "C:\\data\\é.nc").encode(), "line 3.*single quotes"),
    ],
)
def test_a_bad_file_is_named(path, data, words):
    path.write_bytes(data)
    with pytest.raises(InputError, match=f"case.toml.*{words}"):
        read_case(path)


def test_setting_one_kind_of_length_replaces_the_other(path):
    control = read_case(path, {"covariance.temperature.length_cells": 4}).covariance.temperature
    assert (control.length_km, control.length_cells) == (None, 4)


@pytest.mark.parametrize("start", ["2013-10-01", "2013-10-01T00:00:00", "2013-10-01T02:00:00+02:00", '"2013-10-01"'])
def test_the_window_is_in_utc(path, start):
    window = read_case(path, dict([parse_setting(f"window={{start={start}, days=0.5}}")])).window
    assert window.seconds == (1_380_585_600, 1_380_628_800)


def test_patterns_work_in_folders_with_odd_names(tmp_path):
    folder = tmp_path / "run [1] *"
    folder.mkdir()
    for name in ("b.nc", "a.nc"):
        (folder / name).touch()
    assert expand([folder / "*.nc", folder / "a.nc"], "key") == [folder / "a.nc", folder / "b.nc"]
    for pattern, words in [
        ("*.csv", "no file matches"),
        ("c.nc", "there is no file"),
        ("c" * 300, "there is no file"),
        (".", "is a folder"),
    ]:
        with pytest.raises(InputError, match=f"key: .*{words}"):
            expand([folder / pattern], "key")


def test_the_manual_matches_the_schema():
    assert (Path(__file__).parents[2] / "docs/case-file.md").read_text(encoding="utf-8") == manual.page()
