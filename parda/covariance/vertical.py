"""Diffusion down each column, with depth measured in levels."""

import numpy as np

from parda.covariance.lanes import LANES, aligned_zeros, broadcast, load, store, times_plus
from parda.kernels import inlined, lean_kernel

_COLUMNS = 256  # worked on at once, so that the levels within reach stay in the first-level cache


class VerticalDiffusion:
    """V, such that V Vᵀ is exp(-n²/2L²) at n levels apart, away from the ends. It is self-adjoint.

    The diffusion equation with no flux through surface and floor has a closed solution: reflect the column at
    both ends, and convolve it with the Gaussian's root, which is exp(-n²/L²) for L of two levels or more.
    """

    def __init__(self, levels: np.ndarray, nz: int, length: float) -> None:
        self._levels = np.ascontiguousarray(levels, np.int16).reshape(-1)
        self._nz = nz
        self._taps = _root_of_gaussian(length)
        self._reach = reach = self._taps.size // 2
        # A column is extended by `reach` rows at each end. With n levels, row r repeats row _image[n, r].
        counts = np.maximum(np.arange(nz + 1), 1)[:, None]
        folded = np.arange(-reach, nz + reach) % (2 * counts)
        self._image = (reach + np.minimum(folded, 2 * counts - 1 - folded)).astype(np.uint16)
        self._work = aligned_zeros((nz + 2 * reach + 1) * _COLUMNS).reshape(-1, _COLUMNS)

    def normalisation(self) -> np.ndarray:
        """Λv[k, n], which gives level k of a column of n levels unit variance exactly; 0 below the floor."""
        factors = np.zeros((self._nz, self._nz + 1))
        for n in range(1, self._nz + 1):
            factors[:n, n] = np.sum(self.matrix(n) ** 2, axis=1) ** -0.5
        return factors

    def matrix(self, n: int) -> np.ndarray:
        """V for a column of n levels."""
        rows, matrix = np.arange(n)[:, None], np.zeros((n, n))
        np.add.at(matrix, (rows, self._image[n, rows + np.arange(self._taps.size)] - self._reach), self._taps)
        return matrix

    def apply(self, field: np.ndarray, before: np.ndarray, after: np.ndarray) -> None:
        """field = after · V (before · field), in one pass. Both factors are 0 on land."""
        shape = (self._nz, -1)
        arrays = field.reshape(shape), before.reshape(shape), after.reshape(shape)
        _convolve(*arrays, self._levels, self._taps, self._image, self._work)


def _root_of_gaussian(length: float) -> np.ndarray:
    """The symmetric taps whose convolution with themselves is exp(-n²/2L²) at whole n, less the smallest."""
    if length < 0.2:
        return np.ones(1)
    half = 16 + int(8 * length)
    spectrum = np.fft.rfft(np.fft.ifftshift(np.exp(-((np.arange(-half, half) / length) ** 2) / 2))).real
    taps = np.fft.irfft(np.sqrt(np.maximum(spectrum, 0)))[:half]
    taps = taps[: np.flatnonzero(np.abs(taps) > 6e-3 * taps[0])[-1] + 1]
    return np.concatenate([taps[:0:-1], taps])


@lean_kernel
def _convolve(
    field: np.ndarray, before: np.ndarray, after: np.ndarray,
    levels: np.ndarray, taps: np.ndarray, image: np.ndarray, work: np.ndarray,
) -> None:  # fmt: skip
    reach = taps.size // 2
    result = (len(work) - 1) * _COLUMNS
    for begin in range(0, levels.size, _COLUMNS):
        counts = levels[begin : begin + _COLUMNS]
        deepest = 0
        for i in range(counts.size):
            deepest = max(deepest, counts[i])
        for k in range(deepest):
            _multiply(before[k, begin:], field[k, begin:], work[reach + k], counts.size)
        for t in range(reach):
            for i in range(counts.size):
                n = np.uint16(counts[i])
                work[np.uint16(t), i] = work[image[n, np.uint16(t)], i]
                work[np.uint16(reach + n + t), i] = work[image[n, np.uint16(reach + n + t)], i]
        for k in range(deepest):
            # Four sums at a time, since each waits for its own last term.
            for i in range(0, counts.size, 4 * LANES):
                a = b = c = d = broadcast(0.0)
                for t in range(taps.size):
                    tap, at = broadcast(taps[t]), (k + t) * _COLUMNS + i
                    a = times_plus(tap, load(work, at), a)
                    b = times_plus(tap, load(work, at + LANES), b)
                    c = times_plus(tap, load(work, at + 2 * LANES), c)
                    d = times_plus(tap, load(work, at + 3 * LANES), d)
                store(work, result + i, a)
                store(work, result + i + LANES, b)
                store(work, result + i + 2 * LANES, c)
                store(work, result + i + 3 * LANES, d)
            _multiply(after[k, begin:], work[-1], field[k, begin:], counts.size)


@inlined
def _multiply(factor: np.ndarray, source: np.ndarray, target: np.ndarray, count: int) -> None:
    for i in range(count):
        target[i] = factor[i] * source[i] + 0.0  # never -0.0, whose sign would depend on stale work space
