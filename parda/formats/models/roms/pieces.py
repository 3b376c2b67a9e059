"""The files that CROCO and UCLA's ROMS write for each rank. They do not overlap."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from parda.formats.gridded.file_sets import FileSet, lacks_pieces, set_name
from parda.formats.netcdf import attribute, open_dataset


def file_sets(paths: Sequence[Path]) -> list[FileSet]:
    groups: dict[Path, dict[Path, tuple[list[int], dict[str, int]]]] = {}
    for path in paths:
        with open_dataset(path) as dataset:
            partition = np.ravel(attribute(dataset, "partition", attribute(dataset, "partition_ucla", ())))
            sizes = {name: len(each) for name, each in dataset.dimensions.items() if name.startswith(("xi_", "eta_"))}
        marks = partition[:4].tolist() if partition.dtype.kind in "iu" and partition.size >= 4 else []
        groups.setdefault(set_name(path) if marks else path, {})[path] = marks, sizes
    return [each for pieces in groups.values() for each in _joined(pieces)]


def _joined(pieces: dict[Path, tuple[list[int], dict[str, int]]]) -> list[FileSet]:
    """CROCO's `partition` is (column, row, columns, rows), and UCLA's (rank, ranks, first xi, first eta)."""
    paths, marks = list(pieces), [marks for marks, _ in pieces.values()]
    if all(each in ([], [0, 0, 1, 1], [0, 1, 1, 1]) for each in marks):
        return [FileSet.whole(path) for path in paths]
    is_croco = len({tuple(each[2:]) for each in marks}) == 1 and all(i < m and j < n for i, j, m, n in marks)
    count = marks[0][2] * marks[0][3] if is_croco else marks[0][1]
    places = [each[:2] if is_croco else each[2:] for each in marks]
    if len(paths) != count or len(set(map(tuple, places))) != count:
        raise lacks_pieces(paths, count)
    starts: list[dict[str, int]] = [{} for _ in paths]
    whole = {}
    for name in pieces[paths[0]][1]:
        along = [place[name.startswith("eta_")] for place in places]
        widths = {place: pieces[path][1].get(name, 0) for place, path in zip(along, paths, strict=True)}
        whole[name] = sum(widths.values())
        for start, own in zip(starts, along, strict=True):
            start[name] = sum(width for place, width in widths.items() if place < own)
    return [FileSet(tuple(paths), tuple(starts), whole)]
