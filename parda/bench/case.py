"""A whole analysis of any case, from a cold cache, in the benchmarks' units."""

import math
import tempfile
from pathlib import Path
from typing import Any

from parda.bench.unit import copy_seconds
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.settings.case import Case
from parda.workflow.analysis import analyse


def run(case: Case, comm: Communicator, progress: Progress) -> dict[str, Any]:
    """Collective. The case's own `covariance.cache` is used if it names one."""
    copy = copy_seconds(comm)
    with tempfile.TemporaryDirectory(prefix="parda-") as scratch:
        cache = case.covariance.cache or Path(comm.broadcast(scratch))
        summary = analyse(
            case.model_copy(update={"covariance": case.covariance.model_copy(update={"cache": cache})}), comm, progress
        )
    seconds, points = summary["seconds"], math.prod(summary["grid"].values())
    iteration = seconds["minimisation"] / max(summary["iterations"], 1)
    return {
        "ranks": comm.size,
        "points": points,
        "observations_used": summary["observations"]["used"],
        "iterations": summary["iterations"],
        "converged": summary["converged"],
        "copy_ns": copy * 1e9,
        "core_copies_per_point_and_iteration": iteration * comm.size / points / copy,
        "normalisation_in_iterations": seconds["normalisation"] / iteration,
        "all_else_in_iterations": (seconds["total"] - seconds["minimisation"] - seconds["normalisation"]) / iteration,
        "peak_memory_gb": summary["peak_memory_bytes"] / 1e9,
        "bytes_per_point": summary["peak_memory_bytes"] / points,
        "seconds": seconds,
        "seconds_by_operator_on_the_first_rank": dict(
            sorted(comm.clock.own_seconds.items(), key=lambda item: -item[1])
        ),
    }
