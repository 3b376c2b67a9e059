"""How the edges of the index space join: walls, the periodic seam and NEMO's north folds."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

# C-grid positions: a cell's centre, east face, north face and north-east corner.
Point = Literal["T", "U", "V", "F"]
Fold = Literal["T", "F"]

# Across the fold, (j, i) is (2 ny - a - j, nx - b - i), with these (a, b).
_MIRROR = {
    "T": {"T": (2, 0), "U": (2, 1), "V": (3, 0), "F": (3, 1)},
    "F": {"T": (1, 1), "U": (1, 2), "V": (2, 1), "F": (2, 2)},
}


@dataclass(frozen=True)
class Topology:
    """The global index space, without halos: j runs north and i east."""

    ny: int
    nx: int
    periodic: bool = False
    fold: Fold | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.ny, self.nx

    def mirror(self, j: np.ndarray, i: np.ndarray, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """The other name that the fold gives to (j, i)."""
        assert self.fold is not None
        a, b = _MIRROR[self.fold][point]
        return 2 * self.ny - a - j, (self.nx - b - i) % self.nx

    def source(self, j: np.ndarray, i: np.ndarray, point: Point = "T") -> tuple[np.ndarray, np.ndarray]:
        """For any indices, the flat index of the cell that holds their value, and whether it is mirrored.

        The index is -1 beyond a wall. Of two names for one point on the fold's row, the one of lower i holds
        the value. Both components of a mirrored vector change sign.
        """
        j, i = np.broadcast_arrays(np.asarray(j, np.int64), np.asarray(i, np.int64))
        inside = self.periodic | ((i >= 0) & (i < self.nx))
        i = i % self.nx
        mirrored = np.zeros(j.shape, bool)
        if self.fold:
            other_j, other_i = self.mirror(j, i, point)
            mirrored = (other_j < j) | ((other_j == j) & (other_i < i))
            j, i = np.where(mirrored, other_j, j), np.where(mirrored, other_i, i)
        inside = inside & (j >= 0) & (j < self.ny)
        return np.where(inside, j * self.nx + i, -1), mirrored

    def sample(
        self, plane: np.ndarray, j: np.ndarray, i: np.ndarray, point: Point = "T", vector: bool = False
    ) -> np.ndarray:
        """A global 2-D array at any indices; 0 beyond a wall."""
        cell, mirrored = self.source(j, i, point)
        values = plane[np.divmod(np.maximum(cell, 0), self.nx)]
        if vector:
            values = np.where(mirrored, -values, values)
        return np.where(cell >= 0, values, np.zeros((), plane.dtype))

    def pivots(self) -> np.ndarray:
        """Flat indices of the cells at the fold's two poles, which would be their own neighbours."""
        half = self.nx // 2
        columns = {None: [], "T": [0, half], "F": [0, half - 1, half, self.nx - 1]}[self.fold]
        return (self.ny - 1) * self.nx + np.array(columns, np.int64)
