"""CF's formulas for the depths of parametric ocean levels (CF conventions, appendix D)."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

Terms = Mapping[str, np.ndarray | float]


def _sigma(t: Terms, h: np.ndarray, eta: np.ndarray) -> np.ndarray:
    return eta + t["sigma"] * (h + eta)


def _s(t: Terms, h: np.ndarray, eta: np.ndarray) -> np.ndarray:
    return eta * (1 + t["s"]) + t["depth_c"] * t["s"] + (h - t["depth_c"]) * song_haidvogel(t["s"], t["a"], t["b"])


def _g1(t: Terms, h: np.ndarray, eta: np.ndarray) -> np.ndarray:
    at_rest = t["depth_c"] * t["s"] + (h - t["depth_c"]) * t["c"]
    return at_rest + eta * (1 + at_rest / h)


def _g2(t: Terms, h: np.ndarray, eta: np.ndarray) -> np.ndarray:
    return eta + (eta + h) * (t["depth_c"] * t["s"] + h * t["c"]) / (t["depth_c"] + h)


def _sigma_z(t: Terms, h: np.ndarray, eta: np.ndarray) -> np.ndarray:
    above = eta + t["sigma"] * (np.minimum(t["depth_c"], h) + eta)
    return np.where(t["k"] <= t["nsigma"] if "nsigma" in t else ~np.isnan(above), above, -np.abs(t["zlev"]))


def _double_sigma(t: Terms, h: np.ndarray, eta: np.ndarray) -> np.ndarray:
    z1, z2, sigma = t["z1"], t["z2"], t["sigma"]
    f = np.abs((z1 + z2) / 2 + (z1 - z2) / 2 * np.tanh(2 * t["a"] / (z1 - z2) * (h - t["href"])))
    return eta - np.where(t["k"] <= t["k_c"], sigma * f, f + (sigma - 1) * (h - f))


# By standard name: the height above the geoid, and the terms that it needs beside the floor and the sea level.
FORMULAS: dict[str, tuple[Callable[[Terms, np.ndarray, np.ndarray], np.ndarray], tuple[str, ...]]] = {
    "ocean_sigma_coordinate": (_sigma, ("sigma",)),
    "ocean_s_coordinate": (_s, ("s", "a", "b", "depth_c")),
    "ocean_s_coordinate_g1": (_g1, ("s", "c", "depth_c")),
    "ocean_s_coordinate_g2": (_g2, ("s", "c", "depth_c")),
    "ocean_sigma_z_coordinate": (_sigma_z, ("sigma", "depth_c", "zlev")),
    "ocean_double_sigma_coordinate": (_double_sigma, ("sigma", "z1", "z2", "a", "href", "k_c")),
}


def song_haidvogel(s: np.ndarray | float, a: np.ndarray | float, b: np.ndarray | float) -> np.ndarray:
    """The stretching curve C(s) of Song and Haidvogel (1994)."""
    if a == 0:
        return np.asarray(s)
    return (1 - b) * np.sinh(a * s) / np.sinh(a) + b * (np.tanh(a * (s + 0.5)) / (2 * np.tanh(a / 2)) - 0.5)


@dataclass(frozen=True)
class Formula:
    name: str
    terms: Terms  # numbers, and vectors in the order of the file's levels

    def depths(self, floor: np.ndarray, ssh: np.ndarray) -> np.ndarray:
        """(levels, ny, nx) metres below the free surface, in the file's order."""
        terms = {
            key: np.reshape(value, (-1, 1, 1)) if np.size(value) > 1 else value for key, value in self.terms.items()
        }
        count = max(np.size(value) for value in terms.values())
        terms["k"] = np.arange(1, count + 1)[:, None, None]
        with np.errstate(all="ignore"):
            return np.broadcast_to(ssh - FORMULAS[self.name][0](terms, floor, ssh), (count, *floor.shape))
