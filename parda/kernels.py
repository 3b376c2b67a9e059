"""How numerical kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba

Kernel = Callable[..., Any]


def kernel(function: Kernel) -> Kernel:
    """Compile with numba, cached on disk.

    There is no fastmath: reordered or fused arithmetic would make the bits depend on where a tile begins.
    Numba replaces its cache files atomically, so many ranks may compile at once. It notices changes only in
    a kernel's own file, so a kernel calls helpers from that file alone.
    """
    return numba.njit(cache=True, error_model="numpy")(function)


def lean_kernel(function: Kernel) -> Kernel:
    """A kernel that allocates nothing, and so need not count references to the rows that it slices."""
    return numba.njit(cache=True, error_model="numpy", _nrt=False)(function)


def inlined(function: Kernel) -> Kernel:
    """A helper that kernels of the same file absorb, for calls too small to pay for themselves."""
    return numba.njit(inline="always", error_model="numpy")(function)
