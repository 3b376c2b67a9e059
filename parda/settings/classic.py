"""`defaults = "classic"`: the defaults of parda 0.1, with which its unfinished runs also resume."""

from typing import Any

# Each key whose default has changed since, or that turns on by default what 0.1 did not do, with the value that
# gives 0.1's result.
CLASSIC: dict[str, Any] = {}
