"""Once set-up is over, no rank has an array of the whole grid to itself."""

import gc
import mmap
import pickle
import tracemalloc

import numpy as np
import pytest
from grids import flat_mesh
from small_cases import case_in, write_case

from parda.formats.shared_file import SharedFile
from parda.grid.curvilinear import curvilinear_mesh
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.workflow import analysis


def is_shared(array):
    while isinstance(array, np.ndarray | memoryview | pickle.PickleBuffer):
        array = array.base if isinstance(array, np.ndarray) else memoryview(array).obj
    return isinstance(array, mmap.mmap)


@pytest.mark.parallel
def test_in_iterations_checkpoints_and_writing(shared_path, monkeypatch):
    """On one rank the tile is the grid, which shows that the search finds what it should."""
    comm, mesh = Communicator.world(), flat_mesh((150, 186), (-11, 11), 1.0, nz=4, dz=80.0)
    positions = {"T": (mesh.longitude + 0.1 * mesh.latitude, mesh.latitude + 0.0)}
    mesh = curvilinear_mesh(mesh.topology, positions, mesh.levels, mesh.depth, mesh.faces)
    write_case(shared_path, mesh=mesh)
    case, (ny, nx) = case_in(shared_path, solver__iterations=2, solver__checkpoint_every=2), mesh.topology.shape
    assert (ny, nx) == (23, 37)  # primes, so that no tile's array is a whole number of planes by chance
    analysis.analyse(case, comm, Progress())  # loading the kernels is slow under tracemalloc
    found, meshes, solve, write = set(), [], analysis.solve, SharedFile.write

    def search():
        arrays = (trace for trace in tracemalloc.take_snapshot().traces if trace.domain == np.lib.tracemalloc_domain)
        found.update(str(a) for a in arrays if any(a.size % n == 0 for n in (ny * nx, (ny + 2) * (nx + 2))))

    def watched_write(file, offset, values):
        if file not in seen:
            seen.add(file)
            search()
        write(file, offset, values)

    def after_set_up(posed, *arguments):
        meshes.append(posed.problem.grid.mesh)
        gc.collect()
        search()
        monkeypatch.setattr(SharedFile, "write", watched_write)
        return solve(posed, *arguments)

    seen = set()
    monkeypatch.setattr(analysis, "solve", after_set_up)
    tracemalloc.start()
    try:
        analysis.analyse(case, comm, Progress())
    finally:
        tracemalloc.stop()
    assert len(seen) > 2  # a checkpoint's files, the increment and the analysis
    if comm.size == 1:
        assert found
        return
    assert not found
    held = []
    pickle.dumps(meshes[0], 5, buffer_callback=held.append)  # all its arrays, with the locator's
    assert len(held) > 15 and all(map(is_shared, held))
