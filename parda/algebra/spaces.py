"""Where vectors live. An operator's domain and range are spaces, so that a wrong composition is caught."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from parda.algebra.vectors import Vector
from parda.parallel.communicator import Communicator
from parda.parallel.hashing import random_normal


class Mismatch(TypeError):
    """Operators were combined whose spaces do not fit."""


class Space(ABC):
    """`size` counts this rank's entries. Two spaces are equal if their vectors are laid out alike."""

    comm: Communicator
    size: int

    @abstractmethod
    def wrap(self, values: np.ndarray) -> Vector:
        """A vector around this flat array."""

    @abstractmethod
    def random(self, seed: int) -> Vector:
        """Unit white noise, the same on any rank count."""

    def zeros(self) -> Vector:
        return self.wrap(np.zeros(self.size))

    def union(self, other: "Space") -> "Space":
        """The least space that holds both."""
        if other != self:
            raise Mismatch(f"Nothing holds both {self} and {other}.")
        return self

    def take(self, x: Vector) -> Vector:
        """A vector of a related space in this one, with zeros for what it lacks. It may share its memory."""
        return x


class IndexedSpace(Space):
    """Entries with distinct global keys, each on one rank: observations, coarse nodes, a few parameters."""

    def __init__(self, comm: Communicator, keys: np.ndarray, name: str) -> None:
        self.comm, self.name, self.size = comm, name, keys.size
        self._find_keys: Callable[[], np.ndarray] = lambda: keys

    @classmethod
    def deferred(cls, comm: Communicator, size: int, keys: Callable[[], np.ndarray], name: str) -> "IndexedSpace":
        """For a large space, whose keys only checkpoints and random vectors need."""
        space = cls(comm, np.empty(0, np.int64), name)
        space.size, space._find_keys = size, keys
        return space

    @cached_property
    def keys(self) -> np.ndarray:
        return self._find_keys()

    def wrap(self, values: np.ndarray) -> Vector:
        return Vector(self.comm, values)

    def random(self, seed: int) -> Vector:
        return self.wrap(random_normal(self.keys, seed))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, IndexedSpace) or other.name != self.name:
            return False
        return other is self or other.keys is self.keys or np.array_equal(other.keys, self.keys)

    def __repr__(self) -> str:
        return f"{self.name} ({self.size:,} on this rank)"
