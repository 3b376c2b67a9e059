"""Find a table's header, and learn from it the separator, the columns and their units."""

import difflib
import re
from itertools import islice
from pathlib import Path
from typing import NamedTuple, get_args

from parda.errors import InputError
from parda.formats.observations.reading import Reading
from parda.formats.observations.table_text import Dialect, clean, line_blocks, split_line
from parda.formats.units import Quantity, conversion

_MAX_TITLE_LINES = 200
_MAX_COLUMNS = 1000
_DELIMITERS = ",;\t|"
# Where a table has several spellings of one column, the earliest here is used.
_SYNONYMS = {
    "time": "time datetime timestamp dateandtime obstime observationtime isotime",
    "date": "date obsdate",
    "longitude": "longitude lon long lng longitudes",
    "latitude": "latitude lat latitudes",
    "depth": "depth deph dep z",
    "pressure": "pressure pres",
    "variable": "variable var variablename parameter param quantity obstype type",
    "value": "value val obsvalue observedvalue observation measurement obs",
    "error": "error err errorstd obserror observationerror sigma std stddev stdev sd standarddeviation uncertainty",
    "platform": "platform platformid platformnumber platformcode platformname wmo wmoid station stationid float",
    "units": "units unit",
}
_COLUMNS = {
    spelling: (column, rank)
    for column, spellings in _SYNONYMS.items()
    for rank, spelling in enumerate(spellings.split())
}
_REQUIRED = ("time", "longitude", "latitude", "variable", "value")
_OPTIONAL_AT_END = ("error", "platform")


class Column(NamedTuple):
    place: int
    title: str
    units: str


class Header(NamedTuple):
    layout: Dialect
    columns: dict[str, Column]


def squeezed(name: str) -> str:
    """A name without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


def find_header(path: Path, reading: Reading) -> Header | None:
    """The header among the first lines; None if no line resembles one."""
    lines = list(islice((line for block in line_blocks(path) for line in block.lines), _MAX_TITLE_LINES + 2))
    best: tuple[int, int, str] = (2, 0, "")
    for number, line in enumerate(lines[: _MAX_TITLE_LINES + 1]):
        for delimiter in _DELIMITERS:
            if delimiter in line:
                titles = split_line(line, delimiter)[:_MAX_COLUMNS]
                known = {found[0] for title in titles if (found := _identify(clean(title)))}
                if len(known) > best[0]:
                    best = (len(known), number, delimiter)
        if best[0] >= len(_REQUIRED):
            break
    _, number, delimiter = best
    if not delimiter:
        return None

    titles = [clean(title) for title in split_line(lines[number], delimiter)]
    where = f"{path}, line {number + 1}"
    if len(titles) > _MAX_COLUMNS:
        raise InputError(f"{where}: more than the limit of {_MAX_COLUMNS} columns. Remove those not needed.")
    columns = _choose_columns(titles, where)
    below = split_line(lines[number + 1], delimiter) if number + 1 < len(lines) else []
    below = [clean(cell).strip("()[]") for cell in below] + [""] * len(titles)
    if has_units_row := _is_units_row(below, columns):
        columns = {
            name: each._replace(units=each.units or below[each.place].strip("-")) for name, each in columns.items()
        }
    needed = 1 + max(column.place for name, column in columns.items() if name not in _OPTIONAL_AT_END)
    return Header(Dialect(delimiter, len(titles), needed, number + 1 + has_units_row), columns)


def _identify(title: str) -> tuple[str, int, str] | None:
    """The column, the rank of this spelling and the units, from "depth", "Depth (m)" or "depth_m"."""
    if len(title) > 100:
        return None
    name, units = re.split(r"[(\[]|$", title, maxsplit=1)
    if squeezed(name) in _COLUMNS:
        return *_COLUMNS[squeezed(name)], units.rstrip(")] ").strip()
    for gap in re.finditer(r"[ _/,]+(in )?", title):
        found, units = _COLUMNS.get(squeezed(title[: gap.start()])), title[gap.end() :]
        if found and _looks_like_units(units):
            return *found, units
    return None


def _looks_like_units(text: str) -> bool:
    if re.fullmatch(r"utc|gmt|local|iso|\w+ since .*|(deg|dd|rad|°).*|e|n|w|s|east|north|west|south", text.lower()):
        return True
    return any(map(str.isalpha, text)) and any(conversion(text, each) for each in get_args(Quantity))


def _choose_columns(titles: list[str], where: str) -> dict[str, Column]:
    identified = [(found, place) for place, title in enumerate(titles) if (found := _identify(title))]
    columns: dict[str, Column] = {}
    ranks: dict[str, int] = {}
    for (name, rank, units), place in sorted(identified, key=lambda entry: (entry[0][1], entry[1])):
        if ranks.setdefault(name, rank) == rank:
            if name in columns:
                raise InputError(
                    f"{where}: the columns {columns[name].title!r} and {titles[place]!r} both give the "
                    f"{name}. Remove or rename one."
                )
            columns[name] = Column(place, titles[place], units)
    if "time" not in columns and "date" in columns:
        columns["time"] = columns.pop("date")
    if "depth" in columns:
        columns.pop("pressure", None)

    unknown = {squeezed(title): title for title in titles if not _identify(title)}
    for name in (*_REQUIRED, "depth", *_OPTIONAL_AT_END):
        if name in columns:
            continue
        alike = [title for title in unknown if abs(len(title) - len(name)) <= 1]
        if close := difflib.get_close_matches(name, alike, 1, 0.8):
            raise InputError(f"{where}: there is no column {name}. Is {unknown[close[0]]!r} a misspelling of it?")
        if name in _REQUIRED:
            raise InputError(
                f"{where}: there is no column {name}. Add it: the header of a table is "
                "time,longitude,latitude,depth,variable,value,error, in any order."
            )
    return columns


def _is_units_row(cells: list[str], columns: dict[str, Column]) -> bool:
    numeric = [cells[columns[name].place] for name in ("longitude", "latitude")]
    if any(character.isdigit() for cell in numeric for character in cell):
        return False
    names_variable = squeezed(cells[columns["variable"].place]) not in ("", "text", "string", "name", "none")
    return not names_variable and any(cell == "-" or _looks_like_units(cell) for cell in cells)
