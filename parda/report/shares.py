"""Each source's share of the cost reduction, for one analysis or summed over a cycle."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from pydantic import BaseModel

from parda.observations.records import Variable
from parda.report.departures import NAMES
from parda.report.markup import Html, bar, note, number, table, words

_TITLES = {variable.name.lower(): NAMES[variable][0] for variable in Variable}
_NOTABLE = 0.005  # of the fall


class _Part(BaseModel):
    variable: str
    count: int
    reduction: float


class _Source(BaseModel):
    source: int
    name: str
    variables: list[_Part]


class CostReduction(BaseModel):
    """The entry of that name in summary.json and cycle.json."""

    total: float
    remainder: float
    sources: list[_Source]


def share_table(reductions: Sequence[CostReduction]) -> Iterator[Html]:
    total = sum(reduction.total for reduction in reductions)
    if not total > 0:
        return
    names: dict[int, str] = {}
    sums: dict[int, dict[str, np.ndarray]] = defaultdict(lambda: defaultdict(lambda: np.zeros(2)))
    for source in (source for reduction in reductions for source in reduction.sources):
        names[source.source] = source.name
        for part in source.variables:
            sums[source.source][_TITLES.get(part.variable) or words(part.variable)] += part.count, part.reduction
    rows = []
    for index, parts in sorted(sums.items()):
        whole = {"All": np.sum(list(parts.values()), axis=0)} if len(parts) > 1 else {}
        for n, (variable, (count, fall)) in enumerate((whole | parts).items()):
            label, percent = "" if n else f"{index}: {names[index]}", f"{fall / total:.1%}".replace("-", "−")
            each = number(fall / max(count, 1))
            rows.append([label, variable, f"{count:,.0f}", number(fall), each, percent, bar(fall / total)])
    remainder = sum(abs(reduction.remainder) for reduction in reductions) / total
    spread = f" {remainder:.1%} of it belongs to no observation, and is spread over all." * (remainder > _NOTABLE)
    yield note(
        f"What each [[observations]] table gave to the cost reduction of {number(total)}.{spread} "
        "A share tells how much of the source's departures the analysis took up, not whether they were right. "
        "It is negative if the analysis moved away from them."
    )
    yield table(["Source", "Variable", "Values", "Cost reduction", "For each value", "Share", ""], rows, labels=2)
