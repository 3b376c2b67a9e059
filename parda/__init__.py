"""Variational ocean data assimilation. The names in `__all__` are the Python interface; all else is internal."""

from typing import TYPE_CHECKING, Any

from parda.errors import InputError, RunError
from parda.version import __version__

if TYPE_CHECKING:
    from parda.api import Covariance, CustomOperator, Result, analyse, assimilate, load_case, open_result

__all__ = [
    "Covariance",
    "CustomOperator",
    "InputError",
    "Result",
    "RunError",
    "__version__",
    "analyse",
    "assimilate",
    "load_case",
    "open_result",
]


def __getattr__(name: str) -> Any:
    # Importing the rest starts MPI and loads numba, which `import parda` alone should not.
    if name in __all__:
        import parda.api

        return getattr(parda.api, name)
    raise AttributeError(f"module 'parda' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
