"""From one component's horizontally smooth noise to one variable, column by column.

Arrays are (levels, columns) on the control levels, and `gain` has a factor for each level.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import ClassVar, Self

import numpy as np

from parda.covariance.levels import LevelInterpolation
from parda.covariance.markov import add_correlated, correlated_adjoint, neighbour_correlation
from parda.covariance.vertical import VerticalDiffusion
from parda.kernels import kernel


@dataclass(frozen=True)
class Loading(ABC):
    sigma: np.ndarray  # float32, in the variable's units; one level serves for all
    gain: np.ndarray
    levels: np.ndarray  # wet control levels in each column
    has_levels: ClassVar[bool] = True  # whether its noise has

    @abstractmethod
    def add(self, noise: np.ndarray, out: np.ndarray) -> None: ...

    @abstractmethod
    def adjoint(self, field: np.ndarray, noise: np.ndarray) -> None:
        """Overwrite the noise."""

    def correlation(self, m: int) -> np.ndarray | float:
        """Between level m and the one above."""
        return 1.0

    def deviation(self, m: int) -> np.ndarray:
        return np.where(
            m < self.levels, np.float32(self.gain[m]) * self.sigma[min(m, len(self.sigma) - 1)], np.float32(0)
        )

    def at(self, columns: np.ndarray | slice) -> Self:
        return replace(self, sigma=np.ascontiguousarray(self.sigma[:, columns]), levels=self.levels[columns])


@dataclass(frozen=True)
class Mode(Loading):
    """One level of noise moves the whole column. `sigma` has a sign, and is 0 on land."""

    has_levels = False

    def add(self, noise: np.ndarray, out: np.ndarray) -> None:
        _add_mode(noise[0], self.sigma, self.gain, out)

    def adjoint(self, field: np.ndarray, noise: np.ndarray) -> None:
        noise[:] = 0.0
        _project(field, self.sigma, self.gain, noise[0])


@dataclass(frozen=True)
class Markov(Loading):
    """Correlated over `length` units of a coordinate that grows by `steps` from one level to the next."""

    steps: np.ndarray
    length: float

    def add(self, noise: np.ndarray, out: np.ndarray) -> None:
        add_correlated(noise, self.steps, self.length, self.sigma, self.gain, self.levels, out)

    def adjoint(self, field: np.ndarray, noise: np.ndarray) -> None:
        correlated_adjoint(field, self.steps, self.length, self.sigma, self.gain, self.levels, noise)

    def correlation(self, m: int) -> np.ndarray:
        return neighbour_correlation(self.steps[m], self.length)

    def at(self, columns: np.ndarray | slice) -> Self:
        return replace(super().at(columns), steps=np.ascontiguousarray(self.steps[:, columns]))


@dataclass(frozen=True)
class Diffused(Loading):
    """Correlated over `length` levels, which are then all of the model's."""

    length: float

    def add(self, noise: np.ndarray, out: np.ndarray) -> None:
        diffusion, wet, factors = self._parts
        diffusion.apply(field := noise.copy(), wet, factors)
        out += field

    def adjoint(self, field: np.ndarray, noise: np.ndarray) -> None:
        diffusion, wet, factors = self._parts
        np.multiply(field, wet, out=noise)
        diffusion.apply(noise, factors, wet)

    @cached_property
    def _parts(self) -> tuple[VerticalDiffusion, np.ndarray, np.ndarray]:
        nz = self.gain.size
        diffusion, factors = VerticalDiffusion(self.levels, nz, self.length), np.empty((nz, self.levels.size), "f4")
        for m, by_levels in enumerate(diffusion.normalisation()):
            factors[m] = by_levels[self.levels] * self.deviation(m)
        return diffusion, (np.arange(nz)[:, None] < self.levels).astype(np.float32), factors


@kernel
def _add_mode(noise: np.ndarray, sigma: np.ndarray, gain: np.ndarray, out: np.ndarray) -> None:
    for k in range(len(out)):
        for i in range(noise.size):
            out[k, i] += gain[k] * sigma[k, i] * noise[i]


@kernel
def _project(field: np.ndarray, sigma: np.ndarray, gain: np.ndarray, noise: np.ndarray) -> None:
    for k in range(len(field)):
        for i in range(noise.size):
            noise[i] += gain[k] * sigma[k, i] * field[k, i]


def level_covariance(
    pairs: Sequence[tuple[Loading, Loading]], interpolation: LevelInterpolation | None, shape: tuple[int, ...]
) -> Callable[[int], np.ndarray]:
    """As a function of the model's level, the covariance of two variables, from their loadings on each component."""
    zero = np.zeros(int(np.prod(shape)), np.float32)

    @lru_cache(2)
    def deviations(m: int) -> list[tuple[np.ndarray, np.ndarray]]:
        return [(own := a.deviation(m), own if b is a else b.deviation(m)) for a, b in pairs]

    @lru_cache(2)
    def within(m: int) -> np.ndarray:
        return sum((a * b for a, b in deviations(m)), zero)

    @lru_cache(1)
    def across(m: int) -> np.ndarray:
        terms = zip(pairs, deviations(m - 1), deviations(m), strict=True)
        return sum(((a * d + b * c) * loading.correlation(m) for (loading, _), (a, b), (c, d) in terms), zero)

    def at_level(k: int) -> np.ndarray:
        m, w = interpolation.bracket(k) if interpolation else (k, 0.0)
        if isinstance(w, float):
            return within(m).reshape(shape)
        return ((1 - w) ** 2 * within(m) + w * (1 - w) * across(m + 1) + w**2 * within(m + 1)).reshape(shape)

    return at_level
