"""The reading of one file: what its source says about it, and what the reader made of it."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

from parda.formats.known_variables import known, usual_names
from parda.formats.observations.conventions import QUANTITIES
from parda.formats.units import Declared, Quantity
from parda.grid.variables import VARIABLES, Variables
from parda.observations.records import Variable
from parda.settings.observations import Flag, Source

_Entry = TypeVar("_Entry")

# The meanings that are measurements. The others are coordinates, the platform and "skip".
MEASURED: dict[str, Variable] = {variable.name.lower(): variable for variable in Variable} | {
    "absolute_salinity": Variable.SALINITY,
    "sss": Variable.SALINITY,
}


@dataclass
class Reading:
    """A reader asks this before it trusts its own lists of names, and tells it every choice that it makes.

    Names are those of a NetCDF file's variables or a table's columns, in any letter case. What a reader tells is
    merged over all of a source's files, so it holds no path and no count, and telling it twice does no harm.
    """

    source: Source | None = None
    variables: Variables = field(default_factory=lambda: VARIABLES)  # with those that the case declares
    format: str = ""
    taken: dict[str, str] = field(default_factory=dict)
    left: dict[str, str] = field(default_factory=dict)
    flags: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    found: set[str] = field(default_factory=set)  # the source's names that a reader has asked about

    @cached_property
    def measured(self) -> dict[str, int]:
        """The code of each meaning that is a measurement, the case's own included."""
        return {**MEASURED, **self.variables.declared}

    def quantity(self, meaning: str) -> Quantity:
        """What the values of a measurement are converted to."""
        return (
            QUANTITIES[MEASURED[meaning]] if meaning in MEASURED else Declared(meaning, self.variables[meaning].units)
        )

    def declared_as(self, name: str, standard_name: str = "") -> str:
        """Which of the case's own variables usually goes by this name, adjusted or not; else empty."""
        word = name.strip().lower().replace(" ", "_").removesuffix("_adjusted")
        for each in self.variables.declared:
            if word in usual_names(each) or re.fullmatch(known(each).standard_name or "(?!)", standard_name or word):
                return each
        return ""

    def meaning(self, name: str) -> str | None:
        """What the source says that this variable or column holds."""
        return self._entry(self.source.variables, name) if self.source else None

    def units(self, name: str, stated: str = "") -> str:
        """The source's units for this variable or column, else those `stated` in the file."""
        return (self._entry(self.source.units, name) if self.source else None) or stated

    def flag(self, name: str) -> Flag | None:
        """What the source says of this flag. It replaces whatever the file or its format says."""
        return self._entry(self.source.flags, name) if self.source else None

    def flags_of(self, name: str) -> dict[str, Flag]:
        """The source's flags that judge this variable or column, by name, less those that it turns off."""
        return {
            key: flag
            for key, flag in (self.source.flags if self.source else {}).items()
            if flag.good and (not flag.of or name.lower() in map(str.lower, flag.of))
        }

    def take(self, name: str, meaning: str | Variable, units: str = "") -> None:
        """This gave values or a coordinate: `take("TEMP", Variable.TEMPERATURE, "K")`, `take("PRES", "pressure")`."""
        word = meaning.name.lower() if isinstance(meaning, Variable) else meaning
        self.taken[name] = f"{word}, {units}" if units else word
        self.left.pop(name, None)

    def leave(self, name: str, reason: str = "") -> None:
        """This holds values that give no records. Without a reason, it is nothing that parda assimilates."""
        if name not in self.taken and name not in self.flags:
            self.left[name] = reason or self.left.get(name, "")

    def heed(self, name: str, good: str | Iterable[float | str]) -> None:
        """This flag was applied. `good` lists the values that pass, or says which do."""
        words = [good] if isinstance(good, str) else [each if isinstance(each, str) else f"{each:g}" for each in good]
        self.flags[name] = " ".join(words)
        self.left.pop(name, None)

    def warn(self, text: str) -> None:
        """Whole sentences that name the doubt and its cure. The user sees each text once, with the files' names."""
        if text not in self.warnings:
            self.warnings.append(text)

    def _entry(self, table: dict[str, _Entry], name: str) -> _Entry | None:
        key = name if name in table else next((key for key in table if key.lower() == name.lower()), None)
        if key is None:
            return None
        self.found.add(key)
        return table[key]
