"""A NetCDF file as observation readers see it: attributes read once, and the source's own words laid over them."""

import math
import os
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import netCDF4
import numpy as np

from parda.errors import InputError
from parda.formats.observations.reading import MEASURED, Reading
from parda.observations.records import Variable

MAX_VALUES = 2**32
# Beyond this many values, a variable must take up some room in its file: the library makes up what was not written.
_QUICKLY_SCANNED, _MOST_VALUES_PER_BYTE = 2**24, 2_000

Reader = Callable[["FileVariable", Any], np.ndarray]


class _Attributes:
    stored: netCDF4.Dataset | netCDF4.Variable

    @cached_property
    def spellings(self) -> dict[str, str]:
        """The attributes' names, by their lower case."""
        names = self.stored.ncattrs()
        return {name.lower(): name for name in names} | {name: name for name in names if name.islower()}

    @cached_property
    def _texts(self) -> dict[str, str]:
        return {}

    def attribute(self, name: str, default: Any = None) -> Any:
        """The attribute of this lower-case name, in any letter case."""
        return self.stored.getncattr(self.spellings[name]) if name in self.spellings else default

    def text(self, name: str) -> str:
        """As trimmed text; empty when it is absent."""
        if name not in self.spellings:
            return ""
        if name not in self._texts:
            self._texts[name] = str(self.attribute(name)).strip(" \t\r\n\0")
        return self._texts[name]

    def about(self, *names: str) -> str:
        """Several attributes as one lower-case text, to search."""
        return " ; ".join(self.text(name)[:1000] for name in names).lower()


class FileVariable(_Attributes):
    def __init__(self, file: "ObservationFile", name: str, stored: netCDF4.Variable) -> None:
        self.file, self.name, self.stored = file, name, stored
        self.meaning = file.reading.meaning(name)
        self._whole: dict[Reader, np.ndarray] = {}

    @cached_property
    def units(self) -> str:
        return self.file.reading.units(self.name, self.text("units"))

    @cached_property
    def dimensions(self) -> tuple[str, ...]:
        return self.stored.dimensions

    @cached_property
    def shape(self) -> tuple[int, ...]:
        shape = self.stored.shape
        if (size := math.prod(shape)) > _QUICKLY_SCANNED:
            room = os.path.getsize(self.file.path)
            if size > (limit := min(MAX_VALUES, max(_QUICKLY_SCANNED, _MOST_VALUES_PER_BYTE * room))):
                raise InputError(
                    f"{self.where} declares {size:,} values, beyond the limit of {limit:,} for a file of its size. "
                    "Use a file whose values were written, or split it."
                )
        return shape

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def long_dimensions(self) -> set[str]:
        return {name for name, length in zip(self.dimensions, self.shape, strict=True) if length > 1}

    @cached_property
    def is_char(self) -> bool:
        return self.stored.dtype == np.dtype("S1")

    @property
    def is_text(self) -> bool:
        return self.is_char or self.stored.dtype is str

    @property
    def where(self) -> str:
        """The file and variable, to begin a message with."""
        return f"{self.file.path}: variable {self.name}"

    def listed(self, attribute: str) -> list["FileVariable"]:
        """The variables that an attribute such as `coordinates` names."""
        found = map(self.file.find, self.text(attribute).replace(",", " ").split())
        return [variable for variable in found if variable is not None]

    def whole(self, read: Reader) -> np.ndarray:
        """All values, kept for the next to ask. For small variables."""
        if read not in self._whole:
            self._whole[read] = np.asarray(read(self, ...))
        return self._whole[read]

    def may_be(self, variable: Variable) -> bool:
        """Whether the source leaves this to be read as its format has it."""
        return self.meaning is None or MEASURED.get(self.meaning) == variable


class ObservationFile(_Attributes):
    def __init__(self, dataset: netCDF4.Dataset, reading: Reading) -> None:
        self.stored, self.reading, self.path = dataset, reading, dataset.filepath()
        self.show(dataset.variables)

    def show(self, variables: dict[str, netCDF4.Variable]) -> None:
        """Make these the file's variables, less those that the source skips."""
        self.variables: dict[str, FileVariable] = {}
        for name, stored in variables.items():
            variable = FileVariable(self, name, stored)
            if variable.meaning == "skip":
                self.reading.leave(name)
            else:
                self.variables[name] = variable
        self._by_lower_case = {name.lower(): variable for name, variable in reversed(self.variables.items())}

    @cached_property
    def lengths(self) -> dict[str, int]:
        return {name: len(dimension) for name, dimension in self.stored.dimensions.items()}

    @cached_property
    def description(self) -> str:
        """What the file says of its platform and product, in lower case."""
        return self.about(
            *("title", "id", "source", "data_type", "platform", "platform_name", "platform_type"),
            *("source_platform_category", "instrument", "sensor"),
        )

    @cached_property
    def feature_type(self) -> str:
        return self.about("featuretype", "cf:featuretype", "cdm_data_type", "data_type")

    def find(self, *names: str) -> FileVariable | None:
        """The first of the named variables that exists, in any letter case."""
        found = (self.variables.get(name) or self._by_lower_case.get(name.lower()) for name in names)
        return next(filter(None, found), None)

    def require(self, *names: str) -> FileVariable:
        if (variable := self.find(*names)) is None:
            raise InputError(f"{self.path} has no variable {' or '.join(names)}. Use a file that includes it.")
        return variable

    def named(self, *meanings: str) -> list[FileVariable]:
        """The variables to which the source gives one of these meanings."""
        return [variable for variable in self.variables.values() if variable.meaning in meanings]

    def choose(self, meaning: str, names: Iterable[str]) -> FileVariable | None:
        """The variable that the source gives this meaning, else the first of these that it gives no other."""
        usual = (found for found in map(self.find, names) if found is not None and found.meaning is None)
        return next(iter(self.named(meaning)), None) or next(usual, None)
