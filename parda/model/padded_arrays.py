"""How the model holds its fields.

A 3-D field is one flat array: the tile with a halo of two cells, and a dry level above and below. Neighbours
lie at the offsets 1, `row` and `plane`, so a kernel is a long loop without edge cases. Kernels run over the
halo too; its outer cells come out wrong, but a step needs no more than is right before the next exchange.

Indices are unsigned, which spares numba the test for negative ones and lets it vectorise.

Adjoint fields in 3-D are held multiplied by `Cells.dt_over_volume`, the time step over the cell's volume. In that form
diffusion is its own adjoint, and gradient and divergence are each other's, so they need one kernel each.
"""

import numpy as np

from parda.grid.geometry import Grid
from parda.grid.variables import VARIABLES
from parda.parallel.topology import Point

WIDTH = 2
ONE = np.uint64(1)


class PaddedArrays:
    """The sizes of one tile's arrays. Collective."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.halo = grid.halo(WIDTH)
        self.shape = (grid.nz + 2, *self.halo.shape)
        self.row = np.uint64(self.shape[2])
        self.plane = np.uint64(self.shape[1] * self.shape[2])
        self.size = self.shape[0] * int(self.plane)
        # From a cell to the other T cell that shares its U or V point.
        self.shift: dict[Point, np.uint64] = {"T": np.uint64(0), "U": ONE, "V": self.row}
        levels = self.shape[0]
        self._exchanges = [(self.halo, slice(None), False)]
        if grid.topology.fold:
            self._exchanges = [
                (self.halo, slice(2 * levels, None), False),
                (grid.halo(WIDTH, "U"), slice(0, levels), True),
                (grid.halo(WIDTH, "V"), slice(levels, 2 * levels), True),
            ]

    def field(self, *count: int) -> np.ndarray:
        return np.zeros((*count, self.size))

    def flat(self, values: np.ndarray) -> np.ndarray:
        """A field from values on the real levels of the padded tile."""
        field = self.field()
        self.levels(field)[...] = values
        return field

    def levels(self, field: np.ndarray) -> np.ndarray:
        """A view of the real levels, halo included."""
        return field.reshape(field.shape[:-1] + self.shape)[..., 1:-1, :, :]

    def tile(self, field: np.ndarray) -> np.ndarray:
        """A view shaped (..., nz, ny, nx)."""
        return self.levels(field)[self.halo.interior]

    def exchange(self, stack: "Stack") -> None:
        """Fill the halos of a whole state: one message for each neighbour, or three on a folded grid."""
        for finish in [halo.start(stack.planes[part], vector) for halo, part, vector in self._exchanges]:
            finish()

    def exchange_adjoint(self, stack: "Stack") -> None:
        for halo, part, vector in self._exchanges:
            halo.adjoint(stack.planes[part], vector)


class Stack:
    """A model state, a perturbation or an adjoint state, in one array."""

    def __init__(self, layout: PaddedArrays) -> None:
        self.planes = np.zeros((4 * layout.shape[0] + 1, *layout.shape[1:]))
        self.ssh = self.planes[-1]
        self.fields = self.planes[:-1].reshape(4, -1)
        self.velocity, self.tracers = self.fields[:2], self.fields[2:]
        views = dict(zip(("u", "v", "temperature", "salinity"), layout.tile(self.fields), strict=True))
        views["ssh"] = self.ssh[layout.halo.interior]
        self.tile = {name: views[name] for name in VARIABLES}
