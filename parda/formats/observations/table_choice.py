"""Which of a table's columns are read, and as what."""

import difflib
import re
from dataclasses import dataclass, field

from parda.errors import InputError
from parda.formats.observations import table_seabird
from parda.formats.observations.reading import Reading
from parda.formats.observations.table_flags import FlagColumn, find_flags, is_flag
from parda.formats.observations.table_sheet import Sheet
from parda.formats.observations.table_titles import LONGEST_TITLE, Column, squeezed, words_in
from parda.formats.units import Declared, Quantity, conversion

REQUIRED = ("time", "longitude", "latitude", "variable", "value")
CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_AT_SURFACE = ("sst", "sss", "ssh", "sla")
_OPTIONAL_AT_END = ("error", "platform")
_VERTICALS: dict[str, Quantity] = {"depth": "length", "altitude": "length", "pressure": "pressure"}
_RESTATED = {"potential_temperature": "temperature", "absolute_salinity": "salinity", "sla": "ssh"}
_DEFAULT_UNITS = {"temperature": "degC", "salinity": "psu", "length": "m", "speed": "m/s", "pressure": "dbar"}
_HINTS = {
    "temperature": re.compile(r"\btemp|\bsst\b"),
    "salinity": re.compile(r"\bp?sal(in\w*|t)?\b"),
    "speed": re.compile(r"current|veloc|^v[en]$|(east|north)ward"),
}
_NOT_A_SEA_VALUE = re.compile(r"\b(air|atm|wind|dew|internal|battery|optode|sound|err|uncert|std|sd\b|dev|bias|anom)")
_NAME_IT = 'Give its meaning, or "skip", in the source\'s variables.'


@dataclass
class Header:
    sheet: Sheet
    columns: dict[str, Column]  # by meaning: the times, the position, the platform and the parts of a long table
    verticals: list[Column]  # a row takes the first that has a number
    values: list[list[Column]] = field(default_factory=list)  # a wide table's variables, each likewise
    flags: list[FlagColumn] = field(default_factory=list)


def choose_long(sheet: Sheet, reading: Reading) -> Header:
    """For a table with one value on each row."""
    meanings = (*REQUIRED, "date", "depth", "pressure", "units", *_OPTIONAL_AT_END)
    columns = {meaning: column for meaning in meanings if (column := _best(sheet, meaning))}
    if "time" not in columns and "date" in columns:
        columns["time"] = columns.pop("date")
    for name in (*REQUIRED, "depth", *_OPTIONAL_AT_END):
        if name not in columns:
            _refuse_misspelling(sheet, name)
            if name in REQUIRED:
                raise InputError(
                    f"{sheet.where}: there is no column {name}. The header of a table is time,longitude,latitude,depth,"
                    "variable,value,error, in any order, or has a column for each variable, such as temperature. "
                    "Others can be named in the source's variables."
                )
    if sheet.is_from_copernicus and "pressure" in columns:
        columns["pressure"] = columns["pressure"]._replace(units=columns["pressure"].units or "dbar")
    verticals = [columns.pop(name) for name in ("depth", "pressure") if name in columns]
    needed = [column for name, column in columns.items() if name not in _OPTIONAL_AT_END] + verticals[:1]
    sheet.layout = sheet.layout._replace(needed=1 + max(column.place for column in needed))
    if len(verticals) == 2 and not _is_sea_pressure(verticals[1]):
        del verticals[1]
    return _finished(Header(sheet, columns, verticals), reading)


def choose_wide(sheet: Sheet, reading: Reading) -> Header:
    """For a table with a column for each variable."""
    sheet.columns = [column._replace(meaning="") if is_flag(column, reading) else column for column in sheet.columns]
    if any(column.name.upper() == "CTDPRS" for column in sheet.columns) and not sheet.has_stations:  # WOCE's names
        floors = [column for column in sheet.columns if column.name.upper() == "DEPTH" and not column.is_named]
        sheet.columns = [column._replace(meaning="floor") if column in floors else column for column in sheet.columns]
    meanings = ("time", "date", "longitude", "latitude", "platform", "data_mode")
    columns = {meaning: column for meaning in meanings if (column := _best(sheet, meaning))}
    calendar = {name: column for name in CALENDAR if (column := _best(sheet, name, first=True))}
    if "date" in columns and "time" not in columns and "hour" in calendar:
        columns |= {name: calendar[name] for name in CALENDAR[3:] if name in calendar}
    elif "date" not in columns and calendar.keys() >= set(CALENDAR[:3]):
        columns |= {name: calendar[name] for name in CALENDAR[: 3 if "time" in columns else 6] if name in calendar}
    elif "time" not in columns and "date" in columns:
        columns["time"] = columns.pop("date")
    for name in ("longitude", "latitude", "time"):
        if name not in columns and not (name == "time" and {"day", "hour"} & columns.keys()):
            _refuse_misspelling(sheet, name)
            raise InputError(
                f"{sheet.where}: there is no column {name}. Add one, or a line '{name} = ...' above the header, or "
                "name it in the source's variables."
            )
    header = Header(sheet, columns, _verticals(sheet, reading), _values(sheet, reading))
    if not header.verticals:
        _leave_those_without_depth(header, reading)
    if any(squeezed(column.name) in ("timezone", "tz", "utcoffset") for column in sheet.columns):
        reading.warn("The column of time zones is not read. Times without an offset of their own are taken as UTC.")
    header = _finished(header, reading)
    used = [*columns.values(), *header.verticals]
    if not sheet.has_stations:  # ODV may end a row at its last value
        used += [column for group in header.values for column in group] + [flag.column for flag in header.flags]
    if sheet.layout.delimiter != " ":
        last = max((column.place for column in used if column.place < sheet.layout.width), default=0)
        sheet.layout = sheet.layout._replace(needed=last + 1)
    return header


def _leave_those_without_depth(header: Header, reading: Reading) -> None:
    flat = (*_AT_SURFACE, *(name for name in reading.variables.declared if not reading.variables[name].has_depth))
    lacking = [group for group in header.values if group[0].depth is None and group[0].meaning not in flat]
    header.values = [group for group in header.values if group not in lacking]
    for column, *_ in lacking:
        _refuse_misspelling(header.sheet, "depth")
        cure = (
            "Add a column depth, in metres, or a line 'sensor depth = 5' above the header. In the source's variables, "
            'values at the surface can be named "sst" or "sss".'
        )
        if not header.values or column.is_named:
            raise InputError(f"{header.sheet.where}: the column {column.title!r} needs a depth. {cure}")
        reading.leave(column.name, "it has no depth")
        reading.warn(f"{column.name} is left out, since it has no depth. {cure}")


def _best(sheet: Sheet, meaning: str, first: bool = False) -> Column | None:
    columns = sorted((column for column in sheet.columns if column.meaning == meaning), key=lambda each: each.rank)
    if len(columns) > 1 and columns[0].rank == columns[1].rank and not first:
        raise InputError(
            f"{sheet.where}: the columns {columns[0].title!r} and {columns[1].title!r} both give the {meaning}. "
            'Remove or rename one, or mark it "skip" in the source\'s variables.'
        )
    return columns[0] if columns else None


def _refuse_misspelling(sheet: Sheet, name: str) -> None:
    unknown = {squeezed(column.title): column.title for column in sheet.columns if not column.meaning}
    alike = [title for title in unknown if abs(len(title) - len(name)) <= 1]
    if close := difflib.get_close_matches(name, alike, 1, 0.8):
        raise InputError(f"{sheet.where}: there is no column {name}. Is {unknown[close[0]]!r} a misspelling of it?")


def _is_sea_pressure(column: Column) -> bool:
    """One in hPa or the like is the air's, unless the source names it."""
    line = conversion(column.units or "dbar", "pressure")
    return column.is_named or (line is not None and line[0] >= 1)


def _verticals(sheet: Sheet, reading: Reading) -> list[Column]:
    columns = [column for column in sheet.columns if column.meaning in _VERTICALS]
    for column in list(columns):
        if column.meaning == "pressure" and not _is_sea_pressure(column):
            reading.leave(column.name, f"in {column.units} it may be the air's pressure")
            columns.remove(column)
    if any(column.is_named for column in columns):
        return [column for column in columns if column.is_named]
    # Sea-Bird's depth is made from its pressure with whatever latitude the operator left in.
    pressure_first = sheet.format == table_seabird.FORMAT
    order = ("pressure", "depth", "altitude") if pressure_first else tuple(_VERTICALS)
    columns.sort(key=lambda column: (not column.is_adjusted, order.index(column.meaning), column.rank))
    # A second column of depths is another thing's; a raw pressure stands in for an adjusted one.
    return list({(each.meaning, each.is_adjusted): each for each in reversed(columns)}.values())[::-1]


def _values(sheet: Sheet, reading: Reading) -> list[list[Column]]:
    groups: dict[object, list[Column]] = {}
    unitless, refusal = [], ""
    for column in (column for column in sheet.columns if column.meaning in reading.measured):
        quantity, units = reading.quantity(column.meaning), column.units
        if quantity == "temperature" and re.fullmatch(r"(its|ipts)-?(90|68)", units.lower()):
            units = "degC"
        elif units in ("", "-"):
            usual = quantity.units if isinstance(quantity, Declared) else _DEFAULT_UNITS[quantity]
            units = "g/kg" if column.meaning == "absolute_salinity" else usual
            unitless += [f"{column.name} in {units or 'the units of the background'}"] * (quantity != "salinity")
        if conversion(units, quantity) is None:
            doubt = f"the column {column.title!r} has the units {units[:40]!r}, which are not known as a {quantity}."
            refusal = refusal or f"{sheet.where}: {doubt} Give it others in the source's units."
            if column.is_named:
                raise InputError(refusal)
            reading.leave(column.name, "its units are not known")
            reading.warn(f"T{doubt[1:]} It is left out. Give it others in the source's units.")
            continue
        key = column.place if column.is_named else (_RESTATED.get(column.meaning, column.meaning), column.depth)
        groups.setdefault(key, []).append(column._replace(units=units))
    _warn_of_lookalikes(sheet, {reading.quantity(group[0].meaning) for group in groups.values()}, reading)
    if not groups:
        raise InputError(
            refusal or f"{sheet.where}: no column holds what parda assimilates. Name them in the source's variables."
        )
    if unitless:
        reading.warn(f"For want of units, parda takes {', '.join(unitless[:8])}. The source's units can say otherwise.")
    for group in groups.values():
        group.sort(key=lambda column: (column.meaning in _RESTATED, column.rank))
        if len(group) > 1 and (group[0].meaning, group[0].rank) == (group[1].meaning, group[1].rank):
            reading.warn(
                f"{group[1].title!r} is read only where {group[0].title!r} is empty. To read both, name them in the "
                "source's variables."
            )
    return list(groups.values())


def _warn_of_lookalikes(sheet: Sheet, given: set[Quantity], reading: Reading) -> None:
    for column in sheet.columns:
        words = " ".join(words_in(column.name[:LONGEST_TITLE]))
        alike = any(hint.search(words) for quantity, hint in _HINTS.items() if quantity not in given)
        if alike and not (column.meaning or _NOT_A_SEA_VALUE.search(words) or is_flag(column, reading)):
            reading.warn(f"{column.name} is left out, since parda cannot be sure what it holds. {_NAME_IT}")


def _finished(header: Header, reading: Reading) -> Header:
    """With its flags, and with every column accounted for."""
    sheet = header.sheet
    reading.format = sheet.format
    values = [column for group in header.values for column in group]
    header.flags = find_flags(sheet, header.columns, header.verticals + values, reading)
    for meaning, column in header.columns.items():
        reading.take(column.name, meaning, column.units)
    for first, *others in header.values:
        at = "" if first.depth is None else f" at {first.depth:g} m"
        reading.take(first.name, first.meaning + at, first.units)
        for column in others:
            reading.leave(column.name, f"read only where {first.name} is empty")
    judging = {flag.column.place for flag in header.flags}
    for column in sheet.columns:
        if column.title and column.place not in judging:
            reasons = {"floor": "the depth of the floor", "skip": "the source skips it"}
            reading.leave(column.name or column.title, reasons.get(column.meaning, ""))
    return header
