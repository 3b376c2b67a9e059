"""The manual's cases and commands are valid, and those that need no files of the reader's run."""

import re
import runpy
import shlex
import subprocess
import tomllib
from pathlib import Path

import click
import netCDF4
import numpy as np
import pytest

from parda.cli.program import parda
from parda.report.results import read_results
from parda.settings.loading import build_case, parse_setting, sections

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
COMMAND = re.compile(r"(?:\S*/)?parda (?:-n \w+ )?(.*)")
KEYS = {prefix + key for prefix, section in sections() for key in section.model_fields}
# What a fragment of a case takes for granted.
LEAST = {"background": {"files": ["background.nc"]}, "window": {"start": "2020-01-01T00:00:00Z", "days": 1}}


def blocks(page, *languages):
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), flags=re.DOTALL | re.MULTILINE)
    return [(language, text.replace("\\\n", " ")) for language, text in found if language in languages]


def arguments(line):
    return shlex.split(found[1], comments=True) if (found := COMMAND.match(line)) else None


def each_page_with(language):
    pages = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


@each_page_with("toml")
def test_cases_are_valid(page):
    for _, text in blocks(page, "toml"):
        assert build_case(LEAST | tomllib.loads(text), page.parent, text).background.files


@each_page_with("sh")
def test_commands_have_such_options_and_keys(page):
    for words in filter(None, (arguments(line) for _, text in blocks(page, "sh") for line in text.splitlines())):
        command = parda
        while isinstance(command, click.Group):
            command = command.get_command(click.Context(command), words.pop(0))
        options = {name for parameter in command.params for name in parameter.opts}
        assert {word for word in words if word.startswith("--")} <= options
        settings = [words[n + 1] for n, word in enumerate(words) if word == "--set"]
        assert {re.sub(r"\.\d+", "", parse_setting(setting)[0]) for setting in settings} <= KEYS


def follow(page, example_size):
    """Do what the page says, in the working folder. A case is saved under the name in its first comment."""
    for language, text in blocks(page, "sh", "toml"):
        if language == "toml":
            if named := re.match(r"# (\S+\.toml)\n", text):
                Path(named[1]).write_text(text)
        else:
            for part in re.split(r"(?m)^((?:launch/)?parda .*)", text):
                if words := arguments(part):
                    assert not parda.main(words + example_size * (words[0] == "example"), standalone_mode=False)
                else:
                    subprocess.run(["bash", "-ec", part], check=True)


def test_the_tutorial_runs_and_finds_what_it_says(ferret, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow(ROOT / "docs/tutorial.md", ["--resolution", "5", "--levels", "12"])
    runpy.run_path(str(ROOT / "docs/pictures/draw.py"))["draw"](Path("globe"), tmp_path)
    assert {path.name for path in tmp_path.glob("*.png")} == {
        path.name for path in (ROOT / "docs/pictures").glob("tutorial-*.png")
    }
    assert Path("globe/out/report.html").exists()
    (sst,) = read_results(Path("globe/withheld")).departures.verifying
    assert sst.fit().rms_after[0] < 0.6 * sst.fit().rms_before[0]
    with netCDF4.Dataset("globe/one/increment.nc") as file:
        j, i = np.abs(file["latitude"][:] - 31).argmin(), np.abs(file["longitude"][:] - 165).argmin()
        k = np.abs(file["depth"][:] - 300).argmin()
        assert file["salinity"][k, j, i] > 0 and file["ssh"][j, i] > 0
        assert file["u"][0, j + 1, i] > 0 > file["u"][0, j - 1, i]


def test_a_first_analysis_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow(ROOT / "docs/first-analysis.md", ["--resolution", "4", "--levels", "6"])
    assert Path("basin/out/report.html").exists()
