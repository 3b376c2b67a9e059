"""What each rank does in an iteration of the scaling workload, from the mesh and the tiling alone.

The workload is `profile_problem` with L = 4 cells. Its iteration applies G = H K D F and the adjoint once each.
K and the vertical diffusion stay within a column, so all traffic comes from the horizontal diffusion and from H.
"""

from dataclasses import dataclass

import numpy as np

from parda.bench.workload import PROFILE_DEPTH
from parda.covariance.horizontal.chebyshev import clenshaw_sweeps
from parda.covariance.horizontal.scalar_diffusion import tolerance
from parda.covariance.lanes import LANES, round_up
from parda.covariance.shapes import GAUSSIAN
from parda.examples.globe import COLUMNS_PER_PROFILE
from parda.examples.sampling import random_places
from parda.grid.mesh import Mesh
from parda.observations.sites import SITE
from parda.observations.stencils import interpolation_terms
from parda.parallel.halo import ghost_map
from parda.parallel.tiling import Tile, Tiling

LENGTH_CELLS = 4.0
REDUCTIONS = 3  # of dual CG, on any number of ranks
_CONTROLS = 2
_DIFFUSIONS = 2 * _CONTROLS
_FIRST_LEVELS = 4  # travel in a message of their own


@dataclass(frozen=True)
class Counts:
    """One entry for each rank. Traffic and sweeps are those of a whole iteration."""

    tiles: list[Tile]
    points: np.ndarray  # of the tile, land included
    padded_points: np.ndarray  # of the tile and its halo
    wet_cells: np.ndarray
    observations: np.ndarray
    swept: np.ndarray  # as the clock's "points swept"
    ghosts: np.ndarray  # values pasted into the halo, from this rank itself too
    messages: np.ndarray  # sent
    bytes: np.ndarray  # sent
    useful_sweeps: int  # over all ranks: those of each wet cell, once

    @property
    def redundancy(self) -> float:
        """Points swept for each one that had to be: halos, and the land in vectors that hold some sea."""
        return float(self.swept.sum() / self.useful_sweeps)


def imbalance(loads: np.ndarray) -> float:
    """By what share the largest exceeds the mean."""
    return float(np.max(loads) / np.mean(loads) - 1)


def profile_count(mesh: Mesh) -> int:
    return max(int(np.count_nonzero(mesh.levels)) // COLUMNS_PER_PROFILE, 1)


def _halo_width() -> int:
    """The polynomial's degree. With L in cells, Gershgorin's bound on the spectrum is 4 L²."""
    bound = 4 * LENGTH_CELLS**2
    return len(clenshaw_sweeps(bound, GAUSSIAN, tolerance(bound)))


def predict(mesh: Mesh, ranks: int) -> Counts:
    """Not collective: no rank is started."""
    tiling, width, nz = Tiling(mesh.levels, ranks), _halo_width(), mesh.depth.size
    points, padded, wet, swept, ghosts, neighbours, sent = np.zeros((7, ranks), np.int64)
    for rank, tile in enumerate(tiling.tiles):
        levels = mesh.topology.sample(mesh.levels, *tile.indices(width))
        points[rank], padded[rank], wet[rank] = tile.size, levels.size, mesh.levels[tile.slices].sum()
        swept[rank] = _swept(levels, width)
        _, cells, _ = ghost_map(mesh.topology, tile, width, "T")
        ghosts[rank] = cells.size
        sources = np.bincount(tiling.owner(cells), minlength=ranks)
        sources[rank] = 0
        neighbours += sources > 0
        sent += sources
    observations, partners, terms = _sampling(mesh, tiling)
    return Counts(
        tiles=tiling.tiles,
        points=nz * points,
        padded_points=nz * padded,
        wet_cells=wet,
        observations=_CONTROLS * observations,
        swept=_DIFFUSIONS * swept,
        ghosts=_DIFFUSIONS * nz * ghosts,
        messages=_DIFFUSIONS * (1 + (nz > _FIRST_LEVELS)) * neighbours + _CONTROLS * partners,
        bytes=8 * (_DIFFUSIONS * nz * sent + _CONTROLS * terms),
        useful_sweeps=_DIFFUSIONS * width * int(wet.sum()),
    )


def _swept(levels: np.ndarray, width: int) -> int:
    """Each sweep reaches one cell less far into the halo, and takes whole vectors unless they are all land."""
    rows, columns = levels.shape
    left = round_up(width) - width
    aligned = np.zeros((rows, round_up(left + columns)), levels.dtype)
    aligned[:, left : left + columns] = levels
    deepest = aligned.reshape(rows, -1, LANES).max(axis=2)
    return LANES * sum(
        int(deepest[s : rows - s, (left + s) // LANES : (left + columns - s - 1) // LANES + 1].sum())
        for s in range(1, width + 1)
    )


def _sampling(mesh: Mesh, tiling: Tiling) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For one variable, each rank's observations, and the messages and values that H and Hᵀ make it send.

    A profile's owner fetches the corners that lie on other tiles, and the adjoint sends as many values back.
    """
    ranks = len(tiling.tiles)
    longitude, latitude, floor = random_places(mesh, profile_count(mesh), np.random.default_rng(0))
    depths = np.searchsorted(mesh.depth, np.minimum(floor, PROFILE_DEPTH))
    sites: np.ndarray = np.zeros(depths.size, SITE)
    sites["j"], sites["i"] = mesh.locate(longitude, latitude)
    owners = tiling.owner(mesh.topology.source(np.floor(sites["j"] + 0.5), np.floor(sites["i"] + 0.5))[0])
    terms = list(interpolation_terms(mesh, sites, "T", has_depth=False, vector=False))
    cell = np.concatenate([chunk.cell for chunk in terms])
    profile = np.repeat(np.arange(sites.size), np.concatenate([chunk.counts for chunk in terms]))
    values = np.minimum(depths[profile], mesh.levels.ravel()[cell])
    ends = np.stack([owners[profile], tiling.owner(cell)])
    away = (ends[0] != ends[1]) & (values > 0)
    return (
        np.bincount(owners, depths, ranks).astype(np.int64),
        np.bincount(np.unique(ends[:, away], axis=1).ravel(), minlength=ranks),
        np.bincount(ends[:, away].ravel(), np.tile(values[away], 2), ranks).astype(np.int64),
    )
