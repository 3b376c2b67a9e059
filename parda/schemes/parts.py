"""What a problem asks of its parts. Every call is collective.

An increment is a vector of named blocks. The block `STATE` holds the fields at the window's start; a control may
bring another, such as the forcing's, for terms and the propagator to depend on.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from parda.algebra.blocks import BlockSpace, BlockVector
from parda.algebra.minimisers.state import Minimisation
from parda.algebra.operators import Operator
from parda.algebra.spaces import Space
from parda.algebra.vectors import Vector
from parda.model import OceanModel
from parda.settings.case import SolverSettings
from parda.storage.output_folder import OutputFolder

STATE = "state"


class Linearised(NamedTuple):
    """A term, or all of them, as ½ |H δx - d|² in the metric R⁻¹, for a change δx of the increment."""

    H: Operator  # with M, if the term sees through it
    innovation: Vector  # d
    precision: np.ndarray  # the diagonal of R⁻¹


class Departures(Protocol):
    """All the terms of a problem, for a part that writes about them."""

    def linearise(self, increment: BlockVector | None) -> Linearised: ...

    def cost_change(self, minimisation: Minimisation) -> "CostChange": ...


class CostChange(NamedTuple):
    """J of the first guess, and its two parts in the analysis, from the nonlinear departures."""

    first: float
    background: float
    observations: float
    weighted_change: BlockVector  # as in `Minimisation`


@dataclass(frozen=True)
class Solution:
    """A finished minimisation, and the folder in which its files are drafted."""

    terms: Departures
    minimisation: Minimisation
    folder: OutputFolder

    @property
    def increment(self) -> BlockVector:
        assert self.minimisation.increment
        return self.minimisation.increment


class Part:
    """What controls, terms and propagators have in common. Each default is "nothing"."""

    output_files: tuple[str, ...] = ()  # that `write` drafts
    handed_on: tuple[str, ...] = ()  # those of them that the next cycle starts from

    def expected_bytes(self, solver: SolverSettings) -> int:
        """The most memory that it takes on this rank. Not collective."""
        return 0

    def identity(self) -> dict[str, Any]:
        """What a checkpoint must match, by the names that a refusal gives. It is the same on any rank count."""
        return {}

    def facts(self) -> dict[str, str]:
        """What `parda check` says of it."""
        return {}

    def write(self, solution: Solution) -> dict[str, Any]:
        """Draft its files, and return its entries in summary.json."""
        return {}

    def release(self) -> None:
        """Free work space that the next use can make again. Not collective."""


class Control(Part, ABC):
    """The block `name` of the control vector. Its U v is added to the block `target` of the increment."""

    name: str
    target: str = STATE
    is_transient = False  # each outer loop estimates it anew, and it is no part of the result

    @abstractmethod
    def root(self, seen: Space) -> Operator:
        """U, with B = U Uᵀ, into `seen`: as much of the target as the terms depend on."""

    def increment(self, control: Vector, seen: Space) -> Vector:
        """All of U v, if that is more than the terms see. It may overwrite v, and is no buffer."""
        return self.root(seen).forward(control).copy()

    def last_increment(self, control: Vector, seen: Space) -> Vector:
        """The same at the end of a large problem, when whatever U takes may be freed."""
        return self.increment(control, seen)

    def first_guess(self) -> Vector | None:
        """Where v starts, if not at zero. If any control has one, the minimisation keeps the final v."""
        return None

    def relinearised(self, increment: BlockVector) -> Self:
        """This control for an outer loop that starts from the background plus an increment."""
        return self

    def forecast_model(self, model: OceanModel, increment: BlockVector) -> OceanModel:
        """The model that carries the analysis to the next window."""
        return model


class Term(Part, ABC):
    """Departures with their H and R. `domain` has the blocks of the increment that it depends on."""

    name: str
    domain: BlockSpace
    range: Space

    @abstractmethod
    def linearise(self, increment: BlockVector | None) -> Linearised:
        """About the background plus the increment so far."""

    def departures(self, increment: BlockVector | None) -> tuple[Vector, np.ndarray]:
        """d and the diagonal of R⁻¹, for a term that has them more cheaply without H."""
        return self.linearise(increment)[1:]

    def withdrawn(self) -> BlockVector | None:
        """Hᵀ R⁻¹ r, in `domain`, of observations that the background has had and that this term takes back."""
        return None


class Propagator(Part, ABC):
    """M, as the window's observations see it. `domain` has the blocks of the increment that it carries."""

    model: OceanModel | None = None  # if it has a tangent and an adjoint

    @property
    @abstractmethod
    def domain(self) -> BlockSpace: ...

    @abstractmethod
    def compare(self) -> None:
        """Compare the observations with the first guess. It comes before their screening, and all else after."""

    @abstractmethod
    def linearise(self, increment: BlockVector | None) -> tuple[Operator, Vector]:
        """H M and the innovation, about the background plus the increment so far."""

    def innovation(self, increment: BlockVector | None) -> Vector:
        return self.linearise(increment)[1]

    @abstractmethod
    def record_analysis(self, increment: BlockVector) -> None:
        """Give the observations their equivalents in the analysis. This is the last call."""
