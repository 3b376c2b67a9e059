"""A trajectory in limited memory."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from parda.errors import InputError
from parda.model.ocean import OceanModel
from parda.model.padded_arrays import Stack


@dataclass
class Record:
    """The state at one step, and what the step from it used."""

    state: Stack
    coefficients: np.ndarray
    fresh_water: np.ndarray


class Checkpoints:
    """Records 0 to `steps`, of which `advance(n, record, following)` completes the first and starts the next.

    As many as fit are kept. The earliest `dropped` steps are cut into segments that keep only their first
    record and share the memory for the rest, so that a pass in either direction computes each once more.
    """

    def __init__(self, model: OceanModel, steps: int, advance: Callable[[int, Record, Record], None]) -> None:
        def new_record() -> Record:
            return Record(Stack(model.layout), model.stepper.mixing.new_coefficients(), np.zeros(model.grid.tile.shape))

        first = new_record()
        size = model.grid.comm.count(first.state.planes.nbytes + first.coefficients.nbytes + first.fresh_water.nbytes)
        self._length = length = max(math.isqrt(steps), 1)

        def needed(dropped: int) -> int:
            return size * (steps + 1 - max(dropped // length - 1, 0) * (length - 1))

        choices = range(0, steps + 1, length)
        limit = model.settings.memory_gb * 1e9
        if needed(choices[-1]) > limit:
            raise InputError.shared(
                f"model.memory_gb = {model.settings.memory_gb:g}: a window of {steps} steps needs at least "
                f"{needed(choices[-1]) / 1e9 * 1.01:.3g} GB. Raise it or shorten the window."
            )
        self.dropped = next(dropped for dropped in choices if needed(dropped) <= limit)
        self.bytes = needed(self.dropped)
        self._records = [first]
        for n in range(1, steps + 1):
            shared = length < n < self.dropped and n % length
            self._records.append(self._records[n % length] if shared else new_record())
        self._advance = advance
        self._segment = self.dropped // length - 1  # the one that the first pass leaves in the shared memory

    def fill(self, begin: Callable[[Record], None], done: Callable[[int, Record], None]) -> None:
        """The first pass: `begin` sets the first state, and `done` sees each in turn."""
        begin(self._records[0])
        for n, record in enumerate(self._records):
            done(n, record)
            if n + 1 < len(self._records):
                self._advance(n, record, self._records[n + 1])

    def step(self, n: int) -> tuple[Record, Record]:
        """The records before and after a step, valid until the next call. Collective."""
        segment = n // self._length
        if n < self.dropped and segment != self._segment:
            self._segment = -1
            for m in range(segment * self._length, (segment + 1) * self._length):
                self._advance(m, self._records[m], self._records[m + 1])
            self._segment = segment
        return self._records[n], self._records[n + 1]
