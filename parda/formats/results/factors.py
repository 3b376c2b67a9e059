"""The keys that `parda tune` writes."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from parda.formats.store import replace_whole, writing


def write_factors(path: Path, factors: Mapping[str, Any], windows: int) -> None:
    """TOML. Its values are numbers and lists, which JSON writes as TOML does. Not collective."""
    lines = [
        f"# Fitted by parda tune to {windows} window{'s' * (windows != 1)}. Put these keys in the case.",
        "[covariance]",
        "adapt = false",
        "",
        "[covariance.factors]",
        *(f"{name} = {json.dumps(value)}" for name, value in factors.items()),
    ]
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    replace_whole(path, "\n".join([*lines, ""]).encode())
