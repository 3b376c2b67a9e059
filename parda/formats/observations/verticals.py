"""Which variables say how deep a discrete sampling file's values are, and whether they have a depth at all."""

import re

import numpy as np

from parda.errors import InputError
from parda.formats.observations.coordinates import named_coordinates
from parda.formats.observations.netcdf_file import FileVariable
from parda.formats.observations.points import Points, first_values, in_units
from parda.formats.units import conversion

_DEPTH_NAMES = re.compile(
    r"(nominal_|sensor_|instrument_)?(depth|deph|z)(_?\d{1,2})?(_adjusted)?"
    r"|depthbelowwatersurface"
)
_PRESSURE_NAMES = re.compile(r"(pres|pressure)(_rel|_?\d{1,2})?(_adjusted)?")
_PRESSURE_STANDARD_NAMES = ("sea_water_pressure", "sea_water_pressure_due_to_sea_water")
_OF_THE_FLOOR = re.compile(
    r"sea ?(floor|bed)|bathymetr|sounding|bottom depth|total water depth"
    r"|(above|to|from|of) (the )?(bottom|bed)\b(?! of)"
)
_OF_THE_AIR = re.compile(r"\b(air|atmos|baro|anemo|wind)")
_FROM_INSTRUMENT = re.compile(r"\bdist|\brange\b|along beam|(above|below|from) (the )?(sensor|instr|transd|head|adcp)")
_DEPTH_MEAN = re.compile(
    r"(depth|vertical|vertically|column|dive) ?(av(g|e)|mean|integrated)|barotropic"
    r"|(averaged?|mean) over (the )?depth|\bdac\b"
)
_THICKEST_LAYER = 50.0  # metres; a mean over a thinner one is a value at its depth


def words_of(variable: FileVariable) -> str:
    """Its name and titles, in lower case and with blanks between words."""
    return re.sub(r"[_-]", " ", f"{variable.name.lower()} ; {variable.about('standard_name', 'long_name')}")


def is_pressure(variable: FileVariable) -> bool:
    standard_name, name = variable.text("standard_name"), variable.name.lower()
    if variable.meaning:
        return variable.meaning == "pressure"
    if standard_name in _PRESSURE_STANDARD_NAMES:
        return True
    if variable.text("axis").upper() == "Z" or _DEPTH_NAMES.fullmatch(name):
        return conversion(variable.units, "pressure") is not None
    if standard_name or not _PRESSURE_NAMES.fullmatch(name):
        return False
    in_millibars = conversion(variable.units, "pressure") == conversion("mbar", "pressure")
    return not _OF_THE_AIR.search(words := words_of(variable)) and (not in_millibars or "water" in words)


def is_nominal(variable: FileVariable) -> bool:
    return re.search(r"nominal|target|planned", words_of(variable)) is not None


def _is_distance(variable: FileVariable) -> bool:
    datum = variable.about("reference_datum", "reference")
    if re.search(r"sensor|instrument|transducer", datum):
        return True
    words = words_of(variable)
    return bool(_FROM_INSTRUMENT.search(words)) and not re.search(r"depth|surface", words)


def _is_vertical(variable: FileVariable, is_named: bool) -> bool:
    name = variable.name.lower()
    if variable.meaning:
        return False
    if is_pressure(variable):
        return True
    looks_so = (
        variable.text("standard_name") == "depth"
        or _DEPTH_NAMES.fullmatch(name)
        or variable.text("axis").upper() == "Z"
        or (is_named and (variable.text("positive") or name in ("altitude", "height")))
    )
    return bool(looks_so) and not _OF_THE_FLOOR.search(words_of(variable)) and not _is_distance(variable)


class Verticals:
    """The `coordinates` of the data, likeliest first. With `bins`, they are those of a current profiler itself.

    `placing` holds the data's time, longitude and latitude. A dimension that none of those has counts levels.
    """

    def __init__(self, data: FileVariable, points: Points, placing: list[FileVariable]) -> None:
        self.data, self._time, self._named = data, placing[0], named_coordinates(data)
        file = data.file
        found = file.named("depth", "pressure") or [
            each for each in file.variables.values() if _is_vertical(each, each in self._named)
        ]
        # A dimension's own variable may only number the levels.
        found = [each for each in found if each.units not in ("", "1")] or found
        self.in_file = bool(found)
        own = {each for each in found if each in self._named}
        found = [each for each in found if points.reaches(each) and not self._is_another_s(each, own, found)]

        placed = {name for each in placing for name in each.dimensions}
        self.levels = data.long_dimensions - placed
        self.bins: FileVariable | None = None
        if self.levels and (by_level := [each for each in found if each.long_dimensions - placed]):
            found = by_level
        elif self.levels:
            self.bins = self._bins(points)
        self._ranks = {each: self._rank(each) if len(found) > 1 else () for each in found}
        self.coordinates = sorted(found, key=self._ranks.__getitem__)

    def _rank(self, variable: FileVariable) -> tuple[bool, ...]:
        """Measured before nominal, then those that the data name, depths before pressures, adjusted before raw."""
        number, own_number = (re.sub(r".*\D", "", each.name) for each in (variable, self.data))
        return (
            is_nominal(variable),
            self._is_fixed(variable),
            variable not in self._named,
            number != own_number,
            is_pressure(variable),
            not variable.name.lower().endswith("_adjusted"),
            variable.text("standard_name") != _PRESSURE_STANDARD_NAMES[1],
        )

    def stands_in(self, variable: FileVariable) -> bool:
        """Whether this is a nominal depth, beside a measured one."""
        return self._ranks[variable][:2] > self._ranks[self.coordinates[0]][:2]

    def is_depth_mean(self, points: Points, *, is_current: bool) -> np.ndarray | bool:
        """Where the values are means over depth, and not those of one bin among many."""
        data, first = self.data, next(iter(self.coordinates), None)
        if self.levels:
            return False
        names = "|".join(["depth", "z", "altitude", "pressure", *(re.escape(c.name.lower()) for c in self.coordinates)])
        if stated := re.search(rf"\b({names}): *(\w+: *)*(mean|sum)( *\(interval)?", data.about("cell_methods")):
            bounds = first and data.file.find(first.text("bounds"))
            if first and bounds and bounds.shape == (*first.shape, 2):
                read = in_units("length", default=first.units)
                return ~(points.take(first, lambda _, box: np.ptp(read(bounds, box), axis=-1)) <= _THICKEST_LAYER)
            if not stated[4] and (is_current or "profile" not in data.file.feature_type):
                return True
        if _DEPTH_MEAN.search(words_of(data)):
            return True
        # A glider without a profiler knows the current only from its drift over a dive.
        drifted = "glider" in data.file.description and "adcp" not in f"{words_of(data)} {data.file.description}"
        return is_current and (drifted or _DEPTH_MEAN.search(data.about("comment").replace("-", " ")) is not None)

    def _is_fixed(self, variable: FileVariable) -> bool:
        """Whether it is the same at all times, even if it is stored for each."""
        varying = variable.long_dimensions & (self._time.long_dimensions or self.data.long_dimensions)
        if len(varying) != 1 or variable.is_text:
            return not varying
        values, axis = first_values(variable), variable.dimensions.index(varying.pop())
        return not (np.fmax.reduce(values, axis) > np.fmin.reduce(values, axis)).any()

    @staticmethod
    def _is_another_s(variable: FileVariable, own: set[FileVariable], verticals: list[FileVariable]) -> bool:
        """A pressure gauge elsewhere on a mooring names another nominal depth than the data do."""
        theirs = set(variable.listed("coordinates")) & set(verticals) - {variable}
        return bool(own and theirs) and variable not in own and not own & theirs

    def _bins(self, points: Points) -> FileVariable:
        data = self.data
        lengths = [
            each
            for each in data.file.variables.values()
            if conversion(each.units, "length") and each.long_dimensions & self.levels and points.reaches(each)
        ]
        for bins in sorted(lengths, key=lambda each: (each not in self._named, not _is_distance(each))):
            is_plain = bins in self._named or _is_distance(bins) or len(lengths) == 1
            if is_plain and not _OF_THE_FLOOR.search(words_of(bins)):
                return bins
        raise InputError(
            f"{data.file.path} gives no depth for the variable {data.name} along {', '.join(sorted(self.levels))}. "
            "Add a variable depth (m) or pressure (dbar) along it, or name one in the source's variables."
        )
