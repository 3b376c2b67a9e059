"""Vertical correlations of any length, which may change down each column, at a cost that does not.

A damped oscillator driven by white noise has the correlation C = exp(-x) (cos x + sin x). With x = 0.85 Δs it is within
0.05 of exp(-Δs²/2). Its state is a value and a slope, so the Cholesky factor of C is a recursion from the surface
down: the Kalman filter of that process. The variance is 1 at every level, and the floor has no effect above it.
"""

import numpy as np

from parda.kernels import inlined, kernel

_GAUSSIAN_WIDTH = 0.85  # gives C = exp(-1/2) at Δs = 1
_LEAST_STEP = 1e-4  # whose cube, the variance that a step adds, is still well above round-off
_COLUMNS = 256


@kernel
def add_correlated(
    noise: np.ndarray, steps: np.ndarray, length: float,
    sigma: np.ndarray, gain: np.ndarray, levels: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    """out += gain σ L noise, with L Lᵀ = C, on arrays of (levels, columns).

    `steps` is Δs from the level above, in which the correlation's length is `length`. `gain` has a factor for each
    level. A `sigma` of one level serves for all.
    """
    value, slope, known = np.zeros(_COLUMNS), np.zeros(_COLUMNS), np.zeros(_COLUMNS)
    for first in range(0, levels.size, _COLUMNS):
        part = slice(first, first + _COLUMNS)
        wet = levels[part]
        value[:], slope[:], known[:] = 0.0, 0.0, 0.0
        for k in range(wet.max()):
            step, w, size, x = steps[k, part], noise[k, part], sigma[min(k, len(sigma) - 1), part], out[k, part]
            rate, factor = _rate(k, length), gain[k]
            for i in range(wet.size):
                a, b, d = _transition(step[i], rate, k)
                fresh, turn, known[i] = _innovation(a, b, d, known[i])
                new = a * value[i] + b * slope[i] + fresh * w[i]
                slope[i], value[i] = d * slope[i] - b * value[i] + turn * w[i], new
                x[i] += factor * size[i] * new if k < wet[i] else 0.0


@kernel
def correlated_adjoint(
    field: np.ndarray, steps: np.ndarray, length: float,
    sigma: np.ndarray, gain: np.ndarray, levels: np.ndarray, noise: np.ndarray,
) -> None:  # fmt: skip
    """noise = Lᵀ σ gain field, and 0 on land."""
    nz = len(field)
    kept = np.zeros((5, nz, _COLUMNS))
    value, slope, known = np.zeros(_COLUMNS), np.zeros(_COLUMNS), np.zeros(_COLUMNS)
    for first in range(0, levels.size, _COLUMNS):
        part = slice(first, first + _COLUMNS)
        wet = levels[part]
        value[:], slope[:], known[:] = 0.0, 0.0, 0.0
        deepest = wet.max()
        for k in range(deepest):
            step, rate = steps[k, part], _rate(k, length)
            for i in range(wet.size):
                a, b, d = _transition(step[i], rate, k)
                kept[0, k, i], kept[1, k, i], kept[2, k, i] = a, b, d
            a_, b_, d_, fresh, turn = kept[0, k], kept[1, k], kept[2, k], kept[3, k], kept[4, k]
            for i in range(wet.size):
                fresh[i], turn[i], known[i] = _innovation(a_[i], b_[i], d_[i], known[i])
        noise[deepest:, part] = 0.0
        for k in range(deepest - 1, -1, -1):
            y, size, w, factor = field[k, part], sigma[min(k, len(sigma) - 1), part], noise[k, part], gain[k]
            a_, b_, d_, fresh, turn = kept[0, k], kept[1, k], kept[2, k], kept[3, k], kept[4, k]
            for i in range(wet.size):
                new = value[i] + (factor * size[i] * y[i] if k < wet[i] else 0.0)
                w[i] = fresh[i] * new + turn[i] * slope[i] + 0.0  # never -0.0, which would depend on the neighbours
                value[i], slope[i] = a_[i] * new - b_[i] * slope[i], b_[i] * new + d_[i] * slope[i]


@kernel
def neighbour_correlation(steps: np.ndarray, length: float) -> np.ndarray:
    """Of each level with the one above, for one level's steps."""
    result = np.empty(steps.size, np.float32)
    for i in range(steps.size):
        result[i] = _transition(steps[i], _rate(1, length), 1)[0]
    return result


@inlined
def _rate(k: int, length: float) -> float:
    return _GAUSSIAN_WIDTH / length if k else 0.0


@inlined
def _transition(step: float, rate: float, k: int) -> tuple[float, float, float]:
    """(value, slope) goes to (a value + b slope, d slope - b value). Nothing comes from above the surface.

    exp((i - 1) x) is the eighth power of a Padé approximant, which is smooth in x and never amplifies.
    """
    x = min(max(rate * step, _LEAST_STEP), 1e3) / 8
    scale = (k > 0) / ((1 + x) * (1 + x) * (1 + x * x))
    real, imaginary = (1 + x) * scale, x * (1 + x) * scale
    for _ in range(3):
        real, imaginary = real * real - imaginary * imaginary, 2 * real * imaginary
    return real + imaginary, np.sqrt(2.0) * imaginary, real - imaginary


@inlined
def _innovation(a: float, b: float, d: float, known: float) -> tuple[float, float, float]:
    """What a level's noise adds to the value and to the slope; and the share of the slope's variance then known."""
    fresh = np.sqrt(max(1 - a * a - b * b * known, 1e-14))
    turn = b * (a - d * known) / fresh
    return fresh, turn, min(b * b + d * d * known + turn * turn, 1.0)
