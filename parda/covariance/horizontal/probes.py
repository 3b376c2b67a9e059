"""Impulses on a coarse graph, a colour at a time, whose squared responses add up to the variance."""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import maximum_filter1d

from parda.covariance.horizontal.colours import Colouring
from parda.covariance.horizontal.graph_diffusion import Coefficients, GraphDiffusion
from parda.covariance.lanes import LANES, broadcast, load, store, times, times_plus
from parda.kernels import lean_kernel
from parda.parallel.hashing import random_signs

# Scales between impulses that do not feel each other, and between those that feel each other a little.
FAR, NEAR = 3.3, 1.4


class Probes:
    """Of one share, on any levels."""

    def __init__(self, coefficients: Coefficients, spacing: float) -> None:
        self._partition, self._reach = coefficients.partition, coefficients.reach[0]
        self.rows = coefficients.region.any(axis=1)  # global rows of blocks
        longest = np.max(coefficients.blocks, axis=2, where=coefficients.is_own, initial=0.0)
        if self._partition.is_short_ring:
            around = maximum_filter1d(coefficients.blocks[1].max(axis=1), self._reach)
            longest[1] = np.where(longest[1] > 0, around, 0.0)
        spacings = np.ceil(spacing * (maximum_filter1d(longest, self._reach, axis=1) + 0.35)).astype(int)
        self._colouring = Colouring(self._partition, spacings, coefficients.is_own)

    def responses(self, diffusion: GraphDiffusion, levels: range, out: np.ndarray) -> Iterator[np.ndarray]:
        """Write each colour's into the float32 slots `out`, and yield the global rows that feel it. Collective."""
        assert diffusion.names is not None
        (owned, ids, is_alone, matrix), noisy = diffusion.names, diffusion.noisy
        colours, rows = self._colouring(ids, is_alone, noisy < owned.size, levels)
        # Each level's response ends with its own impulses' reach, whichever levels come with it.
        felt = maximum_filter1d(rows, 2 * self._reach + 1, axis=2) & self.rows
        k, j, _ = self._partition.place(owned)
        nodes = diffusion.slots, diffusion.amplitude, ((k - levels.start) * self.rows.size + j).astype(np.uint32)
        order = np.argsort(colours.astype(np.min_scalar_type(len(felt))), kind="stable")
        starts = np.searchsorted(colours[order], np.arange(0, len(felt) + LANES, LANES))
        places = (noisy.astype(np.int64) * LANES + colours % LANES)[order]
        impulses = (random_signs(ids, 0) * diffusion.noise[noisy])[order]
        x, *work = np.zeros((3, diffusion.noise.size * LANES), np.float32)
        sweeps = diffusion.sweeps.astype(np.float32)
        for batch, part in enumerate(map(slice, starts[:-1], starts[1:])):
            x[places[part]] = impulses[part]
            _diffuse_lanes(x, *work, sweeps, *matrix)
            x[places[part]] = 0.0
            for lane, counts in enumerate(felt[batch * LANES : (batch + 1) * LANES]):
                _take_lane(*nodes, counts.ravel(), work[(len(sweeps) - 1) % 2][lane:], out)
                yield counts.any(axis=0)


@lean_kernel
def _diffuse_lanes(
    x: np.ndarray, even: np.ndarray, odd: np.ndarray, sweeps: np.ndarray, diagonal: np.ndarray, starts: np.ndarray,
    neighbours: np.ndarray, weights: np.ndarray,
) -> None:  # fmt: skip
    """The graph's diffusion, of eight values at each node."""
    for s in range(len(sweeps)):
        old, new = x if s == 0 else (even if s % 2 else odd), odd if s % 2 else even
        a, b, c = broadcast(sweeps[s, 0]), broadcast(sweeps[s, 1]), broadcast(sweeps[s, 2])
        for n in range(diagonal.size):
            total = times(broadcast(diagonal[n]), load(old, n * LANES))
            for m in range(starts[n], starts[n + 1]):
                total = times_plus(broadcast(weights[m]), load(old, np.int64(neighbours[m]) * LANES), total)
            rest = times_plus(b, load(new, n * LANES), times(c, load(x, n * LANES)))
            store(new, n * LANES, times_plus(a, total, rest))


@lean_kernel
def _take_lane(
    slots: np.ndarray, scale: np.ndarray, lines: np.ndarray, felt: np.ndarray, values: np.ndarray, out: np.ndarray
) -> None:
    for n in range(slots.size):
        out[slots[n]] = scale[n] * values[np.uint64(n * LANES)] if felt[lines[n]] else 0.0
