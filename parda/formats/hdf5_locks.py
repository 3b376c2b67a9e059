"""HDF5's file locks, which many cluster file systems refuse. This module loads no library."""

import fcntl
import os
from pathlib import Path

SWITCH = "HDF5_USE_FILE_LOCKING"
USERS_SETTING = os.environ.get(SWITCH)


def switch_off() -> None:
    """HDF5 reads the switch once, as it loads. `is_being_written` does what its locks did for a reader."""
    os.environ.setdefault(SWITCH, "FALSE")


def is_being_written(path: Path) -> bool | None:
    """Whether an HDF5 writer holds the file; None if its file system has no locks."""
    if USERS_SETTING in ("FALSE", "0"):
        return False
    with open(path, "rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
        except OSError:
            return None
    return False
