"""Balanced sea level from ∇·H∇δη_B = -∇·∫∫ ∇δρ/ρ0 dz' dz, in metres (Weaver et al. 2005, eq. 20)."""

import numpy as np

from parda.balance.columns import chunks, padded_planes, wet_floor
from parda.balance.density import Expansion
from parda.grid.elliptic import EllipticSolver
from parda.grid.fields import Fields
from parda.grid.geometry import Grid
from parda.kernels import inlined, kernel

_THINNEST_COLUMN = 1e-3  # m; keeps the matrix definite


class EllipticHeight:
    """Sea level with zero area mean in each sea. All calls are collective.

    A density difference across a face presses on all the water below it, so the double integral weights it by
    its cell's thickness times that cell's height above the face's floor. Each level thus adds a symmetric
    Laplacian of δρ to the right-hand side, and the adjoint applies the same Laplacians to the solution.
    """

    def __init__(self, grid: Grid) -> None:
        self._halo = grid.halo(1)
        self._faces = np.asarray(grid.mesh.faces, float)
        self._chunks = chunks(grid, np.arange(grid.mesh.levels.max()))
        self._density = padded_planes(grid)
        self._plane = np.zeros(grid.tile.shape)
        floors = wet_floor(grid, "U", 1), wet_floor(grid, "V", 1)
        aspects = (
            (grid.dy("U", 1) / grid.dx("U", 1)).astype(np.float32),
            (grid.dx("V", 1) / grid.dy("V", 1)).astype(np.float32),
        )
        self._geometry = (*floors, *aspects)
        east, north = (
            (aspect * np.maximum(floor - self._faces[0], _THINNEST_COLUMN))[self._halo.interior]
            for floor, aspect in zip(floors, aspects, strict=True)
        )
        self._solver = EllipticSolver(grid, east, north)

    def add(self, expansion: Expansion, fields: Fields, sign: float) -> None:
        self._plane[:] = 0
        for chunk in self._chunks:
            density = self._density[: chunk.size]
            expansion.density(fields, chunk, density)
            self._halo.fill(density)
            for k, plane in zip(chunk, density, strict=True):
                self._add_laplacian(k, plane)
        fields["ssh"] += sign * self._solver.solve(self._plane)

    def add_adjoint(self, expansion: Expansion, fields: Fields) -> None:
        solution = self._halo.pad(self._solver.solve(fields["ssh"]))
        for chunk in self._chunks:
            for k in chunk:
                self._plane[:] = 0
                self._add_laplacian(k, solution)
                expansion.add_density_adjoint(fields, k, self._plane)

    def _add_laplacian(self, k: int, padded: np.ndarray) -> None:
        _add_laplacian(self._faces[k], self._faces[k + 1], *self._geometry, padded, self._plane)


@inlined
def _moment(top: float, base: float, floor: float) -> float:
    thickness = max(min(base, floor) - top, 0.0)
    return thickness * (floor - top - 0.5 * thickness)


@kernel
def _add_laplacian(
    top: float,
    base: float,
    floor_u: np.ndarray,
    floor_v: np.ndarray,
    aspect_u: np.ndarray,
    aspect_v: np.ndarray,
    x: np.ndarray,
    out: np.ndarray,
) -> None:
    for j in range(out.shape[0]):
        for i in range(out.shape[1]):
            here = x[j + 1, i + 1]
            east = aspect_u[j + 1, i + 1] * _moment(top, base, floor_u[j + 1, i + 1]) * (x[j + 1, i + 2] - here)
            west = aspect_u[j + 1, i] * _moment(top, base, floor_u[j + 1, i]) * (x[j + 1, i] - here)
            north = aspect_v[j + 1, i + 1] * _moment(top, base, floor_v[j + 1, i + 1]) * (x[j + 2, i + 1] - here)
            south = aspect_v[j, i + 1] * _moment(top, base, floor_v[j, i + 1]) * (x[j, i + 1] - here)
            out[j, i] += (east + west) + (north + south)
