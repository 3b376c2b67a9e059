"""The units of a tracer's concentration: an amount or a mass, in a volume or a mass of sea water."""

import re

_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12}
_SPELT_OUT = {
    "kilo": "k", "milli": "m", "micro": "u", "[µμ]": "u", "nano": "n", "pico": "p", "moles?": "mol",
    "gram(me)?s?": "g", "lit(er|re)s?|dm(?=-?3)": "l", "met(er|re)s?": "m", "³": "3", "[⁻−]": "-", "¹": "1", "per": "/",
}  # fmt: skip
_SUBSTANCE = r"(?:o2?|n|no3|c|p|po4|si|fe|chl-?a?)?"  # as in "mmol O2/m3"
_CONCENTRATION = re.compile(rf"([kmunp]?)(mol|g|l){_SUBSTANCE}(?:/(m3|l3?|kg)|(m-3|l-[13]|kg-1))")
_CUBIC_METRES = {"m": 1.0, "l": 1e-3, "k": 1 / 1025}  # sea water is within 0.4% of that density
_OXYGEN_MOLES = {"mol": 1.0, "g": 1 / 31.9988, "l": 1 / 22.3916}
_PURE_NUMBERS = {"1", "-", "dimensionless", "unitless", "none"}


def _squeezed(units: str) -> str:
    text = units.lower()
    for pattern, short in _SPELT_OUT.items():
        text = re.sub(pattern, short, text)
    return "1" if (text := re.sub(r"[\s_^*·.(){}\[\]]", "", text)) in _PURE_NUMBERS else text


def _per_cubic_metre(units: str) -> tuple[float, str] | None:
    """So many moles, grams or litres."""
    if found := _CONCENTRATION.fullmatch(_squeezed(units)):
        return _PREFIXES[found[1]] / _CUBIC_METRES[(found[3] or found[4])[0]], found[2]
    return None


def is_concentration(units: str) -> bool:
    return _per_cubic_metre(units) is not None


def factor_between(units: str, target: str, is_oxygen: bool = False) -> float | None:
    """From `units` to `target`, or None. Only oxygen's masses and volumes can become amounts."""
    if _squeezed(units) == _squeezed(target):
        return 1.0
    first, second = _per_cubic_metre(units), _per_cubic_metre(target)
    if not first or not second or (first[1] != second[1] and not is_oxygen):
        return None
    return float(f"{first[0] / second[0] * (_OXYGEN_MOLES[first[1]] / _OXYGEN_MOLES[second[1]]):.14g}")
