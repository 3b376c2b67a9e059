"""The registry of the ocean's variables. Each grid has one, to which a case can add; their order means nothing."""

import zlib
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple, Protocol

import numpy as np

from parda.parallel.topology import Point

# A variable that a case declares has a number from one of these on, which is also the code of its observations.
FIRST_DECLARED, FIRST_DECLARED_AT_SURFACE = 64, 128
_TINY = 1e-300


class _Cells(Protocol):
    @property
    def shape(self) -> tuple[int, ...]: ...

    def levels(self, point: Point = ...) -> np.ndarray: ...

    def mask(self, point: Point = ...) -> np.ndarray: ...


class Quantity(NamedTuple):
    point: Point
    has_depth: bool
    units: str
    description: str
    needs: tuple[str, ...] = ()  # the variables without which its increment cannot be computed
    number: int | None = None  # of its stream of random numbers; by default it follows from the name
    bounds: tuple[float, float] = (-np.inf, np.inf)  # beyond which no increment takes it
    floor: float | None = None  # if its logarithm is analysed: what lesser values count as

    @property
    def is_logarithmic(self) -> bool:
        return self.floor is not None

    @property
    def analysed_units(self) -> str:
        return f"ln({self.units or 1})" if self.is_logarithmic else self.units

    def analysed(self, values: np.ndarray) -> np.ndarray:
        """Values as B and H have them."""
        return values if self.floor is None else np.log(np.maximum(values, self.floor or _TINY, dtype=float))

    def change(self, background: np.ndarray, increment: np.ndarray) -> np.ndarray:
        """What an increment of `analysed` adds to the values. Of a logarithm, x (exp δ - 1); x rises from the floor."""
        if self.floor is not None:
            return np.where(increment > 0, np.maximum(background, self.floor), background) * np.expm1(increment)
        low, high = (bound - background.astype(float) for bound in self.bounds)
        return np.clip(increment, np.minimum(low, 0), np.maximum(high, 0))

    @property
    def is_vector(self) -> bool:
        return self.point != "T"

    def shape(self, grid: _Cells) -> tuple[int, ...]:
        return grid.shape if self.has_depth else grid.shape[1:]

    def mask(self, grid: _Cells) -> np.ndarray:
        return grid.mask(self.point) if self.has_depth else grid.levels(self.point) > 0


class Variables(Mapping[str, Quantity]):
    def __init__(self, quantities: Mapping[str, Quantity]) -> None:
        self._quantities = dict(quantities)

    def plus(self, name: str, quantity: Quantity) -> "Variables":
        if name in self or not set(quantity.needs) <= self.keys():
            raise ValueError(f"{name} is registered already, or needs a variable that is not.")
        return Variables(self._quantities | {name: quantity})

    @property
    def declared(self) -> dict[str, int]:
        """The case's own variables, with their numbers."""
        return {name: n for name, each in self._quantities.items() if (n := each.number or 0) >= FIRST_DECLARED}

    def number(self, name: str) -> int:
        given = self[name].number
        return len(VARIABLES) + zlib.crc32(name.encode()) % 2**20 if given is None else given

    def arranged(self, names: Iterable[str]) -> tuple[str, ...]:
        """Each once, in the one order that gives a set of variables a single layout in memory."""
        return tuple(sorted(set(names), key=lambda name: (self.number(name), name)))

    def with_needs(self, names: Iterable[str]) -> tuple[str, ...]:
        """These, and all that the balance needs in order to compute them."""
        found = set(names)
        while more := {need for name in found for need in self[name].needs} - found:
            found |= more
        return self.arranged(found)

    def __getitem__(self, name: str) -> Quantity:
        return self._quantities[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._quantities)

    def __len__(self) -> int:
        return len(self._quantities)


VELOCITY = ("u", "v")
# Those that every grid has: the model's state, and all that the balance touches.
VARIABLES = Variables(
    {
        "temperature": Quantity("T", True, "degC", "temperature", (), 0),
        "salinity": Quantity("T", True, "1e-3", "salinity", ("temperature",), 1),
        "ssh": Quantity("T", False, "m", "sea surface height", ("temperature", "salinity"), 2),
        "u": Quantity("U", True, "m s-1", "velocity along the grid's x axis, on the east face", ("ssh", "v"), 3),
        "v": Quantity("V", True, "m s-1", "velocity along the grid's y axis, on the north face", ("ssh", "u"), 4),
    }
)
