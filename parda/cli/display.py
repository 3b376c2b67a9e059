"""Progress for a person: a live line on a terminal, plain lines in a batch log."""

import logging
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from parda.formats.text_tables import table
from parda.parallel.communicator import Communicator
from parda.progress import Progress

__all__ = ["display", "table"]


@contextmanager
def display(comm: Communicator) -> Iterator[Progress]:
    """The display that suits the output. What the library logs goes through it too."""
    if not comm.is_root:
        yield Progress()
        return
    # Under mpirun every rank has a terminal, so launch/parda says whether the user has one.
    terminal = os.environ.get("PARDA_TERMINAL", str(int(comm.size == 1 and sys.stdout.isatty()))) == "1"
    shown = _Live() if terminal and os.environ.get("TERM") != "dumb" else _Lines()
    handler = logging.Handler()
    handler.emit = lambda record: shown.warn(record.getMessage())  # type: ignore[method-assign]
    logging.getLogger("parda").addHandler(handler)
    try:
        yield shown
    finally:
        logging.getLogger("parda").removeHandler(handler)
        shown.close()


class _Lines(Progress):
    _SECONDS_BETWEEN_LINES = 15

    def __init__(self) -> None:
        self._start = self._last = time.monotonic()

    def stage(self, name: str) -> None:
        self._print(name)

    def advance(self, share: float) -> None:
        if time.monotonic() - self._last > self._SECONDS_BETWEEN_LINES:
            self._print(f"  {share:.0%}")

    def iteration(self, number: int, cost: float, gradient_reduction: float) -> None:
        self._print(f"  iteration {number:3d}  J = {cost:.7g}  gradient {gradient_reduction:.2e}")

    def note(self, text: str) -> None:
        self._print(text)

    def warn(self, text: str) -> None:
        self._print(f"Warning: {text}")

    def close(self) -> None:
        pass

    def _print(self, text: str) -> None:
        self._last = time.monotonic()
        print(f"[{self._last - self._start:7.1f} s] {text}", flush=True)


class _Live(Progress):
    def __init__(self) -> None:
        from rich import progress
        from rich.console import Console

        self._bars = progress.Progress(
            progress.SpinnerColumn(finished_text="✓"),
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(20),
            progress.TimeElapsedColumn(),
            progress.TextColumn("{task.fields[detail]}", markup=False),
            console=Console(force_terminal=True, markup=False, highlight=False, emoji=False),
            refresh_per_second=4,
        )
        self._bars.start()

    def stage(self, name: str) -> None:
        for task in self._bars.task_ids[-1:]:
            self._bars.update(task, total=1, completed=1)
        for task in self._bars.task_ids[:-8]:
            self._bars.remove_task(task)
        self._bars.add_task(name, total=None, detail="")

    def advance(self, share: float) -> None:
        self._bars.update(self._bars.task_ids[-1], total=1, completed=min(share, 0.999))

    def iteration(self, number: int, cost: float, gradient_reduction: float) -> None:
        self._bars.update(
            self._bars.task_ids[-1], detail=f"#{number}  J = {cost:.5g}  gradient {gradient_reduction:.0e}"
        )

    def note(self, text: str) -> None:
        self._bars.console.print(text)

    def warn(self, text: str) -> None:
        self._bars.console.print(f"Warning: {text}", style="yellow")

    def close(self) -> None:
        if sys.exc_info()[0] is None:
            for task in self._bars.task_ids[-1:]:
                self._bars.update(task, total=1, completed=1)
        self._bars.stop()
