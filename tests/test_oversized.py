"""Input that declares far more than any case has is refused before it is read, under a cap on memory."""

import resource
from contextlib import contextmanager
from pathlib import Path

import netCDF4
import pytest
from small_cases import case_in, write_case

from parda.errors import InputError
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.settings.loading import parse_setting, read_case
from parda.workflow.analysis import analyse

pytestmark = pytest.mark.skipif(not Path("/proc/self/statm").exists(), reason="needs Linux")
HEAD = '[background]\nfiles = ["background.nc"]\n'


@contextmanager
def little_memory(more=500 * 2**20):
    limits = resource.getrlimit(resource.RLIMIT_AS)
    now = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (now + more, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_AS, limits)


def declare(path, shape, fields=("temperature", "salinity"), positions=("lon", "lat"), flat=False, padding=0):
    """A file of a few kilobytes, with no values in it."""
    with netCDF4.Dataset(path, "w") as file:
        names = ("time", "depth", "y", "x")[-len(shape) :]
        for name, size in zip(names, shape, strict=True):
            file.createDimension(name, size)
        variables = dict.fromkeys(fields, names) | {name: (name,) for name in names[:-2]}
        variables |= dict(zip(positions, [("y", "x")] * 2 if flat else [("x",), ("y",)], strict=True))
        for name, dimensions in variables.items():
            file.createVariable(name, "f4", dimensions, zlib=True)
        file.createDimension("padding", padding + 1)
        file.createVariable("padding", "i1", ("padding",))[:] = 0


NEMO = {"positions": ("glamt", "gphit"), "flat": True}
GRIDDED = {
    "levels": ("background.files", (10_000, 10_000, 10_000), {}, "10,000 levels, and the limit is 5,000"),
    "axis": ("background.files", (2, 2, 2**31), {}, "2,147,483,648 points along x"),
    "plane": ("background.files", (50, 10**5, 10**5), {"flat": True}, "10,000,000,000 points in a level"),
    "records": ("background.files", (10**9, 2, 2, 2), {}, "1,000,000,000 records"),
    "empty": ("background.files", (1000, 10_000, 10_000), {}, "too large for its file"),
    "mask": ("grid.file", (75, 10**5, 10**5), NEMO | {"fields": ["tmask"]}, "points in a level"),
    "domain": ("grid.file", (10**5, 10**5), NEMO | {"fields": ["bottom_level"]}, "points in a level"),
    "sigma": ("covariance.temperature.sigma", (4, 10**5, 10**5), {"fields": ["temperature"]}, "points in a level"),
}


@pytest.mark.parametrize(("key", "shape", "options", "words"), GRIDDED.values(), ids=GRIDDED)
def test_gridded_files(tmp_path, key, shape, options, words):
    write_case(tmp_path)
    if key.startswith("covariance"):
        analyse(case_in(tmp_path), Communicator.alone(), Progress())  # the compiler needs more than the cap
    declare(tmp_path / "huge.nc", shape, **options)
    with little_memory(), pytest.raises(InputError, match=rf"huge\.nc.*{words}"):
        analyse(case_in(tmp_path, **{key: "huge.nc"}), Communicator.alone(), Progress())


def test_a_background_within_the_limits_but_beyond_the_memory(tmp_path):
    write_case(tmp_path)
    declare(tmp_path / "large.nc", (75, 3000, 4000), padding=2_000_000)  # reading would find no coordinates
    with little_memory(), pytest.raises(InputError, match=r"needs about \d\d\.\d GB.*a part of .*large\.nc"):
        analyse(case_in(tmp_path, background__files="large.nc"), Communicator.alone(), Progress())


CASES = {
    "dotted key": ("a." * 40_000 + "a = 1", "line 3 has a key of over 16 parts"),
    "quoted parts": ("[" + "\"a\" . 'b'." * 10_000 + "a]", "line 3 has a key of over 16 parts"),
    "integer": ("x = " + "9" * 5000, "line 3 has a number or name of over 100"),
    "hexadecimal": ("[solver]\niterations = 0x" + "f" * 5000, "line 4 has a number"),
    "beyond 64 bits": ("[solver]\niterations = " + "9" * 30, "solver.iterations = 9+: .* at most 18 digits"),
    "tables": ("".join(f"[t{n}.a.b.c.d]\n" for n in range(50_000)), "over 200,000 entries"),
    "list": ("x = [" + "1," * 5_000_000 + "]", "over 200,000 entries"),
    "nesting": ("x = " + "[" * 100_000, "not valid TOML"),
    "long name": ('"' + "k" * 100_000 + '" = 1', r"unknown key background\.k{189}\. Did you mean"),
    "open quotes": ('x = "' + '\\"' * 100_000, "not valid TOML"),
    "memory": ("[model]\nmemory_gb = 1e300", r"model\.memory_gb = 1e\+300: it should be less"),
}


@pytest.mark.parametrize(("text", "words"), CASES.values(), ids=CASES)
def test_case_files(tmp_path, text, words):
    (tmp_path / "case.toml").write_text(HEAD + text)
    with little_memory(100 * 2**20), pytest.raises(InputError, match=words):
        read_case(tmp_path / "case.toml")


def test_settings_from_the_command_line_and_from_python(tmp_path):
    for value in ("9" * 5000, "{" + "a." * 40_000 + "a = 1}"):
        with pytest.raises(InputError, match=r"--set solver\.iterations: the value is too large"):
            parse_setting(f"solver.iterations={value}")
    assert parse_setting(f"output.directory={'long_' * 30}")[1] == "long_" * 30
    (tmp_path / "case.toml").write_text(HEAD)
    with pytest.raises(InputError, match=r"solver\.iterations = a huge number"):
        read_case(tmp_path / "case.toml", {"solver.iterations": 10**5000})


def test_text_and_comments_are_not_measured(tmp_path):
    odd = "a." * 50 + "9" * 200
    words = [f'"\\"{odd}"', f"'{odd}'", f'"""\n"{odd}\\\n""""', f"'''\n'{odd}''''"]
    (tmp_path / "case.toml").write_text(f"# it's {odd}\n{HEAD}[model]\ncommand = [{', '.join(words)}] # \"{odd}\n")
    assert read_case(tmp_path / "case.toml").model.command == [f'"{odd}', odd, f'"{odd}"', f"'{odd}'"]
