"""The windows of a cycle, and carrying an analysis to the next of them with the model."""

from dataclasses import dataclass
from typing import Literal

from parda.grid.fields import Fields, State
from parda.model import Budget, OceanModel


@dataclass(frozen=True)
class Schedule:
    """Windows numbered from 1, in seconds since 1970. They may overlap, or leave gaps."""

    first: int
    length: int
    step: int
    count: int

    def start(self, number: int) -> int:
        return self.first + (number - 1) * self.step

    def end(self, number: int) -> int:
        return self.start(number) + self.length

    @property
    def last_instant(self) -> int:
        return max(self.end(self.count), self.start(self.count + 1))


def carry_forward(
    model: OceanModel,
    background: State,
    increment: Fields,
    schedule: Schedule,
    number: int,
    update: Literal["iau", "direct"],
    budget: Budget | None,
) -> State:
    """The next window's background. Collective.

    "iau" adds the increment in equal parts at every step (Ricci et al. 2005, eq. 3), until the window ends or the
    next one begins. "direct" adds it at the start.
    """
    start, following = schedule.start(number), schedule.start(number + 1)
    if update == "direct":
        if budget:
            budget.add_insertion(increment)
        return model.run(background.plus(increment), start, following, budget=budget)
    absorbed = min(schedule.end(number), following)
    state = model.run(background, start, absorbed, increment=increment, budget=budget)
    return state if absorbed == following else model.run(state, absorbed, following, budget=budget)
