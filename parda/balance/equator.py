"""The pressure correction that removes the meridional gradient on the equator (Weaver et al. 2005, eq. 25)."""

import numpy as np

from parda.balance.geostrophy import EQUATORIAL_BAND, EQUATORIAL_SCALE
from parda.grid.geometry import Grid
from parda.kernels import kernel
from parda.parallel.route import Route


class EquatorialCorrection:
    """G̃ = G - (1 - φ²/L²) exp(-φ²/2L²) G(φ = 0) for the gradient G on V faces: eq. 25, differentiated.

    In each grid column this is I - c wᵀ, where w interpolates to the equator. Its adjoint is I - w cᵀ. Either
    sum is taken in row order by the rank that holds that column's equator, so the bits do not depend on the
    tiling and only ranks near the equator exchange anything. The correction stops at land and at the floor, and
    is absent from a column that has no open water across the equator. All calls are collective.
    """

    def __init__(self, grid: Grid) -> None:
        row, weights, shape, reach = _profiles(grid)
        self._equator = _Faces(grid, row, weights, reach)
        self._band = _Faces(grid, row, shape, reach)

    def forward(self, chunk: np.ndarray, gradient: np.ndarray) -> None:
        """In place, on the interior of planes with a halo of one cell."""
        self._band.subtract(chunk, self._equator.weighted_sums(chunk, gradient), gradient)

    def adjoint(self, chunk: np.ndarray, gradient: np.ndarray) -> None:
        self._equator.subtract(chunk, self._band.weighted_sums(chunk, gradient), gradient)


class _Faces:
    """This tile's faces that have a weight, and their route to the rank that holds their column's equator."""

    def __init__(self, grid: Grid, equator_row: np.ndarray, weights: np.ndarray, reach: np.ndarray) -> None:
        tile, nx = grid.tile, grid.topology.nx
        rows = slice(tile.j0, tile.j1)
        j, i = np.nonzero((weights[rows] != 0) & (reach[rows] > 0))
        self._faces = (j + 1, i + 1, weights[rows][j, i], reach[rows][j, i])
        self._route = Route(grid.comm, grid.tiling.owner(equator_row[i] * nx + tile.i0 + i))
        cells = self._route.send(grid.cells()[j, i])
        self._order = np.argsort(cells)
        self._columns = cells % nx - tile.i0
        self._width = tile.shape[1]

    def weighted_sums(self, chunk: np.ndarray, planes: np.ndarray) -> np.ndarray:
        """(columns, levels) sums, on the ranks that hold the equator."""
        terms = np.empty((self._faces[0].size, chunk.size))
        _weigh(*self._faces, chunk, planes, terms)
        sums = np.zeros((self._width, chunk.size))
        _sum_in_order(self._order, self._columns, self._route.send(terms), sums)
        return sums

    def subtract(self, chunk: np.ndarray, sums: np.ndarray, planes: np.ndarray) -> None:
        _subtract(*self._faces, chunk, self._route.reply(sums[self._columns]), planes)


def _profiles(grid: Grid) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """For this tile's columns: the row of the V face nearest the equator; and on all global rows, the weights w,
    the shape c, and the number of levels at which open water leads to the equator.
    """
    columns = slice(grid.tile.i0, grid.tile.i1)
    centres, cells = np.asarray(grid.mesh.latitude[:, columns], float), grid.mesh.levels[:, columns]
    beyond = np.vstack([centres[1:], centres[-1:]])
    latitude = (centres + beyond) / 2
    levels = np.minimum(cells, np.vstack([cells[1:], 0 * cells[-1:]])) * (np.abs(latitude) < EQUATORIAL_BAND)

    i = np.arange(latitude.shape[1])
    straddles = (levels > 0) & (centres * beyond <= 0) & (centres != beyond)
    row = np.argmax(straddles, axis=0)
    # The other face that brackets the equator. Row -1 is the last row, which has no levels here.
    other = row - np.sign(latitude[row, i] * (beyond - centres)[row, i]).astype(int)
    gap = latitude[row, i] - latitude[other, i]
    share = np.clip(latitude[row, i] / np.where(gap == 0, 1.0, gap), 0, 1)
    share[other % len(latitude) == len(latitude) - 1] = 0  # beyond a wall
    other = np.where(share > 1e-6, other, row)
    weights = np.zeros(latitude.shape)
    weights[other, i] = share
    weights[row, i] += 1 - share

    at_equator = np.minimum(levels[row, i], levels[other, i]) * straddles[row, i]
    j = np.arange(len(latitude))[:, None]
    northward = np.minimum.accumulate(np.where(j > row, levels, at_equator), axis=0)
    southward = np.minimum.accumulate(np.where(j < row, levels, at_equator)[::-1], axis=0)[::-1]
    squared = (latitude / EQUATORIAL_SCALE) ** 2
    shape = ((1 - squared) * np.exp(-squared / 2)).astype(np.float32).astype(float)
    return row, weights, shape, np.minimum(northward, southward)


@kernel
def _weigh(
    j: np.ndarray,
    i: np.ndarray,
    weights: np.ndarray,
    reach: np.ndarray,
    chunk: np.ndarray,
    planes: np.ndarray,
    terms: np.ndarray,
) -> None:
    for n, k in enumerate(chunk):
        for face in range(j.size):
            terms[face, n] = weights[face] * planes[n, j[face], i[face]] if k < reach[face] else 0.0


@kernel
def _sum_in_order(order: np.ndarray, columns: np.ndarray, terms: np.ndarray, sums: np.ndarray) -> None:
    for face in order:
        for n in range(terms.shape[1]):
            sums[columns[face], n] += terms[face, n]


@kernel
def _subtract(
    j: np.ndarray,
    i: np.ndarray,
    weights: np.ndarray,
    reach: np.ndarray,
    chunk: np.ndarray,
    sums: np.ndarray,
    planes: np.ndarray,
) -> None:
    for n, k in enumerate(chunk):
        for face in range(j.size):
            if k < reach[face]:
                planes[n, j[face], i[face]] -= weights[face] * sums[face, n]
