"""Which variables of a discrete sampling file hold what parda assimilates."""

import re

from parda.formats.observations.flag_links import is_flag
from parda.formats.observations.netcdf_file import FileVariable, ObservationFile
from parda.formats.observations.verticals import words_of
from parda.formats.units import Quantity, conversion


def _by_word(table: dict[str, str]) -> dict[str, str]:
    return {word: meaning for meaning, words in table.items() for word in words.split()}


_STANDARD_NAMES = _by_word(
    {
        "temperature": "sea_water_temperature",
        "potential_temperature": "sea_water_potential_temperature",
        "sst": "sea_surface_temperature sea_surface_foundation_temperature",
        "salinity": "sea_water_salinity sea_water_practical_salinity",
        "sss": "sea_surface_salinity",
        "absolute_salinity": "sea_water_absolute_salinity",
        "u": "eastward_sea_water_velocity surface_eastward_sea_water_velocity",
        "v": "northward_sea_water_velocity surface_northward_sea_water_velocity",
    }
)
# For variables without a standard name.
_USUAL_NAMES = _STANDARD_NAMES | _by_word(
    {
        "temperature": "temp temperature t_20 t_28 water_temperature water_temp wtmp ctdtmp ctd_temperature",
        "sst": "sst t_25",
        "salinity": "psal salinity s_41 sal ctdsal ctd_salinity",
        "sss": "sss",
        "u": "ucur ewct u_320 u_1205 watercurrents_u",
        "v": "vcur nsct v_321 v_1206 watercurrents_v",
    }
)
# The starts of SeaDataNet's parameter codes.
_PARAMETER_CODES = {"TEMP": "temperature", "PSAL": "salinity", "LCEW": "u", "LCNS": "v"}
_RESTATED = {"potential_temperature": "temperature", "absolute_salinity": "salinity"}
_NOT_OF_THE_SEA = re.compile(r"\b(air|atmos|wind|dew|internal|housing|battery|optode)")
_NOT_A_VALUE = re.compile(r"error|uncertain|deviation|\bstd|bias|(?<!level )anomal|toleran|offset|coef")
_HINTS: dict[Quantity, re.Pattern[str]] = {
    "temperature": re.compile(r"\btemp|\bsst\b"),
    "salinity": re.compile(r"\bp?sal(inity|t)?\b"),
    "length": re.compile(r"\b(sla|adt|ssha?|slev)\b|(sea|water) surface height"),
    "speed": re.compile(r"current|water (velocity|speed)|(east|north)\w* vel"),
}


def _meaning(variable: FileVariable) -> str | None:
    if variable.meaning:
        return variable.meaning if variable.meaning in variable.file.reading.measured else None
    standard_name = variable.text("standard_name").lower()
    if standard_name:
        meaning = _USUAL_NAMES.get(standard_name.replace(" ", "_"))
    else:
        parameter = variable.text("sdn_parameter_urn").rpartition(":")[2][:4]
        meaning = _USUAL_NAMES.get(variable.name.lower().removesuffix("_adjusted")) or _PARAMETER_CODES.get(parameter)
    if not meaning and " " not in standard_name:  # a second word marks a flag or an error
        meaning = variable.file.reading.declared_as(variable.name, standard_name) or None
    elif meaning and standard_name not in _STANDARD_NAMES and _NOT_OF_THE_SEA.search(words_of(variable)):
        return None
    # Some makers copy a variable's standard name to its flag or its error.
    is_companion = meaning and re.search(r"_(qc|flags?|error|uncertainty|std|sd)$", variable.name.lower())
    return None if is_companion else meaning


def measured(file: ObservationFile) -> dict[FileVariable, str]:
    """The data variables and their meanings, less those that restate another."""
    found = {variable: meaning for variable in file.variables.values() if (meaning := _meaning(variable))}
    for variable, meaning in list(found.items()):
        if not variable.meaning and _RESTATED.get(meaning) in found.values():
            file.reading.leave(variable.name, f"it restates the {_RESTATED[meaning]}")
            del found[variable]
        elif (raw := file.find(f"{variable.name}_raw")) and not raw.meaning and raw.dimensions == variable.dimensions:
            found.setdefault(raw, meaning)
    return found


def replacement(data: FileVariable) -> FileVariable | None:
    """The variable whose values, where it has any, take the place of these raw ones."""
    name = data.name.lower()
    better = data.file.find(name.removesuffix("_raw") if name.endswith("_raw") else f"{name}_adjusted")
    return better if better and not data.meaning and better.dimensions == data.dimensions else None


def warn_of_lookalikes(file: ObservationFile, meanings: list[str]) -> None:
    """Of variables that seem to hold a quantity which the file otherwise does not give."""
    given = {file.reading.quantity(meaning) for meaning in meanings}
    hints = {quantity: hint for quantity, hint in _HINTS.items() if quantity not in given}
    for variable in file.variables.values():
        fitting = [hint for quantity, hint in hints.items() if conversion(variable.units, quantity)]
        if variable.meaning or not fitting or not variable.long_dimensions or is_flag(variable):
            continue
        words = words_of(variable)
        if fitting[0].search(words) and not _NOT_OF_THE_SEA.search(words) and not _NOT_A_VALUE.search(words):
            file.reading.warn(
                f"{variable.name} is left out, since parda cannot be sure what it holds. "
                'Give its meaning, or "skip", in the source\'s variables.'
            )
