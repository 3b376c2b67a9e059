"""Platforms that are known to be bad, named in the case or in a file such as Argo's grey list."""

import codecs
import csv
import re
from datetime import UTC, date, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from parda.errors import InputError
from parda.grid.variables import VARIABLES, Variables
from parda.observations.groups import number_groups, platform_keys
from parda.observations.records import (
    CURRENTS,
    DECLARED,
    NO_TIME,
    PLATFORM_BYTES,
    SEA_LEVELS,
    TEMPERATURES,
    Status,
    Variable,
    is_live,
)
from parda.parallel.communicator import Communicator
from parda.settings.observations import Screening

MAX_BYTES = 4 * 2**20
_DAY, _NEVER = 86_400, np.iinfo(np.int64).max
_SEPARATORS = ",;\t|"
_COLUMNS = {
    "platform": ("platform", "platforms", "platformcode", "platformnumber", "platformid", "wmo", "station", "float"),
    "variable": ("variable", "parameter", "parametername"),
    "start": ("start", "startdate", "from"),
    "end": ("end", "enddate", "to", "until"),
}
_ALL = (*Variable, *DECLARED)
_VARIABLES: dict[str, tuple[int, ...]] = {
    **dict.fromkeys(("", "all", "pres", "pressure", "depth"), _ALL),
    **dict.fromkeys(("temp", "temperature", "potential_temperature"), TEMPERATURES),
    **dict.fromkeys(("psal", "salinity", "cndc"), (Variable.SALINITY,)),
    **dict.fromkeys(("ssh", "sla"), SEA_LEVELS),
    **dict.fromkeys(("u", "v", "velocity"), CURRENTS),
    "sst": (Variable.SST,),
}
_ARGO_WORDS = {"oxygen": "doxy", "chlorophyll": "chla", "ph": "ph_in_situ_total"}  # in its grey list


class Exclusion(NamedTuple):
    platform: str
    variables: tuple[int, ...] = _ALL
    start: int = NO_TIME
    end: int = _NEVER  # the first second that is not excluded


def exclude_platforms(
    comm: Communicator, records: np.ndarray, screening: Screening, variables: Variables = VARIABLES
) -> list[str]:
    """Reject the values of the listed platforms, and return warnings. Collective."""
    listed, path = [Exclusion(name) for name in screening.exclude_platforms], screening.exclude_file
    from_file, warnings = comm.on_root(lambda: read_exclusions(path, variables)) if path else ([], [])
    if not listed and not from_file:
        return warnings
    by_name: dict[str, list[Exclusion]] = {}
    for exclusion in listed + from_file:
        by_name.setdefault(_comparable(exclusion.platform), []).append(exclusion)
    group, first = number_groups(platform_keys(records, np.arange(records.size)))
    names = [_comparable(name.decode(errors="ignore")) for name in records["platform"][first].tolist()]
    rows = np.flatnonzero(np.array([name in by_name for name in names], bool)[group] & is_live(records))
    rows = rows[np.argsort(group[rows], kind="stable")]
    for own in np.split(rows, np.flatnonzero(np.diff(group[rows])) + 1) if rows.size else ():
        time, variable = records["time"][own], records["variable"][own]
        for exclusion in by_name[names[group[own[0]]]]:
            during = ((time >= exclusion.start) & (time < exclusion.end)) | (time == NO_TIME)
            records["status"][own[during & np.isin(variable, exclusion.variables)]] = Status.EXCLUDED_PLATFORM

    # A misspelt name would otherwise let its platform through in silence.
    seen = set().union(*comm.gather_all(by_name.keys() & names))
    if unseen := [repr(each.platform) for each in listed if _comparable(each.platform) not in seen]:
        warnings.append(f"screening.exclude_platforms: no observation is from {', '.join(unseen[:10])}.")
    if from_file and not any(_comparable(each.platform) in seen for each in from_file):
        warnings.append(f"No observation is from any platform in {path}, whose first is {from_file[0].platform!r}.")
    return warnings


def read_exclusions(path: Path, variables: Variables = VARIABLES) -> tuple[list[Exclusion], list[str]]:
    """A name on each line, or a table whose header has `platform` and may have `variable`, `start` and `end`.

    Also returns warnings.
    """
    lines = [(n, line) for n, line in enumerate(re.split("\r\n|\r|\n", _text_of(path)), 1) if _has_content(line)]
    for at, (number, line) in enumerate(lines[:200]):
        separator = max(_SEPARATORS, key=line.count)
        words = [re.sub(r"[\W_]", "", cell.lower()) for cell in _cells(path, number, line, separator)]
        columns = {role: n for role, names in _COLUMNS.items() for n, word in enumerate(words) if word in names}
        if "platform" in columns and (len(words) > 1 or at == 0):
            return _read_table(path, lines[at + 1 :], separator, columns, variables)
    exclusions = []
    for number, line in lines:
        line = re.split(r"\s#", line)[0]
        name, *others = _cells(path, number, line, max(_SEPARATORS, key=line.count))
        if any(others) or re.fullmatch(r"\d{5,}(\s+\d{5,})+", name):
            raise InputError(
                f"{path}, line {number}: {line[:60]!r} is more than a name. Give one platform a line, in quotes "
                "if it has a comma, or begin with the header platform,variable,start,end."
            )
        exclusions.append(Exclusion(_checked_name(path, number, name)))
    return exclusions, []


def _read_table(
    path: Path, lines: list[tuple[int, str]], separator: str, columns: dict[str, int], variables: Variables
) -> tuple[list[Exclusion], list[str]]:
    exclusions, unknown, codes = [], set(), dict(_VARIABLES)
    for word, code in variables.declared.items():
        codes[word] = codes[_ARGO_WORDS.get(word, word)] = (code,)
    for number, line in lines:
        cells = dict(enumerate(_cells(path, number, line, separator)))
        name, variable, start, end = (cells.get(columns.get(role, -1), "") for role in _COLUMNS)
        if variable.lower() not in codes:
            unknown.add(variable[:30])
            continue
        first = _midnight(path, number, start) if start else NO_TIME
        last = _midnight(path, number, end) + _DAY if end else _NEVER
        if last <= first:
            raise InputError(f"{path}, line {number}: the end, {end}, is before the start, {start}.")
        exclusions.append(Exclusion(_checked_name(path, number, name), codes[variable.lower()], first, last))
    passed = ", ".join(map(repr, sorted(unknown)[:10]))
    return exclusions, [f"{path}: rows for {passed} exclude nothing, as parda has no such variable."] * bool(unknown)


def _text_of(path: Path) -> str:
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"screening.exclude_file: cannot read {path}: {error.strerror}.") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is larger than {MAX_BYTES // 2**20} MiB, the limit for a list of platforms.")
    try:
        text = data.decode("utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a list of platforms in plain text. Save it as UTF-8.")
    return text.replace("\ufeff", "").replace("\x1a", "")


def _has_content(line: str) -> bool:
    return line.strip().strip(_SEPARATORS + '" ')[:1] not in ("", "#", "`")


def _cells(path: Path, number: int, line: str, separator: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error as error:
        raise InputError(f"{path}, line {number}: {error}.") from None


def _checked_name(path: Path, number: int, name: str) -> str:
    if not name or re.fullmatch(r"\d[.,]\d+E\+\d+|\d{1,3}([,. \xa0\u202f']\d{3}){2,}", name, re.IGNORECASE):
        raise InputError(f"{path}, line {number}: {name!r} is not a platform's name. Write its number in plain digits.")
    return name


def _midnight(path: Path, number: int, text: str) -> int:
    try:
        day = date.fromisoformat(re.sub("[ T]00:00(:00)?Z?$", "", text).replace("/", "-"))
    except ValueError:
        raise InputError(f"{path}, line {number}: {text[:40]!r} is not a date such as 2013-10-01.") from None
    return int(datetime(day.year, day.month, day.day, tzinfo=UTC).timestamp())


def _comparable(name: str) -> str:
    """Without what files and spreadsheets change: case, spacing, and the zeros around a whole number."""
    name = " ".join(name.encode(errors="replace")[:PLATFORM_BYTES].decode(errors="ignore").casefold().split())
    return re.sub(r"^0*(\d+?)(\.0+)?$", r"\1", name)
