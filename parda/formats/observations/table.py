"""Tables of observations: with one value on each row, or with a column for each variable."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from parda.formats.observations.reading import Reading
from parda.formats.observations.table_choice import Header
from parda.formats.observations.table_long import long_records
from parda.formats.observations.table_rows import RowReader
from parda.formats.observations.table_text import check_size, row_blocks
from parda.formats.observations.table_wide import WideReader


def read(path: Path, header: Header, reading: Reading) -> Iterator[np.ndarray]:
    sheet = header.sheet
    check_size(path, max(len(header.values), 1))
    reader, count = RowReader(path, header, reading), 0
    wide = WideReader(reader)
    for rows in row_blocks(path, sheet.layout):
        count += rows.numbers.size
        yield wide.records(rows) if header.values else long_records(reader, rows)
    reader.refuse_unreadable_columns()
    if sheet.expected_rows is not None and count < sheet.expected_rows:
        reading.warn("There are fewer rows than the header's nvalues. The file may have been cut off.")
