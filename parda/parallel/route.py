"""Sending the items of an array to the ranks that need them, and answers back."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI

from parda.parallel.communicator import Communicator


@dataclass
class Delivery:
    """Messages under way. Both buffers stay alive until `wait` returns what arrived."""

    comm: Communicator
    receives: list[Any]
    sends: list[Any]
    outgoing: np.ndarray
    incoming: np.ndarray

    def progress(self) -> None:
        """Let MPI move large messages along while this rank computes."""
        MPI.Request.Testall(self.receives + self.sends)

    def arrived(self) -> np.ndarray:
        """Wait for what comes in, but not for the others to take what goes out."""
        MPI.Request.Waitall(self.receives)
        return self.incoming

    def wait(self) -> np.ndarray:
        with self.comm.clock.section("halos"):
            MPI.Request.Waitall(self.receives + self.sends)
        return self.incoming


def post(
    comm: Communicator, outgoing: np.ndarray, sent: np.ndarray, incoming: np.ndarray, received: np.ndarray
) -> Delivery:
    """Start sending `sent[r]` consecutive rows to each rank r, and receiving `received[r]` from it.

    Only ranks that share rows exchange messages. Ranks post in the same order, which matches the messages.
    """
    send_ends, receive_ends = np.cumsum(sent), np.cumsum(received)

    def rows(array: np.ndarray, counts: np.ndarray, ends: np.ndarray, rank: int) -> np.ndarray:
        return array[ends[rank] - counts[rank] : ends[rank]].reshape(-1).view(np.uint8)

    receives, sends = [], []
    with comm.clock.section("halos"):
        for rank in map(int, np.flatnonzero(received)):
            if rank != comm.rank:
                receives.append(comm.mpi.Irecv(rows(incoming, received, receive_ends, rank), rank))
        for rank in map(int, np.flatnonzero(sent)):
            message = rows(outgoing, sent, send_ends, rank)
            if rank == comm.rank:
                rows(incoming, received, receive_ends, rank)[:] = message
            else:
                sends.append(comm.mpi.Isend(message, rank))
                comm.clock.counts["messages"] += 1
                comm.clock.counts["bytes"] += message.size
    return Delivery(comm, receives, sends, outgoing, incoming)


def spans(counts: np.ndarray) -> list[tuple[int, slice]]:
    """Each rank that has items, with their place among all."""
    ends = np.cumsum(counts).tolist()
    return [(rank, slice(ends[rank] - int(counts[rank]), ends[rank])) for rank in np.flatnonzero(counts).tolist()]


def exchange(
    comm: Communicator,
    outgoing: np.ndarray,
    incoming: np.ndarray,
    sent: list[tuple[int, slice]],
    received: list[tuple[int, slice]],
) -> None:
    """`post` and wait, for flat arrays and other ranks only, at a cost that does not grow with the rank count."""
    mpi, clock = comm.mpi, comm.clock
    with clock.section("halos"):
        requests = [mpi.Irecv((incoming[span], MPI.BYTE), rank) for rank, span in received]
        requests += [mpi.Isend((outgoing[span], MPI.BYTE), rank) for rank, span in sent]
        MPI.Request.Waitall(requests)
    clock.counts["messages"] += len(sent)
    clock.counts["bytes"] += outgoing.nbytes


class Route:
    """A reusable plan that takes item n of this rank to rank `destination[n]`. All calls are collective.

    Items arrive grouped by sender and in each sender's order. `packing` is the order in which they leave.
    """

    def __init__(self, comm: Communicator, destination: np.ndarray) -> None:
        self.comm = comm
        narrow = np.asarray(destination).astype(np.min_scalar_type(comm.size))  # sorts in linear time
        self.packing = np.argsort(narrow, kind="stable")
        self.sent = np.bincount(narrow, minlength=comm.size).astype(np.int64)
        self.received = np.empty_like(self.sent)
        comm.mpi.Alltoall(self.sent, self.received)

    def send(self, items: np.ndarray) -> np.ndarray:
        """The items that came to this rank. An item is a row of any shape and dtype."""
        incoming = np.empty((self.received.sum(), *items.shape[1:]), items.dtype)
        return post(self.comm, np.ascontiguousarray(items[self.packing]), self.sent, incoming, self.received).wait()

    def reply(self, answers: np.ndarray) -> np.ndarray:
        """One answer for each item that arrived goes back to that item's place."""
        packed = np.empty((self.packing.size, *answers.shape[1:]), answers.dtype)
        post(self.comm, np.ascontiguousarray(answers), self.received, packed, self.sent).wait()
        result = np.empty_like(packed)
        result[self.packing] = packed
        return result
