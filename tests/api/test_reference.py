"""The public names are documented, and the manual's Python runs."""

import inspect
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from click.testing import CliRunner

import parda
from parda.api.reference import page
from parda.cli.program import parda as program

ROOT = Path(__file__).parents[2]


def test_the_reference_is_current():
    assert (ROOT / "docs/reference.md").read_text(encoding="utf-8") == page()


def test_every_argument_is_described():
    functions = [getattr(parda, name) for name in parda.__all__]
    functions += [
        each for owner in (parda.Result, parda.Covariance) for key, each in vars(owner).items() if key[0] != "_"
    ]
    for function in filter(inspect.isfunction, functions):
        for name in inspect.signature(function).parameters.keys() - {"self"}:
            assert f" {name}: " in function.__doc__, (function, name)


def test_the_marker_of_types_is_in_the_wheels_package():
    wheel = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["hatch"]["build"]["targets"]["wheel"]
    assert "parda" in wheel["packages"] and not wheel.get("exclude") and (ROOT / "parda/py.typed").is_file()


def test_the_command_does_not_wait_for_xarray_or_pandas(outside_mpi):
    script = "import sys, parda.workflow.analysis; sys.exit(bool({'xarray', 'pandas'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", script], env=outside_mpi(), check=False).returncode == 0


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_pages_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert (
        CliRunner().invoke(program, ["example", "basin", "basin", "--resolution", "2", "--levels", "6"]).exit_code == 0
    )
    text, names = (ROOT / "docs/python.md").read_text(encoding="utf-8"), {}
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(block, names)
    assert "verify" in [row["role"] for row in names["checked"].summary["fit"]]
    assert names["later"].increments.identical(names["result"].increments)
    assert names["column"]["temperature"][2, 6, 8] > 0
