"""Applying quality flags: those that a format fixes, those that a file describes, and those that a source names."""

import re
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from parda.formats.netcdf import read_raw
from parda.formats.observations.flag_links import FlagLinks
from parda.formats.observations.flag_scales import Code, Scale, code, scale_of, spelt
from parda.formats.observations.netcdf_file import FileVariable, ObservationFile
from parda.formats.observations.points import Points, read_numbers

_TAO_USABLE = (1, 2, 3)
_REMARKS = ("conventions", "quality_control_conventions", "long_name", "comment", "description", "references", "units")


def read_flags(variable: FileVariable, index: Any = ...) -> np.ndarray:
    """Flags as numbers, NaN where unset. A character counts from "0"."""
    if not variable.is_text:
        return read_numbers(variable, index)
    codes = read_raw(variable.stored, index).astype("S1").view("u1")
    return np.where(codes <= ord(" "), np.nan, codes - float(ord("0")))


def format_flag(file: ObservationFile, name: str, good: str | Iterable[float]) -> FileVariable | None:
    """A flag that the format fixes, noted as heeded; None if it is absent or the source has its own rule for it."""
    flag = file.find(name)
    if flag is None or file.reading.flag(flag.name) is not None:
        return None
    file.reading.heed(flag.name, good)
    return flag


def refused_by(file: ObservationFile, points: Points, names: Iterable[str], usable: Collection[float]) -> np.ndarray:
    """Where any of the named flags, if it exists and is set, has a value that is not usable."""
    refused = np.zeros(points.size, bool)
    for name in names:
        if (flag := format_flag(file, name, usable)) is not None:
            flags = points.take(flag, read_flags)
            refused |= ~(np.isnan(flags) | np.isin(flags, list(usable)))
    return refused


def refused_by_bits(file: ObservationFile, points: Points, name: str, mask: int) -> np.ndarray:
    """Where the named flag, if it exists, has one of these bits set."""
    bits = spelt([1 << bit for bit in range(mask.bit_length()) if mask >> bit & 1])
    if (flag := format_flag(file, name, f"none of the bits {bits}")) is None:
        return np.zeros(points.size, bool)
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(points.take(flag)).astype(np.int64) & mask != 0


def refused_by_source(data: FileVariable, points: Points) -> np.ndarray:
    """Where a flag that the source names for these data is set, and not to one of its good values."""
    refused, reading = np.zeros(points.size, bool), data.file.reading
    for name, rule in reading.flags_of(data.name).items():
        if (flag := data.file.find(name)) is None:
            continue
        if not _reaches(points, flag):
            reading.warn(f"The flag {flag.name} has other dimensions than {data.name}, and does not judge it.")
            continue
        refused |= _refuses(points, flag, Scale({code(value) for value in rule.good}))
        reading.heed(flag.name, rule.good)
    return refused


def _reaches(points: Points, flag: FileVariable) -> bool:
    return points.reaches(flag) or points.reaches(flag, text=True)


def _refuses(points: Points, flag: FileVariable, scale: Scale) -> np.ndarray:
    """The scale is asked once about each value that occurs."""
    codes: list[Code]
    if flag.is_text and not (flag.is_char and points.reaches(flag)):
        values = points.labels(flag)
        distinct = np.unique(values[values != b""])
        codes = [code(value) for value in distinct]
    else:
        values = points.take(flag, read_flags)
        distinct = np.unique(values[np.isfinite(values)])
        codes = [code(chr(int(n) + ord("0"))) for n in distinct] if flag.is_char else distinct.tolist()
    bad = distinct[[not scale.passes(each) for each in codes]] if codes else distinct
    return np.isin(values, bad) if bad.size else np.zeros(points.size, bool)


class DescribedFlags:
    """The flags of a file whose format does not fix them, read from its own attributes."""

    def __init__(self, file: ObservationFile, ignored: Iterable[FileVariable] = ()) -> None:
        self._file, self._links, self._ignored = file, FlagLinks(file), set(ignored)

    def refuse(self, variable: FileVariable, subject: str, points: Points) -> np.ndarray:
        """Where a variable's own flags reject its value. `subject` is its quantity, or position, time or depth."""
        whole = variable.text("qc_indicator").lower()
        refused = np.full(points.size, whole in ("3", "4") or "bad" in whole)
        if refused.any():
            self._file.reading.heed(f"{variable.name}:QC_indicator", "not 3, 4 or bad")
        for flag in self._applicable(self._links.of(variable, subject), points):
            refused |= self._heed(flag, points)
        if (quality := tao_companion(variable, 5000)) is not None and points.reaches(quality):
            refused |= refused_by(self._file, points, [quality.name], _TAO_USABLE)
        return refused

    def refuse_data(self, data: FileVariable, subject: str, points: Points) -> np.ndarray:
        """As `refuse`, with the flags that name no variable and those of the source."""
        refused = self.refuse(data, subject, points) | refused_by_source(data, points)
        for flag in self._applicable(self._links.general, points):
            refused |= self._heed(flag, points)
        reading = self._file.reading
        has_own = self._links.of(data, subject) or self._links.general or reading.flags_of(data.name)
        for flag in self._applicable(self._links.strays, points):
            scale = self._scale(flag)
            if not scale.can_refuse or not ((bad := _refuses(points, flag, scale)).any() or scale.doubts):
                continue
            is_plain = not scale.doubts or (scale.is_assumed and np.nanmax(_numbers(points, flag), initial=0) <= 9)
            if is_plain and not has_own:
                refused |= self._heed(flag, points)
                reading.warn(f"The flag {flag.name} names no variable. It is taken to judge {data.name}. {_cure(flag)}")
            elif bad.any() or not has_own:
                reading.warn(
                    f"The flag {flag.name} names no variable, and is not applied to {data.name}. {_cure(flag)}"
                )
        return refused

    def _applicable(self, flags: list[FileVariable], points: Points) -> list[FileVariable]:
        ruled = self._file.reading.flag
        return [flag for flag in flags if flag not in self._ignored and not ruled(flag.name) and _reaches(points, flag)]

    def _heed(self, flag: FileVariable, points: Points) -> np.ndarray:
        scale, reading = self._scale(flag), self._file.reading
        if not scale.can_refuse and not scale.can_approve:
            reading.warn(f"The flag {flag.name} has meanings that parda cannot judge, and is ignored. {_cure(flag)}")
            return np.zeros(points.size, bool)
        refused = _refuses(points, flag, scale)
        reading.heed(flag.name, scale.describe())
        for doubt in scale.doubts:
            reading.warn(f"The flag {flag.name} {doubt}. {_cure(flag)}")
        return refused

    def _scale(self, flag: FileVariable) -> Scale:
        def stated(ending: str) -> Any:
            """IMOS puts quality_control_ before CF's names."""
            return flag.attribute(
                next((name for name in flag.spellings if name.removesuffix("s").endswith(ending)), "")
            )

        meanings = stated("flag_meaning")
        return scale_of(
            stated("flag_value"),
            stated("flag_mask"),
            ", ".join(map(str, np.ravel([] if meanings is None else meanings))),
            f"{flag.name.lower()} ; {flag.about(*_REMARKS)}",
            self._file.about("conventions", "data_type") + (" argo" if self._file.find("DATA_MODE") else ""),
            of_characters=flag.is_char,
        )


def _numbers(points: Points, flag: FileVariable) -> np.ndarray:
    return points.take(flag, read_flags) if points.reaches(flag) else np.zeros(1)


def _cure(flag: FileVariable) -> str:
    return f"Give its good values, or false, in the source's flags: {{ {flag.name} = [...] }}."


def tao_companion(variable: FileVariable, offset: int) -> FileVariable | None:
    """TAO names end in a code: T_20 has its quality in QT_5020 (offset 5000) and its source in ST_6020."""
    epic = re.fullmatch(r"([A-Za-z]+)_(\d{1,3})", variable.name)
    if epic is None:
        return None
    # Both components of a current share the flag of its speed.
    number = offset + (300 if epic[2] in ("320", "321") else int(epic[2]))
    return next((each for name, each in variable.file.variables.items() if name.endswith(f"_{number}")), None)
