"""How numerical kernels are compiled, and kept for the next run."""

import hashlib
import inspect
import numbers
import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

Kernel = Callable[..., Any]
_SEAL_BYTES = 32


def kernel(function: Kernel) -> Kernel:
    """Compile with numba, cached on disk.

    There is no fastmath: reordered or fused arithmetic would make the bits depend on where a tile begins.
    A kernel may use helpers and numbers that its file imports by name; the cache notices a change in them.
    """
    return _cached(function, error_model="numpy")


def lean_kernel(function: Kernel) -> Kernel:
    """A kernel that allocates nothing, and so need not count references to the rows that it slices."""
    return _cached(function, error_model="numpy", _nrt=False)


def inlined(function: Kernel) -> Kernel:
    """A helper that kernels absorb, for calls too small to pay for themselves."""
    return numba.njit(inline="always", error_model="numpy")(function)


def _cached(function: Kernel, **options: Any) -> Kernel:
    dispatcher = numba.njit(**options)(function)
    dispatcher._cache = _KernelCache(function, options)
    return dispatcher


class _KernelCache(NullCache):
    """One file for each signature and processor, sealed with a digest of itself and of its source.

    Numba's own cache writes an index and then the code. A full disk, or two ranks at once, can leave the index
    pointing at other code. It also raises where it cannot write; this one only compiles again.
    """

    def __init__(self, function: Kernel, options: dict[str, Any]) -> None:
        self._source = Path(inspect.getfile(function))
        self._label = f"{self._source.stem}.{function.__name__}"
        self._identity = (function.__qualname__, options, numba.__version__, sys.implementation.cache_tag)
        self._stamp: bytes | None = None
        # Now, and not at the first call, by when the file may have been edited.
        with suppress(OSError):
            self._stamp = hashlib.sha256(b"\0".join(_ingredients(function, set()))).digest()

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        name = self._name(signature, context.codegen())
        for folder in self._folders():
            with suppress(OSError):
                content = (folder / name).read_bytes()
                if content[:_SEAL_BYTES] == self._seal(code := content[_SEAL_BYTES:]):
                    return CompileResult._rebuild(context, *pickle.loads(code))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # addresses in this process
            return
        name, code = self._name(signature, compiled.codegen), dumps(compiled._reduce())
        for folder in self._folders():
            draft = folder / f"{name}.{os.urandom(8).hex()}"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(self._seal(code) + code)
                draft.replace(folder / name)
                return
            except OSError:
                with suppress(OSError):
                    draft.unlink()

    def _name(self, signature: Any, codegen: Any) -> str:
        key = (self._identity, str(signature), codegen.magic_tuple(), numba.config.BOUNDSCHECK)
        return f"{self._label}-{_short_digest(repr(key))}.kernel"

    def _seal(self, code: bytes) -> bytes:
        return hashlib.sha256((self._stamp or b"") + code).digest()

    def _folders(self) -> Iterator[Path]:
        """Where kernels may be kept, the best first."""
        if self._stamp is None:
            return
        package = f"{self._source.parent.name}-{_short_digest(str(self._source.parent))}"
        if numba.config.CACHE_DIR:
            yield Path(numba.config.CACHE_DIR, package)
        yield self._source.parent / "__pycache__"
        user = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
        if user.is_absolute():
            yield user / "parda/kernels" / package
        if scratch := _private_scratch():
            yield scratch / package


def _ingredients(function: Kernel, seen: set[str]) -> Iterator[bytes]:
    """The text of the function's file, and the numbers and compiled helpers that the file has imported."""
    if (path := inspect.getfile(function)) in seen:
        return
    seen.add(path)
    yield Path(path).read_bytes()
    for name, value in list(function.__globals__.items()):
        if isinstance(value, numbers.Number):
            yield f"{name}={value!r}".encode()
        elif type(value).__module__.startswith("numba.") and inspect.isfunction(getattr(value, "__wrapped__", None)):
            yield from _ingredients(value.__wrapped__, seen)


def _private_scratch() -> Path | None:
    """A temporary folder that nobody else can write to, since what is kept there will be run."""
    with suppress(OSError):
        folder = Path(tempfile.gettempdir(), f"parda-kernels-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o022:
            return folder
    return None


def _short_digest(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:16]
