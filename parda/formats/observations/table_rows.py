"""What a table's rows say apart from their values: time, place, depth, platform and flags."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path

import numpy as np

from parda.errors import InputError
from parda.formats.observations.conventions import depth_from_pressure
from parda.formats.observations.platforms import platform_bytes
from parda.formats.observations.reading import Reading
from parda.formats.observations.table_choice import CALENDAR, Header
from parda.formats.observations.table_dates import DayOrder, infer_day_order, parse_dates
from parda.formats.observations.table_numbers import AmbiguousCell, decimal_mark, parse_numbers
from parda.formats.observations.table_odv import JULIAN_DATE
from parda.formats.observations.table_text import Rows, clean, distinct, row_blocks
from parda.formats.observations.table_titles import Column, squeezed
from parda.formats.observations.table_writer import FORMULA
from parda.formats.times import decode_times, is_time_units
from parda.formats.units import convert
from parda.observations.records import NO_TIME, PLATFORM_BYTES, Status, is_live, reject
from parda.settings.inputs import DAY

_HEMISPHERES = {"longitude": ("e", "w"), "latitude": ("n", "s")}
_HAS_DATE = re.compile(r"\s*(\d+[-/.]\w+[-/.]\d|\d{8})")
# What may follow the title of a column of dates: "UTC", "ISO 8601", "dd/mm/yyyy hh:mm".
_SPELLING_OF_UTC = re.compile(r"utc|gmt|\but\b|iso|8601|date|time|yy+|mm+|mi\b|dd|hh|ss+|(?<=dd)t|(?<=ss)z|\b[dmyz]\b")
_JULIAN_DATE_OF_1970 = 2_440_588
# With this many failures and no success, the fault is the file's and not a row's.
_FAILURES_TO_REFUSE = 3
_CURES = {
    "row": "Give every row as many cells as the header, and quote cells that hold the separator.",
    "time": "Write times as 2013-10-01T06:00:00Z, or state their units: 'time (days since 1950-01-01)'.",
}


def filled(cells: Sequence[str], among: np.ndarray) -> np.ndarray:
    """Which of the marked cells are not blank."""
    marks = among.copy()
    marks[among] = [bool(cells[place]) and bool(clean(cells[place])) for place in map(int, np.flatnonzero(among))]
    return marks


def is_decoration(rows: Rows, place: int, width: int) -> bool:
    """Whether a row that lacks a variable or a position is empty, a comment or a total."""
    first = next(filter(None, (clean(column[place]) for column in rows.columns[:width])), "")
    return not first or first.startswith(("#", "//")) or squeezed(first) in ("total", "totals", "sum")


def _platforms(cells: Sequence[str]) -> np.ndarray:
    text = "".join(cells)
    if text.isascii() and "'" not in text and max(map(len, cells), default=0) <= PLATFORM_BYTES:
        return np.array(list(map(str.strip, cells)), f"S{PLATFORM_BYTES}")
    spellings, spelling_of_row = distinct(cells)
    names = [name[1:] if name.startswith("'") and FORMULA.match(name) else name for name in map(clean, spellings)]
    return np.array([platform_bytes(name) for name in names], "S")[spelling_of_row]


class RowReader:
    """Reads one table's blocks of rows. `begin` takes the next block, to which the other methods then refer."""

    def __init__(self, path: Path, header: Header, reading: Reading) -> None:
        self.path, self.header, self.reading = path, header, reading
        self.sheet, self.columns, self.verticals = header.sheet, header.columns, list(header.verticals)
        self._day_order = cache(self._find_day_order)
        self._succeeded: set[str] = set()
        self._failures: Counter[str] = Counter()
        self._first_failure: dict[str, str] = {}
        self._signs: dict[int, int] = {}
        self._has_compared_depths = False
        self._check_time_units()

    def begin(self, rows: Rows, numeric: list[Column]) -> None:
        """The `numeric` columns show the decimal mark if the positions do not."""
        self.rows = rows
        angles = [self.cells(self.columns[name]) for name in _HEMISPHERES]
        others = [self.cells(column) for column in (*numeric, *self.verticals)]
        self.mark = decimal_mark([] if self.sheet.constants else angles, others, self.sheet.layout.delimiter)

    def cells(self, column: Column) -> Sequence[str]:
        return self.rows.columns[column.place]

    def describe_column(self, column: Column) -> str:
        return f"{self.path}: the column {column.title!r}"

    def describe_cell(self, column: Column | None, name: str, place: int, cells: Sequence[str] = ()) -> str:
        text = f" {clean((cells or self.cells(column))[place])[:60]!r}" if column else ""
        if column and column.place >= self.sheet.layout.width:
            return f"{self.path}: the header's {name}{text}"
        return f"{self.path}, line {self.rows.numbers[place]}: the {name}{text}"

    def tally(
        self, column: Column | None, name: str, succeeded: np.ndarray, failed: np.ndarray, cells: Sequence[str] = ()
    ) -> None:
        if succeeded.any():
            self._succeeded.add(name)
        elif failed.any():
            is_constant = column is not None and column.place >= self.sheet.layout.width
            self._failures[name] += int(failed.sum()) + _FAILURES_TO_REFUSE * is_constant
            self._first_failure.setdefault(name, self.describe_cell(column, name, int(failed.argmax()), cells))

    def refuse_unreadable_columns(self) -> None:
        for name, count in self._failures.items():
            if count >= _FAILURES_TO_REFUSE and name not in self._succeeded:
                cure = _CURES.get(name, "Write plain numbers, and put their units in the header.")
                raise InputError(f"{self._first_failure[name]} cannot be read, nor can any other {name}. {cure}")

    def numbers(self, column: Column, wanted: np.ndarray | None = None) -> np.ndarray:
        """NaN where there is none. The table is refused if the `wanted` rows have digits but never a number."""
        name, hemispheres = column.meaning, "".join(_HEMISPHERES.get(column.meaning, ()))
        numbers = self._parsed(column, lambda cells: parse_numbers(cells, self.mark, hemispheres))
        if wanted is not None and name not in self._succeeded:
            unread, cells = np.isnan(numbers), self.cells(column)
            with_digits = np.array([any(map(str.isdigit, cell)) for cell in cells], bool) if unread.all() else False
            self.tally(column, name, ~unread, wanted & with_digits)
        return numbers

    def without_fills(self, numbers: np.ndarray) -> np.ndarray:
        return np.where(np.isin(numbers, self.sheet.fills), np.nan, numbers) if self.sheet.fills else numbers

    def read_places(self, records: np.ndarray, wanted: np.ndarray) -> None:
        for name in _HEMISPHERES:
            records[name] = self.numbers(self.columns[name], wanted) * self._direction(name)
        if "platform" in self.columns:
            records["platform"] = _platforms(self.cells(self.columns["platform"]))

    def flagged(self, column: Column | None, labels: np.ndarray | None = None) -> np.ndarray:
        """The rows in which a flag fails this column; for None, the whole row."""
        failed = np.zeros(self.rows.numbers.size, bool)
        for flag in self.header.flags:
            if (flag.judged is None) if column is None else (column.place in (flag.judged or ())):
                judged = np.isin(labels, flag.labels) if flag.labels and labels is not None else True
                failed |= flag.fails(self.cells(flag.column), self.reading) & judged
        return failed

    def depths(self, latitude: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Metres, and where they are flagged."""
        metres: dict[int, np.ndarray] = {}
        for column in self.verticals:
            metres[column.place] = self._metres(column, latitude, wanted if column is self.verticals[0] else None)
        self._compare_depths(metres, wanted)
        depth, flagged = np.full(latitude.size, np.nan), np.zeros(latitude.size, bool)
        for column in self.verticals:
            rows = np.isnan(depth) & (~np.isnan(metres[column.place]) | (column is self.verticals[0]))
            depth[rows], flagged[rows] = metres[column.place][rows], self.flagged(column)[rows]
            if np.any(rows & wanted & ~np.isnan(depth)):
                self.reading.take(column.name, column.meaning, column.units)
                if not column.units and column.meaning == "pressure":
                    self.reading.warn(f"{column.name} has no units, so dbar are assumed. The source's units can say.")
        return depth, flagged

    def _metres(self, column: Column, latitude: np.ndarray, wanted: np.ndarray | None) -> np.ndarray:
        is_wide, where = bool(self.header.values), self.describe_column(column)
        try:
            numbers = self.without_fills(self.numbers(column, wanted))
        except InputError:
            if wanted is not None:
                raise
            numbers = np.full(latitude.size, np.nan)  # a stand-in that cannot be read is no reason to refuse
        known = numbers[np.isfinite(numbers)]
        if column.meaning == "pressure":
            like_air = known.size and known.min() > 900 and known.max() < 1080 and column.place not in self._signs
            if not column.units and like_air and wanted is None:
                return np.full(latitude.size, np.nan)
            if known.size and not like_air:
                self._signs[column.place] = 1
            units = column.units or ("dbar" if wanted is None or (is_wide and not like_air) else "")
            return depth_from_pressure(convert(numbers, units, "pressure", where), latitude)
        if is_wide and column.place not in self._signs and known.any():
            upwards = column.meaning == "altitude" or (known.max() <= 0 and -11_000 < np.median(known) < -2)
            self._signs[column.place] = -1 if upwards else 1
            if upwards and column.meaning == "depth":
                self.reading.warn(f"{column.name} is negative, so it is taken as a height above the surface.")
        metres = convert(numbers, column.units or "m", "length", where)
        return 0.0 - metres if self._signs.get(column.place) == -1 else metres

    def _compare_depths(self, metres: dict[int, np.ndarray], wanted: np.ndarray) -> None:
        """A depth that contradicts the pressure beside it is the floor's, or nominal."""
        by_meaning = {column.meaning: column for column in reversed(self.verticals)}
        if self._has_compared_depths or not by_meaning.keys() >= {"depth", "pressure"} or by_meaning["depth"].is_named:
            return
        depth, pressure = by_meaning["depth"], by_meaning["pressure"]
        excess = (metres[depth.place] - metres[pressure.place]) / (3 + 0.05 * np.abs(metres[pressure.place]))
        excess = excess[wanted & np.isfinite(excess) & (metres[pressure.place] > -5) & (metres[depth.place] > -5)]
        self._has_compared_depths = excess.size > 0
        if not excess.size or np.mean(np.abs(excess) > 1) < 0.25:
            return
        if pressure.units or excess.min() > -1:
            self.verticals.remove(depth)
            self.reading.taken.pop(depth.name, None)
            self.reading.leave(depth.name, f"it contradicts {pressure.name}, and may be the floor's")
            outcome = f"It may be the floor's, so {pressure.name} is used"
        else:
            self.verticals.remove(pressure)
            outcome = f"It is used, since {pressure.name} has no units"
        self.reading.warn(
            f"{depth.name} contradicts {pressure.name}. {outcome}. The source's variables can skip either."
        )

    def _parsed(self, column: Column, parse: Callable[[Sequence[str]], np.ndarray]) -> np.ndarray:
        try:
            return parse(self.cells(column))
        except AmbiguousCell as doubt:
            name = "time" if column is self.columns.get("time") else column.meaning
            raise InputError(f"{self.describe_cell(column, name, doubt.place)} {doubt.explanation}") from None

    def _direction(self, name: str) -> int:
        """-1 for a column counted westward or southward."""
        units = self.columns[name].units
        side = re.sub(r"decimal|degrees?|deg|dd|wgs84|^o|º", "", squeezed(units))
        side = {"east": "e", "west": "w", "north": "n", "south": "s"}.get(side, side)
        if side not in ("", *_HEMISPHERES[name]):
            raise InputError(f"{self.describe_column(self.columns[name])} has the units {units!r}. Give it in degrees.")
        return -1 if side in ("w", "s") else 1

    def _time_units(self) -> str:
        return " ".join(self.columns[name].units for name in ("date", "time") if name in self.columns).strip()

    def _check_time_units(self) -> None:
        units = self._time_units()
        is_counted = is_time_units(units) or JULIAN_DATE in units
        if not is_counted and re.search(r"[^\W_]", _SPELLING_OF_UTC.sub("", units.lower())):
            raise InputError(
                f"{self.describe_column(self.columns.get('time') or self.columns['date'])} has the units {units!r}. "
                "Give times in UTC, or end each with its offset, as in 2013-10-01T06:00+02:00."
            )

    def _find_day_order(self) -> DayOrder | None:
        column = self.columns.get("date") or self.columns.get("time") or self.columns["day"]
        if stated := re.search(r"(?<![a-z/-])(d+[-/]m+|m+[-/]d+)[-/]y", self._time_units().lower()):
            return "day first" if stated[1][0] == "d" else "month first"
        if squeezed(column.name) == "mondayyr":
            return "month first"
        if column.place >= self.sheet.layout.width:
            return infer_day_order([self.cells(column)[:1]])
        return infer_day_order(rows.columns[column.place] for rows in row_blocks(self.path, self.sheet.layout))

    def read_times(self, records: np.ndarray) -> None:
        """A row whose time is blank stays undated."""
        column = self.columns.get("time") or self.columns.get("date") or self.columns["day"]
        cells = self.cells(column)
        if column.units == JULIAN_DATE:
            times = decode_times(self.numbers(column) - _JULIAN_DATE_OF_1970, "days since 1970-01-01")
        elif is_time_units(column.units):
            times = decode_times(
                self.without_fills(self.numbers(column)), column.units, where=self.describe_column(column)
            )
            if self.sheet.new_year:
                times[(times != NO_TIME) & (times < self.sheet.new_year[0])] += self.sheet.new_year[1]
        else:
            if {"date", "day"} & self.columns.keys():
                pairs = zip(self._dates(), self._clocks(), strict=True)
                cells = [clock if _HAS_DATE.match(clock) else f"{date} {clock}" for date, clock in pairs]
            times = self._parsed(self.columns.get("date", column), lambda _: parse_dates(cells, self._day_order))
        records["time"] = times
        failed = filled(cells, (times == NO_TIME) & is_live(records))
        self.tally(column, "time", times != NO_TIME, failed, cells)
        reject(records, failed, Status.BAD_TIME)
        dated = times[times != NO_TIME]
        is_spelt = self.header.values and not is_time_units(column.units) and column.units != JULIAN_DATE
        if is_spelt and dated.size and not np.any(dated % DAY) and not re.search(":| 0000", "".join(cells)):
            self.reading.warn("The dates have no time of day, so 00:00 UTC is assumed.")

    def _parts(self, names: Sequence[str]) -> list[list[str]]:
        columns = [self.cells(self.columns[name]) for name in names if name in self.columns]
        return [[clean(cell).removesuffix(".0").removesuffix(",0").zfill(2) for cell in cells] for cells in columns]

    def _dates(self) -> Sequence[str]:
        if "date" in self.columns:
            return self.cells(self.columns["date"])
        return list(map("-".join, zip(*self._parts(CALENDAR[:3]), strict=True)))

    def _clocks(self) -> Sequence[str]:
        if "time" not in self.columns:
            if "hour" not in self.columns:
                return [""] * self.rows.numbers.size
            hours = self.cells(self.columns["hour"])
            if "minute" not in self.columns and "." in "".join(hours):  # decimal hours, as the WOD has
                seconds = np.rint(3600 * np.clip(np.nan_to_num(self.numbers(self.columns["hour"]), nan=99), 0, 99))
                return [f"{s // 3600:02d}:{s // 60 % 60:02d}:{s % 60:02d}" for s in seconds.astype(int).tolist()]
            return list(map(":".join, zip(*self._parts(CALENDAR[3:]), strict=True)))
        column = self.columns["time"]
        cells = self.cells(column)
        if not self.header.values:
            return cells
        # A spreadsheet drops the leading zeros of 0605.
        cells = [cell.strip() for cell in cells]
        longest = max((len(cell) for cell in set(cells) if cell.isdigit()), default=0)
        width = 6 if longest in (5, 6) else 4 if longest in (3, 4) or column.units == "hhmm" else 0
        return ["" if cell == "-999" else cell.zfill(width) if cell.isdigit() else cell for cell in cells]
