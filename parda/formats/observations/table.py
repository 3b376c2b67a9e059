"""The observation table: one value on each row of a CSV file."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from pathlib import Path

import numpy as np

from parda.errors import InputError
from parda.formats.observations.conventions import QUANTITIES, depth_from_pressure, practical_salinity
from parda.formats.observations.platforms import platform_bytes
from parda.formats.observations.reading import Reading
from parda.formats.observations.table_dates import DayOrder, infer_day_order, parse_dates
from parda.formats.observations.table_header import Header, squeezed
from parda.formats.observations.table_numbers import AmbiguousCell, decimal_mark, parse_numbers
from parda.formats.observations.table_text import Rows, check_size, clean, distinct, row_blocks
from parda.formats.observations.table_writer import FORMULA
from parda.formats.times import decode_times, is_time_units
from parda.formats.units import convert, is_absolute_salinity
from parda.observations.records import (
    AT_SURFACE,
    NO_TIME,
    PLATFORM_BYTES,
    Status,
    Variable,
    is_live,
    new_records,
    reject,
)

_VARIABLES = {
    spelling: variable
    for variable, spellings in {
        Variable.TEMPERATURE: "temperature temp t insitutemperature seawatertemperature",
        Variable.POTENTIAL_TEMPERATURE: "potentialtemperature potm ptemp theta seawaterpotentialtemperature",
        Variable.SALINITY: "salinity psal sal salt s practicalsalinity seawatersalinity",
        Variable.SST: "sst seasurfacetemperature",
        Variable.SSH: "ssh seasurfaceheight sealevel",
        Variable.SLA: "sla sealevelanomaly",
        Variable.U: "u uvel ucur eastwardseawatervelocity",
        Variable.V: "v vvel vcur northwardseawatervelocity",
    }.items()
    for spelling in spellings.split()
}
_UNKNOWN = -1
_HEMISPHERES = {"longitude": ("e", "w"), "latitude": ("n", "s")}
_HAS_DATE = re.compile(r"\s*(\d+[-/.]\w+[-/.]\d|\d{8})")
# What may follow the title of a column of dates: "UTC", "ISO 8601", "dd/mm/yyyy hh:mm".
_SPELLING_OF_UTC = re.compile(r"utc|gmt|\but\b|iso|8601|date|time|yy+|mm+|dd|hh|ss+|(?<=dd)t|(?<=ss)z|\b[dmyz]\b")
_NO_UNITS = ("", "-")
# With this many failures and no success, the fault is the file's and not a row's.
_FAILURES_TO_REFUSE = 3
_CURES = {
    "row": "Give every row as many cells as the header, and quote cells that hold the separator.",
    "time": "Write times as 2013-10-01T06:00:00Z, or state their units: 'time (days since 1950-01-01)'.",
}


def read(path: Path, header: Header, reading: Reading) -> Iterator[np.ndarray]:
    reading.format = "table"
    check_size(path)
    parser = _Parser(path, header)
    for rows in row_blocks(path, header.layout):
        yield parser.records(rows)
    parser.refuse_unreadable_columns()


def _filled(cells: Sequence[str], among: np.ndarray) -> np.ndarray:
    """Which of the marked cells are not blank."""
    filled = among.copy()
    filled[among] = [bool(cells[place]) and bool(clean(cells[place])) for place in map(int, np.flatnonzero(among))]
    return filled


def _is_decoration(rows: Rows, place: int) -> bool:
    """Whether a row without a variable is empty, a comment or a total."""
    first = next(filter(None, (clean(column[place]) for column in rows.columns)), "")
    return not first or first.startswith("#") or squeezed(first) in ("total", "totals", "sum")


def _platforms(cells: Sequence[str]) -> np.ndarray:
    text = "".join(cells)
    if text.isascii() and "'" not in text and max(map(len, cells), default=0) <= PLATFORM_BYTES:
        return np.array(list(map(str.strip, cells)), f"S{PLATFORM_BYTES}")
    spellings, spelling_of_row = distinct(cells)
    names = [name[1:] if name.startswith("'") and FORMULA.match(name) else name for name in map(clean, spellings)]
    return np.array([platform_bytes(name) for name in names], "S")[spelling_of_row]


class _Parser:
    """Turns one table's blocks of rows into records."""

    def __init__(self, path: Path, header: Header) -> None:
        self.path, self.layout, self.columns = path, header.layout, header.columns
        self.day_order = cache(self._find_day_order)
        self.succeeded: set[str] = set()
        self.failures: Counter[str] = Counter()
        self.first_failure: dict[str, str] = {}
        self._check_time_units()

    def records(self, rows: Rows) -> np.ndarray:
        mark = decimal_mark(
            [self._cells(rows, name) for name in _HEMISPHERES],
            [self._cells(rows, name) for name in ("value", "error", "depth", "pressure") if name in self.columns],
            self.layout.delimiter,
        )
        spellings, spelling_of_row = distinct(self._cells(rows, "variable"))
        labels = np.array([clean(cell) for cell in spellings], object)
        codes = np.array([_VARIABLES.get(squeezed(label), _UNKNOWN) for label in labels], int)
        variable = codes[spelling_of_row]
        known = variable != _UNKNOWN

        records = new_records(variable.size, variable=np.maximum(variable, 0), anomaly=variable == Variable.SLA)
        reject(records, rows.broken, Status.UNREADABLE_ROW)
        reject(records, ~known, Status.UNKNOWN_VARIABLE)
        self._tally("row", rows, known, rows.broken)
        for name in _HEMISPHERES:
            records[name] = self._numbers(rows, name, mark, known) * self._direction(name)
        records["value"] = self._numbers(rows, "value", mark, known)
        self._read_depths(rows, mark, records)
        self._read_times(rows, mark, records)
        if "error" in self.columns:
            records["error"] = self._parsed(rows, "error", lambda cells: parse_numbers(cells, mark))
            reject(records, _filled(self._cells(rows, "error"), np.isnan(records["error"])), Status.BAD_ERROR)
        if "platform" in self.columns:
            records["platform"] = _platforms(self._cells(rows, "platform"))
        self._convert_values(rows, variable, records)

        # Joined files repeat their header.
        skipped = (labels == self.columns["variable"].title)[spelling_of_row]
        blank = (labels == "")[spelling_of_row] & ~rows.broken
        skipped[blank] = [_is_decoration(rows, place) for place in map(int, np.flatnonzero(blank))]
        return records[~skipped] if skipped.any() else records

    def refuse_unreadable_columns(self) -> None:
        for name, count in self.failures.items():
            if count >= _FAILURES_TO_REFUSE and name not in self.succeeded:
                cure = _CURES.get(name, "Write plain numbers, and put their units in the header.")
                raise InputError(f"{self.first_failure[name]} cannot be read, nor can any other {name}. {cure}")

    def _cells(self, rows: Rows, name: str) -> Sequence[str]:
        return rows.columns[self.columns[name].place]

    def _describe_column(self, name: str) -> str:
        return f"{self.path}: the column {self.columns[name].title!r}"

    def _describe_cell(self, rows: Rows, name: str, place: int) -> str:
        text = f" {clean(self._cells(rows, name)[place])[:60]!r}" if name in self.columns else ""
        return f"{self.path}, line {rows.numbers[place]}: the {name}{text}"

    def _tally(self, name: str, rows: Rows, succeeded: np.ndarray, failed: np.ndarray) -> None:
        if succeeded.any():
            self.succeeded.add(name)
        elif failed.any():
            self.failures[name] += int(failed.sum())
            self.first_failure.setdefault(name, self._describe_cell(rows, name, int(failed.argmax())))

    def _parsed(self, rows: Rows, name: str, parse: Callable[[Sequence[str]], np.ndarray]) -> np.ndarray:
        try:
            return parse(self._cells(rows, name))
        except AmbiguousCell as doubt:
            raise InputError(f"{self._describe_cell(rows, name, doubt.place)} {doubt.explanation}") from None

    def _numbers(self, rows: Rows, name: str, mark: str, wanted: np.ndarray) -> np.ndarray:
        hemispheres = "".join(_HEMISPHERES.get(name, ()))
        numbers = self._parsed(rows, name, lambda cells: parse_numbers(cells, mark, hemispheres))
        if name not in self.succeeded:
            unread = np.isnan(numbers)
            cells = self._cells(rows, name)
            with_digits = np.array([any(map(str.isdigit, cell)) for cell in cells], bool) if unread.all() else False
            self._tally(name, rows, ~unread, wanted & with_digits)
        return numbers

    def _direction(self, name: str) -> int:
        """-1 for a column counted westward or southward."""
        units = self.columns[name].units
        side = re.sub(r"decimal|degrees?|deg|dd|wgs84|^o|º", "", squeezed(units))
        side = {"east": "e", "west": "w", "north": "n", "south": "s"}.get(side, side)
        if side not in ("", *_HEMISPHERES[name]):
            raise InputError(f"{self._describe_column(name)} has the units {units!r}. Give it in degrees.")
        return -1 if side in ("w", "s") else 1

    def _read_depths(self, rows: Rows, mark: str, records: np.ndarray) -> None:
        submerged = is_live(records) & ~np.isin(records["variable"], AT_SURFACE)
        name = "pressure" if "pressure" in self.columns else "depth"
        if name not in self.columns:
            if submerged.any():
                raise InputError(
                    f"{self._describe_cell(rows, 'variable', int(submerged.argmax()))} needs a depth. "
                    "Add a column depth, in metres."
                )
            return
        numbers, units = self._numbers(rows, name, mark, submerged), self.columns[name].units
        if name == "depth":
            depth = convert(numbers, units or "m", "length", self._describe_column(name))
        else:
            pressure = convert(numbers, units, "pressure", self._describe_column(name))
            depth = depth_from_pressure(pressure, records["latitude"])
        records["depth"] = np.where(submerged, depth, 0)

    def _time_units(self) -> str:
        return " ".join(self.columns[name].units for name in ("date", "time") if name in self.columns).strip()

    def _check_time_units(self) -> None:
        units = self._time_units()
        if not is_time_units(units) and re.search(r"[^\W_]", _SPELLING_OF_UTC.sub("", units.lower())):
            raise InputError(
                f"{self._describe_column('time')} has the units {units!r}. Give times in UTC, or end each "
                "with its offset, as in 2013-10-01T06:00+02:00."
            )

    def _find_day_order(self) -> DayOrder | None:
        if stated := re.search(r"(?<![a-z/-])(d+[-/]m+|m+[-/]d+)[-/]y", self._time_units().lower()):
            return "day first" if stated[1][0] == "d" else "month first"
        name = "date" if "date" in self.columns else "time"
        return infer_day_order(self._cells(rows, name) for rows in row_blocks(self.path, self.layout))

    def _read_times(self, rows: Rows, mark: str, records: np.ndarray) -> None:
        cells, units = self._cells(rows, "time"), self.columns["time"].units
        if is_time_units(units):
            numbers = self._parsed(rows, "time", lambda cells: parse_numbers(cells, mark))
            times = decode_times(numbers, units, where=self._describe_column("time"))
        elif "date" in self.columns:
            pairs = zip(self._cells(rows, "date"), cells, strict=True)
            cells = [time if _HAS_DATE.match(time) else f"{date} {time}" for date, time in pairs]
            times = self._parsed(rows, "date", lambda _: parse_dates(cells, self.day_order))
        else:
            times = self._parsed(rows, "time", lambda _: parse_dates(cells, self.day_order))
        records["time"] = times
        failed = _filled(cells, (times == NO_TIME) & is_live(records))
        self._tally("time", rows, times != NO_TIME, failed)
        reject(records, failed, Status.BAD_TIME)

    def _convert_values(self, rows: Rows, variable: np.ndarray, records: np.ndarray) -> None:
        """Apply the units of the row, else of the column. An error without its own has its value's."""
        by_row = self._cells(rows, "units") if "units" in self.columns else None
        error_units = self.columns["error"].units if "error" in self.columns else ""
        if by_row is None and self.columns["value"].units in _NO_UNITS and error_units in _NO_UNITS:
            return
        spellings, spelling_of_row = distinct(by_row or [""] * variable.size)
        kinds = np.where(variable == _UNKNOWN, -1, spelling_of_row * len(Variable) + variable)
        for kind in np.unique(kinds[kinds >= 0]):
            chosen = np.flatnonzero(kinds == kind)
            spelling, code = divmod(int(kind), len(Variable))
            quantity = QUANTITIES[Variable(code)]
            units = clean(spellings[spelling]) or self.columns["value"].units
            where = self._describe_cell(rows, "value", chosen[0])
            if units not in _NO_UNITS:
                records["value"][chosen] = convert(records["value"][chosen], units, quantity, where)
                if is_absolute_salinity(units):
                    records["value"][chosen] = practical_salinity(records[chosen])
            if error_units not in _NO_UNITS:
                units, where = error_units, self._describe_cell(rows, "error", chosen[0])
            if units not in _NO_UNITS:
                errors = records["error"][chosen]
                records["error"][chosen] = convert(errors, units, quantity, where, difference=True)
