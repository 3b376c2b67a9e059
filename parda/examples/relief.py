"""Coasts and sea floors from ETOPO5, on any longitude and latitude axes."""

import numpy as np

from parda.examples.datasets import Gridded, read_field
from parda.grid.lonlat import lonlat_mesh, midway_faces
from parda.grid.mesh import Mesh
from parda.parallel.communicator import Communicator


def etopo_mesh(comm: Communicator, longitude: np.ndarray, latitude: np.ndarray, depth: np.ndarray) -> Mesh:
    """The mesh of these increasing axes with the real relief. Collective, unlike the rest of this module."""
    return lonlat_mesh(longitude, latitude, depth, comm.on_root(lambda: etopo_levels(longitude, latitude, depth)))


def etopo_levels(longitude: np.ndarray, latitude: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """Wet cells in each column. Hollows that Levitus does not know as sea, such as the Qattara, are land."""
    from scipy import ndimage

    floor = mean_floor(read_field("etopo5.cdf", "ROSE"), longitude, latitude)
    levitus = read_field("levitus_climatology.cdf", "TEMP")
    known = _cell_means(np.isfinite(levitus.values[0]), levitus, longitude, latitude) > 0
    bodies, _ = ndimage.label(floor > 0)
    return wet_levels(floor * np.isin(bodies, bodies[known]), depth)


def largest_sea(levels: np.ndarray) -> np.ndarray:
    """The wet levels with land in place of the seas that a regional grid cuts off."""
    from scipy import ndimage

    bodies, _ = ndimage.label(levels > 0)
    return levels * (bodies == np.argmax(np.bincount(bodies[levels > 0])))


def wet_levels(floor: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """How many level centres lie above the floor; one at least wherever there is water."""
    return np.where(floor > 0, np.maximum(np.searchsorted(depth, floor), 1), 0).astype(np.int16)


def mean_floor(relief: Gridded, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """The mean depth of the water in each cell that is mostly water, else 0."""
    height = relief.values[0]
    wet_share = _cell_means(height < 0, relief, longitude, latitude)
    depth = _cell_means(np.maximum(-height, 0), relief, longitude, latitude)
    return np.where(wet_share > 0.5, depth / np.maximum(wet_share, 0.5), 0.0)


def _cell_means(plane: np.ndarray, source: Gridded, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """Means of a global plane over the cells of other axes, coarser or finer."""
    rows = _interval_means(plane, midway_faces(source.latitude), np.clip(midway_faces(latitude), -90, 90))
    source_faces = np.linspace(0, 720, 2 * source.longitude.size + 1) + midway_faces(source.longitude)[0]
    faces = midway_faces(longitude)
    turns = (faces[0] - source_faces[0]) // 360
    return _interval_means(np.tile(rows.T, (2, 1)), source_faces, faces - 360 * turns).T


def _interval_means(values: np.ndarray, source_faces: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """Along the first axis, the means of a step function between other faces."""
    position = np.interp(faces, source_faces, np.arange(source_faces.size))
    cell = np.minimum(position.astype(int), len(values) - 1)
    integral = np.cumsum(values, axis=0, dtype=float)[cell] - (cell + 1 - position)[:, None] * values[cell]
    return np.diff(integral, axis=0) / np.diff(position)[:, None]
