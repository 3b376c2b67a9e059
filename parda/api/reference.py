"""The manual's page of public names, from their docstrings: `python -m parda.api.reference > docs/reference.md`."""

import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import parda

_INTRODUCTION = """\
# Python reference

These names keep working from release to release, and all else in the package is internal.
[From Python](python.md) shows them in use. Under `mpirun` every rank makes the same calls.
`parda.__version__` is the release, as text.

This page is written by `python -m parda.api.reference > docs/reference.md`.
"""
_SECTIONS = {"Args": "Argument", "Attributes": "Attribute", "Raises": "Raises"}


def page() -> str:
    named = [(name, getattr(parda, name)) for name in parda.__all__ if name != "__version__"]
    parts = [_INTRODUCTION.rstrip()]
    for name, thing in sorted(named, key=lambda pair: inspect.isclass(pair[1])):
        parts += [f"## {name}", *_entry(f"parda.{name}", thing)]
        for key, member in vars(thing).items() if inspect.isclass(thing) else ():
            if not key.startswith("_") and (inspect.isfunction(member) or isinstance(member, cached_property)):
                parts += [f"### {name}.{key}", *_entry(key, member)]
    return "\n\n".join(parts) + "\n"


def _entry(name: str, thing: Any) -> Iterator[str]:
    if not (text := inspect.cleandoc(thing.__doc__ or "")):
        raise ValueError(f"{name} has no docstring")
    if inspect.isfunction(thing) or "\nArgs:" in text:
        yield f"```text\n{name}({', '.join(_parameters(thing))})\n```"
    for block in text.split("\n\n"):
        title, _, body = block.partition(":\n")
        if title in _SECTIONS:
            rows = (" ".join(row.split()).split(": ", 1) for row in re.split(r"\n {4}(?=\S)", body))
            yield "\n".join([f"| {_SECTIONS[title]} | Meaning |", "|---|---|", *(f"| `{a}` | {b} |" for a, b in rows)])
        else:
            yield f"**Returns:** {' '.join(body.split())}" if title == "Returns" else block


def _parameters(thing: Any) -> list[str]:
    """Without types, which each release of Python and of a library spells in its own way."""
    bare = [each.replace(annotation=each.empty) for each in inspect.signature(thing).parameters.values()]
    return str(inspect.Signature([each for each in bare if each.name != "self"]))[1:-1].split(", ")


if __name__ == "__main__":
    print(page(), end="")
