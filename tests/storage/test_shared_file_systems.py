"""Stand-ins for what NFS and other cluster file systems do."""

import errno
import fcntl
import os
import shutil
import stat
import subprocess
import sys

import netCDF4
import numpy as np
import pytest
from grids import rough_mesh, stratified
from small_cases import assert_same, case_in, write_case

from parda.errors import InputError, RunError
from parda.formats.gridded.domain import Domain
from parda.formats.netcdf import open_dataset, require_variable
from parda.formats.results.fields import write_state
from parda.formats.stored_arrays import GridSpace, KeyedSpace, write_array
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.storage.output_folder import OutputFolder
from parda.workflow.analysis import analyse

PAGE = 4096


def no_locks(*_):
    raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))


def act_as_nfs(monkeypatch, has_locks, is_faulty=False):
    """A write also zeroes the bytes before it in its page, as a stale copy would, unless the client is told not to."""
    locked, pwrite, lockf, close = set(), os.pwrite, fcntl.lockf, os.close

    def lock(descriptor, kind, size, offset):
        lockf(descriptor, kind, size, offset)
        if size:  # a lock on the whole file is no protection
            locked.add(descriptor)

    def write(descriptor, data, offset):
        is_exact = descriptor in locked or fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_DSYNC
        if is_faulty or not is_exact:
            pwrite(descriptor, bytes(offset % PAGE), offset - offset % PAGE)
        return pwrite(descriptor, data[:1000], offset)  # and writes may be short

    monkeypatch.setattr(fcntl, "lockf", lock if has_locks else no_locks)
    monkeypatch.setattr(os, "close", lambda descriptor: (locked.discard(descriptor), close(descriptor)))
    monkeypatch.setattr(os, "pwrite", write)


def write_one(kind, path):
    domain = Domain.from_mesh(rough_mesh("walls"), comm := Communicator.world())
    state = stratified(domain.grid)
    if kind == "netcdf":
        write_state(path, domain, state, 0)
    elif kind == "planes":
        write_array(path, GridSpace(domain.grid), state.values["salinity"])
    else:
        keys = np.arange(1500)[comm.rank :: comm.size]
        write_array(path, KeyedSpace(comm, keys), keys + 0.1)


@pytest.mark.parallel
@pytest.mark.parametrize("has_locks", [True, False])
@pytest.mark.parametrize("kind", ["netcdf", "planes", "keyed"])
def test_no_write_undoes_its_neighbour(shared_path, monkeypatch, kind, has_locks):
    write_one(kind, shared_path / "local")
    act_as_nfs(monkeypatch, has_locks)
    write_one(kind, shared_path / "nfs")
    assert (shared_path / "nfs").read_bytes() == (shared_path / "local").read_bytes()


@pytest.mark.parallel
@pytest.mark.parametrize("kind", ["netcdf", "planes", "keyed"])
def test_lost_bytes_are_noticed_and_leave_no_file(shared_path, monkeypatch, kind):
    act_as_nfs(monkeypatch, has_locks=True, is_faulty=True)
    with pytest.raises(RunError, match="did not keep what was written"):
        write_one(kind, shared_path / "nfs")
    Communicator.world().barrier()
    assert not list(shared_path.iterdir())


def test_runs_on_two_nodes_cannot_share_a_folder(tmp_path, monkeypatch):
    flock, folder = fcntl.flock, OutputFolder(Communicator.alone(), tmp_path / "out")
    monkeypatch.setattr(fcntl, "flock", lambda fd, how: stat.S_ISDIR(os.fstat(fd).st_mode) or flock(fd, how))
    with folder.opened():
        folder.draft("mine").touch()
        for _ in range(2):  # a run that is refused must not free the lock
            with pytest.raises(InputError, match="Another run"), OutputFolder(folder.comm, folder.path).opened():
                pass
        folder.publish()
    assert os.listdir(folder.path) == ["mine"]
    (folder.path / ".lock").touch()  # as a killed run leaves it
    with folder.opened():
        pass
    assert os.listdir(folder.path) == ["mine"]


def test_a_folder_named_in_latin_1(tmp_path):
    folder = tmp_path / os.fsdecode("été".encode("latin-1"))
    folder.mkdir()
    write_case(folder)
    for output in ("out", str(tmp_path / "plain")):
        analyse(case_in(folder, output), Communicator.alone(), Progress())
    assert_same(shutil.copy(folder / "out/increment.nc", tmp_path), tmp_path / "plain/increment.nc")
    with pytest.raises(InputError) as refusal, open_dataset(folder / "out/departures.nc") as dataset:
        require_variable(dataset, "absent")
    assert f"{folder}/out/departures.nc has no variable" in str(refusal.value)


def test_a_file_that_a_writer_holds_is_not_read(tmp_path):
    netCDF4.Dataset(tmp_path / "a.nc", "w").close()
    with open(tmp_path / "a.nc") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        with pytest.raises(InputError, match="another program holds"), open_dataset(tmp_path / "a.nc"):
            pass


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="needs Linux and a C compiler")
def test_a_file_system_without_locks(tmp_path, outside_mpi):
    (tmp_path / "flock.c").write_text("#include <errno.h>\nint flock(int fd, int how) { errno = ENOLCK; return -1; }\n")
    subprocess.run(["cc", "-shared", "-fPIC", "-o", "flock.so", "flock.c"], cwd=tmp_path, check=True)
    write_case(tmp_path)
    environment = outside_mpi() | {"LD_PRELOAD": str(tmp_path / "flock.so")}

    def python(*words):
        command = [sys.executable, *words]
        return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=600)

    done = python("-m", "parda", "analyse", "case.toml")
    assert (done.returncode, done.stderr) == (0, "")
    # A program that loaded HDF5 with its locks on can read, and is told how to write.
    done = python(
        "-c",
        "from parda.formats.netcdf import Dataset, open_dataset\n"
        "with open_dataset('background.nc') as file: print(file['salinity'][:].max() > 30)\n"
        "Dataset('new.nc', 'w')",
    )
    assert done.stdout == "True\n" and "no locks. Set HDF5_USE_FILE_LOCKING=FALSE" in done.stderr
