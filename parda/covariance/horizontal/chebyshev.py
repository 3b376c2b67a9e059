"""The square root of a correlation as one polynomial in A, in place of many time steps of diffusion."""

import numpy as np
from scipy.fft import dct

from parda.covariance.shapes import Shape


def clenshaw_sweeps(bound: float, shape: Shape, tolerance: float) -> np.ndarray:
    """The recurrence that applies f(A) to x, for a symmetric A with its spectrum in [0, bound].

    f is the root of the shape's spectrum: exp(-A/2) for one Gaussian. Its Chebyshev series stops where the tail
    is below `tolerance`.

    With S = 2 - 4 A / bound, row s holds (a, b, c) of Clenshaw's recurrence y[s] = a S y[s-1] + b y[s-2] + c x,
    with y[-1] = x. The last y is the result.
    """
    count = (8 if shape.matern is None else 16) * int(np.sqrt(bound)) + 32
    eigenvalues = bound / 2 * (1 - np.cos(np.pi * (np.arange(count) + 0.5) / count))
    series = dct(np.sqrt(shape.spectrum(eigenvalues))) / count
    tail = np.cumsum(np.abs(series[::-1]))[::-1]
    degree = max(int(np.count_nonzero(tail >= tolerance)) - 1, 2)
    sweeps = np.column_stack([np.ones(degree), -np.ones(degree), series[degree - 1 :: -1]])
    sweeps[-1] *= (0.5, 1.0, 0.5)
    # The recurrence starts from series[degree] x, which the first two sweeps form from x itself.
    sweeps[0, :2] = series[degree], 0.0
    sweeps[1, 1:] = 0.0, sweeps[1, 2] - series[degree]
    return sweeps
