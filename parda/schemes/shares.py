"""How much of the cost reduction each source of observations, and each of its variables, brought about.

At its minimum J = ½ dᵀ R⁻¹ r, with r the residual, so the reduction is ½ dᵀ R⁻¹ (d - r): a sum with one term for
each observation. Every iterate of conjugate gradients obeys the same identity.
"""

import math
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from parda.algebra.vectors import Vector
from parda.observations import ObservingSystem
from parda.observations.records import Status, variable_words
from parda.parallel.sums import exact_sums_by_group

NOT_SHARED = (
    "The cost reduction is not shared among sources, since this was no quadratic minimisation from the background."
)


class Share(NamedTuple):
    source: int
    variable: int
    values: int  # before merging
    reduction: float


def share_out(system: ObservingSystem, weighted_change: Vector, reduction: float) -> tuple[list[Share], float]:
    """Shares that add up to `reduction`, and the part of it that the terms ½ d · weighted_change miss. Collective.

    That remainder comes from relinearising, or from a minimiser that stopped elsewhere than CG would. It is
    spread over the shares in proportion to their sizes.
    """
    used, codes = system.records["status"] == Status.USED, max(variable_words(system.grid.variables)) + 1
    groups = system.records["source"][used].astype(np.int64) * codes + system.records["variable"][used]
    counts = system.comm.reduce(np.bincount(groups, minlength=len(system.sources) * codes), "sum")
    held = np.flatnonzero(counts)
    terms = system.innovation_terms(weighted_change)[used] / 2
    sums = exact_sums_by_group(system.comm, terms, np.searchsorted(held, groups), held.size)
    remainder = reduction - math.fsum(sums)
    if size := math.fsum(np.abs(sums)):
        sums += remainder * np.abs(sums) / size
    shares = [
        Share(group // codes, group % codes, int(counts[group]), float(part))
        for group, part in zip(map(int, held), sums, strict=True)
    ]
    return shares, remainder


def cost_reduction(system: ObservingSystem, weighted_change: Vector, reduction: float) -> dict[str, Any]:
    """The summary's entry for a reduction of J from the background's value. Collective."""
    shares, remainder = share_out(system, weighted_change, reduction)
    sources, words = [], variable_words(system.grid.variables)
    for number, own in groupby(shares, lambda share: share.source):
        parts: list[dict[str, Any]] = [
            {"variable": words[share.variable], "count": share.values, "reduction": share.reduction} for share in own
        ]
        sources.append(
            {
                "source": number,
                "name": _name(system.sources[number].files),
                "count": sum(part["count"] for part in parts),
                "reduction": math.fsum(part["reduction"] for part in parts),
                "variables": parts,
            }
        )
    return {"total": reduction, "remainder": remainder, "sources": sources}


def _name(files: list[Path]) -> str:
    """A source's first file, with its folder if it is a pattern, in characters that a terminal only prints."""
    first = files[0]
    name = f"{first.parent.name}/{first.name}" if set(first.name) & set("*?[") else first.name
    others = f" and {len(files) - 1} more" * (len(files) > 1)
    return "".join(character if character.isprintable() else "�" for character in name) + others
