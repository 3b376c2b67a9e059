"""Runs a command and sees that none of its processes outlives it, or parda. A script: standard library only.

Usage: python supervisor.py COMMAND...

The command writes to this script's standard error. It is stopped when standard input closes, as that does even
if parda is killed. Standard output gets a line of JSON: the command's "status", or the "error" that kept it from
starting.
"""

import ctypes
import json
import os
import select
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

GRACE_SECONDS = 5  # between SIGTERM and SIGKILL; mpirun and srun use them to stop ranks on other nodes
_PR_SET_CHILD_SUBREAPER = 36


def supervise(command: list[str]) -> dict[str, object]:
    with suppress(OSError, AttributeError):
        # On Linux, processes that lose their parent become ours, whatever session they have moved to.
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, *map(ctypes.c_ulong, (1, 0, 0, 0)))
    stops: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda number, _: stops.append(number))
    signal.signal(signal.SIGUSR1, lambda *_: None)  # a request for parda's checkpoint
    try:
        model = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=sys.stderr, process_group=0)
    except OSError as error:
        return {"error": error.strerror}
    while _has_children(model) and model.returncode is None:
        if stops or select.select([sys.stdin], [], [], 0.02)[0]:
            break
    status = model.returncode
    if status is not None and _has_children(model):
        with suppress(OSError):
            os.write(2, b"parda: the command has ended; the processes that it left running are stopped.\n")
    _stop(model)
    return {"status": -(stops or [signal.SIGTERM])[0] if status is None else status}


def _stop(model: subprocess.Popen[bytes]) -> None:
    # SIGTERM goes once to each: on a second, mpirun leaves without stopping its ranks.
    _send(model, signal.SIGTERM)
    started = time.monotonic()
    while _has_children(model) and (waited := time.monotonic() - started) < 3 * GRACE_SECONDS:
        if waited > GRACE_SECONDS:
            _send(model, signal.SIGKILL)
        time.sleep(0.02)
    with suppress(OSError):
        if not Path("/proc/self/stat").exists():
            os.killpg(model.pid, signal.SIGKILL)


def _has_children(model: subprocess.Popen[bytes]) -> bool:
    """After collecting those that have ended."""
    try:
        while (ended := os.waitpid(-1, os.WNOHANG))[0]:
            if ended[0] == model.pid:
                model.returncode = os.waitstatus_to_exitcode(ended[1])
    except ChildProcessError:
        return False
    return True


def _send(model: subprocess.Popen[bytes], number: int) -> None:
    """To all our descendants; without /proc, to the command's process group."""
    children: dict[int, list[int]] = {}
    for name in os.listdir("/proc") if os.path.isdir("/proc") else ():
        with suppress(OSError, ValueError, IndexError):
            parent = int(Path("/proc", name, "stat").read_bytes().rpartition(b")")[2].split()[1])
            children.setdefault(parent, []).append(int(name))
    targets = children.pop(os.getpid(), []) if children else [-model.pid]
    for process in targets:
        targets += children.pop(process, [])
        with suppress(OSError):
            os.kill(process, number)


if __name__ == "__main__":
    outcome = supervise(sys.argv[1:])
    with suppress(OSError):
        os.write(1, json.dumps(outcome).encode())
