"""Taking the divergence out of an increment's depth-integrated flow. All calls are collective.

Geostrophic flow across a slope or into a wall piles water up, which a model with a free surface turns into gravity
waves that can outgrow the increment of sea level within minutes.
"""

import numpy as np

from parda.balance.columns import wet_floor
from parda.grid.elliptic import EllipticSolver
from parda.grid.fields import Fields
from parda.grid.geometry import Grid
from parda.grid.layers import Layers
from parda.grid.variables import VELOCITY
from parda.parallel.bands import fetch_bands, scatter_bands
from parda.parallel.communicator import Communicator
from parda.parallel.petsc import petsc

_CLOSED = 1e-6  # of a face's conductance, which keeps the equation definite


def remove_divergence(increment: Fields, layers: Layers | None, has_outer_ring: bool = False) -> None:
    """δu -= ∇φ at all depths, where ∇·H∇φ = ∇·∫δu dz on the model's own cells: the least change in kinetic energy.

    No flow is left into an outer ring of cells that belongs to the boundary condition.
    """
    grid, (ny, nx) = increment.grid, increment.grid.topology.shape
    j, i = grid.tile.indices()
    flows, conductances, per_metre = [], [], []
    for name in VELOCITY:
        point, is_u = grid.variables[name].point, name == "u"
        is_open = grid.levels(point) > 0
        if has_outer_ring:
            is_open &= (i > 0) & (j > 0) & (i < nx - 1 - is_u) & (j < ny - 2 + is_u)
        increment[name] *= is_open
        if layers:
            thickness, current = layers.water_at(point), layers.to_own(name, increment[name])
        else:
            thickness = np.diff(np.minimum(grid.mesh.faces[:, None, None], wet_floor(grid, point)), axis=0)
            current = increment[name]
        along, across = (grid.dx(point), grid.dy(point)) if is_u else (grid.dy(point), grid.dx(point))
        flows.append(grid.halo(1, point).pad(across * (thickness * current).sum(axis=0), vector=True))
        conductances.append(np.maximum(thickness.sum(axis=0), 1e-3) * across / along * np.where(is_open, 1, _CLOSED))
        per_metre.append(is_open / along)
    east, north = flows
    outflow = (east[1:-1, 1:-1] - east[1:-1, :-2]) + (north[1:-1, 1:-1] - north[:-2, 1:-1])
    potential = grid.halo(1).pad(_solved_on_first_rank(grid, np.stack([*conductances, -outflow])))
    for name, beyond, factor in zip(VELOCITY, (potential[1:-1, 2:], potential[2:, 1:-1]), per_metre, strict=True):
        increment[name] -= (beyond - potential[1:-1, 1:-1]) * factor * grid.mask(grid.variables[name].point)


def _solved_on_first_rank(grid: Grid, terms: np.ndarray) -> np.ndarray:
    """From the two conductances and the source. One rank solves for all, so that the bits are the same on any count."""
    comm, rows, planes, solution = grid.comm, [slice(0, grid.topology.ny)], [], np.empty((1, *grid.tile.shape))
    fetch_bands(comm, grid.tiling, rows * comm.is_root, terms, lambda k, n, plane: planes.append(plane))
    petsc()  # all ranks must start it together

    def solve(*_: object) -> np.ndarray:
        return EllipticSolver(Grid(grid.mesh, Communicator.alone()), planes[0], planes[1]).solve(planes[2])

    scatter_bands(comm, grid.tiling, rows, solve, solution)
    return solution[0]
