"""Scratch arrays, so that iterations allocate little."""

from collections.abc import Hashable

import numpy as np


class Work:
    """Arrays that a root's parts use in turn."""

    def __init__(self) -> None:
        self._arrays: dict[Hashable, np.ndarray] = {}

    def release(self) -> None:
        self._arrays.clear()

    def array(self, name: Hashable, size: int, dtype: np.dtype) -> np.ndarray:
        if (name, dtype) not in self._arrays or self._arrays[name, dtype].size < size:
            self._arrays[name, dtype] = np.zeros(size, dtype)
        return self._arrays[name, dtype][:size]
