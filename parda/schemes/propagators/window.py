"""The model's run over one window, as the observations see it. Every call is collective."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from parda.grid.fields import State
from parda.model import Linearisation, OceanModel
from parda.model.ocean import Visitor
from parda.observations import ObservingSystem

_SECONDS_BETWEEN_LOOKS = 6 * 3600
MOST_WATCHED = 11

# Is given a time and the state then, at up to MOST_WATCHED times from the window's start to its end.
Watcher = Callable[[int, State], None]


class ModelWindow:
    """The model over one window, and the `steps` between which observations see it as linear in time."""

    def __init__(self, model: OceanModel, start: int, end: int) -> None:
        self.model, self.start, self.end = model, start, end
        last = model.steps(start, end)
        self.steps = [*range(0, last, max(_SECONDS_BETWEEN_LOOKS // model.step, 1)), last]
        self.times = start + model.step * np.array(self.steps, np.int64)

    def run(self, state: State, watch: Watcher) -> None:
        at, visit = self._watching(watch)
        self.model.run(state, self.start, self.end, at=at, visit=visit)

    def compare(
        self, system: ObservingSystem, state: State, watch: Watcher | None = None, frozen: Linearisation | None = None
    ) -> None:
        """Run the model from this state, with the mixing of `frozen` if given, and compare the observations."""
        with self._comparing(system, watch) as (at, visit):
            last = self.start + max(at, default=0) * self.model.step
            self.model.run(state, self.start, last, at=at, visit=visit, frozen=frozen)

    def linearise(self, system: ObservingSystem, state: State, watch: Watcher | None = None) -> Linearisation:
        """As `compare`, and give M about that run."""
        with self._comparing(system, watch) as (at, visit):
            return Linearisation.of_run(self.model, state, self.start, self.end, at=at, visit=visit)

    def _watching(self, watch: Watcher) -> tuple[list[int], Visitor]:
        stride = -(-len(self.steps[1:]) // (MOST_WATCHED - 1))
        at = [*self.steps[:-1:stride], self.steps[-1]]
        return at, lambda step, state: watch(self.start + step * self.model.step, state)

    @contextmanager
    def _comparing(self, system: ObservingSystem, watch: Watcher | None = None) -> Iterator[tuple[list[int], Visitor]]:
        with system.comm.clock.section("trajectory"), system.comparing(self.times) as compare:
            needed = {step: index for index, step in enumerate(self.steps) if compare.needs(index)}
            watched, show = self._watching(watch) if watch else ([], None)

            def visit(step: int, state: State) -> None:
                if step in needed:
                    compare(needed[step], state)
                if show and step in watched:
                    show(step, state)

            yield sorted({*needed, *watched}), visit
