"""Giving freed memory back to the system."""

import ctypes
from contextlib import suppress


def return_free_memory() -> None:
    """glibc keeps freed arrays of up to 32 MB, and they would count towards the peak beside later, larger ones."""
    with suppress(OSError, AttributeError, TypeError):  # other C libraries have no such call
        ctypes.CDLL(None).malloc_trim(0)
