"""Compiled kernels are kept where they can be, and never outlive their source."""

import importlib
import sys
import tempfile

import numba
import pytest
from full_disk import files_no_larger_than

MAIN = """
from parda.kernels import kernel
from sample_constants import OFFSET
from sample_helpers import scaled

@kernel
def answer(x):
    return scaled(x) + OFFSET + 100
"""
FILES = {
    "sample_kernel": MAIN,
    "sample_constants": "OFFSET = 10\n",
    "sample_helpers": "from parda.kernels import inlined\n@inlined\ndef scaled(x):\n    return 2 * x\n",
}


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """A function that imports the kernel as a new run would."""
    for folder in ("code", "tmp"):
        (tmp_path / folder).mkdir()
    for name, text in FILES.items():
        (tmp_path / f"code/{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path / "code")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))

    def load():
        for name in FILES:
            monkeypatch.delitem(sys.modules, name, raising=False)
        return importlib.import_module("sample_kernel").answer

    return load


def call(kernel, x=1):
    """The result, and whether the code came from the cache."""
    return kernel(x), bool(kernel.stats.cache_hits)


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def test_an_edit_of_the_file_or_of_what_it_imports_is_compiled(fresh, tmp_path):
    assert [call(fresh()), call(fresh()), call(fresh(), 0.5)] == [(112, False), (112, True), (111, False)]
    for name, old, new, right in (
        ("kernel", "100", "200", 212),
        ("constants", "10", "20", 222),
        ("helpers", "2", "3", 223),
    ):
        edit(tmp_path / f"code/sample_{name}.py", old, new)
        assert [call(fresh()), call(fresh())] == [(right, False), (right, True)]
    assert len(list(tmp_path.rglob("*.kernel*"))) == 2


def test_a_failed_write_a_late_edit_or_damage_never_leaves_old_code_running(fresh, tmp_path):
    running = fresh()
    edit(tmp_path / "code/sample_kernel.py", "100", "200")
    assert call(running) == (112, False)
    with files_no_larger_than(2000):
        assert call(fresh()) == (212, False)
    assert call(fresh()) == (212, False)
    (kept,) = tmp_path.rglob("*.kernel*")
    kept.write_bytes(kept.read_bytes()[:-100])
    assert call(fresh()) == (212, False)


@pytest.mark.parametrize(("closed", "place"), [(["code/__pycache__"], "home"), (["code/__pycache__", "home"], "tmp")])
def test_a_closed_folder_gives_way_to_the_next(fresh, tmp_path, closed, place):
    for name in closed:
        (tmp_path / name).touch()  # a file in a folder's place stops root too
    assert [call(fresh()), call(fresh())] == [(112, False), (112, True)]
    assert len(list((tmp_path / place).rglob("*.kernel"))) == 1
    if place == "tmp":
        next((tmp_path / "tmp").iterdir()).chmod(0o777)
        assert call(fresh()) == (112, False)
