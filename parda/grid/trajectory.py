"""States at a series of times."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from parda.grid.fields import State


@dataclass(frozen=True)
class Trajectory:
    """States that are fetched one at a time, so that a long series needs the memory of one.

    Between its times a trajectory is linear, and beyond its ends constant.
    """

    times: np.ndarray  # increasing int64 seconds since 1970; one state without a date has the time 0
    state: Callable[[int], State]  # by position in `times`; collective
    dated: bool = True
    yearly: bool = False  # a climatology, whose times are times of year; see `workflow/dating.py`
    may_be: tuple[tuple[int, int], ...] = ()  # the spans in which a single state lies, if its file leaves that open
    preferred: int = 0  # the state to analyse if no time is asked for

    @classmethod
    def constant(cls, state: State) -> "Trajectory":
        return cls(np.zeros(1, np.int64), lambda _: state, dated=False)

    def nearest(self, time: int) -> int:
        return int(np.argmin(np.abs(self.times - time)))
