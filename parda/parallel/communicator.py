"""The ranks of one run, and the collectives that they share."""

import functools
import sys
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NoReturn, TypeVar

import numpy as np
from mpi4py import MPI

from parda.errors import PardaError, RunError
from parda.parallel.clock import Clock

T = TypeVar("T")
_IN_TURN = 1  # a tag that no halo's message has
_OPERATIONS = {"sum": MPI.SUM, "max": MPI.MAX, "min": MPI.MIN}


class Communicator:
    """An MPI communicator with parda's conventions. Every method is collective unless it says otherwise."""

    def __init__(self, mpi: Any) -> None:
        self.mpi = mpi
        self.rank: int = mpi.rank
        self.size: int = mpi.size
        self.is_root = self.rank == 0
        self.clock = Clock()

    @staticmethod
    @functools.cache
    def world() -> "Communicator":
        """All ranks, on a private communicator so that a calling program's messages cannot meet ours."""
        return Communicator(MPI.COMM_WORLD.Dup())

    @staticmethod
    def alone() -> "Communicator":
        """This rank by itself. Not collective."""
        return Communicator(MPI.COMM_SELF)

    def split(self, group: int) -> "Communicator":
        """The ranks that name the same group."""
        return Communicator(self.mpi.Split(group, self.rank))

    def node(self) -> "Communicator":
        """The ranks that share this one's memory."""
        return Communicator(self.mpi.Split_type(MPI.COMM_TYPE_SHARED))

    @functools.cached_property
    def ranks_on_node(self) -> int:
        """Collective when it is first asked for."""
        return len(self.gather_on_node(None))

    def barrier(self) -> None:
        self.mpi.Barrier()

    def rest(self) -> None:
        """A barrier that sleeps instead of spinning, for a long wait beside a rank that is being timed."""
        request = self.mpi.Ibarrier()
        while not request.Test():
            time.sleep(0.02)

    def broadcast(self, value: T) -> T:
        return self.mpi.bcast(value)

    def gather(self, value: T) -> list[T]:
        """All ranks' values on the first, and none on the others."""
        return self.mpi.gather(value) or []

    def hand_to_root(self, value: T, take: Callable[[T], None]) -> None:
        """The first rank takes each rank's value in turn, and holds one at a time. A failure is raised on all."""
        if not self.is_root:
            self.mpi.ssend(value, 0, _IN_TURN)
        arrivals = (self.mpi.recv(source=rank, tag=_IN_TURN) if rank else value for rank in range(self.size))
        with self.together():
            if self.is_root:
                try:
                    for each in arrivals:
                        take(each)
                finally:
                    deque(arrivals, maxlen=0)  # or their senders would wait for ever

    def gather_all(self, value: T) -> list[T]:
        return self.mpi.allgather(value)

    def reduce(self, values: Any, operation: str) -> np.ndarray:
        """Elementwise "max", "min" or "sum" over ranks. Float sums vary with the rank count: see `sums`."""
        result = np.array(values, order="C")
        with self.clock.section("reductions"):
            self.mpi.Allreduce(MPI.IN_PLACE, result.reshape(-1), _OPERATIONS[operation])
        self.clock.counts["reductions"] += 1
        self.clock.counts["reduced bytes"] += result.nbytes
        return result

    def count(self, number: int | np.integer) -> int:
        return int(self.reduce(np.int64(number), "sum"))

    def any(self, flag: bool | np.bool_) -> bool:
        return self.count(int(flag)) > 0

    def largest(self, values: Any, default: float = -np.inf) -> float:
        """The largest of all ranks' values; a rank may have none."""
        return float(self.reduce(np.max(np.asarray(values, float), initial=default), "max"))

    def gather_on_node(self, value: T) -> list[T]:
        """The values of the ranks that share this one's memory."""
        node = self.node()
        values = node.gather_all(value)
        node.mpi.Free()
        return values

    @contextmanager
    def together(self) -> Iterator[None]:
        """Raise on all ranks a failure that any of them meets in this block, which holds no collective."""
        failure: PardaError | None = None
        try:
            yield
        except PardaError as error:
            failure = error
        except MemoryError:
            failure = RunError(f"Rank {self.rank} ran out of memory. Use more nodes or a smaller case.")
        except Exception:
            if self.size == 1:
                raise
            failure = RunError(f"Rank {self.rank} failed:\n{traceback.format_exc()}")
        first = int(self.reduce(self.size if failure is None else self.rank, "min"))
        if first < self.size:
            shared = self.mpi.bcast(failure, root=first)
            shared.on_all_ranks = True
            raise shared

    def on_root(self, action: Callable[[], T]) -> T:
        """Run `action` on the first rank and give all ranks its result or its failure."""
        result: Any = None
        with self.together():
            if self.is_root:
                result = action()
        return self.broadcast(result)

    def abort(self, status: int) -> NoReturn:
        """End every rank at once. Not collective."""
        sys.stdout.flush()
        sys.stderr.flush()
        if self.size > 1:
            self.mpi.Abort(status)
        sys.exit(status)
