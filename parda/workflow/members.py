"""Samples as whole fields, for `calibrate` and for a hybrid B."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator

import numpy as np

from parda.balance import Balance
from parda.covariance.hybrid import Perturbation
from parda.covariance.multiscale import MultiscaleError
from parda.formats.gridded.samples import Samples
from parda.grid.fields import Fields
from parda.progress import Progress


class Members(ABC):
    """`count` samples of the variables `names`, about so many `means`."""

    names: tuple[str, ...]
    count: int
    means: int

    @abstractmethod
    def perturbations(self, base: MultiscaleError, progress: Progress) -> Iterator[Perturbation]:
        """Unbalanced fields whose squares add up to the variance times the `divisor`. Do not write to them."""

    def divisor(self, perturbations: int) -> float:
        return perturbations


class WholeMembers(Members):
    """Those that come one at a time, as whole fields."""

    @abstractmethod
    def fields(self, balance: Balance, progress: Progress) -> Iterator[tuple[int, Fields]]:
        """As `distinct_members`."""

    def perturbations(self, base: MultiscaleError, progress: Progress) -> Iterator[Perturbation]:
        """Helmert's contrasts: N - 1 fields with the N members' sum of squares about their mean, in one pass."""
        mean: dict[str, np.ndarray] = {}
        for before, x in self.fields(base.balance, progress):
            contrast = {}
            for name, change in on_control_levels(base.balance.inverse(x), self.names, base.chosen):
                if not before:
                    mean[name] = change
                    continue
                change -= mean[name]
                contrast[name] = np.multiply(change, np.sqrt(before / (before + 1)), dtype=np.float32)
                change /= before + 1
                mean[name] += change
            del x, change
            if before:
                yield contrast


def on_control_levels(x: Fields, names: Iterable[str], chosen: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Copies, one variable at a time, as (levels, columns)."""
    for name in names:
        field = x[name].reshape(-1, x.grid.tile.size)
        yield name, field[chosen] if len(field) > 1 else field.copy()


class MemberFiles(WholeMembers):
    def __init__(self, samples: Samples) -> None:
        self._samples = samples
        self.names, self.count, self.means = samples.names, samples.count, len(samples.ensembles)

    def fields(self, balance: Balance, progress: Progress) -> Iterator[tuple[int, Fields]]:
        return distinct_members(self._samples, balance, progress)


def distinct_members(samples: Samples, balance: Balance, progress: Progress) -> Iterator[tuple[int, Fields]]:
    """Each sample that repeats no other, after the number of those before it that share its mean. Collective."""
    grid, repeats = balance.grid, []
    needed = grid.variables.with_needs(samples.names)
    if "temperature" not in samples.names:
        progress.warn("The samples have no temperature, so the part that is in balance with it counts as unbalanced.")
    if len(samples.ensembles) > 1:
        progress.note(f"The samples are ensembles at {len(samples.ensembles)} dates. Each date's mean is removed.")
    for ensemble in samples.ensembles:
        seen: set[str] = set()
        for sample in ensemble:
            x = Fields(grid, needed)
            for name, values in samples.read(sample).items():
                x[name] = values
            if (fingerprint := grid.fingerprint(*(x[name] for name in needed))) in seen:
                repeats.append(sample[samples.names[0]])
                continue
            for name in ("salinity", "ssh"):
                if name in needed and name not in samples.names:  # taken to be in balance
                    x[name] = -balance.inverse(x.as_variables(grid.variables.with_needs([name])))[name]
            yield len(seen), x
            seen.add(fingerprint)
    if repeats:
        progress.warn(f"{len(repeats)} sample(s) that repeat others are left out, the first being {repeats[0]}.")
