"""The exchange format of WOCE and its successors, for bottles and for a CTD cast."""

import re
from pathlib import Path

from parda.errors import InputError
from parda.formats.observations.reading import Reading
from parda.formats.observations.table_sheet import Sheet, cells_of, titles_of
from parda.formats.observations.table_text import Dialect, clean
from parda.formats.observations.table_titles import WIDE, as_the_source_says, identify

FORMAT = "WOCE exchange"
_STAMP = re.compile(r"""["\s]*((BOTTLE|CTD)["\s]*([,;\t]["\s]*\d{8}.*|[,;\s]*)|NUMBER_HEADERS ?=.*)""", re.IGNORECASE)


def recognises(lines: list[str]) -> bool:
    stamped = any(_STAMP.fullmatch(clean(line[:200])) for line in lines[:20])
    return stamped and any("CTDPRS" in line.upper() for line in lines)


def sheet(path: Path, lines: list[str], reading: Reading) -> Sheet:
    body = [(n, line) for n, line in enumerate(lines) if line.lstrip(' "')[:1] != "#" and line.strip(",;\t ")]
    at = next((at for at, (_, line) in enumerate(body) if "CTDPRS" in line.upper()), None)
    if at is None:
        raise InputError(f"{path} begins as a {FORMAT} file, but has no column CTDPRS.")
    number, line = body[at]
    delimiter = max(",;\t", key=line.count)
    titles = titles_of(path, number, line, delimiter)
    width = max(place for place, title in enumerate(titles, 1) if title)
    layout = Dialect(delimiter, width, width, number + 1, end="END_DATA", next_table=("CTD,", "BOTTLE,"))
    below = body[at + 1][0] if at + 1 < len(body) else len(lines)
    units, columns = cells_of(lines, below, layout), []
    if any(re.fullmatch(r"-?\d+[.,]\d+", cell) for cell in units):  # some leave the row of units out
        units = [""] * width
    else:
        layout = layout._replace(skip=below + 1)
    for place, title in enumerate(titles[:width]):
        column = identify(place, title, WIDE, reading)
        column = column._replace(units=column.units or units[place])
        if column.meaning == "time":
            column = column._replace(units="hhmm")
        columns.append(as_the_source_says(column, reading))
    result = Sheet(FORMAT, f"{path}, line {number + 1}", layout, columns, fills=(-999.0,))
    result.take_constants([line for _, line in body[:at]], reading)
    result.columns[width:] = [
        each._replace(units="hhmm") if each.meaning == "time" else each for each in columns[width:]
    ]
    return result
