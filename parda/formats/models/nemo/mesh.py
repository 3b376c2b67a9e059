"""The mesh of a NEMO `mesh_mask` or `domain_cfg` file, from version 3.6 on, or of parda's own output on one."""

import dataclasses
from collections.abc import Callable
from functools import partial
from pathlib import Path

import netCDF4
import numpy as np

from parda.errors import InputError
from parda.formats.gridded.land import FLOOR, with_floor
from parda.formats.gridded.layout import FileLayout, as_slice
from parda.formats.gridded.limits import require_readable
from parda.formats.gridded.source import Source, take_rows
from parda.formats.models.nemo.edges import Edges, find_edges
from parda.formats.netcdf import describe, find_variable, open_dataset, read_values, require_variable
from parda.grid.curvilinear import POINTS, curvilinear_mesh
from parda.grid.lonlat import depth_faces
from parda.grid.mesh import Mesh
from parda.parallel.bands import over_levels
from parda.parallel.communicator import Communicator
from parda.parallel.node_memory import once_per_node

# With the floor and the scale factors, these keep the mesh in parda's own files.
WET_LEVELS = "wet_levels"
ANGLE = "grid_angle"

_Planes = Callable[[str], np.ndarray | None]  # by name, without halos; None if the file lacks it


def is_nemo_mesh(path: Path, whole: bool) -> bool:
    """Whether the file is meant as a NEMO mesh; if `whole`, only when it has a mask too."""
    with open_dataset(path) as dataset:
        names = {name.lower() for name in dataset.variables}
    masked = bool(names & {"tmask", "bottom_level", "mbathy"})
    return {WET_LEVELS, ANGLE} <= names or ({"glamt", "gphit"} <= names and (masked or not whole))


def read_nemo_mesh(comm: Communicator, path: Path, notes: list[str]) -> tuple[Mesh, FileLayout]:
    """Collective: ranks share three-dimensional variables, and one reads the rest."""
    mask, thickness, centres = comm.on_root(lambda: _deep_variables(path))
    counted = None if mask is None else _count_levels(comm, mask)
    mesh, edges, log = once_per_node(comm, lambda: _read_planes(path, counted))
    notes += log
    layout = edges.layout(mesh)
    if thickness is None:
        return mesh, layout
    cells = _thicknesses(comm, thickness, mesh, edges)

    def floor() -> tuple[np.ndarray, bool]:
        last, millimetres, uneven = cells
        follows_terrain = bool(uneven.sum() > 0.02 * mesh.levels.sum())
        return millimetres / 1000 if follows_terrain else _with_last_cells(mesh, last).floor, follows_terrain

    metres, follows_terrain = once_per_node(comm, floor)
    if follows_terrain:
        layout = dataclasses.replace(layout, is_layered=True, thickness=thickness, centres=centres)
    return dataclasses.replace(mesh, floor=metres), layout


def _deep_variables(path: Path) -> list[Source | None]:
    """The three-dimensional mask, cell thickness and depth, where the file has them."""
    with open_dataset(path) as dataset:
        found: list[Source | None] = []
        for names in (["tmask"], ["e3t_0", "e3t"], ["gdept_0", "gdept"]):
            variables = (find_variable(dataset, name) for name in names)
            sources = (
                Source.of(path, variable) for variable in variables if variable is not None and variable.ndim >= 3
            )
            found.append(next((source for source in sources if source.level_count > 1), None))
        return found


def _count_levels(comm: Communicator, mask: Source) -> list[np.ndarray]:
    """On the first rank: each column's wet cells, and whether its top one is dry."""

    def summarise(levels: range, rows: slice) -> list[np.ndarray]:
        count, covered = (np.zeros((rows.stop - rows.start, mask.shape[1]), kind) for kind in (np.int16, bool))
        with mask.planes() as read:
            for k in levels:
                wet = read(k, rows) == 1
                count += wet
                covered |= ~wet & (k == 0)
        return [count, covered]

    return over_levels(comm, (mask.level_count, *mask.shape), mask.grain, summarise, (np.add, np.logical_or))


def _read_planes(path: Path, counted: list[np.ndarray] | None) -> tuple[Mesh, Edges, list[str]]:
    with open_dataset(path) as dataset:
        own = WET_LEVELS in dataset.variables
        names = ("longitude", "latitude") if own else ("glamt", "gphit")
        shape = require_variable(dataset, names[0]).shape[-2:]
        longitude, latitude = (_plane(require_variable(dataset, name), shape) for name in names)
        levels, covered = counted or _stated_levels(dataset, shape)
        depth, faces = _vertical_axis(path, dataset, own)
        if levels.shape != shape or not 0 < levels.max() <= depth.size:
            raise InputError(f"{path} has no sea, or a mask that does not fit its grid. Use the mesh as NEMO wrote it.")
        known = (np.abs(latitude) <= 90.001) & (np.abs(longitude) <= 720)
        if not known[levels > 0].all():
            raise InputError(
                f"{path} has positions in the sea that are missing or not in degrees. Use a geographic grid."
            )
        longitude, latitude = np.where(known, longitude, 0), np.where(known, latitude, 0)
        edges = find_edges(path, dataset, longitude, latitude, levels > 0)
        shelves = np.count_nonzero(edges.strip(covered & (levels > 0)))
        levels = edges.strip(np.where(covered, 0, levels)).astype(np.int16)
        if "bottom_level" in dataset.variables and "tmask" not in dataset.variables:
            _close_walls(levels, edges)

        def stripped(name: str) -> np.ndarray | None:
            variable = find_variable(dataset, name)
            return None if variable is None else edges.strip(_plane(variable, shape))

        positions = {"T": (edges.strip(longitude).copy(), edges.strip(latitude).copy())} | _other_positions(stripped)
        mesh = curvilinear_mesh(edges.topology, positions, levels, depth, faces, _scale_factors(path, stripped, levels))
        if (angle := stripped(ANGLE)) is not None:
            mesh = dataclasses.replace(mesh, angle=angle.astype(np.float32))
        if (floor := stripped(FLOOR)) is not None:
            mesh = with_floor(mesh, floor)
        elif (last := stripped("e3t_ps")) is not None:
            mesh = _with_last_cells(mesh, last)
    return mesh, edges, [f"{path}: {shelves:,} columns under ice shelves count as land."] if shelves else []


def _plane(variable: netCDF4.Variable, shape: tuple[int, ...]) -> np.ndarray:
    if len(shape) < 2 or variable.shape[-2:] != shape or variable.size != shape[0] * shape[1]:
        raise InputError(f"{describe(variable)} is not one plane of the grid. Use the mesh as NEMO wrote it.")
    require_readable(variable, "yx".rjust(variable.ndim, "-"))
    return read_values(variable, valid_range=False).reshape(shape)


def _stated_levels(dataset: netCDF4.Dataset, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """As `_count_levels`, for a file without a three-dimensional mask."""
    bottom = _plane(require_variable(dataset, "tmask", "bottom_level", "mbathy", WET_LEVELS), shape)
    first = find_variable(dataset, "top_level", "misf")
    top = np.ones(shape) if first is None else _plane(first, shape)
    return np.where((bottom > 0) & (top > 0), bottom, 0), top > 1


def _other_positions(read: _Planes) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The longitudes and latitudes of those of the U, V and F points that the file has."""
    positions: dict[str, tuple[np.ndarray, np.ndarray]] = {}
    for point in POINTS[1:]:
        east, north = read(f"glam{point.lower()}"), read(f"gphi{point.lower()}")
        if east is not None and north is not None:
            positions[point] = (np.nan_to_num(east), np.nan_to_num(north))
    return positions


def _scale_factors(path: Path, read: _Planes, levels: np.ndarray) -> dict[str, np.ndarray]:
    """Those that the file has."""
    names = (f"e{axis}{point.lower()}" for axis in "12" for point in POINTS)
    factors = {name: factor for name in names if (factor := read(name)) is not None}
    for name in ("e1t", "e2t"):
        if name in factors and not (factors[name][levels > 0] > 0).all():
            raise InputError(f"{path}: variable {name} is missing or not positive in the sea. Correct or remove it.")
    return factors


def _close_walls(levels: np.ndarray, edges: Edges) -> None:
    """NEMO makes land of a closed domain's outermost cells, whatever its domain_cfg says."""
    levels[0] = 0
    if not edges.topology.fold:
        levels[-1] = 0
    if not edges.topology.periodic and not edges.side_halos:
        levels[:, [0, -1]] = 0


def _vertical_axis(path: Path, dataset: netCDF4.Dataset, own: bool) -> tuple[np.ndarray, np.ndarray]:
    """The centres and faces of full cells."""

    def profile(*names: str) -> np.ndarray | None:
        variables = (find_variable(dataset, name) for name in names)
        return next(
            (read_values(v).ravel() for v in variables if v is not None and v.size == max(v.shape, default=0)), None
        )

    if own:
        bounds = read_values(require_variable(dataset, "depth_bounds"))
        return read_values(require_variable(dataset, "depth")), np.append(bounds[:, 0], bounds[-1, 1])
    depth, tops = profile("gdept_1d", "gdept_0"), profile("gdepw_1d", "gdepw_0")
    thickness, gaps = profile("e3t_1d", "e3t_0"), profile("e3w_1d", "e3w_0")
    if depth is None:
        depth = profile("nav_lev", "deptht") if gaps is None else np.cumsum(gaps) - gaps[0] / 2
    if depth is None:
        raise InputError(f"{path} has no variable gdept_1d, e3w_1d or nav_lev. Use a mesh file with its depths.")
    if tops is not None and tops.size == depth.size:
        faces = np.append(tops, 2 * depth[-1] - tops[-1])
    else:
        faces = depth_faces(depth) if thickness is None else np.append(0, np.cumsum(thickness))
    if faces.size != depth.size + 1 or not ((np.diff(faces) > 0).all() and (np.diff(depth) > 0).all()):
        raise InputError(f"{path} has depths that are missing or out of order. Use the mesh as NEMO wrote it.")
    return depth, faces


def _thicknesses(comm: Communicator, thickness: Source, mesh: Mesh, edges: Edges) -> list[np.ndarray]:
    """On the first rank: each column's deepest cell, all its cells in mm, and how many others are not full."""
    full, (ny, nx), deepest = np.diff(mesh.faces), mesh.topology.shape, int(mesh.levels.max())
    order, columns = np.arange(thickness.shape[0])[:: -1 if edges.flipped else 1], np.arange(nx) + edges.side_halos
    if thickness.level_count < deepest:
        raise InputError.shared(f"{thickness} has too few levels for the mask. Use the mesh as NEMO wrote it.")

    def summarise(levels: range, rows: slice) -> list[np.ndarray]:
        wet = mesh.levels[rows]
        # A sum of whole millimetres is the same on any rank count.
        last, millimetres, uneven = (np.zeros(wet.shape, kind) for kind in (float, np.int64, np.int16))
        with thickness.planes() as read:
            for k in levels:
                band = take_rows(partial(read, k), order[rows])[:, as_slice(columns)]
                np.copyto(last, band, where=wet == k + 1)
                millimetres += np.where(wet > k, np.rint(1000 * np.nan_to_num(band)), 0).astype(np.int64)
                uneven += (np.abs(band - full[k]) > 0.1 * full[k]) & (wet > k + 1)
        return [last, millimetres, uneven]

    return over_levels(comm, (deepest, ny, nx), thickness.grain, summarise, [np.add] * 3)


def _with_last_cells(mesh: Mesh, thickness: np.ndarray) -> Mesh:
    return with_floor(mesh, mesh.faces[np.maximum(mesh.levels - 1, 0)] + FileLayout.nemo(mesh).to_file(thickness))
