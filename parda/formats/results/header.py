"""The dimensions, coordinates and grid description in the files that parda writes."""

from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from parda.errors import InputError
from parda.formats.gridded.axes import same_turn
from parda.formats.gridded.domain import Domain
from parda.formats.gridded.land import FLOOR
from parda.formats.gridded.layout import FileLayout
from parda.formats.models.nemo.mesh import ANGLE, WET_LEVELS
from parda.formats.netcdf import attribute
from parda.formats.results.provenance import provenance
from parda.formats.times import TIME_ATTRIBUTES
from parda.grid.lonlat import AxesLocator
from parda.grid.mesh import Plane
from parda.parallel.bands import USUAL_BANDS, split_rows
from parda.parallel.topology import Point

DECLARED_ATTRIBUTE = "declared_variables"  # lists the case's own
FORMAT = 1
_LONGITUDE = {"standard_name": "longitude", "units": "degrees_east"}
_LATITUDE = {"standard_name": "latitude", "units": "degrees_north"}
_DEPTH = {"standard_name": "depth", "units": "m", "positive": "down", "axis": "Z"}


def horizontal_dimensions(domain: Domain) -> tuple[str, str]:
    return ("y", "x") if domain.is_curvilinear else ("latitude", "longitude")


def add_variable(
    dataset: netCDF4.Dataset, name: str, dimensions: tuple[str, ...], values: Any, **attributes: Any
) -> None:
    values = np.asarray(values)
    variable = dataset.createVariable(name, values.dtype, dimensions, fill_value=False)
    variable.setncatts(attributes)
    variable[tuple(slice(0, size) for size in values.shape) or ...] = values


def define_coordinates(dataset: netCDF4.Dataset, domain: Domain, times: np.ndarray | int | None) -> None:
    """CF coordinates in the layout of the user's files. An array of `times` is an axis, and one time a scalar."""
    mesh, layout = domain.grid.mesh, domain.layout
    given = {name: dataset.getncattr(name) for name in ("title", "source") if name in dataset.ncattrs()}
    dataset.setncatts(provenance("Ocean fields", FORMAT) | given)
    if isinstance(times, np.ndarray):
        dataset.createDimension("time", times.size)
    if times is not None:
        add_variable(dataset, "time", ("time",) * np.ndim(times), np.asarray(times, float), **TIME_ATTRIBUTES)
    dataset.createDimension("bounds", 2)
    if layout.is_layered:
        dataset.createDimension("level", layout.levels.size)
        dataset.setncattr("level_order", "floor first" if layout.levels[0] else "surface first")
    else:
        _add_axis(dataset, "depth", mesh.depth[layout.levels], _bounds(mesh.faces, layout.levels), _DEPTH)
    if layout.longitude is None:
        define_positions(dataset, domain, "longitude", "latitude")
        return
    assert isinstance(mesh.locate, AxesLocator)
    y_bounds, x_bounds = _bounds(mesh.locate.y.faces, layout.rows), _bounds(mesh.locate.x.faces, layout.columns)
    _add_axis(dataset, "latitude", mesh.latitude[layout.rows, 0], y_bounds, _LATITUDE | {"axis": "Y"})
    x_bounds = same_turn(x_bounds, layout.longitude[:, None])
    _add_axis(dataset, "longitude", layout.longitude, x_bounds, _LONGITUDE | {"axis": "X"})


def define_positions(dataset: netCDF4.Dataset, domain: Domain, longitude: str, latitude: str) -> None:
    """The dimensions y and x, and two-dimensional coordinates with these names."""
    mesh, layout = domain.grid.mesh, domain.layout
    for name, size in zip("yx", layout.shape, strict=True):
        dataset.createDimension(name, size)
    _add_plane(dataset, longitude, ("y", "x"), layout, mesh.longitude, **_LONGITUDE)
    _add_plane(dataset, latitude, ("y", "x"), layout, mesh.latitude, **_LATITUDE)


def define_mesh(dataset: netCDF4.Dataset, domain: Domain) -> None:
    """Whatever the coordinates and missing values do not tell, so that the file can give the grid by itself."""
    mesh, layout, dimensions = domain.grid.mesh, domain.layout, horizontal_dimensions(domain)

    def add_plane(name: str, plane: Plane, point: Point = "T", /, **attributes: str) -> None:
        positions = {"coordinates": "latitude longitude"} if domain.is_curvilinear else {}
        _add_plane(dataset, name, dimensions, layout, plane, point, **attributes, **positions)

    full_depths, rows = np.r_[0, mesh.faces[1:]], zip(mesh.floor, mesh.levels, strict=True)
    if domain.is_curvilinear or layout.is_layered or any((floor != full_depths[wet]).any() for floor, wet in rows):
        add_plane(FLOOR, mesh.floor, long_name="sea floor depth", units="m")
    if not domain.is_curvilinear:
        return
    topology = mesh.topology
    dataset.setncatts(
        {"Iperio": np.int32(topology.periodic), "NFold": np.int32(bool(topology.fold)), "NFtype": topology.fold or "-"}
    )
    add_plane(WET_LEVELS, mesh.levels, long_name="wet cells in the column")
    add_plane(ANGLE, mesh.angle, long_name="angle from east to the x axis", units="radian")
    top = np.array(dataset[ANGLE][-2:])
    top += np.pi * topology.source(layout.rows[-2:, None], layout.columns)[1]  # the fold reverses the axes
    dataset[ANGLE][-2:] = top
    for prefix, axis, spacings in (("e1", "x", mesh.dx), ("e2", "y", mesh.dy)):
        for point, spacing in spacings.items():
            meaning = f"spacing along {axis} at {point} points"
            add_plane(prefix + point.lower(), spacing, point, long_name=meaning, units="m")


def _add_plane(
    dataset: netCDF4.Dataset,
    name: str,
    dimensions: tuple[str, ...],
    layout: FileLayout,
    plane: Plane,
    point: Point = "T",
    /,
    **attributes: Any,
) -> None:
    """One of the mesh's, a band at a time."""
    variable = dataset.createVariable(name, plane[0:1, :].dtype, dimensions, fill_value=False)
    variable.setncatts(attributes)
    for rows in split_rows(layout.shape[0], USUAL_BANDS):
        variable[rows] = layout.band_to_file(plane[layout.mesh_rows(rows), :], rows, point)


def _bounds(faces: np.ndarray, cells: np.ndarray) -> np.ndarray:
    bounds = np.stack([faces[cells], faces[cells + 1]], axis=1)
    falling = np.sign(np.diff(cells)).sum() < 0
    return bounds[:, ::-1] if falling else bounds


def _add_axis(
    dataset: netCDF4.Dataset, name: str, values: np.ndarray, bounds: np.ndarray, attributes: dict[str, str]
) -> None:
    dataset.createDimension(name, values.size)
    add_variable(dataset, name, (name,), values, bounds=f"{name}_bounds", **attributes)
    add_variable(dataset, f"{name}_bounds", (name, "bounds"), bounds)


def require_format(path: Path, dataset: netCDF4.Dataset, may_be_foreign: bool = False) -> None:
    """Refuse a file that a later parda wrote, or, unless it `may_be_foreign`, that no parda did."""
    found = attribute(dataset, "parda_format", FORMAT if may_be_foreign else None)
    if not np.array_equal(found, FORMAT):
        raise InputError(
            f"{path} has parda_format {found}, but this parda reads {FORMAT}. "
            "Use a run's own file, and a parda as new as the one that wrote it."
        )
