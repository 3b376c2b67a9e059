"""Λh, which gives each level of the horizontal diffusion unit variance, by probing.

The variance at a point is the sum of its squared responses to an impulse at every other. Impulses far enough
apart can share one application: their cross terms are tiny, and random signs keep those from adding up.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from parda.covariance.horizontal.diffusion import HorizontalDiffusion
from parda.covariance.horizontal.lattice import Lattice
from parda.kernels import kernel
from parda.parallel.hashing import random_signs

# Probes stand on this instead of 0, or their far tails would be subnormal numbers, which are slow.
_FLOOR = 1e-15


def normalisation(diffusion: HorizontalDiffusion, factors: np.ndarray, advance: Callable[[float], None]) -> None:
    """Fill `factors[component, k]`, with 0 on land. Collective; `advance` hears the share done."""
    grid, depth = diffusion.grid, factors.shape[1]
    levels = np.stack([grid.levels(point) for point in diffusion.points])
    for k, variance in enumerate(variances(diffusion, range(depth), np.ones(grid.tile.shape, bool))):
        factors[:, k] = 1 / np.sqrt(np.where(k < levels, variance, np.inf))
        advance((k + 1) / depth)


def variances(diffusion: HorizontalDiffusion, levels: range, is_noisy: np.ndarray) -> Iterator[np.ndarray]:
    """[component, j, i] for each level in turn, of unit noise in the tile's columns `is_noisy`. Collective."""
    grid = diffusion.grid
    padded = (diffusion.new_planes() + _FLOOR).astype(np.float32)  # precise enough, and twice as fast
    variance = np.zeros((len(padded), *grid.tile.shape))
    response = np.zeros(variance.shape, padded.dtype)
    floors = grid.comm.reduce(np.bincount(grid.wet_levels("T", 0).ravel(), minlength=grid.nz + 1), "sum")
    noisy = [grid.halo(diffusion.width, point).pad(is_noisy.astype(np.float32)) > 0 for point in diffusion.points]
    colours = np.inf
    for k, spacings in zip(levels, _spacings(diffusion, levels, is_noisy), strict=True):
        if k > levels.start and floors[k] == 0:  # the same coasts as the level above
            yield variance
            continue
        # The smallest cells are often on shelves, so deeper levels can do with a finer lattice.
        if (needed := spacings.prod(axis=0).sum()) < 0.9 * colours:
            colours, probes = needed, list(_probes(diffusion, Lattice(grid.topology, *spacings), noisy))
        variance[:] = 0.0
        for probe in probes:
            impulses = padded[probe.component].reshape(-1)
            impulses[probe.places] = np.where(k < probe.levels, probe.signs, _FLOOR)
            for rows in probe.rows:
                diffusion.diffuse_plane(k, padded, list(response), rows)
                _add_squares(response, rows.start, rows.stop, variance)
            impulses[probe.places] = _FLOOR
        yield variance


def _spacings(diffusion: HorizontalDiffusion, levels: range, is_noisy: np.ndarray) -> np.ndarray:
    """[k, axis, j]: how many cells apart along i and along j the impulses in global row j must be."""
    grid = diffusion.grid
    cells = diffusion.scales.shape.reach * np.array(diffusion.scales.in_cells(grid))
    longest = np.zeros((len(levels), 2, grid.topology.ny))
    for k, rows in zip(levels, longest[..., grid.tile.j0 : grid.tile.j1], strict=True):
        rows[:] = np.max(cells, axis=2, where=is_noisy & (k < grid.levels()), initial=0.0)
    return np.ceil(diffusion.probe_spacing * grid.comm.reduce(longest, "max") + diffusion.probe_margin - 1e-6).astype(
        int
    )


@dataclass(frozen=True)
class _Probe:
    """Impulses that share one application, as places in the padded tile, and the tile's rows that feel them."""

    component: int
    places: np.ndarray
    signs: np.ndarray
    levels: np.ndarray
    rows: list[range]


def _probes(diffusion: HorizontalDiffusion, lattice: Lattice, noisy: list[np.ndarray]) -> Iterator[_Probe]:
    """Ghost impulses follow from their global index, so probing needs no messages."""
    grid = diffusion.grid
    for component, point in enumerate(diffusion.points):
        cells, mirrored = (a.ravel() for a in grid.topology.source(*grid.tile.indices(diffusion.width), point))
        levels = grid.wet_levels(point, diffusion.width).ravel()
        places = np.flatnonzero((cells >= 0) & (levels > 0) & noisy[component].ravel())
        colours = lattice.colour(cells[places])
        order = np.argsort(colours, kind="stable")
        present, starts = np.unique(colours[order], return_index=True)
        for colour, group in zip(present, np.split(places[order], starts[1:]), strict=False):
            signs = random_signs(cells[group], component) * np.where(mirrored[group] & (point != "T"), -1, 1)
            felt = np.concatenate([[False], lattice.felt_rows(colour, grid.tile.indices()[0]), [False]])
            rows = [range(*ends) for ends in np.flatnonzero(np.diff(felt)).reshape(-1, 2)]
            yield _Probe(component, group, signs, levels[group], rows)


@kernel
def _add_squares(response: np.ndarray, first: int, last: int, variance: np.ndarray) -> None:
    for component in range(len(response)):
        source, target = response[component, first:last].ravel(), variance[component, first:last].ravel()
        for n in range(source.size):
            target[n] += np.float64(source[n]) * source[n]
