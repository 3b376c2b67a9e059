"""Meshes from longitude, latitude and depth axes."""

from dataclasses import dataclass

import numpy as np

from parda.grid.mesh import EARTH_RADIUS, Mesh, Plane
from parda.parallel.topology import Point, Topology


def midway_faces(centres: np.ndarray) -> np.ndarray:
    """Faces midway between centres, and as far again beyond the two ends."""
    inner = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - inner[0]], inner, [2 * centres[-1] - inner[-1]]])


def depth_faces(depth: np.ndarray) -> np.ndarray:
    """Faces midway between the levels, the top one at 0 m."""
    if depth.size == 1:
        return np.array([0.0, max(2.0 * depth[0], 1.0)])
    return np.concatenate([[0.0], midway_faces(depth)[1:]])


def lonlat_mesh(
    longitude: np.ndarray,
    latitude: np.ndarray,
    depth: np.ndarray,
    levels: np.ndarray,
    *,
    longitude_faces: np.ndarray | None = None,
    latitude_faces: np.ndarray | None = None,
    faces: np.ndarray | None = None,
) -> Mesh:
    """The mesh of strictly increasing axes. It is periodic if the longitudes leave no room for another cell."""
    longitude, latitude, depth = (np.asarray(axis, float) for axis in (longitude, latitude, depth))
    x_faces = midway_faces(longitude) if longitude_faces is None else np.array(longitude_faces, float)
    y_faces = np.clip(midway_faces(latitude) if latitude_faces is None else latitude_faces, -90.0, 90.0)
    z_faces = depth_faces(depth) if faces is None else np.asarray(faces, float)
    widths = np.diff(x_faces)
    periodic = bool(x_faces[-1] - x_faces[0] > 360 - 0.25 * (widths[0] + widths[-1]))
    if longitude_faces is None:
        periodic |= bool(longitude[0] + 360 - longitude[-1] <= np.diff(longitude).max())
    if periodic and longitude_faces is None:
        x_faces[-1] = (longitude[-1] + longitude[0] + 360) / 2
        x_faces[0] = x_faces[-1] - 360
    x = _Axis(longitude, x_faces, periodic)
    y = _Axis(latitude, y_faces, False)

    # The mean cosine over a cell, which stays positive for a row at a pole.
    centre_cosine = np.diff(np.sin(np.radians(y_faces))) / np.radians(y.widths)
    face_cosine = np.maximum(np.cos(np.radians(y_faces[1:])), 1e-6)
    metres = EARTH_RADIUS * np.pi / 180
    dx: dict[Point, Plane] = {
        "T": _Outer(metres * centre_cosine, x.widths),
        "U": _Outer(metres * centre_cosine, x.gaps),
        "V": _Outer(metres * face_cosine, x.widths),
        "F": _Outer(metres * face_cosine, x.gaps),
    }
    shape = (latitude.size, longitude.size)
    heights, gaps = (np.broadcast_to(metres * size[:, None], shape) for size in (y.widths, y.gaps))

    return Mesh(
        topology=Topology(*shape, periodic=periodic),
        longitude=np.broadcast_to(longitude, shape),
        latitude=np.broadcast_to(latitude[:, None], shape),
        levels=levels.astype(np.int16),
        depth=depth,
        faces=z_faces,
        floor=np.concatenate([[0.0], z_faces[1:]])[levels],
        dx=dx,
        dy={"T": heights, "U": heights, "V": gaps, "F": gaps},
        angle=np.broadcast_to(0.0, shape),
        locate=AxesLocator(x, y),
    )


class _Axis:
    def __init__(self, centres: np.ndarray, faces: np.ndarray, periodic: bool) -> None:
        count = centres.size
        self.faces = faces
        self.widths = np.diff(faces)
        self.gaps = np.append(np.diff(centres), centres[0] + 360 - centres[-1] if periodic else self.widths[-1])
        if periodic:
            self._knots = np.r_[centres[-1] - 360, centres, centres[0] + 360]
            self._indices = np.arange(-1.0, count + 1)
        else:
            knots = np.r_[faces[0], centres, faces[-1]]
            keep = np.r_[faces[0] < centres[0], np.ones(count, bool), faces[-1] > centres[-1]]
            self._knots, self._indices = knots[keep], np.r_[-0.5, np.arange(count), count - 0.5][keep]

    def index(self, position: np.ndarray) -> np.ndarray:
        return np.interp(position, self._knots, self._indices, left=np.nan, right=np.nan)


@dataclass(frozen=True)
class AxesLocator:
    """`Mesh.locate` for a mesh with longitude and latitude axes, which also tells where their faces are."""

    x: _Axis
    y: _Axis

    def __call__(self, longitude: np.ndarray, latitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        west = self.x.faces[0]
        with np.errstate(invalid="ignore"):
            j, i = self.y.index(latitude), self.x.index(west + (longitude - west) % 360)
        outside = np.isnan(i + j)
        return np.where(outside, np.nan, j), np.where(outside, np.nan, i)


@dataclass(frozen=True)
class _Outer:
    """An outer product of which each rank forms only its own tile."""

    rows: np.ndarray
    columns: np.ndarray

    def __getitem__(self, slices: tuple[slice, slice]) -> np.ndarray:
        return self.rows[slices[0], None] * self.columns[slices[1]]
