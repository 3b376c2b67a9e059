"""What each source's files hold, laid out so that a misreading is seen at a glance."""

import textwrap

import numpy as np

from parda.formats.text_tables import table
from parda.formats.times import iso_time
from parda.observations.records import Status, Variable
from parda.workflow.survey import RANGED, Extent, SourceSurvey

_WIDTH = 120
_MOST_LEFT = 40


def describe_source(number: int, survey: SourceSurvey) -> str:
    files = sum(survey.formats.values())
    left = sorted(survey.left.items(), key=lambda entry: not entry[1])
    more = [f"and {len(left) - _MOST_LEFT} more"] if len(left) > _MOST_LEFT else []
    statuses = sum((extent.statuses for extent in survey.extents.values()), Extent().statuses)
    lines = {
        "format": [f"{name}: {count:,}" if len(survey.formats) > 1 else name for name, count in survey.formats.items()],
        "taken": [_named(*entry) for entry in survey.taken.items()],
        "left": [_named(*entry) for entry in left[:_MOST_LEFT]] + more,
        "flags": [_named(name, [f"good: {text}" for text in good]) for name, good in survey.flags.items()],
        "rejected": [f"{s.name.lower().replace('_', ' ')} {statuses[s]:,}" for s in Status if s and statuses[s]],
    }
    rows = [_row(variable, extent, survey.declared) for variable, extent in survey.extents.items()]
    return "\n".join(
        [
            f"observations.{number}: {survey.first_file}" + f" and {files - 1:,} more" * (files > 1),
            *(_wrapped(label, items) for label, items in lines.items()),
            textwrap.indent(table(["variable", "read", "passed", *RANGED], rows) if rows else "no values", "  "),
        ]
    )


def _named(name: str, remarks: list[str]) -> str:
    return f"{name} ({'; '.join(remarks[:3])}{'; ...' * (len(remarks) > 3)})" if remarks else name


def _wrapped(label: str, items: list[str]) -> str:
    """Lines break between items."""
    lines = [f"  {label:<9}"]
    for n, item in enumerate(items or ["none"]):
        if n and len(lines[-1]) + len(item) > _WIDTH - 2:
            lines.append(" " * 11)
        lines[-1] += f" {item}" + "," * (n < len(items) - 1)
    return "\n".join(lines)


def _row(variable: int, extent: Extent, declared: dict[int, str]) -> list[str]:
    name = (
        Variable(variable).name.lower().replace("_", " ")
        if variable <= max(Variable)
        else declared.get(variable, "unknown")
    )
    ranges = [
        "-" if np.isnan(ends[0]) else " to ".join(dict.fromkeys(_figure(column, end) for end in ends))
        for column, *ends in zip(RANGED, extent.least, extent.most, strict=True)
    ]
    return [name, f"{extent.statuses.sum():,}", f"{extent.statuses[Status.USED]:,}", *ranges]


def _figure(column: str, number: float) -> str:
    if column == "time":
        return iso_time(int(number))[:-3] if abs(number) < 1e15 else "beyond any date"
    if column == "value" and 0 < abs(number) < 0.005:  # a tracer, in large units
        return f"{number:.2g}"
    return f"{round(number, 1 if column == 'depth' else 2) + 0.0:g}"
