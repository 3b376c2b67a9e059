"""B's Gaussians on a coarse lattice, as fields with a sparse precision.

That is (1 - ¼ div L² grad)² / 2π L_x L_y, whose spectrum is near the Gaussian's where it is not negligible.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from parda.covariance.scales import Scales
from parda.schemes.observed.lattice import Lattice

_NODES_IN_A_SCALE = 0.8
_THROUGH_LAND = 0.03


class Gaussian(NamedTuple):
    """At the lattice's nodes."""

    sigma: np.ndarray
    lengths: np.ndarray  # [axis], in the lattice's spacings


def gaussians(lattice: Lattice, variances: Mapping[Scales, np.ndarray]) -> tuple[np.ndarray, list[Gaussian]]:
    """The sea's share at each node, and the terms of some scales with these tile fields of variance. Collective."""
    fields = [x for scales, variance in variances.items() for x in (variance, *scales.in_cells(lattice.grid)[::-1])]
    (sea, means), terms = lattice.means(fields), []
    for scales, (variance, *cells) in zip(variances, means.reshape(-1, 3, lattice.size), strict=True):
        lengths = np.array(cells) / np.reshape(lattice.spacing, (2, 1))
        terms += [
            Gaussian(np.sqrt(share * variance), fraction * lengths) for fraction, share in scales.shape.gaussians()
        ]
    return sea, terms


def markov_field(lattice: Lattice, sea: np.ndarray, gaussian: Gaussian) -> tuple[Any, Any]:
    """On as coarse a lattice as its scale allows: the map to the nodes, and the precision."""
    from scipy import sparse

    shortest = np.percentile(gaussian.lengths[:, sea > 0], 20, axis=1)
    rings = False, lattice.is_periodic
    axes = [_coarser(*each) for each in zip(lattice.shape, shortest / _NODES_IN_A_SCALE, rings, strict=True)]
    spread = sparse.kron(axes[0][0], axes[1][0], "csr")
    wet, area = spread.T @ sea, spread.T @ np.ones(sea.size)
    lengths = np.array([spread.T @ each / area for each in gaussian.lengths])
    (ny, nx), kept = (along.shape[1] for along, _ in axes), np.flatnonzero(wet > 0)
    mass, nodes = np.maximum(wet, _THROUGH_LAND * area), np.arange(ny * nx).reshape(ny, nx)
    operator = sparse.diags(mass, format="csr")
    for axis, (_, spacing) in enumerate(axes):
        a, b = (np.delete(x, [] if rings[axis] else -1, axis).ravel() for x in (nodes, np.roll(nodes, -1, axis)))
        links = (
            np.minimum(mass[a], mass[b]) * (wet[a] * wet[b] > 0) * lengths[axis, a] * lengths[axis, b] / spacing**2 / 4
        )
        difference = sparse.eye(ny * nx, format="csr")[a] - sparse.eye(ny * nx, format="csr")[b]
        operator += difference.T @ sparse.diags(links) @ difference
    operator = operator[kept][:, kept]
    precision = operator @ sparse.diags(1 / (2 * np.pi * lengths.prod(axis=0) * mass)[kept]) @ operator
    return sparse.diags(gaussian.sigma) @ spread[:, kept], precision


def _coarser(count: int, spacing: float, is_ring: bool) -> tuple[Any, float]:
    """Linear interpolation from nodes about so far apart, along one axis; and their real spacing."""
    from scipy import sparse

    length = count - (not is_ring)
    spans = min(max(int(np.ceil(length / spacing)), 3), length) if spacing > 1.3 else length
    place = np.arange(count) * spans / length
    below = np.minimum(place.astype(int), spans - 1)
    shape, rows = (count, spans + (not is_ring)), np.tile(np.arange(count), 2)
    matrix = sparse.csr_matrix(
        (np.r_[1 + below - place, place - below], (rows, np.r_[below, below + 1] % shape[1])), shape
    )
    matrix.eliminate_zeros()
    return matrix, length / spans
