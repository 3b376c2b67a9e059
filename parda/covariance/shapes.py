"""The shape of a horizontal correlation, as a function of the operator A = -div(L²/2 grad)."""

import functools
from typing import NamedTuple

import numpy as np

# The terms that make up a correlation: each one's scale as a fraction of L, and its share of the variance.
Mixture = tuple[tuple[float, float], ...]
ONE_SCALE: Mixture = ((1.0, 1.0),)


class Shape(NamedTuple):
    """A sum of Gaussians exp(-r²/2L²), or of Matérn functions of smoothness ν, which tend to them as ν grows:

    C(r) = 2^(1-ν) / Γ(ν) s^ν K_ν(s), with s = √(2ν) r / L.
    """

    mixture: Mixture = ONE_SCALE
    matern: float | None = None  # ν

    @property
    def reach(self) -> float:
        """How far the correlation matters, against one Gaussian's: a term with little variance ends sooner."""
        if self.matern is not None:
            return 1.0
        scales, shares = np.transpose(self.mixture)
        at_least_as_long = (scales >= scales[:, None]) @ shares / shares.sum()
        return float((scales * (1 + at_least_as_long) / 2).max())

    def spectrum(self, eigenvalues: np.ndarray) -> np.ndarray:
        """The power at A's eigenvalues, 1 at 0.

        In two dimensions a Gaussian has exp(-A) and a Matérn function (1 + A/ν)^-(ν+1). A term of scale r L and
        variance w has w r² times that of r² A.
        """
        scales, shares = np.transpose(self.mixture)
        powers, scaled = shares * scales**2, np.multiply.outer(eigenvalues, scales**2)
        terms = np.exp(-scaled) if self.matern is None else (1 + scaled / self.matern) ** -(self.matern + 1)
        return terms @ powers / powers.sum()

    def gaussians(self) -> Mixture:
        """The shape as a sum of Gaussians alone, whose variances add up to 1."""
        terms = ONE_SCALE if self.matern is None else _matern_as_gaussians(self.matern)
        total = sum(share for _, share in self.mixture)
        return tuple((scale * part, share * weight / total) for scale, share in self.mixture for part, weight in terms)


GAUSSIAN = Shape()


@functools.cache
def _matern_as_gaussians(smoothness: float) -> Mixture:
    """The fewest that fit within 0.01 from L/50 outwards. Exactly, it is a mean over L² of a gamma distribution."""
    from scipy.optimize import least_squares
    from scipy.stats import gamma

    distance = np.linspace(0.15, 2.4, 80)[:, None] ** 2
    squares = gamma.ppf((np.arange(2000) + 0.5) / 2000, smoothness, scale=1 / smoothness)
    exact = np.exp(-(distance**2) / (2 * np.maximum(squares, 1e-12))).mean(axis=1)

    def terms(logarithms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scales, shares = np.exp(logarithms).reshape(2, -1)
        return scales, shares / shares.sum()

    def misfit(logarithms: np.ndarray) -> np.ndarray:
        scales, shares = terms(logarithms)
        return np.exp(-((distance / scales) ** 2) / 2) @ shares - exact

    for count in range(1, 8):
        fit = least_squares(misfit, np.tile(-0.7 * np.arange(count), 2), bounds=(-8, 2))
        if np.abs(fit.fun).max() < 0.01:
            break
    return tuple((round(float(scale), 3), round(float(share), 4)) for scale, share in zip(*terms(fit.x), strict=True))
