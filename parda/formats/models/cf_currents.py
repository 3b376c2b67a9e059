"""The currents of a curvilinear CF file, moved from wherever they lie to the mesh's faces."""

import dataclasses
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from parda.formats.gridded.catalogue import Catalogue, Record
from parda.formats.gridded.land import is_filler
from parda.formats.gridded.source import Planes, Source, take_rows
from parda.grid.mesh import Mesh
from parda.parallel.bands import ALL_ROWS

_SAMPLE = 400  # points, by which a current's grid is placed on the tracers'
_FACES = {"u": (0.0, 0.5), "v": (0.5, 0.0)}  # in cells, from the centre


class _Stagger(NamedTuple):
    """A variable's row r and column c lie at the mesh's j = `step` r + `j` and i = c + `i`."""

    source: Source
    step: int
    j: float
    i: float

    def at(self, read: Planes, level: int, band: slice, mesh: Mesh, offset: tuple[float, float]) -> np.ndarray:
        """A level, linearly at this offset from the centres of a band of the mesh. It is 0 where it is missing."""
        ny, nx = mesh.topology.shape
        rows, columns = (np.arange(ny)[band] + offset[0] - self.j) * self.step, np.arange(nx) + offset[1] - self.i
        near = np.clip(np.r_[np.floor(rows), np.ceil(rows)].astype(int), 0, self.source.shape[0] - 1)
        values = take_rows(lambda stored: read(level, stored), near)
        values = np.where(is_filler(values), 0, values)
        values = (values[: rows.size] + values[rows.size :]) / 2
        west, east = (side(columns).astype(int) for side in (np.floor, np.ceil))
        if mesh.topology.periodic:
            west, east = west % nx, east % nx
        return (values.take(west, 1, mode="clip") + values.take(east, 1, mode="clip")) / 2


@dataclass(frozen=True, kw_only=True)
class _OnFaces(Source):
    """A current along the grid on the mesh's own faces, from either one component or both of east and north."""

    mesh: Mesh
    component: str
    parts: tuple[_Stagger, ...]

    @contextmanager
    def planes(self, record: int = 0) -> Iterator[Planes]:
        first, last, offset = self.parts[0], self.parts[-1], _FACES[self.component]
        with first.source.planes(record) as read_first, last.source.planes(record) as read_last:

            def read(level: int, rows: slice = ALL_ROWS) -> np.ndarray:
                values = first.at(read_first, level, rows, self.mesh, offset)
                if last is first:
                    return values
                start, stop, _ = rows.indices(self.shape[0])
                turn = np.exp(-1j * self.mesh.angle[start : stop + 1, :])
                beyond = np.concatenate([turn[1:], turn[-1:]]) if offset[0] else np.c_[turn[:, 1:], turn[:, -1]]
                turn = np.exp(1j * np.angle((turn + beyond)[: stop - start]))
                along = (values + 1j * last.at(read_last, level, rows, self.mesh, offset)) * turn
                return along.imag if offset[0] else along.real

            yield read

    def positions(self, rows: np.ndarray | None = None) -> None:
        return None


def with_currents_on_faces(catalogue: Catalogue, mesh: Mesh, note: Callable[[str], None]) -> Catalogue:
    """Their own positions say whether they lie at centres, faces or corners. Not collective."""
    records = dict(catalogue.records)
    given = {name: records[name] for name in _FACES if name in records and not records[name][0].source.on_face}
    sources = {str(record.source): record.source for each in given.values() for record in each}
    staggers = {key: _stagger(source, mesh) for key, source in sources.items()}
    is_geographic = any(source.standard_name.startswith(("eastward", "northward")) for source in sources.values())
    for name, each in given.items():
        groups = list(zip(*given.values(), strict=True)) if is_geographic else [(record,) for record in each]
        moved = []
        for record, group in zip(each, groups, strict=True):
            parts = tuple(filter(None, (staggers[str(part.source)] for part in group)))
            if len(parts) == 1 + is_geographic and len({part.position for part in group}) == 1:
                labels = vars(dataclasses.replace(record.source, shape=mesh.topology.shape, axes=None))
                moved.append(Record(_OnFaces(**labels, mesh=mesh, component=name, parts=parts), record.position))
        records[name] = moved
        if len(moved) < len(each):
            del records[name]
            note(f"{each[0].source} is left out: its positions, or its other component's, are not of this grid.")
    return dataclasses.replace(catalogue, records=records)


def _stagger(source: Source, mesh: Mesh) -> _Stagger | None:
    positions, (ny, nx) = source.positions(), mesh.topology.shape
    if positions is None or abs(source.shape[0] - ny) > 2 or abs(source.shape[1] - nx) > 2:
        return None
    rows, columns = np.divmod(np.linspace(0, positions[0].size - 1, _SAMPLE).astype(int), source.shape[1])
    j, i = mesh.locate(*(each[rows, columns] for each in positions))
    found = np.isfinite(j + i)
    for step in (1, -1) if found.any() else ():
        offsets = np.stack([j - step * rows, (i - columns + nx / 2) % nx - nx / 2])[:, found]
        usual = np.round(2 * np.median(offsets, axis=1)) / 2
        if np.mean(np.abs(offsets - usual[:, None]).max(axis=0) < 0.25) > 0.7:
            return _Stagger(source, step, *usual.tolist())
    return None
