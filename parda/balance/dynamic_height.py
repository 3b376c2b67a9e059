"""Balanced sea level as dynamic height, δη_B = -∫ δρ/ρ0 dz in metres (Weaver et al. 2005, eq. 19)."""

import numpy as np

from parda.balance.columns import wet_floor
from parda.balance.density import Expansion
from parda.grid.fields import Fields
from parda.grid.geometry import Grid
from parda.kernels import kernel


class DynamicHeight:
    """The integral runs from the surface to the reference depth or the floor, whichever is shallower."""

    def __init__(self, grid: Grid, reference_depth: float) -> None:
        self._faces = np.asarray(grid.mesh.faces, float)
        self._bottom = np.minimum(wet_floor(grid, "T"), reference_depth)
        # The same in all tiles, so that every column sees the same additions.
        self._count = int(np.count_nonzero(self._faces[:-1] < reference_depth))

    def add(self, expansion: Expansion, fields: Fields, sign: float) -> None:
        _integrate(self._faces, self._count, self._bottom, *expansion, *_views(fields), sign)

    def add_adjoint(self, expansion: Expansion, fields: Fields) -> None:
        _integrate_adjoint(self._faces, self._count, self._bottom, *expansion, *_views(fields))


def _views(fields: Fields) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return fields["temperature"], fields["salinity"], fields["ssh"]


@kernel
def _integrate(
    faces: np.ndarray,
    count: int,
    bottom: np.ndarray,
    alpha: np.ndarray,
    beta: np.ndarray,
    temperature: np.ndarray,
    salinity: np.ndarray,
    ssh: np.ndarray,
    sign: float,
) -> None:
    for j in range(ssh.shape[0]):
        for k in range(count):
            top, base = faces[k], faces[k + 1]
            for i in range(ssh.shape[1]):
                thickness = sign * max(min(base, bottom[j, i]) - top, 0.0)
                ssh[j, i] += thickness * (alpha[k, j, i] * temperature[k, j, i] - beta[k, j, i] * salinity[k, j, i])


@kernel
def _integrate_adjoint(
    faces: np.ndarray,
    count: int,
    bottom: np.ndarray,
    alpha: np.ndarray,
    beta: np.ndarray,
    temperature: np.ndarray,
    salinity: np.ndarray,
    ssh: np.ndarray,
) -> None:
    for j in range(ssh.shape[0]):
        for k in range(count):
            top, base = faces[k], faces[k + 1]
            for i in range(ssh.shape[1]):
                share = max(min(base, bottom[j, i]) - top, 0.0) * ssh[j, i]
                temperature[k, j, i] += alpha[k, j, i] * share
                salinity[k, j, i] -= beta[k, j, i] * share
