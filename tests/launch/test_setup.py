"""What set-up checks before it installs, and which launcher starts the ranks."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from parda.cli.launcher import require_joined

ROOT = Path(__file__).parents[2]


def script(path, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)
    return path


def run(command, folder, **variables):
    """With the stand-ins in the folder's bin/ first on the path."""
    environment = {"PATH": f"{folder}/bin:{os.environ['PATH']}", **variables}
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=120)


def set_up(folder, options, offered="3.9.2-3", system_python="bin/absent", conda="bin/absent", **stand_ins):
    """launch/setup on a system that has no usable Python, and on which every installation fails."""
    shutil.copytree(ROOT / "launch", folder / "launch")
    shutil.copy(ROOT / "pyproject.toml", folder)
    programs = dict.fromkeys(["sudo", "apt-get", "dpkg"], "touch installed; exit 1") | stand_ins
    programs |= {"python3": "exit 1", "dpkg-query": "exit 1", "sleep": "", "apt-cache": f"echo ' Candidate: {offered}'"}
    for name, body in programs.items():
        script(folder / "bin" / name, body)
    paths = {"PARDA_SYSTEM_PYTHON": str(folder / system_python), "PARDA_CONDA": str(folder / conda)}
    return run(["launch/setup", *options], folder, **paths)


@pytest.mark.parametrize("options", [[], ["--from-source"]])
@pytest.mark.parametrize("system_python", ["bin/python3", "bin/absent"])
def test_an_old_python_is_found_before_anything_is_installed(tmp_path, options, system_python):
    done = set_up(tmp_path, options, system_python=system_python)
    assert done.returncode == 1 and "older than 3.11" in done.stderr and "conda-forge" in done.stderr
    assert not (tmp_path / "installed").exists()


@pytest.mark.parametrize(
    ("options", "offered", "tries_debian"), [([], "3.11.2", True), ([], "3.9.2", False), (["--conda"], "3.11.2", False)]
)
def test_conda_forge_serves_when_debian_cannot_or_when_asked(tmp_path, options, offered, tries_debian):
    done = set_up(tmp_path, options, offered, conda="bin/mamba", mamba='echo "asked to $*"; exit 1')
    root = tmp_path.resolve()
    assert f"asked to env create --prefix {root}/.venv/conda --file {root}/environment.yml" in done.stderr
    assert done.returncode == 1 and (tmp_path / "installed").exists() == tries_debian


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_the_launcher_is_that_of_the_loaded_library(tmp_path):
    library = script(tmp_path / "conda env/lib/libmpi.so.40", "")
    script(tmp_path / "site/mpi4py/__init__.py", "class rc: pass")
    script(
        tmp_path / "site/mpi4py/MPI.py",
        f"import mmap\nfile = open({str(library)!r})\nloaded = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)\n"
        "def Get_library_version(): return 'Open MPI v77.0.1, package: Open MPI'",
    )
    command = [sys.executable, ROOT / "launch/environment.py", "launcher"]
    script(tmp_path / "bin/mpirun", "echo 'mpirun (Open MPI) 4.1.4'")
    assert "Found no mpirun" in run(command, tmp_path, PYTHONPATH="site").stderr
    script(tmp_path / "bin/mpirun", "echo 'mpirun (Open MPI) 77.0.1'")
    own = script(tmp_path / "conda env/bin/mpirun", "echo 'mpirun (Open MPI) 77.0.1'")
    assert run(command, tmp_path, PYTHONPATH="site").stdout == f"openmpi\n{own}\n"


def slurm_job(folder, rank, family="openmpi", default="none", **variables):
    """The template, with stand-ins for Slurm's commands and a shell script for the one rank."""
    script(folder / "bin/scontrol", f"echo 'MpiDefault              = {default}'")
    script(folder / "bin/srun", 'case $* in *true) exit ${BROKEN:-0};; esac; shift; SLURM_LOCALID=0 exec "$@"')
    script(folder / "launch/parda", 'echo "mpirun $*"')
    script(folder / ".venv/bin/python", rank)
    script(folder / ".venv/parda/launcher", "").write_text(f"{family}\n/bin/mpirun\n")
    command = ["bash", ROOT / "launch/slurm.sh", "my case.toml", "cycle"]
    return run(command, folder, PARDA=str(folder), SLURM_NTASKS="4", SLURMD_NODENAME="node1", **variables)


@pytest.mark.parametrize(
    ("family", "default", "variables", "started"),
    [
        ("openmpi", "none", {}, "srun pmix"),
        ("other", "(null)", {}, "srun pmi2"),
        ("other", "cray_shasta", {}, "srun "),
        ("openmpi", "none", {"SLURM_MPI_TYPE": "pmix_v3"}, "srun pmix_v3"),
        ("openmpi", "none", {"BROKEN": "1"}, "mpirun -n 4"),
    ],
)
def test_the_slurm_template_finds_a_way_to_join_its_tasks(tmp_path, family, default, variables, started):
    done = slurm_job(tmp_path, 'shift 3; echo "srun $SLURM_MPI_TYPE $*"', family, default, **variables)
    assert (done.returncode, done.stdout) == (0, f"{started} cycle my case.toml --resume\n")


def test_the_slurm_template_passes_on_the_warning_and_then_the_status(tmp_path):
    rank = "trap 'echo warned; kill $!; sleep 0.1; exit 7' USR1; sleep 60 & kill -USR1 $PPID; wait"
    done = slurm_job(tmp_path, rank)
    assert (done.returncode, done.stdout) == (7, "warned\n")


def test_tasks_that_mpi_has_not_joined_are_named_as_the_cause(tmp_path, outside_mpi):
    environment = outside_mpi() | {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}
    command = [sys.executable, "-m", "parda", "analyse", "case.toml"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=120)
    assert done.returncode == 2 and done.stderr.count("\n") == 1
    assert "started 4 tasks" in done.stderr and "communicator has 1" in done.stderr and "--mpi=pmix" in done.stderr


@pytest.mark.parametrize(
    "variables",
    [
        {"SLURM_NTASKS": "4", "SLURM_PROCID": "0"},  # a batch script
        {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PTY_PORT": "1"},  # an interactive shell
        {"SLURM_STEP_NUM_TASKS": "4", "OMPI_COMM_WORLD_SIZE": "1"},  # the step is of mpirun's daemons
        {"SLURM_STEP_NUM_TASKS": "4", "PARDA_ALONE": "1"},
    ],
)
def test_one_rank_in_a_larger_job_may_run(monkeypatch, variables):
    monkeypatch.setattr(os, "environ", variables)
    require_joined(1)
