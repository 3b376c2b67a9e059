"""How a variable at the surface responds to one component's noise on each level of each column."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from parda.covariance.multiscale import MultiscaleError
from parda.kernels import lean_kernel

_COLUMNS = 4096  # summed at once, so that the sums stay in the cache
_MOST = np.iinfo(np.int16).max


@dataclass(frozen=True)
class Response:
    """`scale` times `shape`. In single precision the shape has 16 bits, which changes H by 2e-5 of itself."""

    shape: np.ndarray  # (levels, columns), down to the last level that matters
    scale: np.ndarray  # for each column

    def levels(self) -> Iterator[np.ndarray]:
        return (self.scale * level for level in self.shape)

    def spread(self, levels: range, scaled: np.ndarray, filled: int, out: np.ndarray) -> int:
        """Add to the first `filled` levels and overwrite the next, from a plane times `scale`. Gives the new count."""
        _spread(rows := self.shape[levels.start : levels.stop], scaled, filled, out)
        return max(filled, len(rows))

    def collect(self, levels: range, noise: np.ndarray, sums: np.ndarray) -> None:
        """The adjoint, added to sums that still lack `scale`."""
        _collect(self.shape[levels.start : levels.stop], noise, sums)


def surface_responses(covariance: MultiscaleError, name: str, precision: type[np.floating]) -> dict[str, Response]:
    """By component. Collective."""
    found, size, is_single = dict[str, Response](), covariance.grid.tile.size, precision is np.float32
    for part, key, each in covariance.surface_responses(name):
        if key not in found:
            shape = np.empty((len(each), size), np.int16 if is_single else precision)
            found[key] = Response(shape, np.ones(size, precision))
        if is_single:
            scale = found[key].scale[part] = np.maximum(np.abs(each).max(axis=0), 1e-12) / _MOST
            each = np.rint(each / scale)
        found[key].shape[:, part] = each
    return found


@lean_kernel
def _spread(response: np.ndarray, plane: np.ndarray, filled: int, out: np.ndarray) -> None:
    real = out.dtype.type
    for k in range(len(response)):
        weights, target = response[k], out[k]
        for i in range(plane.size):
            target[i] = (target[i] if k < filled else real(0)) + real(weights[i]) * plane[i]


@lean_kernel
def _collect(response: np.ndarray, noise: np.ndarray, sums: np.ndarray) -> None:
    real = sums.dtype.type
    for first in range(0, sums.size, _COLUMNS):
        total = sums[first : first + _COLUMNS]
        for k in range(len(response)):
            weights, values = response[k, first:], noise[k, first:]
            for i in range(total.size):
                total[i] += real(weights[i]) * values[i]
