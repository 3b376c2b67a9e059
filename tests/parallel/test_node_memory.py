"""One copy for each node."""

import errno
import os

import numpy as np
import pytest

from parda.errors import InputError
from parda.parallel import node_memory
from parda.parallel.communicator import Communicator
from parda.parallel.node_memory import once_per_node

pytestmark = pytest.mark.parallel


def arrays():
    plane = np.arange(35.0).reshape(5, 7)
    return [
        plane,
        plane,
        plane.T,
        plane[::-1, 1:],
        np.broadcast_to(plane[0], (5, 7)),
        np.arange(3, dtype="i2"),
        plane[:0],
    ]


@pytest.mark.parametrize("on_node", [1, 2, 3])
def test_every_node_gets_the_first_ranks_arrays_and_no_file_stays(shared_path, monkeypatch, on_node):
    comm = Communicator.world()
    monkeypatch.setattr(node_memory, "_FOLDER", shared_path)
    monkeypatch.setattr(Communicator, "node", lambda self: self.split(self.rank // on_node))
    found = once_per_node(comm, arrays if comm.is_root else None)
    comm.barrier()
    assert not list(shared_path.iterdir())
    assert all(np.array_equal(a, b) and a.dtype == b.dtype for a, b in zip(found, arrays(), strict=True))
    assert found[0] is found[1] and found[4].strides[0] == 0
    found[0] += comm.rank
    comm.barrier()
    assert found[0][0, 0] == comm.rank


def test_without_room_each_rank_keeps_a_copy_and_says_so(monkeypatch, caplog):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    comm = Communicator.world()
    monkeypatch.setattr(os, "posix_fallocate", full, raising=False)
    assert np.array_equal(once_per_node(comm, arrays)[3], arrays()[3])
    assert ("its own copy" in caplog.text) == (comm.is_root and comm.size > 1)


def test_a_failure_of_the_first_rank_ends_all():
    def refuse(*_):
        raise InputError("refused")

    comm = Communicator.world()
    for step in (lambda: once_per_node(comm, refuse), lambda: comm.hand_to_root(np.zeros(10**5), refuse)):
        with pytest.raises(InputError, match="refused") as failure:
            step()
        assert failure.value.on_all_ranks
