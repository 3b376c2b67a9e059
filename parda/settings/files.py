"""The files that a key's names and patterns stand for."""

import glob
import os
from collections.abc import Iterable
from pathlib import Path

from parda.errors import InputError
from parda.settings.held import held


def expand(patterns: Iterable[Path], key: str) -> list[Path]:
    """Each pattern's files in sorted order, each file once. A pattern that matches nothing is an error."""
    files: dict[Path, None] = {}
    for pattern in patterns:
        if held(pattern) is not None:
            files[pattern] = None
            continue
        # Whatever exists is meant literally, even with brackets or stars in its name.
        base = next(path for path in (pattern, *pattern.parents) if os.path.exists(path))
        rest = str(pattern.relative_to(base))
        if base == pattern:
            if pattern.is_dir():
                raise InputError(
                    f"{key}: {pattern} is a folder. Name its files with a pattern, such as {pattern / '*.nc'}."
                )
            matches = [pattern]
        else:
            names = sorted(glob.glob(rest, root_dir=base, recursive=True))
            matches = [base / name for name in names if not (base / name).is_dir()]
        if not matches:
            problem = "no file matches" if glob.has_magic(rest) else "there is no file"
            raise InputError(f"{key}: {problem} {pattern}. Correct the path; it is relative to the case file.")
        files.update(dict.fromkeys(matches))
    return list(files)
