"""Write records as an observation table."""

import csv
import re
from pathlib import Path

import numpy as np

from parda.formats.observations.points import BATCH
from parda.observations.records import NO_TIME, Variable

# Text that a spreadsheet would evaluate. It is written behind an apostrophe, which reading removes.
FORMULA = re.compile(r"'*\s*[-=+@]")
_HEADER = ("time", "longitude", "latitude", "depth", "variable", "value", "error", "platform")
_VARIABLE_NAMES = np.array([Variable(code).name.lower() for code in range(len(Variable))])


def write_table(path: Path, records: np.ndarray) -> None:
    """Write the columns that a table has, so that they read back exactly. Unknowns are left empty."""
    with open(path, "w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(_HEADER)
        for start in range(0, len(records), BATCH):
            batch = records[start : start + BATCH]
            writer.writerows(zip(*(_cells(name, batch[name]).tolist() for name in _HEADER), strict=True))


def _cells(name: str, column: np.ndarray) -> np.ndarray:
    if name == "time":
        return np.where(column == NO_TIME, "", np.datetime_as_string(column.astype("M8[s]"), timezone="UTC"))
    if name == "variable":
        return _VARIABLE_NAMES[column]
    if name == "platform":
        labels, inverse = np.unique(column, return_inverse=True)
        texts = [re.sub(r"\r\n?", "\n", label.decode(errors="replace")) for label in labels]
        return np.array(["'" + text if FORMULA.match(text) else text for text in texts], object)[inverse]
    return np.where(np.isnan(column), np.array("", object), column.astype(object))
