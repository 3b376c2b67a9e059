"""Loading PETSc, which only the elliptic solves and L-BFGS need."""

import functools
import sys
from pathlib import Path
from typing import Any

from parda.errors import RunError


@functools.cache
def petsc() -> Any:
    """The `petsc4py.PETSc` module. Its first call is collective over all ranks."""
    try:
        import petsc4py
    except ImportError:
        # Debian installs petsc4py outside Python's path unless the development package is there too.
        folders = sorted(Path("/usr/lib/petscdir").glob("*/*-real/lib/python3/dist-packages"))
        sys.path.extend(map(str, folders[-1:]))
        try:
            import petsc4py
        except ImportError:
            raise RunError("This step needs petsc4py, which is not installed. Run launch/setup.") from None
    # No arguments, since the command line is ours; PETSC_OPTIONS still applies. Signals are ours too.
    petsc4py.init(["parda", "-no_signal_handler"])
    from petsc4py import PETSc

    return PETSc
