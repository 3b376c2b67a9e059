"""Quality flags, whether stored as numbers or as characters."""

import re
from collections.abc import Collection, Iterable
from typing import Any

import netCDF4
import numpy as np

from parda.formats.netcdf import attribute, find_variable, read_raw, text_attribute
from parda.formats.observations.points import Points, is_char, read_numbers

_GOOD = re.compile(
    r"good|pass|accept|correct|no_problem|no_q|not_eval|unknown|unchecked|changed|modified|nominal|interpol"
)
_BAD = re.compile(r"bad|fail|suspect|question|missing|reject|not_good|unaccept|incorrect|correctable")
_OCEANSITES_USABLE = (0, 1, 2, 5, 7, 8)
_TAO_USABLE = (1, 2, 3)
_SUFFIXES = ("_QC", "_quality_flag", "_quality_control", "_qc_agg", "_flag", "_WODflag", "_WODprofileflag")


def read_flags(variable: netCDF4.Variable, index: Any = ...) -> np.ndarray:
    """Flags as numbers, NaN where unset. A character counts from "0"."""
    if not is_char(variable) and variable.dtype is not str:
        return read_numbers(variable, index)
    codes = read_raw(variable, index).astype("S1").view("u1")
    return np.where(codes <= ord(" "), np.nan, codes - float(ord("0")))


def _refuses(points: Points, flag: netCDF4.Variable, usable: Collection[float]) -> np.ndarray:
    flags = points.take(flag, read_flags)
    return ~(np.isnan(flags) | np.isin(flags, list(usable)))


def refused_by(dataset: netCDF4.Dataset, points: Points, names: Iterable[str], usable: Collection[float]) -> np.ndarray:
    """Where any of the named flags, if it exists and is set, has a value that is not usable."""
    refused = np.zeros(points.size, bool)
    for name in names:
        if (flag := find_variable(dataset, name)) is not None:
            refused |= _refuses(points, flag, usable)
    return refused


def refused_by_own_flags(variable: netCDF4.Variable, points: Points, *more_names: str) -> np.ndarray:
    """Where the flags that CF, OceanSITES, WOD or TAO attach to a variable reject its value."""
    whole = text_attribute(variable, "QC_indicator").lower()
    refused = np.full(points.size, whole in ("3", "4") or "bad" in whole)
    names = [
        *text_attribute(variable, "ancillary_variables").replace(",", " ").split(),
        *(variable.name + suffix for suffix in _SUFFIXES),
        *more_names,
    ]
    for name in dict.fromkeys(name.lower() for name in names):
        flag = find_variable(variable.group(), name)
        if flag is not None and points.reaches(flag) and (usable := _usable_values(flag)):
            refused |= _refuses(points, flag, usable)
    if (quality := tao_companion(variable, 5000)) is not None and points.reaches(quality):
        refused |= _refuses(points, quality, _TAO_USABLE)
    return refused


def tao_companion(variable: netCDF4.Variable, offset: int) -> netCDF4.Variable | None:
    """TAO names end in a code: T_20 has its quality in QT_5020 (offset 5000) and its source in ST_6020."""
    code = re.fullmatch(r"([A-Za-z]+)_(\d{1,3})", variable.name)
    if code is None:
        return None
    # Both components of a current share the flag of its speed.
    number = offset + (300 if code[2] in ("320", "321") else int(code[2]))
    found = (each for name, each in variable.group().variables.items() if name.endswith(f"_{number}"))
    return next(found, None)


def _usable_values(flag: netCDF4.Variable) -> Collection[float]:
    """The values that let an observation through; none if this is not a quality flag."""
    name = flag.name.lower()
    if name.endswith(("_wodflag", "_wodprofileflag")):
        return (0,)
    if name.endswith(("_origflag", "_tests")) or attribute(flag, "flag_masks") is not None:
        return ()
    values = attribute(flag, "flag_values", "")
    numbers = [float(n) for n in re.findall(r"-?\d+", values)] if isinstance(values, str) else np.ravel(values)
    meanings = text_attribute(flag, "flag_meanings").lower().split()
    if meanings and len(meanings) == len(numbers):
        pairs = zip(numbers, meanings, strict=True)
        return [number for number, meaning in pairs if _GOOD.search(meaning) and not _BAD.search(meaning)]
    return _OCEANSITES_USABLE if re.search(r"qc|quality|flag", name) else ()
