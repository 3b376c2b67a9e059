"""The files that FMS writes for each part of its `IO_LAYOUT`. Parts that are all land may have none."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from parda.formats.gridded.file_sets import FileSet, lacks_pieces, pieces_beside, set_name
from parda.formats.netcdf import attribute, open_dataset

Spans = dict[str, tuple[int, int]]  # by dimension: the piece's start, and the size of the whole


def file_sets(paths: Sequence[Path]) -> list[FileSet]:
    groups: dict[Path, dict[Path, tuple[Spans, int]]] = {}
    for path in paths:
        spans, count = _place(path)
        groups.setdefault(set_name(path) if spans else path, {})[path] = spans, count
    sets = []
    for pieces in groups.values():
        (spans, count), starts = (
            next(iter(pieces.values())),
            [{n: s[0] for n, s in p.items()} for p, _ in pieces.values()],
        )
        if spans and (len(pieces) < max(count, 2) or len({tuple(each.items()) for each in starts}) < len(starts)):
            raise lacks_pieces(list(pieces), max(count, 2))
        sets.append(FileSet(tuple(pieces), tuple(starts), {name: size for name, (_, size) in spans.items()}))
    return sets


def set_of(path: Path) -> FileSet:
    """The file, or all the pieces of which it is one."""
    return next(each for each in file_sets(pieces_beside(path) if _place(path)[0] else [path]) if path in each.paths)


def _place(path: Path) -> tuple[Spans, int]:
    """No spans for a whole file, or for one that has been cut since and so belies its attributes."""
    with open_dataset(path) as dataset:
        marks = {
            name: np.ravel(attribute(each, "domain_decomposition", ())) for name, each in dataset.variables.items()
        }
        marks = {
            name: mark.astype(int) for name, mark in marks.items() if mark.size == 4 and name in dataset.dimensions
        }
        is_part = any(mark[3] - mark[2] < mark[1] - mark[0] for mark in marks.values())
        is_true = all(len(dataset.dimensions[name]) == mark[3] - mark[2] + 1 for name, mark in marks.items())
        spans = {name: (int(mark[2] - mark[0]), int(mark[1] - mark[0] + 1)) for name, mark in marks.items()}
        return spans if is_part and is_true else {}, int(np.ravel(attribute(dataset, "NumFilesInSet", 1))[0])
