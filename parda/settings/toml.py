"""TOML that is measured before it is parsed: Python's parser takes gigabytes over a few kilobytes of the wrong kind."""

import re
import tomllib
from typing import Any

_MOST_ENTRIES = 200_000  # keys, parts of keys and values in lists
_MOST_KEY_PARTS = 16
_LONGEST_WORD = 100
# Unclosed quotes match too, so that no stretch of the text is searched twice.
_TEXT_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]++|\\[\s\S]?|"(?!""))*+"{0,5}'
    r"|'''(?:[^']++|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]++|\\.?)*+"?'
    r"|'[^'\n]*+'?"
    r"|#.*"
)
# Text that was pasted from a page or a document.
_ODD_SPACE = re.compile(_TEXT_OR_COMMENT.pattern + "|([\u00a0\u2000-\u200b\u202f\u3000\ufeff]+)")
_LONG_KEY = re.compile(rf"(?:\.[\w \t-]*+){{{_MOST_KEY_PARTS}}}")
_LONG_WORD = re.compile(rf"(?<!\w)\w{{{_LONGEST_WORD + 1}}}")


class TooLarge(ValueError):
    """The text may be valid, but no case is like it."""


def parse_toml(text: str) -> dict[str, Any]:
    """Raises TooLarge, tomllib.TOMLDecodeError or RecursionError."""
    bare, count = _TEXT_OR_COMMENT.subn(lambda match: "_" + "\n" * match[0].count("\n"), text, _MOST_ENTRIES + 1)
    if max(count, sum(map(bare.count, ".,=[{"))) > _MOST_ENTRIES:
        raise TooLarge(f"it has over {_MOST_ENTRIES:,} entries. Name many files by a pattern, such as argo/*.nc")
    for pattern, fault in (
        (_LONG_KEY, f"a key of over {_MOST_KEY_PARTS} parts"),
        (_LONG_WORD, f"a number or name of over {_LONGEST_WORD} characters"),
    ):
        if found := pattern.search(bare):
            line = bare.count("\n", 0, found.start()) + 1
            raise TooLarge(f"line {line} has {fault}. Correct it")
    return tomllib.loads(text if bare.isascii() else _ODD_SPACE.sub(lambda match: " " if match[1] else match[0], text))


def explain_syntax(text: str, error: Exception) -> str:
    """The parser's complaint, with the line that it is about and a likely cure."""
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n", int(place[1]))[int(place[1]) - 1].strip()[:80] if place else ""
    cure = "Correct that line"
    if re.search("[\u2018\u2019\u201c\u201d\u201e]", line):
        cure = "Use straight quotes"
    elif "\\" in line and '"' in line:
        cure = "Put a path with backslashes in single quotes"
    return f"{error}. {cure}" + (f": {line}" if line and line.isprintable() else ".")
