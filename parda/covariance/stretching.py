"""Depth stretched by the stratification, so that a unit of it is one vertical correlation length.

    ds = 1.2 dρ / (0.5 kg/m³ + Δρ) + dz / L,    L = 500 m + z in the mixed layer, and 120 m + 0.35 z below it

Δρ is the density gained since 10 m. So s hardly grows in a mixed layer, and fastest just under it. An error that is
smooth in s has a vertical gradient in proportion to the background's own, and is too small to overturn it.
"""

import numpy as np

from parda.kernels import kernel

_DENSITY_LENGTHS, _DENSITY_SCALE = 1.2, 0.5
_MIXED_METRES, _STRATIFIED_METRES, _GROWTH = 500.0, 120.0, 0.35
_MIXED_DENSITY = 0.05  # kg/m³ of Δρ, at which L is half way from the one to the other
_COLUMNS = 256


def stretched_depth(gained: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """s, from Δρ in kg/m³. Both are float32 (levels, columns)."""
    stretched, by_depth = np.zeros(gained.shape, np.float32), np.zeros(gained.shape[1])
    for k in range(1, depth.size):
        z, mean = (depth[k - 1] + depth[k]) / 2, (gained[k - 1] + gained[k]) / 2
        stratified = mean / (mean + _MIXED_DENSITY)
        per_metre = stratified / (_STRATIFIED_METRES + _GROWTH * z) + (1 - stratified) / (_MIXED_METRES + z)
        by_depth += (depth[k] - depth[k - 1]) * per_metre
        stretched[k] = by_depth + _DENSITY_LENGTHS * np.log1p(gained[k] / _DENSITY_SCALE)
    return stretched


@kernel
def smooth_down_columns(field: np.ndarray, steps: np.ndarray, levels: np.ndarray, width: float) -> None:
    """In place, the mean over s with weights exp(-|Δs| / width). `steps` is Δs from the level above."""
    nz = len(field)
    sums, weights = np.zeros((nz, _COLUMNS)), np.zeros((nz, _COLUMNS))
    total, weight = np.zeros(_COLUMNS), np.zeros(_COLUMNS)
    for first in range(0, levels.size, _COLUMNS):
        part = slice(first, first + _COLUMNS)
        wet = levels[part]
        for downward in (True, False):
            total[:], weight[:] = 0.0, 0.0
            for n in range(nz):
                k = n if downward else nz - 1 - n
                above, below, f = steps[k, part], steps[min(k + 1, nz - 1), part], field[k, part]
                for i in range(wet.size):
                    own = (above[i] * (k > 0) + below[i] * (k + 1 < wet[i]) + 1e-6) * (k < wet[i])
                    x = (above[i] if downward else below[i]) / width
                    decay = 1.0 / (1.0 + x * (1.0 + x / 2))
                    total[i], weight[i] = decay * total[i] + own * f[i], decay * weight[i] + own
                    if downward:
                        sums[k, i], weights[k, i] = total[i] - own * f[i], weight[i] - own
                    else:
                        f[i] = (sums[k, i] + total[i]) / (weights[k, i] + weight[i]) if k < wet[i] else 0.0
