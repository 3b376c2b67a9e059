"""The values of a table that has one on each row, with its variable's name."""

import numpy as np

from parda.errors import InputError
from parda.formats.observations.conventions import practical_salinity
from parda.formats.observations.table_rows import RowReader, filled, is_decoration
from parda.formats.observations.table_text import Rows, clean, distinct
from parda.formats.observations.table_titles import LABELS, squeezed
from parda.formats.units import convert, is_absolute_salinity
from parda.observations.records import AT_SURFACE, Status, Variable, is_live, new_records, reject

_UNKNOWN = -1
_NO_UNITS = ("", "-")
_MOST_NAMES_LEFT = 200


def long_records(reader: RowReader, rows: Rows) -> np.ndarray:
    columns, reading = reader.columns, reader.reading
    reader.begin(rows, [columns[name] for name in ("value", "error") if name in columns])
    spellings, label_of_row = distinct(reader.cells(columns["variable"]))
    labels = np.array([clean(cell) for cell in spellings], object)
    meanings = np.array(
        [reading.meaning(each) or reading.declared_as(each) or LABELS.get(squeezed(each), ("",))[0] for each in labels],
        object,
    )
    variable = np.array([reading.measured.get(meaning, _UNKNOWN) for meaning in meanings], int)[label_of_row]
    known = variable != _UNKNOWN
    anomaly = (variable == Variable.SLA) | np.array([each.lower() == "adt" for each in labels], bool)[label_of_row]

    records = new_records(variable.size, variable=np.maximum(variable, 0), anomaly=anomaly)
    reject(records, rows.broken, Status.UNREADABLE_ROW)
    reject(records, ~known, Status.UNKNOWN_VARIABLE)
    reader.tally(None, "row", known, rows.broken)
    reader.read_places(records, known)
    records["value"] = reader.numbers(columns["value"], known)
    submerged = is_live(records) & ~np.isin(variable, AT_SURFACE) & (meanings != "sss")[label_of_row]
    if submerged.any() and not reader.verticals:
        raise InputError(
            f"{reader.describe_cell(columns['variable'], 'variable', int(submerged.argmax()))} needs a depth. "
            "Add a column depth, in metres."
        )
    depth, flagged = reader.depths(records["latitude"], submerged)
    records["depth"] = np.where(submerged, depth, 0)
    reader.read_times(records)
    if "error" in columns:
        records["error"] = reader.numbers(columns["error"])
        reject(records, filled(reader.cells(columns["error"]), np.isnan(records["error"])), Status.BAD_ERROR)
    if reader.header.flags:
        names = np.array([label.lower() for label in labels], object)[label_of_row]
        reject(records, (flagged & submerged) | reader.flagged(None, names), Status.QUALITY_FLAG)
    _convert(reader, records, labels, meanings, np.where(known, label_of_row, _UNKNOWN))

    is_title = labels == columns["variable"].title  # joined files repeat their header
    for label, meaning in zip(labels[~is_title], meanings[~is_title], strict=True):
        if meaning in reading.measured:
            reading.take(label, meaning)
        elif label and len(reading.left) < _MOST_NAMES_LEFT:
            reading.leave(label[:60], "the source skips it" if meaning == "skip" else "")
    skipped = (is_title | (meanings == "skip"))[label_of_row]
    blank = (labels == "")[label_of_row] & ~rows.broken
    skipped[blank] = [is_decoration(rows, place, len(rows.columns)) for place in map(int, np.flatnonzero(blank))]
    return records[~skipped] if skipped.any() else records


def _convert(
    reader: RowReader, records: np.ndarray, labels: np.ndarray, meanings: np.ndarray, label_of_row: np.ndarray
) -> None:
    """Apply the source's units, else the row's, else the column's. An error without its own has its value's."""
    columns = reader.columns
    error_units = columns["error"].units if "error" in columns else ""
    spellings, spelling_of_row = distinct(reader.cells(columns["units"])) if "units" in columns else ([""], 0)
    kinds = np.where(label_of_row == _UNKNOWN, -1, spelling_of_row * labels.size + label_of_row)
    for kind in np.unique(kinds[kinds >= 0]):
        spelling, label = divmod(int(kind), labels.size)
        chosen, quantity = np.flatnonzero(kinds == kind), reader.reading.quantity(meanings[label])
        units = reader.reading.units(labels[label], clean(spellings[spelling]) or columns["value"].units)
        where = reader.describe_cell(columns["value"], "value", chosen[0])
        if units not in _NO_UNITS:
            records["value"][chosen] = convert(records["value"][chosen], units, quantity, where)
        if (quantity == "salinity" and is_absolute_salinity(units)) or meanings[label] == "absolute_salinity":
            records["value"][chosen] = practical_salinity(records[chosen])
        if error_units not in _NO_UNITS:
            units, where = error_units, reader.describe_cell(columns["error"], "error", chosen[0])
        if units not in _NO_UNITS:
            records["error"][chosen] = convert(records["error"][chosen], units, quantity, where, difference=True)
