"""The failures that parda reports with a message instead of a traceback."""

from typing import Self


class PardaError(Exception):
    """A failure whose message says all that the user needs."""

    exit_status = 1
    on_all_ranks = False  # set where every rank is known to raise it, so that they can end in good order

    @classmethod
    def shared(cls, message: str) -> Self:
        """A failure that follows from values which all ranks have, so that all raise it."""
        error = cls(message)
        error.on_all_ranks = True
        return error


class InputError(PardaError):
    """A file, key or value is wrong. The message names it and the cure."""

    exit_status = 2


class RunError(PardaError):
    """The inputs were sound but the run could not finish: a full disk, a failed solve, a stop signal."""


class Interrupted(RunError):
    """Ctrl-C, which all ranks have heeded in good order."""

    exit_status = 130
