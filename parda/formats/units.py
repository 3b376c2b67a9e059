"""Units are converted or refused, never assumed.

The spellings are listed here because files do not keep to UDUNITS, in which "degrees Celsius" is an angle times a
temperature, "C" a charge and "db" an area.
"""

import functools
import re
from typing import Any, Literal, NamedTuple

import netCDF4
import numpy as np
from numpy.typing import DTypeLike

from parda.errors import InputError
from parda.formats.concentrations import factor_between
from parda.formats.netcdf import describe, read_values, text_attribute
from parda.settings.variables import ICE


class Declared(NamedTuple):
    """A variable of the case's own, with the units of its analysis."""

    name: str
    units: str

    def __str__(self) -> str:
        return self.name


Physical = Literal["temperature", "salinity", "length", "pressure", "speed"]
Quantity = Physical | Declared

_LENGTHS = {
    "m meter meters metre metres": 1.0,
    "cm centimeter centimeters centimetre centimetres": 0.01,
    "mm millimeter millimeters millimetre millimetres": 0.001,
    "km kilometer kilometers kilometre kilometres": 1000.0,
    "ft foot feet": 0.3048,
    "fathom fathoms": 1.8288,
}
_PER_SECOND = ("/s", "/sec", "/second", "s-1", "sec-1", "second-1", "seconds-1")
_GRAMS_PER_KILOGRAM = "g/kg gkg-1 gram/kilogram grams/kilogram"
_KILOGRAMS_PER_KILOGRAM = "kg/kg kgkg-1"

# For each quantity, spellings as _normalised leaves them: (scale, offset) to parda's unit.
_SPELLINGS: dict[Physical, dict[str, tuple[float, float]]] = {
    "temperature": {
        "c celsius celcius centigrade degc degcelsius degcelcius degcentigrade celsiusdeg centigradedeg cdeg oc": (
            1,
            0,
        ),
        "k kelvin kelvins degk degkelvin": (1, -273.15),
        "f fahrenheit degf degfahrenheit": (5 / 9, -160 / 9),
    },
    "salinity": {
        "1 psu pss ppt 1e-3 1e-03 10-3 0.001 .001 1.e-3 1.0e-3 ‰ o/oo permil "
        "permille partsperthousand parts/thousand 1/1000 0/00 "
        f"dimensionless unitless none - {_GRAMS_PER_KILOGRAM}": (1, 0),
        _KILOGRAMS_PER_KILOGRAM: (1000, 0),
    },
    "length": {spellings: (scale, 0) for spellings, scale in _LENGTHS.items()},
    "pressure": {
        "dbar dbars db decibar decibars": (1, 0),
        "bar bars": (10, 0),
        "pa pascal pascals": (1e-4, 0),
        "hpa hectopascal hectopascals mbar mb millibar millibars": (0.01, 0),
        "kpa kilopascal kilopascals": (0.1, 0),
    },
    "speed": {
        **{
            " ".join(length + per for length in spellings.split() for per in _PER_SECOND): (scale, 0)
            for spellings, scale in _LENGTHS.items()
        },
        "knot knots kt kts kn": (1852 / 3600, 0),
        "km/h kmh-1 km/hr km/hour": (1 / 3.6, 0),
    },
}
_CONVERSIONS = {
    quantity: {spelling: line for spellings, line in table.items() for spelling in spellings.split()}
    for quantity, table in _SPELLINGS.items()
}
_EXAMPLES = {
    "temperature": "degC or K",
    "salinity": "psu or 1e-3",
    "length": "m or cm",
    "pressure": "dbar or Pa",
    "speed": "m/s or cm/s",
}


_PRACTICAL_SALINITY = re.compile(r"(?:pss|psu|practicalsalinity(?:scale|units?)?)(?:-?(?:of)?(?:19)?78)?(?:units?)?")
_LONGEST_SPELLING = 100


def _normalised(units: str) -> str:
    text = units.lower().replace("⁻¹", "-1").replace("−", "-").replace("℃", "degc")
    text = re.sub(r"[(,]? ?\b(its|ipts)-?(90|68)\)?", "", text)
    text = re.sub(r"degrees?|[°º˚]", "deg", text)
    text = re.sub(r"[ _]per[ _]", "/", text)
    text = re.sub(r"[\s_^*·(){}\[\]\0]|(?<=[a-z])\.", "", text)
    return "psu" if _PRACTICAL_SALINITY.fullmatch(text) else text


@functools.lru_cache(maxsize=256)
def conversion(units: str, quantity: Quantity) -> tuple[float, float] | None:
    """The (scale, offset) that give °C, parts per thousand, m, dbar or m/s; None for unknown units."""
    if len(units) > _LONGEST_SPELLING:
        return None
    if isinstance(quantity, Declared):
        factor = _factor(units, quantity)
        return None if factor is None else (factor, 0)
    known = _CONVERSIONS[quantity]
    if line := known.get(_normalised(units)):
        return line
    # A unit may be given twice, as in "psu (PSS-78)". Both must then agree.
    lines = {known.get(part) for part in map(_normalised, re.split(r"[(\[,]", units)) if part}
    return lines.pop() if len(lines) == 1 else None


def _factor(units: str, quantity: Declared) -> float | None:
    if quantity.name != ICE:
        return factor_between(units, quantity.units, quantity.name == "oxygen") if units.strip() else 1.0
    if re.fullmatch(r"%|percent(age)?", spelling := _normalised(units)):
        return 0.01
    return 1.0 if re.fullmatch(r"|1|-|0-1|none|(non)?dim.*|unitless|frac.*|m2/m2", spelling) else None


def is_absolute_salinity(units: str) -> bool:
    """Whether the units are a mass fraction. `convert` does not change the kind of a salinity."""
    return _normalised(units) in f"{_GRAMS_PER_KILOGRAM} {_KILOGRAMS_PER_KILOGRAM}".split()


def convert(values: np.ndarray, units: str, quantity: Quantity, where: str, *, difference: bool = False) -> np.ndarray:
    """Values in °C, parts per thousand, m, dbar or m/s. `where` begins the message for unknown units.

    A `difference`, such as an error or a bias, is scaled but not shifted. CF lets a salinity, being a
    pure number, go without units.
    """
    line = (1, 0) if quantity == "salinity" and not units.strip() else conversion(units, quantity)
    if line is None:
        if isinstance(quantity, Declared):
            cure = f'Give it "{quantity.units}" or the like'
            if not quantity.units:
                cure = f"The background states no units: give them in variables.{quantity}.units"
            raise InputError(
                f"{where} has the units {units[:60]!r}, which cannot become those of the {quantity}. {cure}."
            )
        found = f"the units {units!r}, which are not known as a {quantity}" if units.strip() else "no units"
        raise InputError(f"{where} has {found}. Give it units such as {_EXAMPLES[quantity]}.")
    scale, offset = line
    if scale != 1:
        values = values * scale
    return values if difference or offset == 0 else values + offset


def read_quantity(
    variable: netCDF4.Variable,
    quantity: Quantity,
    index: Any = ...,
    dtype: DTypeLike = np.float64,
    *,
    default_units: str = "",
    difference: bool = False,
    valid_range: bool = True,
) -> np.ndarray:
    """A variable's values, converted. `default_units` are for formats whose specification fixes them."""
    units = text_attribute(variable, "units") or default_units
    values = read_values(variable, index, dtype, valid_range=valid_range)
    return convert(values, units, quantity, describe(variable), difference=difference)
