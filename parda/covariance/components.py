"""B as a list of independent components, each with its own scales and its own standard deviation."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from parda.covariance.scales import Scales


class Vertical(NamedTuple):
    """A vertical correlation length, in the stretched depth, in metres or in levels."""

    length: float
    unit: Literal["stratification", "metres", "levels"] = "stratification"


# Where an "auto" error of temperature or salinity is large: `Patterns` has a method for each.
Pattern = Literal["sharp", "smoothed", "flat", "displaced"]
_BY_DEPTH = "_by_depth"
_PARTS = ("eddy", "broad", "basin", "displacement", "B", "error", "shared error")


@dataclass(frozen=True)
class Component:
    """One block of the control vector. With no `vertical`, one field of noise serves all levels."""

    name: str
    variables: tuple[str, ...]  # its own, and then the velocity's other or a tracer that goes with it
    scales: Scales
    sigma: float | str | dict[str, np.ndarray]  # a number, the name of a rule, or tile fields by variable
    amplitude: float = 1.0  # multiplies sigma
    vertical: Vertical | None = None
    by_depth: Sequence[tuple[float, float]] | None = None  # metres, and a factor on the horizontal scales
    pattern: Pattern = "sharp"
    is_member: bool = False  # of an ensemble: `sigma` has a sign, and is on the control levels already
    is_default: bool = False  # of a declared variable: `sigma` is parda's own, though it is not fitted

    @property
    def is_adaptive(self) -> bool:
        """Whether the case leaves its size to parda."""
        return isinstance(self.sigma, str) and self.sigma == "auto"

    @property
    def follows_stratification(self) -> bool:
        return self.vertical is not None and self.vertical.unit == "stratification"

    @property
    def is_diffused(self) -> bool:
        return self.vertical is not None and self.vertical.unit == "levels"

    def touches(self, variables: Iterable[str]) -> bool:
        return not set(self.variables).isdisjoint(variables)


@dataclass(frozen=True)
class Factors:
    """On the default standard deviations: by component or kind of observation error, and by variable and depth."""

    by_name: Mapping[str, float] = field(default_factory=dict)
    by_depth: Mapping[str, Sequence[tuple[float, float]]] = field(default_factory=dict)

    @classmethod
    def from_keys(cls, keys: Mapping[Any, Any]) -> "Factors":
        """From those of `covariance.factors`."""
        by_depth = {key.removesuffix(_BY_DEPTH): value for key, value in keys.items() if key.endswith(_BY_DEPTH)}
        return cls({key: value for key, value in keys.items() if not key.endswith(_BY_DEPTH)}, by_depth)

    def as_keys(self) -> dict[str, Any]:
        profiles = {name + _BY_DEPTH: [list(pair) for pair in pairs] for name, pairs in self.by_depth.items()}
        return dict(sorted({**self.by_name, **profiles}.items()))

    def of(self, name: str) -> float:
        return self.by_name.get(name, 1.0)

    def at_depths(self, variable: str, depth: np.ndarray) -> np.ndarray:
        return np.interp(depth, *np.transpose(self.by_depth.get(variable, [(0.0, 1.0)])))


def factor_table(keys: Mapping[str, Any]) -> tuple[list[str], list[list[str]]]:
    """The header and the rows in which `Factors.as_keys` is shown, without those by depth."""
    cells: dict[tuple[str, str], str] = {}
    for key, factor in keys.items():
        if not key.endswith(_BY_DEPTH):
            variable, _, part = ("temperature_displacement" if key == "displacement" else key).partition("_")
            cells[variable, part.replace("_", " ") or "B"] = f"{factor:.3g}"
    parts = sorted({part for _, part in cells}, key=lambda part: (_PARTS.index(part) if part in _PARTS else -1, part))
    variables = dict.fromkeys(variable for variable, _ in cells)
    return ["factor on", *parts], [[name, *(cells.get((name, part), "") for part in parts)] for name in variables]
