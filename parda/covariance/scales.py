"""Horizontal correlation scales: L in exp(-r²/2L²), along each grid axis."""

from dataclasses import dataclass

import numpy as np

from parda.covariance.shapes import ONE_SCALE, Mixture, Shape
from parda.grid.geometry import Grid
from parda.grid.mesh import EARTH_RADIUS

_METRES_PER_DEGREE = EARTH_RADIUS * np.pi / 180
LEAST_DEFAULT_CAP = 12.0  # cells
_MOST_CELLS = 100
UNCAPPED = np.inf  # as `max_cells`, for a root, whose cost does not grow with the scale


@dataclass(frozen=True, eq=False)
class Scales:
    """Metres along i and j at a tile's T points, and the share of the sea's columns where a cap cut them."""

    x: np.ndarray
    y: np.ndarray
    capped_share: float = 0.0
    mixture: Mixture = ONE_SCALE
    matern: float | None = None
    by_level: tuple[float, ...] | None = None  # a factor on both scales for each level, which only a root heeds
    is_nominal: bool = False  # no one gave them, so a root may take the coarsest graphs that will do

    @property
    def shape(self) -> Shape:
        return Shape(self.mixture, self.matern)

    @classmethod
    def from_cells(cls, grid: Grid, cells: float) -> "Scales":
        return cls(cells * grid.dx(), cells * grid.dy())

    @classmethod
    def from_metres(
        cls, grid: Grid, zonal: np.ndarray | float, meridional: np.ndarray | float, max_cells: float | None = None
    ) -> "Scales":
        """Collective.

        The five-point stencil has no cross term, so on a rotated grid each axis takes the radius that the
        ellipse of scales has in its direction.
        """
        wet = grid.levels() > 0
        zonal, meridional = np.where(wet, zonal, grid.dx()), np.where(wet, meridional, grid.dy())
        turn = np.sin(grid.angle()) ** 2 * (meridional**-2.0 - zonal**-2.0)
        return cls.along_axes(grid, (zonal**-2.0 + turn) ** -0.5, (meridional**-2.0 - turn) ** -0.5, max_cells)

    @classmethod
    def along_axes(cls, grid: Grid, x: np.ndarray, y: np.ndarray, max_cells: float | None = None) -> "Scales":
        """Collective. One small wet cell would set the polynomial's degree everywhere, hence the cap."""
        wet, dx, dy = grid.levels() > 0, grid.dx(), grid.dy()
        x, y = np.where(wet, x, dx), np.where(wet, y, dy)
        cells = np.maximum(x / dx, y / dy)[wet]
        most = min(max(grid.topology.shape) / 2, _MOST_CELLS)  # a longer scale adds little but a huge halo
        cap = max_cells or max(LEAST_DEFAULT_CAP, min(1.5 * _median(grid, cells), most))
        share = grid.comm.count((cells > cap).sum()) / max(grid.comm.count(cells.size), 1)
        return cls(np.minimum(x, cap * dx), np.minimum(y, cap * dy), share)

    def in_cells(self, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
        """Collective; 0 on land."""
        wet = grid.levels() > 0
        return wet * self.x / grid.dx(), wet * self.y / grid.dy()


def tropical_lengths(latitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ricci et al. (2005), in metres: 8° zonal and 2° meridional at the equator, linear to 4° at 20°."""
    zonal, meridional = (np.interp(np.abs(latitude), [0, 20], [degrees, 4]) for degrees in (8, 2))
    return zonal * _METRES_PER_DEGREE, meridional * _METRES_PER_DEGREE


def _median(grid: Grid, cells: np.ndarray) -> int:
    """Over all ranks, rounded up to a whole number."""
    counts = np.bincount(np.ceil(np.minimum(cells, _MOST_CELLS)).astype(int), minlength=_MOST_CELLS + 1)
    running = np.cumsum(grid.comm.reduce(counts, "sum"))
    return int(np.searchsorted(running, running[-1] / 2))
