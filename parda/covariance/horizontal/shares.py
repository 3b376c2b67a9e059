"""Which graph supplies the noise of each column.

A correlation is K Kᵀ, with K the kernel that smooths white noise. If several graphs can each form K, then the
noise of any column may come from any of them, and the sum is the same correlation, with no seam. So each column
takes the coarsest graph that resolves its scale.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from parda.covariance.horizontal.interpolation import added_variance
from parda.covariance.horizontal.partition import Halvings, Partition, block_count
from parda.grid.geometry import Grid

REACH = 2.5  # scales from its centre at which a root's kernel has fallen to 0.002
# A graph that would barely do, and only for a small part of the sea, is not worth its probes.
_BARELY, _SMALL_PART = 1.3, 0.15
# On a graph, scales beyond its own columns matter only as far as those columns' kernels reach. They are cut at so
# many blocks, or they would set the polynomial's degree.
_MOST_BEYOND, _MOST_WITHIN = 3.3, 4.0
# Diffusion over a few blocks has too sharp a peak. Adding this to L², in blocks², leaves a third of the error.
_WIDENING = 0.44
_UNIT = 2.0**20  # logarithms are summed as whole numbers, which gives the same bits on any tiling


def least_cells(halvings: int) -> float:
    """The shortest scale that keeps within 0.04 of its Gaussian on blocks of 2^halvings cells."""
    return (0.0, 1.5, 1.25)[min(halvings, 2)] * 2**halvings


@dataclass(frozen=True)
class Share:
    """One graph's part in a Gaussian. Arrays are global planes of blocks; on the grid itself, the tile."""

    halvings: Halvings
    noise: np.ndarray  # the part of each block's columns whose noise this graph supplies
    cells: np.ndarray  # [axis]: L in cells of the grid
    area: np.ndarray  # of a cell, in m²
    variance: float  # of the whole Gaussian

    def diffusion_lengths(self) -> np.ndarray:
        """[axis]: the L in cells that diffusion must give, for the interpolation to make up the rest."""
        width = 2.0 ** np.reshape(self.halvings, (2, 1, 1))
        blocks = np.maximum(self.cells / width, 1e-3)
        rest = np.maximum(blocks**2 - np.reshape([added_variance(h) for h in self.halvings], (2, 1, 1)) / width**2, 0)
        return width * np.sqrt(rest * (1 + _WIDENING / np.maximum(blocks, 1.05) ** 2))


def shares(grid: Grid, cells: np.ndarray, is_wet: np.ndarray, variance: float, margin: float) -> list[Share]:
    """For a Gaussian of `cells[axis]` cells at the tile's wet columns. `margin` raises `least_cells`. Collective."""
    comm, (j, i) = grid.comm, np.nonzero(is_wet)
    area, own = grid.area(), np.array([along[is_wet] for along in cells])
    logarithms = np.rint(np.log([*own, area[j, i]]) * _UNIT)
    is_free, sea = np.ones(j.size, bool), comm.count(j.size)
    longest = comm.reduce(own.max(axis=1, initial=0.0), "max")
    found = []
    for halvings in _candidates(grid, longest / margin):
        # One halving alone saves less than a graph costs, unless the scale is well beyond the least.
        least = margin * np.array([[least_cells(h)] for h in halvings]) * (_BARELY if sum(halvings) == 1 else 1)
        if not comm.any((is_free & (own >= least).all(axis=0)).any()):
            continue
        partition = Partition(grid, "T", halvings)
        rows, columns = partition.cuts
        block = rows.block_of(j + grid.tile.j0) * columns.blocks + columns.block_of(i + grid.tile.i0)
        size = rows.blocks * columns.blocks
        count, free, *sums = comm.reduce([np.bincount(block, w, size) for w in (None, is_free, *logarithms)], "sum")
        means = np.exp(np.array(sums) / np.maximum(count, 1) / _UNIT)
        taken = free * (means[:2] >= least * (1 - 1e-5)).all(axis=0)
        is_ample = (means[:2] >= _BARELY * least).all(axis=0) | (sum(halvings) == 1)
        if taken.sum() < _SMALL_PART * sea and not (is_ample & (taken > 0)).any():
            continue
        is_free &= taken[block] == 0
        noise, means = (taken / np.maximum(count, 1)).reshape(partition.whole), means.reshape(3, *partition.whole)
        most = means[:2].max(axis=(1, 2), where=noise > 0, initial=0.0)
        cut = _cut(means[:2], noise > 0, most, partition, margin)
        found.append(Share(halvings, noise, cut, means[2], variance))
    if comm.any(is_free.any()):
        is_own = np.zeros(is_wet.shape, bool)
        is_own[j, i] = is_free
        most = comm.reduce(own.max(axis=1, where=is_free, initial=0.0), "max")
        cut = _cut(np.where(is_wet, cells, 1.0), is_own, most, Partition(grid, "T", (0, 0)), margin)
        found.append(Share((0, 0), is_own, cut, area, variance))
    return found


def _candidates(grid: Grid, longest: np.ndarray) -> list[Halvings]:
    """Coarsest first."""
    choices = []
    for length, cells in zip(grid.topology.shape, longest, strict=True):
        count = 1
        while block_count(length, count - 1) > 1 and least_cells(count) * (1 - 1e-5) <= cells:
            count += 1
        choices.append(range(count))
    return sorted(((j, i) for j, i in product(*choices) if j + i), key=lambda h: (-sum(h), -min(h), h))


def _cut(cells: np.ndarray, is_own: np.ndarray, most: np.ndarray, partition: Partition, margin: float) -> np.ndarray:
    width = margin * 2.0 ** np.reshape(partition.halvings, (2, 1, 1))
    beyond = np.minimum(_MOST_BEYOND * width, _BARELY * most[:, None, None])
    cut = np.minimum(cells, np.where(is_own, _MOST_WITHIN * width, beyond))
    if partition.is_short_ring:  # noise that reaches a pole must go round it
        cut[1] = np.maximum(cut[1], np.minimum(cells[1], 0.8 * partition.grid.topology.nx))
    # With one block along an axis, a scale of any length costs nothing.
    return np.where(np.reshape(partition.whole, (2, 1, 1)) == 1, np.minimum(cells, most[:, None, None]), cut)
