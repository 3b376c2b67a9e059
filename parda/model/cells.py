"""The finite volumes around T, U and V points."""

import numpy as np

from parda.grid.mesh import EARTH_RADIUS, ROTATION_RATE
from parda.model.padded_arrays import WIDTH, PaddedArrays
from parda.parallel.topology import Point
from parda.settings.model import ModelSettings

# Default lateral mixing, in m/s, to be multiplied by the spacing.
_VISCOUS_SPEED = 0.04
_DIFFUSIVE_SPEED = 0.015
# The speed in m/s at which advection has become as diffusive as upwind differences.
_UPWIND_SPEED = 2.0
# A thinner partial step is deepened to this share of its level, as in NEMO.
_THINNEST = 0.1
# Where each kind of cell has its east and north faces: the point, and its offset (dj, di).
_FACES: dict[Point, tuple[tuple[Point, int, int], ...]] = {
    "T": (("U", 0, 0), ("V", 0, 0)),
    "U": (("T", 0, 1), ("F", 0, 0)),
    "V": (("F", 0, 0), ("T", 1, 0)),
}


def thickness(layout: PaddedArrays, point: Point) -> np.ndarray:
    """Metres on the padded tile, 0 where dry."""
    grid = layout.grid
    full, top = grid.thickness[:, None, None], grid.mesh.faces[:-1, None, None]
    wet = np.arange(grid.nz)[:, None, None] < grid.wet_levels(point, WIDTH)
    return wet * np.clip(grid.floor(point, WIDTH) - top, _THINNEST * full, full)


class Cells:
    """The cells of one kind of point, as flat fields that are 0 where dry. Collective."""

    def __init__(self, layout: PaddedArrays, point: Point, settings: ModelSettings, step: int) -> None:
        grid = layout.grid
        height, area = thickness(layout, point), grid.area(point, WIDTH)
        self.shift = layout.shift[point]
        self.area = area.ravel()  # m², one plane
        self.dt_over_volume = layout.flat(np.divide(step, height * area, out=np.zeros(height.shape), where=height > 0))
        self.drag = 0.0 if point == "T" else settings.bottom_drag

        # Mixing coefficient times face area over distance, to the east and to the north. Coasts are free-slip.
        # Both sides of a face share these coefficients, so single precision harms neither budgets nor adjoints.
        self.conductance = np.zeros((2, layout.size), np.float32)
        # Advection adds a conductance of this times a quarter of the flow squared: east, north and down.
        self.upwinding = np.zeros((3, layout.size), np.float32)
        for upwinding, offset in zip(self.upwinding, (1, int(layout.row), int(layout.plane)), strict=True):
            upwinding[:] = self.dt_over_volume + np.roll(self.dt_over_volume, -offset)
        given = settings.diffusivity if point == "T" else settings.viscosity
        for direction, (face, dj, di) in enumerate(_FACES[point]):
            dx, dy = (np.roll(size(face, WIDTH), (-dj, -di), (0, 1)) for size in (grid.dx, grid.dy))
            distance, width = (dx, dy) if direction == 0 else (dy, dx)
            coefficient = _default_mixing(point, distance) if given is None else given
            beyond = np.roll(height, -1, 2 - direction)
            shared, side = np.minimum(height, beyond), np.maximum(height, beyond) * width
            layout.levels(self.upwinding[direction])[...] += (side > 0) * 2 / (_UPWIND_SPEED * np.maximum(side, 1e-9))
            layout.levels(self.conductance[direction])[...] = shared * (coefficient * width / distance)


def _default_mixing(point: Point, spacing: np.ndarray) -> np.ndarray:
    if point == "T":
        return _DIFFUSIVE_SPEED * spacing
    # A western boundary current narrower than the spacing would fill the basin with noise (Bryan et al. 1975).
    beta = 2 * ROTATION_RATE / EARTH_RADIUS
    return np.maximum(_VISCOUS_SPEED * spacing, beta * (0.55 * spacing) ** 3)
