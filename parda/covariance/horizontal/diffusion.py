"""What scalar and vector diffusion share: one wide halo exchange, then all sweeps a level at a time."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from parda.covariance.scales import Scales
from parda.grid.geometry import Grid
from parda.parallel.topology import Point

# A small first message lets computing start while the other levels travel.
_FIRST_LEVELS = 4


class HorizontalDiffusion(ABC):
    """H = exp(-A/2), or another shape's like, on each level with its own coasts. It is dimensionless and self-adjoint.

    The halo is as wide as the polynomial's degree, so a tile repeats its neighbours' work near its edges instead
    of waiting for them at each sweep.
    """

    points: tuple[Point, ...]  # one for each component
    sweeps: np.ndarray
    width: int
    probe_spacing: float  # impulses this many scales apart do not feel each other
    probe_margin = 2.0  # more cells, as the grid's own kernel has fatter tails than the Gaussian

    def __init__(self, grid: Grid, scales: Scales) -> None:
        self.grid = grid
        self.scales = scales
        self.rows = [range(grid.tile.shape[0])]  # of the tile; `apply` leaves any others as they are

    @abstractmethod
    def diffuse_plane(self, k: int, padded: np.ndarray, out: Sequence[np.ndarray], rows: range) -> None:
        """Diffuse level k from `padded[component]` into some rows of the wet cells of `out[component]`."""

    def diffuse_plane_adjoint(self, k: int, padded: np.ndarray, out: Sequence[np.ndarray], rows: range) -> None:
        self.diffuse_plane(k, padded, out, rows)

    def new_planes(self) -> np.ndarray:
        ny, nx = self.grid.tile.shape
        return np.zeros((len(self.points), ny + 2 * self.width, nx + 2 * self.width))

    def apply(self, fields: Sequence[np.ndarray], padded: np.ndarray, top: int = 0, adjoint: bool = False) -> None:
        """Diffuse (levels, ny, nx) components, from level `top`, in place, with `new_planes` to work in. Collective."""
        grid, depth = self.grid, len(fields[0])
        diffuse = self.diffuse_plane_adjoint if adjoint else self.diffuse_plane
        halos = [grid.halo(self.width, point) for point in self.points]
        read = [slice(max(rows.start - self.width, 0), rows.stop + self.width) for rows in self.rows]
        batches = [part for part in (range(min(_FIRST_LEVELS, depth)), range(_FIRST_LEVELS, depth)) if part]
        frames = [
            [
                halo.send(field[part.start : part.stop], len(fields) > 1)
                for halo, field in zip(halos, fields, strict=True)
            ]
            for part in batches
        ]
        with grid.comm.clock.section("horizontal diffusion"):
            for part, arriving in zip(batches, frames, strict=True):
                for k in part:
                    for halo, field, plane, frame in zip(halos, fields, padded, arriving, strict=True):
                        for rows in read:
                            plane[halo.interior][rows] = field[k, rows]
                        frame.paste(k - part.start, plane)
                    for written in self.rows:
                        diffuse(top + k, padded, [field[k] for field in fields], written)
                    frames[-1][-1].progress()
                for frame in arriving:
                    frame.close()
            if grid.topology.fold:
                for field, point in zip(fields, self.points, strict=True):
                    field[:, -1, grid.levels(point)[-1] == 0] = 0.0
