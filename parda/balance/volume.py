"""Keeping each sea's volume. Dynamic height has a mean, which a Boussinesq model would take for water added."""

import numpy as np

from parda.grid.fields import Fields
from parda.grid.seas import Seas
from parda.parallel.sums import exact_sums_by_group


def keep_volume(increment: Fields, observed: np.ndarray, weights: np.ndarray | float = 1.0) -> float:
    """δη ← δη - w Σ A δη / Σ A w in each sea, so that Σ A δη = 0. Collective.

    A sea keeps its mean if it has one of the `observed` columns, given as flat indices into the tile. `weights` w are
    those of a taper; without one the change is a constant, which drives no current. Returns the metres that were
    taken from the largest sea.
    """
    grid, ssh = increment.grid, increment["ssh"]
    seas = Seas(grid)
    wet = seas.labels >= 0
    sea, area, weight = seas.labels[wet], grid.area()[wet], np.broadcast_to(weights, wet.shape)[wet]
    volume, extent = (exact_sums_by_group(grid.comm, area * values, sea, seas.count) for values in (ssh[wet], weight))
    known = seas.labels.flat[observed]
    is_known = grid.comm.reduce(np.bincount(known[known >= 0], minlength=seas.count), "sum") > 0
    mean = np.divide(volume, extent, out=np.zeros(seas.count), where=(extent > 0) & ~is_known)
    ssh[wet] -= weight * mean[sea]
    return float(mean[np.argmax(extent)])
