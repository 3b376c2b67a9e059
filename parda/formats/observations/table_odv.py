"""Ocean Data View's spreadsheets, also as SeaDataNet, ICES and GEOTRACES export them."""

import re

from parda.formats.observations.reading import Reading
from parda.formats.observations.table_sheet import Sheet
from parda.formats.observations.table_titles import (
    LONGEST_TITLE,
    WIDE,
    as_the_source_says,
    identify,
    meaning_of_code,
    squeezed,
)

FORMAT = "ODV spreadsheet"
_ANNOTATION = re.compile(r":(METAVAR|DOUBLE|FLOAT|INTEGER|SHORT|BYTE|TEXT|INDEXED_TEXT|PRIMARYVAR)\b.*")
_MAPPING = re.compile(r"<subject>SDN:LOCAL:([^<]*)</subject>\s*<object>SDN:P011?:\w*:(\w+)")
_MISSING = re.compile(r"<MissingValueIndicators>([^<]*)")
_NUMBER = re.compile(r"[-+]?[0-9]+\.?[0-9]*(?:[eE][-+]?[0-9]+)?")
JULIAN_DATE = "chronological Julian date"


def bare(title: str) -> str:
    """A title without the type that ODV may append."""
    return _ANNOTATION.sub("", title)


def recognises(preamble: list[str], titles: list[str]) -> bool:
    names = {squeezed(title) for title in titles}
    has_date = any(name.startswith(("yyyymmdd", "mondayyr")) for name in names)
    has_comments = any(line.startswith(("//<", "//SDN")) for line in preamble)
    return has_comments or any(title.upper().startswith("QV:") for title in titles) or (has_date and "station" in names)


def adapt(sheet: Sheet, preamble: list[str], reading: Reading) -> None:
    """Add what the comments and ODV's conventions say to a sheet that was read as a plain one."""
    text = "\n".join(line[:1000] for line in preamble)
    codes = {name.strip().casefold(): code for name, code in _MAPPING.findall(text)}
    sheet.format, sheet.has_stations = FORMAT, True
    sheet.fills = (-1e10, *map(float, _NUMBER.findall(" ".join(_MISSING.findall(text)))[:20]))
    for place, plain in enumerate(sheet.columns):
        column = identify(place, bare(plain.title), WIDE, reading)
        code = codes.get(column.name.casefold(), "")
        if code:
            meaning = meaning_of_code(code)
            # The code knows better than the name, which may be that of an air temperature.
            if meaning or (column.meaning and not code.startswith(("ALAT", "ALON"))):
                column = column._replace(meaning=meaning, rank=column.rank if meaning == column.meaning else 0)
        if code.startswith("CJDY") or squeezed(column.name[:LONGEST_TITLE]) == "chronologicaljuliandate":
            column = column._replace(meaning="time", rank=0, units=JULIAN_DATE)
        elif column.meaning == "time" and squeezed(column.units) in ("iso8601", "yyyymmddthhmmsssss"):
            column = column._replace(units="")
        elif column.meaning == "depth" and ":METAVAR" in plain.title:
            column = column._replace(meaning="floor")
        sheet.columns[place] = as_the_source_says(column._replace(units=column.units or plain.units), reading)
