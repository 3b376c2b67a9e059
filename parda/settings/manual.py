"""The manual's page on the case file, from the schema: `python -m parda.settings.manual > docs/case-file.md`."""

import json
from pathlib import Path

from pydantic.fields import FieldInfo

from parda.settings.base import Section
from parda.settings.loading import section_in, sections

_LISTS = ("observations", "operators")
_INTRODUCTION = """\
# The case file

A case is a TOML file. Only `background.files` and, for an analysis, one observation source are required:

```toml
[background]
files = ["background.nc"]

[[observations]]
files = ["argo/*.nc"]
```

Paths are relative to the case file, and `files` may be patterns. An unknown key is an error. `--set KEY=VALUE`
overrides a key for one run, as in `--set solver.iterations=20` or `--set observations.0.role=verify`.
A case may have 16 MB and 200,000 entries.

This page is written by `python -m parda.settings.manual > docs/case-file.md`.
"""


def page() -> str:
    tables: dict[type[Section], list[str]] = {}
    for prefix, section in sections():
        tables.setdefault(section, []).append(prefix.rstrip("."))
    parts = [_INTRODUCTION]
    for section, names in tables.items():
        names = [name.replace("variables", "variables.NAME") for name in names]
        titles = ("Top level" if not n else f"`[[{n}]]`" if n in _LISTS else f"`[{n}]`" for n in names)
        rows = [
            f"| `{key}` | {_default(field)} | {' '.join((field.description or '').split())} |"
            for key, field in section.model_fields.items()
            if not section_in(field.annotation)
        ]
        parts.append(
            "\n".join([f"## {', '.join(titles)}", "", "| Key | Default | Meaning |", "|---|---|---|", *rows, ""])
        )
    return "\n".join(parts)


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    return "" if value is None or value == {} else f"`{json.dumps(str(value) if isinstance(value, Path) else value)}`"


if __name__ == "__main__":
    print(page(), end="")
