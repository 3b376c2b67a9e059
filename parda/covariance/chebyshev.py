"""The square root of a correlation as one polynomial in A, in place of many time steps of diffusion."""

import numpy as np
from scipy.fft import dct

# The Gaussians that make up a correlation: each one's scale as a fraction of L, and its share of the variance.
Mixture = tuple[tuple[float, float], ...]
GAUSSIAN: Mixture = ((1.0, 1.0),)


def clenshaw_sweeps(bound: float, mixture: Mixture, tolerance: float) -> np.ndarray:
    """The recurrence that applies f(A) to x, for a symmetric A with its spectrum in [0, bound].

    For one Gaussian f is exp(-A/2). In two dimensions a Gaussian of scale r L and variance w has the spectrum
    w r² exp(-r² A), and f is the root of their sum. Its Chebyshev series stops where the tail is below `tolerance`.

    With S = 2 - 4 A / bound, row s holds (a, b, c) of Clenshaw's recurrence y[s] = a S y[s-1] + b y[s-2] + c x,
    with y[-1] = x. The last y is the result.
    """
    count = 8 * int(np.sqrt(bound)) + 32
    eigenvalues = bound / 2 * (1 - np.cos(np.pi * (np.arange(count) + 0.5) / count))
    scales, shares = np.transpose(mixture)
    powers = shares * scales**2
    series = dct(np.sqrt(np.exp(-np.outer(eigenvalues, scales**2)) @ powers / powers.sum())) / count
    tail = np.cumsum(np.abs(series[::-1]))[::-1]
    degree = max(int(np.count_nonzero(tail >= tolerance)) - 1, 2)
    sweeps = np.column_stack([np.ones(degree), -np.ones(degree), series[degree - 1 :: -1]])
    sweeps[-1] *= (0.5, 1.0, 0.5)
    # The recurrence starts from series[degree] x, which the first two sweeps form from x itself.
    sweeps[0, :2] = series[degree], 0.0
    sweeps[1, 1:] = 0.0, sweeps[1, 2] - series[degree]
    return sweeps
