"""exp(-A/2) as one polynomial, in place of many time steps of diffusion."""

import numpy as np
from scipy.special import ive


def clenshaw_sweeps(bound: float, tolerance: float) -> np.ndarray:
    """The recurrence that applies exp(-A/2) to x, for a symmetric A with its spectrum in [0, bound].

    With S = 2 - 4 A / bound, the function is exp(z (S/2 - 1)) for z = bound / 4, whose Chebyshev coefficients
    are scaled Bessel functions. The series stops where its tail is below `tolerance`.

    Row s holds (a, b, c) of Clenshaw's recurrence y[s] = a S y[s-1] + b y[s-2] + c x, with y[-1] = x. The last
    y is the result.
    """
    series = 2 * ive(np.arange(int(4 * np.sqrt(bound)) + 12), bound / 4)
    tail = np.cumsum(series[::-1])[::-1]
    degree = max(int(np.argmax(tail < tolerance)) - 1, 2)
    sweeps = np.column_stack([np.ones(degree), -np.ones(degree), series[degree - 1 :: -1]])
    sweeps[-1] *= (0.5, 1.0, 0.5)
    # The recurrence starts from series[degree] x, which the first two sweeps form from x itself.
    sweeps[0, :2] = series[degree], 0.0
    sweeps[1, 1:] = 0.0, sweeps[1, 2] - series[degree]
    return sweeps
