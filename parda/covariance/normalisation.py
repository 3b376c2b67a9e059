"""Λh, which gives each level of the horizontal diffusion unit variance, by probing.

The variance at a point is the sum of its squared responses to an impulse at every other. Impulses far enough
apart can share one application: their cross terms are tiny, and random signs keep those from adding up.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from parda.covariance.diffusion import HorizontalDiffusion
from parda.kernels import kernel
from parda.parallel.hashing import random_signs
from parda.parallel.topology import Topology


def normalisation(diffusion: HorizontalDiffusion, factors: np.ndarray, advance: Callable[[float], None]) -> None:
    """Fill `factors[component, k]`, with 0 on land. Collective; `advance` hears the share done."""
    grid = diffusion.grid
    probes = list(_probes(diffusion))
    padded = diffusion.new_planes()
    depth = factors.shape[1]
    response, variance = np.zeros((2, len(padded), *grid.tile.shape))
    levels = np.stack([grid.levels(point) for point in diffusion.points])
    floors = np.bincount(grid.mesh.levels.ravel(), minlength=depth)
    for k in range(depth):
        if k > 0 and floors[k] == 0:  # the same coasts as the level above
            factors[:, k] = factors[:, k - 1]
            continue
        variance[:] = 0.0
        for probe in probes:
            impulses = padded[probe.component].reshape(-1)
            impulses[probe.places] = probe.signs * (k < probe.levels)
            for rows in probe.rows:
                diffusion.diffuse_plane(k, padded, list(response), rows)
                _add_squares(response, rows.start, rows.stop, variance)
            impulses[probe.places] = 0.0
        factors[:, k] = 1 / np.sqrt(np.where(k < levels, variance, np.inf))
        advance((k + 1) / depth)


@dataclass(frozen=True)
class _Probe:
    """Impulses that share one application, as places in the padded tile, and the tile's rows that feel them."""

    component: int
    places: np.ndarray
    signs: np.ndarray
    levels: np.ndarray
    rows: list[range]


def _probes(diffusion: HorizontalDiffusion) -> Iterator[_Probe]:
    """Ghost impulses follow from their global index, so probing needs no messages."""
    grid = diffusion.grid
    longest = np.zeros((2, grid.topology.ny))
    longest[:, grid.tile.j0 : grid.tile.j1] = np.max(diffusion.scales.in_cells(grid), axis=2)
    # The grid's own kernel has fatter tails than the Gaussian, hence two more cells.
    spacing = np.ceil(diffusion.probe_spacing * grid.team.reduce(longest, "max") + 2 - 1e-6).astype(int)
    lattice = _Lattice(grid.topology, *spacing)
    for component, point in enumerate(diffusion.points):
        cells, mirrored = (a.ravel() for a in grid.topology.source(*grid.tile.indices(diffusion.width), point))
        levels = grid.wet_levels(point, diffusion.width).ravel()
        places = np.flatnonzero((cells >= 0) & (levels > 0))
        colours = lattice.colour(cells[places])
        order = np.argsort(colours, kind="stable")
        present, starts = np.unique(colours[order], return_index=True)
        for colour, group in zip(present, np.split(places[order], starts[1:]), strict=False):
            signs = random_signs(cells[group], component) * np.where(mirrored[group] & (point != "T"), -1, 1)
            felt = np.r_[False, lattice.felt_rows(colour)[grid.tile.j0 : grid.tile.j1], False]
            rows = [range(*ends) for ends in np.flatnonzero(np.diff(felt)).reshape(-1, 2)]
            yield _Probe(component, group, signs, levels[group], rows)


class _Lattice:
    """Colours such that cells of one colour are at least their rows' spacings apart.

    Rows form bands, each cut into blocks, and a cell's colour is its place in its block. Bands with short scales
    have small blocks and few colours, so a few rows of small cells do not set the cost of all.
    """

    def __init__(self, topology: Topology, x_spacing: np.ndarray, y_spacing: np.ndarray) -> None:
        ny, nx = topology.shape
        self._nx = nx
        self._row, self._blocks, self._reach = np.zeros((3, ny), int)
        start = 0
        while start < ny:
            # The next band's impulses must be far enough too, so look at its rows as well.
            height = y_spacing[start]
            while (needed := y_spacing[start : start + 2 * height].max()) > height:
                height = needed
            band = slice(start, min(start + height, ny))
            around = slice(max(start - height // 2, 0), band.stop + height // 2)
            self._row[band] = np.arange(band.stop - start)
            self._blocks[band] = max(nx // x_spacing[around].max(), 1)
            self._reach[band] = y_spacing[around].max() * 2 // 3 + 1
            start += height
        self._widths = -(-nx // self._blocks)
        # Near the fold the two halves are neighbours, so the eastern half has colours of its own.
        near_fold = np.arange(ny) >= ny - y_spacing[-y_spacing.max() :].max() - 1
        self._eastern_row = self._row + (near_fold & bool(topology.fold)) * (self._row.max() + 1)

    def colour(self, cells: np.ndarray) -> np.ndarray:
        j, i = np.divmod(cells, self._nx)
        blocks = self._blocks[j]
        block_start = -(-(i * blocks // self._nx) * self._nx // blocks)
        return np.where(2 * i < self._nx, self._row[j], self._eastern_row[j]) * self._nx + i - block_start

    def felt_rows(self, colour: int) -> np.ndarray:
        """Which global rows respond to the impulses of a colour."""
        row, column = divmod(colour, self._nx)
        rows = np.flatnonzero(((self._row == row) | (self._eastern_row == row)) & (column < self._widths))
        return (np.abs(np.arange(self._row.size) - rows[:, None]) <= self._reach[rows, None]).any(axis=0)


@kernel
def _add_squares(response: np.ndarray, first: int, last: int, variance: np.ndarray) -> None:
    for component in range(len(response)):
        source, target = response[component, first:last].ravel(), variance[component, first:last].ravel()
        for n in range(source.size):
            target[n] += source[n] * source[n]
