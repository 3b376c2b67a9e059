"""The members' forecasts, as the ensemble of a cycle's hybrid B. Every call is collective."""

from collections.abc import Iterator

import numpy as np

from parda.balance import Balance
from parda.covariance.hybrid import Perturbation
from parda.covariance.multiscale import MultiscaleError
from parda.cycling.track import Track
from parda.grid.fields import Fields, State
from parda.grid.variables import VARIABLES
from parda.progress import Progress
from parda.settings.case import Case
from parda.workflow.members import Members, WholeMembers, on_control_levels


def feeds_b(case: Case, number: int) -> bool:
    """The first cycle has no forecasts yet."""
    return bool(case.ensemble.members and case.ensemble.weight and number > 1)


class Forecasts(WholeMembers):
    """The members' backgrounds in one cycle. `centre` is the cycle's own."""

    def __init__(self, track: Track, number: int, centre: State) -> None:
        self._track, self._number, self.centre = track, number, centre
        self.names = tuple(name for name in centre.values if name in VARIABLES)  # others keep their static B
        self.count, self.means = track.first_case.ensemble.members or 0, 1
        self._deviations: list[Perturbation] = []

    def states(self) -> Iterator[State]:
        return (self._track.of_member(m).background(self._number).state for m in range(1, self.count + 1))

    def fields(self, balance: Balance, progress: Progress) -> Iterator[tuple[int, Fields]]:
        for before, state in enumerate(self.states()):
            x = Fields(balance.grid, balance.grid.variables.with_needs(self.names))
            for name in x.names:
                x[name] = state[name]
            yield before, x

    def deviations(self, base: MultiscaleError, progress: Progress) -> list[Perturbation]:
        """Each member less the mean, read once for all who ask. K is the centre's, whoever asks first."""
        if not self._deviations:
            balance, mean = base.balance.relinearised(self.centre), dict[str, np.ndarray]()
            for _, x in self.fields(balance, progress):
                for name in x.names:
                    x[name] -= self.centre[name]  # so that single precision is enough
                member = dict(on_control_levels(balance.inverse(x), self.names, base.chosen))
                mean = {name: mean.get(name, 0.0) + each / self.count for name, each in member.items()}
                self._deviations.append({name: each.astype(np.float32) for name, each in member.items()})
            for member in self._deviations:
                for name, each in member.items():
                    each -= mean[name]
        return self._deviations


class OtherForecasts(Members):
    """All but one member's. If its B held its own error it would correct that too well, and spread too little."""

    def __init__(self, forecasts: Forecasts, member: int) -> None:
        self._all, self._member = forecasts, member
        self.names, self.count, self.means = forecasts.names, forecasts.count - 1, 0

    def perturbations(self, base: MultiscaleError, progress: Progress) -> Iterator[Perturbation]:
        return (each for m, each in enumerate(self._all.deviations(base, progress), 1) if m != self._member)

    def divisor(self, perturbations: int) -> float:
        return perturbations * (1 - 1 / self._all.count)
