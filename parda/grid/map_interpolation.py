"""Values of a map that has gaps and a grid of its own, at any longitudes and latitudes."""

from collections.abc import Callable

import numpy as np

from parda.grid.sphere import dot, unit_vectors

# From longitudes and latitudes to fractional rows and columns; NaN outside the field.
Locate = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
_REACH = 0.75  # cells beyond a curvilinear grid's outer points: half a cell, and room for its curvature


def rectilinear(field: np.ndarray, east: np.ndarray, north: np.ndarray) -> tuple[np.ndarray, Locate]:
    """The field with rising axes, closed across the seam if it goes round the globe, and its locator."""
    east, columns = np.unique(np.unwrap(east, period=360), return_index=True)
    north, rows = np.unique(north, return_index=True)
    if 0 < east[0] + 360 - east[-1] < 1.5 * np.diff(east).max(initial=0):
        east, columns = np.append(east, east[0] + 360), np.append(columns, columns[0])
    middle = (east[0] + east[-1]) / 2

    def locate(longitude: np.ndarray, latitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _fractional_index(north, latitude), _fractional_index(
            east, (longitude - middle + 180) % 360 + middle - 180
        )

    return field[np.ix_(rows, columns)], locate


def _fractional_index(axis: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """The outer points stand for their whole cells."""
    steps = np.diff(axis) if axis.size > 1 else np.zeros(1)
    inside = (positions >= axis[0] - steps[0] / 2) & (positions <= axis[-1] + steps[-1] / 2)
    return np.where(inside, np.interp(positions, axis, np.arange(axis.size)), np.nan)


def curvilinear(field: np.ndarray, east: np.ndarray, north: np.ndarray) -> Locate:
    """Locate by the nearest point and the grid's two directions there."""
    from scipy.spatial import KDTree

    # NEMO leaves one filler in both coordinates where no rank covered the land.
    placed = np.isfinite(east + north) & ~(np.isnan(field) & (east == north) & np.isin(east, (0, -1)))
    places = np.where(placed[..., None], unit_vectors(east, north), np.nan)
    padded = np.pad(places, ((1, 1), (1, 1), (0, 0)), constant_values=np.nan)
    rows, columns = np.nonzero(placed)
    tree = KDTree(places[placed])

    def locate(longitude: np.ndarray, latitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        targets = unit_vectors(longitude, latitude)
        nearest = tree.query(targets)[1]
        row, column = rows[nearest], columns[nearest]
        here = places[row, column]
        offset = targets - here

        def step(rows_on: int, columns_on: int) -> np.ndarray:
            """One cell along an axis, measured on the target's side where there is a point."""
            ahead = padded[row + 1 + rows_on, column + 1 + columns_on] - here
            behind = here - padded[row + 1 - rows_on, column + 1 - columns_on]
            return np.where(((dot(ahead, offset) > 0) | np.isnan(behind[:, 0]))[:, None], ahead, behind)

        up, right = step(1, 0), step(0, 1)
        with np.errstate(divide="ignore", invalid="ignore"):
            area = dot(np.cross(right, up), here)
            along_up = dot(np.cross(right, offset), here) / area
            along_right = dot(np.cross(offset, up), here) / area
        inside = (np.maximum(np.abs(along_up), np.abs(along_right)) <= _REACH) & (dot(targets, here) > 0)
        return np.where(inside, row + along_up, np.nan), column + along_right

    return locate


def bilinear(field: np.ndarray, row: np.ndarray, column: np.ndarray) -> np.ndarray:
    """Among those of the four surrounding points that have a value."""
    inside = np.isfinite(row) & np.isfinite(column)
    sides = []
    for position, length in zip((row, column), field.shape, strict=True):
        position = np.clip(np.where(inside, position, 0), 0, length - 1)
        below = position.astype(np.intp)
        sides.append([(below, 1 - (position - below)), (np.minimum(below + 1, length - 1), position - below)])
    total, weights = np.zeros(row.size), np.zeros(row.size)
    for rows, row_weight in sides[0]:
        for columns, column_weight in sides[1]:
            values = field[rows, columns]
            weight = np.where(np.isnan(values), 0, row_weight * column_weight)
            total += weight * np.nan_to_num(values)
            weights += weight
    return np.divide(total, weights, out=np.full(row.size, np.nan), where=inside & (weights > 1e-9))
