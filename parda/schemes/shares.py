"""How much of the fall of J each source of observations, and each of its variables, brought about.

At its minimum J = ½ dᵀ R⁻¹ r, with r the residual, so it has fallen by ½ dᵀ R⁻¹ (d - r): a sum with one term for
each observation. Every iterate of conjugate gradients obeys the same identity.
"""

import math
from typing import NamedTuple

import numpy as np

from parda.algebra.vectors import Vector
from parda.observations import ObservingSystem
from parda.observations.records import Status, Variable
from parda.parallel.sums import exact_sums_by_group

NOT_SHARED = "The fall of J is not shared among sources, since this was no quadratic descent from the background."


class Share(NamedTuple):
    source: int
    variable: Variable
    values: int  # before merging
    reduction: float


def share_out(system: ObservingSystem, pull: Vector, fall: float) -> tuple[list[Share], float]:
    """Shares that add up to `fall`, and the part of it that the terms ½ d · pull miss. Collective.

    That remainder comes from relinearising, or from a minimiser that stopped elsewhere than CG would. It is
    spread over the shares in proportion to their sizes.
    """
    used = system.records["status"] == Status.USED
    groups = system.records["source"][used].astype(np.int64) * len(Variable) + system.records["variable"][used]
    counts = system.comm.reduce(np.bincount(groups, minlength=len(system.sources) * len(Variable)), "sum")
    held = np.flatnonzero(counts)
    terms = system.innovation_terms(pull)[used] / 2
    sums = exact_sums_by_group(system.comm, terms, np.searchsorted(held, groups), held.size)
    remainder = fall - math.fsum(sums)
    if size := math.fsum(np.abs(sums)):
        sums += remainder * np.abs(sums) / size
    shares = [
        Share(group // len(Variable), Variable(group % len(Variable)), int(counts[group]), float(reduction))
        for group, reduction in zip(map(int, held), sums, strict=True)
    ]
    return shares, remainder
