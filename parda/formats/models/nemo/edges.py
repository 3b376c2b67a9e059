"""How the edges of a NEMO mesh join, and whether its file has halos.

Files declare the first unreliably and the second never, so both are tested on the coordinates of wet points.
"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from parda.errors import InputError
from parda.formats.gridded.layout import FileLayout
from parda.formats.netcdf import attribute, find_variable, read_values, text_attribute
from parda.grid.mesh import Mesh
from parda.grid.sphere import unit_vectors
from parda.parallel.topology import Fold, Topology


@dataclass(frozen=True)
class Edges:
    topology: Topology
    side_halos: bool
    top_halo: bool
    flipped: bool = False  # the file's rows run the other way, which makes its axes left-handed

    def strip(self, plane: np.ndarray) -> np.ndarray:
        plane = plane[::-1] if self.flipped else plane
        return plane[: self.topology.ny, int(self.side_halos) : self.topology.nx + self.side_halos]

    def layout(self, mesh: Mesh) -> FileLayout:
        layout = FileLayout.nemo(mesh, self.side_halos, self.top_halo)
        return replace(layout, rows=layout.rows[::-1]) if self.flipped else layout


def find_edges(
    path: Path, dataset: netCDF4.Dataset | None, longitude: np.ndarray, latitude: np.ndarray, wet: np.ndarray
) -> Edges:
    """The arrays are the file's, with its halos if it has any. Without the `dataset`, nothing is declared."""
    j, i = (each[:: max(each.size // 1000, 1)] for each in np.nonzero(wet[:-1, :-1]))
    here, east, north = (unit_vectors(longitude[at], latitude[at]) for at in ((j, i), (j, i + 1), (j + 1, i)))
    if np.sign(np.sum(np.cross(east - here, north - here) * here, axis=-1)).sum() < 0:
        return replace(_find_edges(path, dataset, longitude[::-1], latitude[::-1], wet[::-1]), flipped=True)
    return _find_edges(path, dataset, longitude, latitude, wet)


def _find_edges(
    path: Path, dataset: netCDF4.Dataset | None, longitude: np.ndarray, latitude: np.ndarray, wet: np.ndarray
) -> Edges:
    periodic, fold, old_style = (None, None, False) if dataset is None else _declared(path, dataset)
    rows, columns = wet.shape
    if min(rows, columns) < 4:
        return Edges(Topology(rows, columns), False, False)

    outer = [0, 1, -2, -1]
    first, second, penultimate, last = unit_vectors(longitude[:, outer].T, latitude[:, outer].T)
    at_seam = wet[:, outer].any(axis=1)
    side_halos = _mostly(first, penultimate, first, second, at_seam, 0, 0.1)
    if old_style and (periodic or fold) and not side_halos:
        # A re-entrant channel's coordinates run on through its halos, and a closed fold's halos are land.
        repeated = np.array_equal(wet[:, :2], wet[:, -2:]) and not fold
        circles = _mostly(first, last, first, second, at_seam, 0.5, 1.6)
        side_halos = (repeated or not periodic) and not circles
    if periodic is None:
        periodic = side_halos or _mostly(first, last, first, second, at_seam, 0.5, 1.6)

    inner = (slice(-3, None), slice(int(side_halos), columns - side_halos))
    found, top_halo = (
        _fold(unit_vectors(longitude[inner], latitude[inner]), wet[inner]) if periodic or fold else (None, False)
    )
    if fold and found != fold:
        if found:
            raise InputError(
                f"{path} declares a north fold with a {fold} pivot, but its coordinates have a {found} pivot. "
                "Correct jperio or NFtype."
            )
        top_halo = side_halos
    return Edges(Topology(rows - top_halo, columns - 2 * side_halos, periodic, fold or found), side_halos, top_halo)


def _declared(path: Path, dataset: netCDF4.Dataset) -> tuple[bool | None, Fold | None, bool]:
    """Periodicity, the fold, and whether they come from `jperio`, as up to NEMO 4.0."""

    def flag(name: str) -> bool:
        return str(np.ravel(attribute(dataset, name, 0))[0]).strip() in ("1", "1.0")

    variable = find_variable(dataset, "jperio")
    modern = attribute(dataset, "Iperio") is not None
    code = -1 if modern or variable is None else int(np.nan_to_num(read_values(variable).ravel()[0], nan=-1))
    if flag("Jperio") or code in (2, 7):
        raise InputError(f"{path} is periodic from north to south, which parda does not support. Use a closed grid.")
    pivots: dict[str | int, Fold] = {"T": "T", "F": "F", 3: "T", 4: "T", 5: "F", 6: "F"}
    if modern:
        return flag("Iperio"), pivots.get(text_attribute(dataset, "NFtype").upper()) if flag("NFold") else None, False
    return (code in (1, 4, 6), pivots.get(code), True) if code >= 0 else (None, None, False)


def _fold(points: np.ndarray, wet: np.ndarray) -> tuple[Fold | None, bool]:
    """The pivot, and whether the last row is a halo, from the last three rows without side halos."""
    nx = wet.shape[1]
    if nx % 2:
        return None, False
    about_t, about_f = -np.arange(nx) % nx, np.arange(nx)[::-1]
    # The pivot, the halo, the last row's mirror image, and its distance from that row in cells.
    candidates: list[tuple[Fold, bool, np.ndarray, float, float]] = [
        ("T", True, points[0, about_t], 0, 0.1),
        ("F", True, points[1, about_f], 0, 0.1),
        ("T", False, points[2, about_t], 0, 0.1),
        ("F", False, points[2, about_f], 0.5, 1.6),
    ]
    for pivot, halo, image, low, high in candidates:
        spacing = (points[1], points[0]) if halo else (points[2], points[1])
        if wet[1:].any() and _mostly(points[2], image, *spacing, wet[1:].any(axis=0), low, high):
            return pivot, halo
    return None, False


def _mostly(
    a: np.ndarray, b: np.ndarray, cell_start: np.ndarray, cell_end: np.ndarray, wet: Any, low: float, high: float
) -> bool:
    """Whether a and b are between `low` and `high` cells apart at nine wet points in ten; or land, if none is wet."""
    distance, cell = np.linalg.norm(a - b, axis=-1), np.linalg.norm(cell_end - cell_start, axis=-1)
    within = (distance >= low * cell) & (distance < high * cell)
    return bool(np.mean(within[wet] if wet.any() else within) >= 0.9)
