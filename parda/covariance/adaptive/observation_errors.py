"""Default observation errors, which are mostly what the analysis cannot represent: finer or quicker features.

Part of such an error is the value's own. The rest is shared by the values of one day that lie within an eddy's width
and a thin layer. R is diagonal, so n values that share an error each count with n times its variance.
"""

import numpy as np

from parda.covariance.adaptive.blocks import SHARED_DEPTH
from parda.covariance.adaptive.sample import KINDS
from parda.covariance.components import Component
from parda.covariance.multiscale import MultiscaleError
from parda.kernels import kernel

# The own and the shared part. For temperature and salinity they are shares of the prior σb, and else in K and m.
_PARTS = np.array([[0.3, 0.35], [0.3, 0.35], [0.3, 0.2], [0.02, 0.015]])
_MOST_DAYS = 40  # with more, days are taken several at a time
_OF_ITSELF = 1.03  # a value's correlation with itself, and the error of the normalisation


def default_errors(kinds: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """The own and the shared part before their factors, from each value's `error_scales`."""
    return _PARTS[kinds].T * scales


def error_scales(covariance: MultiscaleError, kinds: np.ndarray, sizes: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """For temperature and salinity, the prior σb `sizes`: small features are strong where large ones are.

    A σb that the case gives says nothing of that, and then the whole error is to be `fixed`.
    """
    scales = np.ones(kinds.size)
    for number, name in enumerate(KINDS[:2]):
        rows = kinds == number
        scales[rows] = sizes[rows] if covariance.adapts(name) else fixed[rows] / np.hypot(*_PARTS[number])
    return scales


def sharers(
    covariance: MultiscaleError, cells: np.ndarray, depth: np.ndarray, kinds: np.ndarray, days: np.ndarray
) -> np.ndarray:
    """For each of this rank's values, how many share its error, itself included. Collective."""
    grid, comm = covariance.grid, covariance.grid.comm
    columns = grid.tile_columns(cells)
    stretched = covariance.stretched_depth(columns, depth)
    distinct = np.unique(np.concatenate(comm.gather_all(np.unique(days))))
    slots = np.searchsorted(distinct, days) * min(_MOST_DAYS, distinct.size) // max(distinct.size, 1)
    sheets = kinds.astype(np.int64) * _MOST_DAYS + slots
    groups = sheets * grid.tile.size + columns
    rows = np.lexsort((stretched, groups))
    groups = groups[rows]
    counts = np.empty(rows.size)
    counts[rows] = _down_columns(groups, np.exp(-np.diff(stretched[rows], prepend=0).clip(0) / SHARED_DEPTH))
    eddies = Component("", ("ssh",), covariance.eddies, 1.0)
    for sheet in np.unique(np.concatenate(comm.gather_all(np.unique(sheets)))):
        here = rows[slice(*np.searchsorted(groups, np.array([sheet, sheet + 1]) * grid.tile.size))]
        observed = np.zeros((1, *grid.tile.shape))
        observed.ravel()[columns[here]] = 1.0
        counts[here] *= 1 + np.maximum(
            covariance.roots.correlated(eddies, observed).ravel()[columns[here]] - _OF_ITSELF, 0
        )
    return counts


@kernel
def _down_columns(groups: np.ndarray, decay: np.ndarray) -> np.ndarray:
    """Σ_j exp(-|s_i - s_j| / width) within each group, from its factor between each value and the one before."""
    above, below = np.zeros(groups.size), np.zeros(groups.size)
    for n in range(1, groups.size):
        if groups[n] == groups[n - 1]:
            above[n] = decay[n] * (1 + above[n - 1])
        m = groups.size - n
        if groups[m] == groups[m - 1]:
            below[m - 1] = decay[m] * (1 + below[m])
    return 1 + above + below
