"""Horizontal diffusion of a field at T points (Weaver and Courtier 2001)."""

from collections.abc import Sequence

import numpy as np

from parda.covariance.horizontal.chebyshev import clenshaw_sweeps
from parda.covariance.horizontal.diffusion import HorizontalDiffusion
from parda.covariance.lanes import (
    LANES,
    aligned_zeros,
    broadcast,
    load,
    plus,
    round_up,
    store,
    times,
    times_plus,
    widened,
    window,
)
from parda.covariance.scales import Scales
from parda.grid.geometry import Grid
from parda.kernels import inlined, lean_kernel

_ROWS = 4  # that a sweep takes at a time


def tolerance(bound: float) -> float:
    """Where to cut the polynomial. Its ripple adds white noise, whose share of the variance grows with L²."""
    return min(5e-3, 0.04 / np.sqrt(bound))


class ScalarDiffusion(HorizontalDiffusion):
    """A = -W^½ div(L²/2 grad) W^-½, with W the cell areas and no flux through coasts.

    H Hᵀ is then the Gaussian exp(-r²/2L²) in open water, up to its amplitude.
    """

    points = ("T",)
    probe_spacing = 3.5

    def __init__(self, grid: Grid, scales: Scales, cut: float | None = None) -> None:
        """Collective. `cut` replaces the usual tolerance of the polynomial."""
        super().__init__(grid, scales)
        lx, ly = grid.halo(1).pad(np.stack([scales.x, scales.y]))
        east = lx[1:-1, 1:-1] * lx[1:-1, 2:] / 2 * grid.dy("U") / grid.dx("U") * (grid.levels("U") > 0)
        north = ly[1:-1, 1:-1] * ly[2:, 1:-1] / 2 * grid.dx("V") / grid.dy("V") * (grid.levels("V") > 0)

        # Gershgorin's rule: no eigenvalue exceeds twice the largest diagonal entry.
        e, n = grid.halo(1, "U").pad(east), grid.halo(1, "V").pad(north)
        diagonal = ((e[1:-1, 1:-1] + e[1:-1, :-2]) + (n[1:-1, 1:-1] + n[:-2, 1:-1])) / grid.area()
        bound = 2 * grid.comm.largest(diagonal[grid.levels() > 0], default=1e-3)
        self.sweeps = clenshaw_sweeps(bound, scales.shape, cut or tolerance(bound))
        self.width = width = len(self.sweeps)

        root = np.sqrt(grid.area("T", width))
        east = grid.halo(width, "U").pad(east) * (4 / bound) / (root * np.roll(root, -1, axis=1))
        north = grid.halo(width, "V").pad(north) * (4 / bound) / (root * np.roll(root, -1, axis=0))

        # Rows are padded so that the tile starts on a whole vector and has a spare one at each end.
        self._left = round_up(width) + LANES - width
        pitch = round_up(self._left + root.shape[1]) + LANES
        margins = ((0, 0), (self._left, pitch - self._left - root.shape[1]))
        root = np.pad(root, margins, "edge")
        self._stencil = np.array([np.pad(east, margins), np.pad(north, margins), root, -1 / root], np.float32)
        self._levels = np.pad(grid.wet_levels("T", width), margins).astype(np.int16)
        self._vector_levels = self._levels.reshape(len(root), -1, LANES).max(axis=2)
        self._weights = aligned_zeros(4 * (width + 1 + _ROWS) * pitch, np.float32)
        self._runs = np.zeros((width + 1 + _ROWS) * pitch, np.int32)
        self._work = {
            np.dtype(precision): (
                self.sweeps.astype(precision),
                aligned_zeros(3 * (width + 1 + _ROWS) * pitch, precision),
            )
            for precision in (np.float32, np.float64)
        }

    def diffuse_plane(self, k: int, padded: np.ndarray, out: Sequence[np.ndarray], rows: range) -> None:
        sweeps, values = self._work[padded.dtype]
        self.grid.comm.clock.counts["points swept"] += _wavefront(
            k, padded[0], out[0], rows.start, rows.stop, sweeps,
            self._stencil, self._levels, self._vector_levels, self._left, values, self._weights, self._runs,
        )  # fmt: skip


@lean_kernel
def _wavefront(
    k: int, padded: np.ndarray, out: np.ndarray, first: int, last: int, sweeps: np.ndarray,
    stencil: np.ndarray, levels: np.ndarray, vector_levels: np.ndarray, left: int,
    values: np.ndarray, weights: np.ndarray, runs: np.ndarray,
) -> int:  # fmt: skip
    """All sweeps in one pass over the level: as a few rows come in, each sweep advances to one row behind the last.

    So only a few rows are live, and they stay in cache. `values` holds rings of such rows for x and the last two
    y; `weights` holds them for S's east, north and diagonal entries on this level, and its mask. Vectors of land
    are skipped: whatever lies there is multiplied by a zero weight.
    """
    width, pitch, nx = len(sweeps), levels.shape[1], out.shape[1]
    size, end = values.size // 3, last + 2 * width
    east, north, centre, wet = weights, weights[size:], weights[2 * size :], weights[3 * size :]
    swept = 0
    for front in range(first, end, _ROWS):
        beyond = min(front + _ROWS, end)
        for j in range(front, beyond):
            below = (j - 2) * pitch % size
            at = _next(below, pitch, size)
            above = _next(at, pitch, size)
            _copy(padded[j], values[above + left :], padded.shape[1])
            _mask(k, levels[j], wet[above:])
            if j > first:
                _weigh(k, stencil, j - 1, vector_levels[j - 1], wet, east, north, centre, below, at, above)
                _find_runs(k, vector_levels[j - 1], runs[at:])
        for s in range(width):
            old, new = values[0 if s == 0 else size * (2 - s % 2) :], values[size * (1 + s % 2) :]
            a, b, c = broadcast(sweeps[s, 0]), broadcast(sweeps[s, 1]), broadcast(sweeps[s, 2])
            # A sweep's results are needed one cell less far into the halo than those of the one before.
            west, east_end = (left + s + 1) // LANES, (left + nx + 2 * width - s - 2) // LANES + 1
            lowest = max(front - 1 - s, first + 1 + s)
            below = (lowest - 1) * pitch % size
            at = _next(below, pitch, size)
            for _ in range(lowest, beyond - 1 - s):
                above, ends = _next(at, pitch, size), runs[at:]
                for run in range(ends[0]):
                    begin, stop = max(ends[2 * run + 1], west) * LANES, min(ends[2 * run + 2], east_end) * LANES
                    behind, here = load(old, at + begin - LANES), load(old, at + begin)
                    link_behind = widened(load(east, at + begin - LANES), here)
                    for i in range(begin, stop, LANES):
                        ahead, link = load(old, at + i + LANES), widened(load(east, at + i), here)
                        total = times(load(centre, at + i), here)
                        total = times_plus(link, window(here, ahead, 1), total)
                        total = times_plus(window(link_behind, link, 7), window(behind, here, 7), total)
                        total = times_plus(load(north, below + i), load(old, below + i), total)
                        total = times_plus(load(north, at + i), load(old, above + i), total)
                        rest = times_plus(b, load(new, at + i), times(c, load(values, at + i)))
                        store(new, at + i, times_plus(a, total, rest))
                        behind, here, link_behind = here, ahead, link
                    swept += max(stop - begin, 0)
                below, at = at, above
        for j in range(max(front, first + 2 * width), beyond):
            result = values[size * (2 - width % 2) + (j - width) * pitch % size + left + width :]
            _copy_wet(k, levels[j - width, left + width :], result, out[j - 2 * width])
    return swept


@inlined
def _next(row: int, pitch: int, size: int) -> int:
    return row + pitch if row + pitch < size else 0


@inlined
def _copy(source: np.ndarray, target: np.ndarray, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@inlined
def _mask(k: int, levels: np.ndarray, wet: np.ndarray) -> None:
    level = np.int16(k)
    for i in range(levels.size):
        wet[i] = np.float32(level < levels[i])


@inlined
def _find_runs(k: int, deepest: np.ndarray, ends: np.ndarray) -> None:
    """The number of runs of vectors with water in them, then each one's first vector and the one past its last."""
    count, was_wet = 0, False
    for vector in range(deepest.size):
        is_wet = k < deepest[vector]
        ends[count + 1] = vector
        count += is_wet != was_wet
        was_wet = is_wet
    ends[0] = count // 2


@inlined
def _weigh(
    k: int, stencil: np.ndarray, j: int, deepest: np.ndarray, wet: np.ndarray,
    east: np.ndarray, north: np.ndarray, centre: np.ndarray, below: int, at: int, above: int,
) -> None:  # fmt: skip
    """Row j of S on level k: no flux through a dry face, and the diagonal that conserves the field."""
    pitch = stencil.shape[2]
    zonal, meridional, root, negative_inverse = stencil[0, j], stencil[1, j], stencil[2, j], stencil[3, j]
    root_below, root_above = stencil[2, max(j - 1, 0)], stencil[2, j + 1]
    for vector in range(1, pitch // LANES - 1):
        i = vector * LANES
        e = n = broadcast(np.float32(0))
        if k < deepest[vector]:
            here = load(wet, at + i)
            e = times(times(load(zonal, i), here), load(wet, at + i + 1))
            w = times(times(load(zonal, i - 1), here), load(wet, at + i - 1))
            n = times(times(load(meridional, i), here), load(wet, above + i))
            # Opposite sides are added first, since the fold swaps them.
            along = plus(times(e, load(root, i + 1)), times(w, load(root, i - 1)))
            across = plus(times(n, load(root_above, i)), times(load(north, below + i), load(root_below, i)))
            store(centre, at + i, times_plus(load(negative_inverse, i), plus(along, across), broadcast(np.float32(2))))
        store(east, at + i, e)
        store(north, at + i, n)


@inlined
def _copy_wet(k: int, levels: np.ndarray, source: np.ndarray, target: np.ndarray) -> None:
    level = np.int16(k)
    for i in range(target.size):
        value = source[i] + 0.0  # the sign of a zero would betray what lay on skipped land
        target[i] = value if level < levels[i] else 0.0
