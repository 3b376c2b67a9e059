"""The questions that launch/setup puts to a Python, and its repairs to .venv. Standard library only.

Usage: PYTHON environment.py ACTION [ARGUMENT]. The exit status says yes or no.
"""

import importlib.metadata
import importlib.util
import os
import re
import shutil
import subprocess
import sys
import sysconfig
from itertools import chain
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SITE = Path(sysconfig.get_path("purelib"))
BINDINGS = ("petsc4py", "mpi4py")
# A header that is both shell and Python, and finds the interpreter beside the script.
MOVABLE_HEADER = b"""#!/bin/sh\n'''exec' "$(dirname -- "$(readlink -f -- "$0")")/python" "$0" "$@"\n' '''\n"""
PIP_HEADER = re.compile(rb"#![^\n]*/bin/python[\d.]*\n|#!/bin/sh\n'''exec' [^\n]*\n' '''\n")
OPEN_MPI_RELEASE = re.compile(r"Open ?(?:MPI|RTE)\)? v?(\d+)")


def version() -> bool:
    return sys.version_info >= (3, 11)


def headers() -> bool:
    return version() and Path(sysconfig.get_path("include"), "Python.h").exists()


def usable_venv() -> bool:
    """False too after an upgrade of the system's Python, which leaves the packages in another folder."""
    return sys.prefix != sys.base_prefix and SITE.is_dir() and importlib.util.find_spec("pip") is not None


def bindings() -> bool:
    """Load petsc4py and mpi4py without starting MPI. Print their folders and that of their numpy."""
    if folder := os.environ.get("PETSC_DIR"):
        library = Path(folder, os.environ.get("PETSC_ARCH", ""), "lib")
        sys.path += [str(library), str(library / "python3/dist-packages")]
    else:
        sys.path += map(str, sorted(Path("/usr/lib/petscdir").glob("*/*-real/lib/python3/dist-packages"))[::-1])
    import numpy
    import petsc4py.lib

    _mpi()
    if petsc4py.lib.ImportPETSc().ScalarType is not numpy.float64:
        sys.exit(f"{petsc4py.__file__} is not built for real numbers in double precision.")
    for name in (*BINDINGS, "numpy"):
        print(Path(sys.modules[name].__path__[0]).parent)
    return version()


def link(record: str) -> bool:
    """Put on the venv's path the folders that `bindings` printed."""
    if Path(record).exists():
        folders = dict.fromkeys(Path(record).read_text().splitlines())
        _replace(SITE / "petsc.pth", os.fsencode("".join(f"{folder}\n" for folder in folders)))
    return True


def petsc_version() -> bool:
    folder = os.environ.get("PETSC_DIR") or importlib.import_module("petsc").get_petsc_dir()
    header = Path(folder, "include/petscversion.h").read_text()
    print(".".join(re.findall(r"#define PETSC_VERSION_(?:MAJOR|MINOR)\s+(\d+)", header)))
    return True


def requirements() -> bool:
    """Print what pip should install. numpy keeps the major version that petsc4py was compiled for."""
    major = int(importlib.metadata.version("numpy").partition(".")[0])
    for line in _requirements():
        print(f"{line},<{major + 1}" if _name(line) == "numpy" else line)
    return True


def complete() -> bool:
    present = {_name(package.metadata["Name"] or "") for package in importlib.metadata.distributions()}
    return present >= {"parda", *map(_name, _requirements())}


def forget_interrupted() -> bool:
    """pip writes RECORD last, but takes a package without one for installed."""
    for folder in SITE.glob("*.dist-info"):
        if not (folder / "RECORD").exists():
            shutil.rmtree(folder)
    return True


def make_movable() -> bool:
    """Replace absolute paths, so that a checkout that was moved or copied runs its own code."""
    for path in SITE.glob("*parda*.pth"):
        _replace(path, os.fsencode(os.path.relpath(ROOT, SITE) + "\n"))
    for path in Path(sys.prefix, "bin").iterdir():
        if path.is_file() and not path.is_symlink() and path.stat().st_size < 10_000:
            script = path.read_bytes()
            if header := PIP_HEADER.match(script):
                _replace(path, MOVABLE_HEADER + script[header.end() :])
    return True


def launcher() -> bool:
    """Print the family and path of an mpirun that suits mpi4py. Under another, each rank would run alone."""
    open_mpi = OPEN_MPI_RELEASE.search(_mpi().Get_library_version())
    folders = [*(f"{prefix}/bin/" for prefix in _mpi_prefixes()), f"{sys.prefix}/bin/", f"{sys.base_prefix}/bin/", ""]
    if sys.base_prefix == "/usr":  # the system's Python says nothing of which MPI was loaded
        del folders[-2]
    names = [folder + name for folder in folders for name in ("mpirun", "mpiexec", "mpirun.openmpi", "mpirun.mpich")]
    for path in filter(None, map(shutil.which, names)):
        answer = subprocess.run([path, "--version"], capture_output=True, text=True)
        found = OPEN_MPI_RELEASE.search(answer.stdout)
        if answer.returncode == 0 and (found and found[1]) == (open_mpi and open_mpi[1]):
            print("openmpi" if open_mpi else "other", path, sep="\n")
            return True
    sys.exit("Found no mpirun of the MPI that mpi4py uses. Put it on PATH.")


def _mpi_prefixes() -> list[Path]:
    """Where the MPI library that is loaded was installed, as far as Linux tells."""
    maps = Path("/proc/self/maps")
    libraries = re.findall(
        r" (/.*)/lib(?:64)?/(?:.*/)?libmpi(?:ch)?\.so", os.fsdecode(maps.read_bytes()) if maps.exists() else ""
    )
    return [Path(prefix) for prefix in dict.fromkeys(libraries)]


def _mpi():
    import mpi4py

    mpi4py.rc.initialize = False
    return importlib.import_module("mpi4py.MPI")


def _requirements() -> list[str]:
    import tomllib

    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    lines = chain(project["dependencies"], *project["optional-dependencies"].values())
    return [line for line in lines if _name(line) not in BINDINGS]


def _name(requirement: str) -> str:
    return re.split(r"[^\w.-]", requirement)[0].lower().replace("_", "-")


def _replace(path: Path, content: bytes) -> None:
    """In one step, since a running program may be reading the file."""
    if path.exists() and path.read_bytes() == content:
        return
    draft = path.with_name(f".{path.name}.new")
    draft.write_bytes(content)
    if path.exists():
        shutil.copymode(path, draft)
    draft.replace(path)


if __name__ == "__main__":
    sys.exit(not globals()[sys.argv[1].replace("-", "_")](*sys.argv[2:]))
