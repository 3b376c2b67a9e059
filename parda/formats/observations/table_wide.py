"""The values of a table that has a column for each variable."""

import re
from collections.abc import Sequence

import numpy as np

from parda.errors import InputError
from parda.formats.observations.conventions import ADJUSTED, DELAYED_MODE, practical_salinity
from parda.formats.observations.table_rows import RowReader, filled, is_decoration
from parda.formats.observations.table_text import Rows, clean, distinct
from parda.formats.observations.table_titles import Column, squeezed
from parda.formats.units import convert, is_absolute_salinity
from parda.observations.records import AT_SURFACE, NO_TIME, Status, is_live, new_records, reject

_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "nd", "n.d.", "-", "--", "–", "—", ".", "mm", "missing"}
_STATION_TIME = re.compile("yyyy|hh", re.IGNORECASE)
_REMARK = re.compile(r"\s*(# |//|(totals?|sum)\s*$)", re.IGNORECASE)
_MODES = {"A": ADJUSTED, "D": DELAYED_MODE}


class WideReader:
    def __init__(self, reader: RowReader) -> None:
        self.reader, self.sheet, self.groups = reader, reader.sheet, reader.header.values
        self._station: dict[int, str] = {}  # the last station's cells, by place
        # A glider's table gives the place of its currents, which are means over a dive.
        self._has_dives = any(squeezed(column.name) in ("timeuv", "latuv") for column in self.sheet.columns)

    def records(self, rows: Rows) -> np.ndarray:
        """Row by row, a record for each variable that has a value, and one for a row that cannot be read."""
        reader, size = self.reader, rows.numbers.size
        rows = rows._replace(columns=[*rows.columns, *([cell] * size for cell in self.sheet.constants)])
        rows = self._with_stations(rows) if self.sheet.has_stations else rows
        reader.begin(rows, [group[0] for group in self.groups])
        is_data = ~rows.broken & ~self._is_decoration(rows)
        reader.tally(None, "row", is_data, rows.broken)
        base = new_records(size)
        reject(base, ~is_data, Status.UNREADABLE_ROW)
        reader.read_places(base, is_data)
        base["depth"], depth_flagged = reader.depths(base["latitude"], is_data)
        reader.read_times(base)
        reject(base, base["time"] == NO_TIME, Status.BAD_TIME)  # left undated, it would serve every window
        reject(base, reader.flagged(None), Status.QUALITY_FLAG)
        if "data_mode" in reader.columns:
            modes, places = distinct(reader.cells(reader.columns["data_mode"]))
            base["priority"] = np.array([_MODES.get(clean(mode).upper(), 0) for mode in modes], int)[places]

        parts, origins = (
            [new_records(int(rows.broken.sum()), status=Status.UNREADABLE_ROW)],
            [np.flatnonzero(rows.broken)],
        )
        for group in self.groups if is_data.any() else ():
            waiting, withheld = is_data.copy(), np.zeros(size, bool)
            for column in group:
                numbers = reader.numbers(column, waiting if column is group[0] else None)
                chosen = waiting & self._has_value(column, numbers)
                flagged = reader.flagged(column)
                part = self._part(column, base[chosen], numbers[chosen], depth_flagged[chosen])
                reject(part, (flagged | withheld)[chosen], Status.QUALITY_FLAG)
                parts.append(part)
                origins.append(np.flatnonzero(chosen))
                waiting &= ~chosen
                if column.is_adjusted:  # its raw value is no stand-in for one that was found bad
                    withheld = (base["priority"] > 0) | (flagged & self._is_judged(column))
        return np.concatenate(parts)[np.argsort(np.concatenate(origins), kind="stable")]

    def _part(self, column: Column, records: np.ndarray, numbers: np.ndarray, depth_flagged: np.ndarray) -> np.ndarray:
        variable, quantity = self.reader.reading.measured[column.meaning], self.reader.reading.quantity(column.meaning)
        records["variable"], records["anomaly"] = variable, column.meaning == "sla" or squeezed(column.name) == "adt"
        if variable in AT_SURFACE or column.meaning == "sss" or column.depth is not None:
            records["depth"] = column.depth or 0
        else:
            reject(records, depth_flagged, Status.QUALITY_FLAG)
        records["value"] = convert(numbers, column.units, quantity, self.reader.describe_column(column))
        if column.meaning == "absolute_salinity" or (quantity == "salinity" and is_absolute_salinity(column.units)):
            records["value"] = practical_salinity(records)
        if self._has_dives and column.name.lower() in ("u", "v") and not column.is_named:
            reject(records, is_live(records), Status.DEPTH_MEAN)
        if records.size:
            self.reader.reading.taken.setdefault(column.name, f"{column.meaning}, {column.units}")
            self.reader.reading.left.pop(column.name, None)
        return records

    def _is_judged(self, column: Column) -> np.ndarray:
        """Where a flag of this column says more than that it is missing."""
        judged = np.zeros(self.reader.rows.numbers.size, bool)
        for flag in self.reader.header.flags:
            if column.place in (flag.judged or ()):
                cells, places = distinct(self.reader.cells(flag.column))
                judged |= np.array([clean(cell)[:1] != "9" for cell in cells], bool)[places]
        return judged

    def _has_value(self, column: Column, numbers: np.ndarray) -> np.ndarray:
        """Text that is no number counts, and is later rejected as a bad value."""
        present, unread = ~np.isnan(self.reader.without_fills(numbers)), np.isnan(numbers)
        if unread.any():
            cells, places = distinct(self.reader.cells(column))
            present |= unread & np.array([clean(cell).lower() not in _MISSING for cell in cells], bool)[places]
        return present

    def _is_decoration(self, rows: Rows) -> np.ndarray:
        """Blank rows, comments, totals, and the header and units again where files were joined."""
        width = self.sheet.layout.width
        columns = (self.reader.columns["latitude"], *self.reader.verticals, self.groups[0][0])
        cells, places = distinct(rows.columns[next(column.place for column in columns if column.place < width)])
        marks = ~rows.broken & np.array([not any(map(str.isdigit, cell)) for cell in cells], bool)[places]
        titles = [column.title for column in self.sheet.columns[:width]]
        units = [(column.place, column.units) for group in self.groups for column in group[:1]]
        for place in map(int, np.flatnonzero(marks)):
            if is_decoration(rows, place, width):
                continue
            row = [clean(column[place]) for column in rows.columns[:width]]
            if row != titles and len(set(row) & set(titles) - {""}) > 2:
                raise InputError(
                    f"{self.reader.path}, line {rows.numbers[place]}: a second header, with other columns than the "
                    "first. Give each table a file of its own."
                )
            marks[place] = row == titles or any(row[at] == stated for at, stated in units)
        firsts, places = distinct(rows.columns[0])
        return marks | np.array([bool(_REMARK.match(first)) for first in firsts], bool)[places]

    def _with_stations(self, rows: Rows) -> Rows:
        """Copy each station's time, place and flags down its rows. After an unreadable row they are not known."""
        time, dates = self.reader.columns.get("time"), [c for c in self.sheet.columns if c.meaning == "time"]
        parts = [column for column in self.reader.columns.values() if column is not time]
        # A series has its own times among the data, after the station's.
        first = min(dates, key=lambda column: column.place, default=time)
        of_samples = (
            first and first.place > self.reader.columns["latitude"].place and not _STATION_TIME.match(first.name)
        )
        parts += [first] if first and not of_samples else []
        begins = rows.broken.copy()
        for column in (*parts, *(each for each in self.sheet.columns if squeezed(each.name) == "station")):
            begins |= filled(rows.columns[column.place], ~begins)
        last = max(column.place for column in parts)
        flags = [flag.column for flag in self.reader.header.flags if flag.column.place <= last + 1]
        source = np.maximum.accumulate(np.where(begins, np.arange(begins.size), -1))
        columns: list[Sequence[str]] = list(rows.columns)
        for column in (*parts, *flags) if begins.size else ():
            cells = np.array([*rows.columns[column.place], self._station.get(column.place, "")], object)[source]
            columns[column.place], self._station[column.place] = cells.tolist(), cells[-1]
        if time and first and time.place != first.place and not time.units:
            columns[time.place] = [
                own.strip() or its for own, its in zip(columns[time.place], columns[first.place], strict=True)
            ]
        return rows._replace(columns=columns)
