"""The `parda` program: its commands, and how a failure ends it."""

import gc
import importlib
import os
import signal
import sys
import time
import traceback
from typing import NoReturn

import click

from parda.cli.launcher import require_joined
from parda.errors import PardaError
from parda.formats import hdf5_locks
from parda.version import __version__

# Each command is the `command` of the module of its name in this package.
COMMANDS = (
    "analyse",
    "check",
    "forecast",
    "cycle",
    "example",
    "report",
    "calibrate",
    "tune",
    "verify",
    "experiment",
    "bench",
)
_SPELLINGS = {"analyze": "analyse"}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        name = _SPELLINGS.get(cmd_name, cmd_name)
        return importlib.import_module(f"parda.cli.{name}").command if name in COMMANDS else None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="parda")
def parda() -> None:
    """Variational ocean data assimilation. Run it bare, or under mpirun or srun."""


def main() -> NoReturn:
    """Exit with 0 when done, 2 for bad input and 1 for anything else. Only the first rank prints."""
    signal.signal(signal.SIGUSR1, lambda *_: None)  # a request for a checkpoint, while there is nothing to save
    for threads in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(threads, "1")
    hdf5_locks.switch_off()
    from parda.parallel.communicator import Communicator

    comm = Communicator.world()
    require_joined(comm.size)
    if not comm.is_root:
        sys.stdout = open(os.devnull, "w")  # noqa: SIM115
    elif hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(line_buffering=True, errors="backslashreplace")
    try:
        status = parda.main(prog_name="parda", standalone_mode=False)
    except click.ClickException as error:
        if comm.is_root:
            error.show()
        status = error.exit_code
    except PardaError as error:
        status = error.exit_status
        if comm.is_root or not error.on_all_ranks:
            # Ranks that met the same fault on their own give the first a moment to report it and end them.
            time.sleep(0 if comm.is_root else 2)
            print(f"parda: {error}", file=sys.stderr, flush=True)
        if not error.on_all_ranks:
            comm.abort(status)
    except click.Abort:
        comm.abort(130)
    except MemoryError:
        print(f"parda: rank {comm.rank} ran out of memory. Use more nodes or a smaller case.", file=sys.stderr)
        comm.abort(1)
    except Exception:
        traceback.print_exc()
        comm.abort(1)
    # A launcher kills the others when one rank fails, so none may leave before the message is out.
    comm.barrier()
    gc.freeze()  # else Python searches all of numba's objects for cycles as it ends, which takes a third of a second
    sys.exit(status or 0)
