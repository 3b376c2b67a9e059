"""Choosing where the examples' observations are."""

import numpy as np

from parda.grid.lonlat import midway_faces
from parda.grid.mesh import Mesh


def random_places(mesh: Mesh, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Longitude, latitude and floor depth of points spread evenly over the sea of a longitude-latitude mesh."""
    x, y = midway_faces(mesh.longitude[0]), midway_faces(mesh.latitude[:, 0])
    area = np.outer(np.diff(np.sin(np.radians(y))), np.diff(x)) * (mesh.levels > 0)
    j, i = np.unravel_index(rng.choice(area.size, count, p=area.ravel() / area.sum()), area.shape)
    # Clear of the faces, so that rounding keeps each point in its cell.
    east, north = rng.uniform(0.02, 0.98, (2, count))
    return np.round(x[i] + east * np.diff(x)[i], 3), np.round(y[j] + north * np.diff(y)[j], 3), mesh.floor[j, i]
