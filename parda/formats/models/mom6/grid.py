"""The horizontal grid of MOM6's `ocean_geometry.nc`, `ocean_static.nc` or supergrid."""

from dataclasses import dataclass
from pathlib import Path

import netCDF4
import numpy as np

from parda.errors import InputError
from parda.formats.netcdf import find_variable, open_dataset, read_values
from parda.grid.sphere import unit_vectors
from parda.parallel.topology import Topology

_FACTORS = {"e1t": "dxT", "e2t": "dyT", "e1u": "dxCu", "e2u": "dyCu", "e1v": "dxCv", "e2v": "dyCv"}
_FACTORS |= {"e1f": "dxBu", "e2f": "dyBu"}
_PLACES = {"T": ("geolon", "geolat"), "U": ("geolon_u", "geolat_u"), "V": ("geolon_v", "geolat_v")}


@dataclass(frozen=True)
class Horizontal:
    """Planes have the tracers' shape, with east and north faces. Land and floor are None if the file lacks them."""

    positions: dict[str, tuple[np.ndarray, np.ndarray]]
    factors: dict[str, np.ndarray]
    wet: np.ndarray | None = None
    floor: np.ndarray | None = None
    is_symmetric: bool | None = None

    def topology(self, wet: np.ndarray) -> Topology:
        """No file says how the edges join, so the positions of wet cells must."""
        (ny, nx), (longitude, latitude) = wet.shape, self.positions["T"]

        def adjoin(
            edge: tuple[slice | int, ...], across: tuple[slice | int, ...], inner: tuple[slice | int, ...]
        ) -> bool:
            here, there, beside = (unit_vectors(longitude[at], latitude[at]) for at in (edge, across, inner))
            gap, cell = (np.linalg.norm(here - other, axis=-1) for other in (there, beside))
            both = wet[edge] & wet[across]
            return bool(np.mean(((gap > 0.3 * cell) & (gap < 2 * cell))[both if both.any() else ...]) >= 0.9)

        every = slice(None)
        periodic = nx > 3 and adjoin((every, -1), (every, 0), (every, -2))
        is_folded = periodic and nx % 2 == 0 and adjoin((-1, every), (-1, slice(None, None, -1)), (-2, every))
        return Topology(ny, nx, periodic, "F" if is_folded else None)


def read_horizontal(path: Path) -> Horizontal:
    with open_dataset(path) as dataset:
        return _horizontal(dataset)


def _horizontal(dataset: netCDF4.Dataset) -> Horizontal:
    planes = {name.lower(): variable for name, variable in dataset.variables.items() if variable.ndim >= 2}

    def plane(*choices: str) -> np.ndarray | None:
        variable = next((planes[choice.lower()] for choice in choices if choice.lower() in planes), None)
        return None if variable is None else read_values(variable, (*[0] * (variable.ndim - 2), ...), valid_range=False)

    def nominal(*choices: str) -> np.ndarray | None:
        axis = find_variable(dataset, *choices)
        return None if axis is None or np.isnan(values := read_values(axis)).any() else values

    longitude, latitude = plane("geolon"), plane("geolat")
    if longitude is None or latitude is None:
        x, y = plane("x"), plane("y")
        if x is None or y is None or min(x.shape) < 5 or not (x.shape[0] % 2 and x.shape[1] % 2):
            raise InputError(
                f"{dataset.filepath()} lacks true positions; MOM6's axes are only nominal on a tripolar or rotated "
                "grid. Set grid.file to ocean_geometry.nc, ocean_static.nc or ocean_hgrid.nc."
            )
        return _supergrid(x, y, plane("dx"), plane("dy"))
    ny, nx = longitude.shape

    def on_cells(values: np.ndarray | None) -> np.ndarray | None:
        """A symmetric build also stores the first west and south faces."""
        fits = values is not None and values.shape[0] - ny in (0, 1) and values.shape[1] - nx in (0, 1)
        return values[-ny:, -nx:] if values is not None and fits else None

    corners = plane("geolonb", "geolon_c"), plane("geolatb", "geolat_c")
    given = {point: (plane(east), plane(north)) for point, (east, north) in _PLACES.items()} | {"F": corners}
    positions = {}
    for point, pair in given.items():
        east, north = map(on_cells, pair)
        if east is not None and north is not None and not np.isnan(east + north).any():
            positions[point] = east, north
    if "T" not in positions:  # where the model ran no rank
        positions = {"T": _filled(longitude, latitude, nominal("xh", "lonh"), nominal("yh", "lath"))}
    factors = {key: values for key, name in _FACTORS.items() if (values := on_cells(plane(name))) is not None}
    wet, floor = plane("wet"), plane("D", "deptho", "depth_ocean")
    staggered = next((each for each in (corners[0], plane("dxCu")) if each is not None), None)
    is_symmetric = None if staggered is None else staggered.shape[1] > nx
    return Horizontal(positions, factors, None if wet is None else wet > 0.5, floor, is_symmetric)


def _filled(
    longitude: np.ndarray, latitude: np.ndarray, x: np.ndarray | None, y: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """A position that is missing is the nominal one, moved as the nearest known position is."""
    from scipy.ndimage import distance_transform_edt

    nearest = tuple(distance_transform_edt(np.isnan(longitude + latitude), return_distances=False, return_indices=True))
    if x is None or y is None:
        return longitude[nearest], latitude[nearest]
    return (longitude - x)[nearest] + x, np.clip((latitude - y[:, None])[nearest] + y[:, None], -90, 90)


def _supergrid(x: np.ndarray, y: np.ndarray, dx: np.ndarray | None, dy: np.ndarray | None) -> Horizontal:
    """It has twice the model's resolution, with corners at its even indices."""
    starts = {"T": (1, 1), "U": (1, 2), "V": (2, 1), "F": (2, 2)}
    positions = {point: (x[j::2, i::2], y[j::2, i::2]) for point, (j, i) in starts.items()}
    factors = {}
    if dx is not None and dy is not None and dx[:-1].shape == dy[:, :-1].shape == x[:-1, :-1].shape:
        along_x, along_y = dx[:, ::2] + dx[:, 1::2], dy[::2] + dy[1::2]
        factors = {"e1t": along_x[1::2], "e1v": along_x[2::2], "e2t": along_y[:, 1::2], "e2u": along_y[:, 2::2]}
    return Horizontal(positions, factors)
