"""The memory that is expected, against what is taken, and sizes that PETSc cannot number."""

import tracemalloc

import numpy as np
import pytest
from small_cases import START, case_in, write_case

from parda.errors import InputError
from parda.observations.records import Status, Variable, new_records
from parda.parallel.communicator import Communicator
from parda.parallel.petsc import petsc
from parda.progress import Progress
from parda.workflow.inputs import load_background
from parda.workflow.memory import require_indexable
from parda.workflow.problem import pose


@pytest.mark.parametrize(("west", "status"), [(151, Status.USED), (51, Status.OUTSIDE_GRID)], ids=["inside", "outside"])
def test_values_are_charged_what_they_take(tmp_path, west, status):
    write_case(tmp_path)
    case, random = case_in(tmp_path), np.random.default_rng(0)
    background = load_background(case, Communicator.alone(), Progress())

    def expected_and_taken(count):
        def gather(*_):
            records = new_records(count, order=np.arange(count), time=START, variable=Variable.SST, value=25, error=1)
            records["longitude"], records["latitude"] = random.uniform((west, -7), (west + 18, 7), (count, 2)).T
            records["status"] = status  # as reading leaves it
            return records

        tracemalloc.start()
        try:
            return pose(case, background, Progress(), gather=gather).expected_bytes, tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    pose(case, background, Progress())  # loads the kernels
    expected, taken = np.subtract(expected_and_taken(100_000), expected_and_taken(20_000))
    assert expected == pytest.approx(taken, rel=0.2)


@pytest.mark.parallel
def test_lbfgs_is_refused_beyond_petscs_integers(shared_path, monkeypatch):
    write_case(shared_path)
    comm, case = Communicator.world(), case_in(shared_path, solver__method="lbfgs")
    monkeypatch.setattr(petsc(), "IntType", np.int32)
    require_indexable(comm, case, (2**31 - 1) // comm.size)
    require_indexable(comm, case_in(shared_path), 2**31)
    with pytest.raises(InputError, match="counts to 2,147,483,647"):
        require_indexable(comm, case, 2**31 // comm.size + 1)

    stages = []
    monkeypatch.setattr(petsc(), "IntType", np.int8)
    monkeypatch.setattr(Progress, "stage", lambda _, name: stages.append(name))
    with pytest.raises(InputError, match="cannot take"):
        pose(case, load_background(case, comm, Progress()), Progress())
    assert stages[-1] == "Reading the observations"
