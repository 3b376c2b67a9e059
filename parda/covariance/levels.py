"""The levels on which B's controls live, and the interpolation from them to the model's."""

from dataclasses import dataclass

import numpy as np

from parda.kernels import kernel

# Errors are coherent over several times this spacing, in metres.
_DEPTHS, _SPACINGS = (50, 1000, 1500, 11_000), (10, 200, 450, 3300)
_WORTH_THINNING = 0.75  # of the levels, at most, are kept


def control_levels(depth: np.ndarray) -> np.ndarray:
    """Some of the model's levels, with its first and its last; or all, if few could be left out."""
    chosen = [0]
    for k in range(1, depth.size):
        above = depth[chosen[-1]]
        if k + 1 == depth.size or (depth[k] + depth[k + 1]) / 2 - above >= np.interp(above, _DEPTHS, _SPACINGS):
            chosen.append(k)
    return np.array(chosen) if len(chosen) <= _WORTH_THINNING * depth.size else np.arange(depth.size)


@dataclass(frozen=True)
class LevelInterpolation:
    """x_k = (1 - w_k) c_m + w_k c_m+1 between control levels m and m + 1, on arrays of (levels, columns).

    w is linear in the stretched depth, so the base of a mixed layer stays as sharp as the model has it. Below a
    column's last control level, c_m holds.
    """

    chosen: np.ndarray  # the model level of each control level
    weights: np.ndarray  # float32 w, for each model level that is not chosen
    levels: np.ndarray  # wet model levels in each column

    @classmethod
    def along(cls, stretched: np.ndarray, chosen: np.ndarray, levels: np.ndarray) -> "LevelInterpolation":
        between = np.setdiff1d(np.arange(len(stretched)), chosen)
        weights = np.empty((between.size, levels.size), np.float32)
        for weight, k, m in zip(weights, between, np.searchsorted(chosen, between), strict=True):
            upper, lower = stretched[chosen[m - 1]], stretched[chosen[m]]
            weight[:] = (stretched[k] - upper) / np.maximum(lower - upper, 1e-9)
        return cls(chosen, weights, levels)

    def at(self, columns: np.ndarray | slice) -> "LevelInterpolation":
        return LevelInterpolation(self.chosen, np.ascontiguousarray(self.weights[:, columns]), self.levels[columns])

    def bracket(self, k: int) -> tuple[int, np.ndarray | float]:
        """m and w for a model level."""
        m = int(np.searchsorted(self.chosen, k, "right")) - 1
        return m, 0.0 if self.chosen[m] == k else self.weights[k - m - 1] * (self.chosen[m + 1] < self.levels)

    def forward(self, control: np.ndarray, out: np.ndarray) -> None:
        _interpolate(self.chosen, self.weights, self.levels, control, out)

    def adjoint(self, field: np.ndarray, out: np.ndarray) -> None:
        _interpolate_adjoint(self.chosen, self.weights, self.levels, field, out)


_COLUMNS = 2048  # worked on at once, so that two control levels stay in the cache


@kernel
def _interpolate(chosen: np.ndarray, weights: np.ndarray, levels: np.ndarray, c: np.ndarray, out: np.ndarray) -> None:
    for first in range(0, levels.size, _COLUMNS):
        part = slice(first, first + _COLUMNS)
        wet = levels[part]
        for m in range(chosen.size):
            upper, x = c[m, part], out[chosen[m], part]
            for i in range(wet.size):
                x[i] = upper[i]
            for k in range(chosen[m] + 1, chosen[min(m + 1, chosen.size - 1)]):
                lower, w, x, below = c[m + 1, part], weights[k - m - 1, part], out[k, part], chosen[m + 1]
                for i in range(wet.size):
                    share = w[i] if below < wet[i] else 0.0
                    x[i] = (1.0 - share) * upper[i] + share * lower[i] if k < wet[i] else 0.0


@kernel
def _interpolate_adjoint(
    chosen: np.ndarray, weights: np.ndarray, levels: np.ndarray, field: np.ndarray, c: np.ndarray
) -> None:
    for first in range(0, levels.size, _COLUMNS):
        part = slice(first, first + _COLUMNS)
        wet = levels[part]
        for m in range(chosen.size):
            lower, y = c[m, part], field[chosen[m], part]
            for i in range(wet.size):
                lower[i] = y[i]
            for k in range(chosen[max(m - 1, 0)] + 1, chosen[m]):
                upper, w, y, below = c[m - 1, part], weights[k - m, part], field[k, part], chosen[m]
                for i in range(wet.size):
                    share, value = w[i] if below < wet[i] else 0.0, y[i] if k < wet[i] else 0.0
                    upper[i] += (1.0 - share) * value
                    lower[i] += share * value
