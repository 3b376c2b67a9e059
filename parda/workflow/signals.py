"""Signals that ask for a checkpoint or a stop."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from parda.parallel.communicator import Communicator


class Requests:
    """Remembers SIGUSR1, SIGTERM and SIGINT until all ranks can act on them together."""

    def __init__(self, comm: Communicator) -> None:
        self._comm = comm
        self._received: set[int] = set()

    @contextmanager
    def catching(self, number: signal.Signals) -> Iterator[None]:
        is_shielded = number == signal.SIGINT and signal.getsignal(number) == signal.SIG_IGN  # a background job
        if is_shielded or threading.current_thread() is not threading.main_thread():
            yield
            return
        previous = signal.signal(number, lambda number, _: self._received.add(number))
        try:
            yield
        finally:
            signal.signal(number, signal.SIG_DFL if previous is None else previous)

    def take(self) -> set[signal.Signals]:
        """The signals that any rank has had since the last call. Collective."""
        kinds = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
        anywhere = self._comm.reduce([int(kind in self._received) for kind in kinds], "max")
        taken = {kind for kind, seen in zip(kinds, anywhere, strict=True) if seen}
        self._received -= taken
        return taken
