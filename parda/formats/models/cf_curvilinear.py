"""CF files whose longitudes and latitudes are two-dimensional, as most of CMIP6's ocean output is."""

import dataclasses

import numpy as np

from parda.errors import InputError
from parda.formats.gridded.axes import sorted_depths
from parda.formats.gridded.layout import FileLayout
from parda.formats.gridded.source import Source
from parda.formats.models.nemo.edges import find_edges
from parda.grid.curvilinear import curvilinear_mesh
from parda.grid.lonlat import depth_faces
from parda.grid.mesh import Mesh
from parda.grid.sphere import normalised, unit_vectors


def curvilinear_cf_mesh(source: Source, levels: np.ndarray) -> tuple[Mesh, FileLayout]:
    """`levels` counts the wet cells of each of the file's columns. Halos, the seam and a fold are found. Serial."""
    positions, z = source.positions(), sorted_depths(source)
    assert positions is not None
    longitude, latitude = positions
    known = (np.abs(latitude) <= 90.001) & (np.abs(longitude) <= 720)
    if not known[levels > 0].all() or min(levels.shape) < 2:
        raise InputError(
            f"{source} has positions in the sea that are missing or not in degrees. Use a geographic grid."
        )
    if not known.all():
        longitude, latitude = _continued(longitude, latitude, known)
    edges = find_edges(source.path, None, longitude, latitude, levels > 0)
    centres = {"T": (edges.strip(longitude).copy(), edges.strip(latitude).copy())}
    faces = depth_faces(z.centres) if z.faces is None else z.faces
    mesh = curvilinear_mesh(edges.topology, centres, edges.strip(levels), z.centres, faces)
    return mesh, dataclasses.replace(edges.layout(mesh), levels=z.places)


def _continued(longitude: np.ndarray, latitude: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Some models mask their positions on land, but a coastal cell's size needs those of its neighbours."""
    points = np.where(
        known[..., None], unit_vectors(np.where(known, longitude, 0), np.where(known, latitude, 0)), np.nan
    )
    for _ in range(3):
        guesses = np.full((4, *points.shape), np.nan)
        for guess, axis, step in zip(guesses, (0, 0, 1, 1), (1, -1, 1, -1), strict=True):
            given, ahead = (np.moveaxis(each, axis, 0)[::step] for each in (points, guess))
            ahead[2:] = 2 * given[1:-1] - given[:-2]
            np.copyto(ahead[3:], curved := 3 * (given[2:-1] - given[1:-2]) + given[:-3], where=~np.isnan(curved))
        np.copyto(
            points, normalised(np.nansum(guesses, axis=0)), where=np.isnan(points) & ~np.isnan(guesses).all(axis=0)
        )
    x, y, z = np.moveaxis(np.nan_to_num(points), -1, 0)
    east, north = np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))
    return np.where(known, longitude, east), np.where(known, latitude, north)
