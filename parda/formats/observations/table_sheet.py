"""A table as its format lays it out, before any column is chosen."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from parda.errors import InputError
from parda.formats.observations.reading import Reading
from parda.formats.observations.table_text import Dialect, clean, split_line
from parda.formats.observations.table_titles import WIDE, Column, as_the_source_says, identify, squeezed

MAX_COLUMNS = 1000
COMMENTS = ("#", "*", "//", "%")


@dataclass
class Sheet:
    format: str
    where: str  # the file and its header's line, to begin a message
    layout: Dialect
    columns: list[Column]  # those past the layout's width are constants
    first_row: list[str] = field(default_factory=list)
    constants: list[str] = field(default_factory=list)  # what the preamble gives for all rows
    fills: tuple[float, ...] = ()
    has_stations: bool = False  # a station's time and place stand on its first row alone
    expected_rows: int | None = None
    new_year: tuple[int, int] | None = None  # a day of the year that gives a time before [0] is [1] seconds later

    def add_constant(self, column: Column, cell: str, reading: Reading) -> None:
        self.columns.append(as_the_source_says(column._replace(place=len(self.columns)), reading))
        self.constants.append(cell)

    @property
    def is_from_copernicus(self) -> bool:
        return {"value_qc", "platform_id"} <= {column.name.lower() for column in self.columns}

    def has(self, *meanings: str) -> bool:
        return any(column.meaning in meanings for column in self.columns)

    def take_constants(self, preamble: list[str], reading: Reading) -> None:
        """From lines such as "LATITUDE = 32.5", for what no column gives. Only a "sensor depth" is not the floor's."""
        wanted = {name for name in ("longitude", "latitude", "platform", "date", "time") if not self.has(name)}
        wanted |= set() if self.has("depth", "pressure", "altitude") else {"depth"}
        if self.has("date", "year"):
            wanted -= {"date", "time"}
        found: dict[str, list[tuple[Column, str]]] = {}
        for line in preamble:
            key, cell = re.split(r"[=:,;\t]|$", clean(line[:200]).lstrip('#*/% "'), maxsplit=1)
            if cell := cell.strip('=:,;\t "'):
                column = identify(0, re.sub("(?i)^(start|cast)[ _]", "", key.strip(' "')), WIDE, reading)
                is_floor = column.meaning == "depth" and squeezed(column.name)[:1] != "s"
                if column.units.lower() != "local" and not is_floor:
                    found.setdefault(column.meaning, []).append((column, cell))
        for meaning in sorted(wanted & found.keys()):
            if meaning != "platform" and len({cell for _, cell in found[meaning]}) > 1:
                raise InputError(f"{self.where}: the lines above give more than one {meaning}. Remove all but one.")
            self.add_constant(*min(found[meaning], key=lambda entry: entry[0].rank), reading)


def titles_of(path: Path, number: int, line: str, delimiter: str) -> list[str]:
    """The cells of the header, which is line `number` from 0."""
    titles = [clean(title) for title in split_line(line, delimiter)]
    if len(titles) > MAX_COLUMNS:
        raise InputError(
            f"{path}, line {number + 1}: more than the limit of {MAX_COLUMNS} columns. Remove those not needed."
        )
    return titles


def cells_of(lines: list[str], number: int, layout: Dialect) -> list[str]:
    """The cells of a line, which may be short or past the end."""
    cells = split_line(lines[number], layout.delimiter) if number < len(lines) else []
    return ([clean(cell) for cell in cells] + [""] * layout.width)[: layout.width]
