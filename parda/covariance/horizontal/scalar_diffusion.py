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

    def __init__(self, grid: Grid, scales: Scales, cut: float | None = None, within: np.ndarray | None = None) -> None:
        """Collective. `cut` replaces the polynomial's usual tolerance. Outside the columns `within` all is land."""
        super().__init__(grid, scales)
        lx, ly = grid.halo(1).pad(np.stack([scales.x, scales.y]))
        east = lx[1:-1, 1:-1] * lx[1:-1, 2:] / 2 * grid.dy("U") / grid.dx("U") * (grid.levels("U") > 0)
        north = ly[1:-1, 1:-1] * ly[2:, 1:-1] / 2 * grid.dx("V") / grid.dy("V") * (grid.levels("V") > 0)

        # Gershgorin's rule: no eigenvalue exceeds twice the largest diagonal entry.
        e, n = grid.halo(1, "U").pad(east), grid.halo(1, "V").pad(north)
        diagonal = ((e[1:-1, 1:-1] + e[1:-1, :-2]) + (n[1:-1, 1:-1] + n[:-2, 1:-1])) / grid.area()
        is_wet = grid.levels() > 0 if within is None else within & (grid.levels() > 0)
        self.row_bounds = 2 * diagonal.max(axis=1, where=is_wet, initial=0.0)  # of the tile
        self.bound = bound = max(grid.comm.largest(self.row_bounds), 2e-3)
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
        levels = grid.wet_levels("T", width)
        if within is not None:
            levels = levels * grid.halo(width).pad(within.astype(np.int32))
        self._levels = np.pad(levels, margins).astype(np.int16)
        self._vector_levels = self._levels.reshape(len(root), -1, LANES).max(axis=2)
        self._weights = aligned_zeros(4 * (width + 1 + _ROWS) * pitch, np.float32)
        self._runs = np.zeros((width + 1 + _ROWS) * pitch, np.int32)
        self._all_rows = np.ones(len(root), bool)
        self._work = {
            np.dtype(precision): (
                self.sweeps.astype(precision),
                aligned_zeros(3 * (width + 1 + _ROWS) * pitch, precision),
            )
            for precision in (np.float32, np.float64)
        }

    def diffuse_plane(self, k: int, padded: np.ndarray, out: Sequence[np.ndarray], rows: range) -> None:
        self.diffuse_rows(k, padded[0], out[0], rows, self._work[padded.dtype][0], 1.0)

    def diffuse_rows(
        self, k: int, padded: np.ndarray, out: np.ndarray, rows: range, sweeps: np.ndarray, stretch: float,
        is_read: np.ndarray | None = None, written: int = 0,
    ) -> None:  # fmt: skip
        """With the `sweeps` for a bound `stretch` times less than the grid's, which must hold as far as they reach.

        Padded rows that are not `is_read` count as 0. The first `written` rows of `out` are added to.
        """
        skip, is_read = self.width - len(sweeps), self._all_rows if is_read is None else is_read
        self.grid.comm.clock.counts["points swept"] += _wavefront(
            k, padded, out, rows.start, rows.stop, skip, sweeps, np.float32(stretch), is_read, written, self._stencil,
            self._levels, self._vector_levels, self._left, self._work[padded.dtype][1], self._weights, self._runs,
        )  # fmt: skip


@lean_kernel
def _wavefront(
    k: int, padded: np.ndarray, out: np.ndarray, first: int, last: int, skip: int, sweeps: np.ndarray, stretch: float,
    is_read: np.ndarray, written: int, stencil: np.ndarray, levels: np.ndarray, vector_levels: np.ndarray, left: int,
    values: np.ndarray, weights: np.ndarray, runs: np.ndarray,
) -> int:  # fmt: skip
    """All sweeps in one pass over the level: as a few rows come in, each sweep advances to one row behind the last.

    So only a few rows are live, and they stay in cache. `values` holds rings of such rows for x and the last two
    y; `weights` holds them for S's east, north and diagonal entries on this level, and its mask. Vectors of land
    are skipped: whatever lies there is multiplied by a zero weight.
    """
    width, pitch, nx = len(sweeps), levels.shape[1], out.shape[1]
    first, last, start, left = first + skip, last + skip, left, left + skip  # as if the halo were no wider
    size, end = (width + 1 + _ROWS) * pitch, last + 2 * width
    east, north, centre, wet = weights, weights[size:], weights[2 * size :], weights[3 * size :]
    swept = 0
    for front in range(first, end, _ROWS):
        beyond = min(front + _ROWS, end)
        for j in range(front, beyond):
            below = (j - 2) * pitch % size
            at = _next(below, pitch, size)
            above = _next(at, pitch, size)
            _copy(padded[j], values[above + start :], padded.shape[1], is_read[j])
            _mask(k, levels[j], wet[above:])
            if j > first:
                _weigh(k, stencil, stretch, j - 1, vector_levels[j - 1], wet, east, north, centre, below, at, above)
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
            row = j - 2 * width - skip
            _copy_wet(k, levels[j - width, left + width :], result, out[row], row < written)
    return swept


@inlined
def _next(row: int, pitch: int, size: int) -> int:
    return row + pitch if row + pitch < size else 0


@inlined
def _copy(source: np.ndarray, target: np.ndarray, count: int, is_read: bool) -> None:
    for i in range(count):
        target[i] = source[i] if is_read else 0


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
    k: int, stencil: np.ndarray, stretch: float, j: int, deepest: np.ndarray, wet: np.ndarray,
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
            here = times(broadcast(stretch), load(wet, at + i))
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
def _copy_wet(k: int, levels: np.ndarray, source: np.ndarray, target: np.ndarray, add: bool) -> None:
    level = np.int16(k)
    for i in range(target.size):
        value = source[i] + (target[i] if add else np.float32(0))  # a -0 would betray what lay on skipped land
        target[i] = value if level < levels[i] else np.float32(0)
