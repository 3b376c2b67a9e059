"""Arguments, progress and exit codes."""

from parda.cli.program import main

__all__ = ["main"]
