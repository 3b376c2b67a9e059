"""One run of a scaling study: read a background, iterate, write an increment, and say where the time went."""

import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from parda.bench.counts import LENGTH_CELLS, REDUCTIONS, imbalance, predict, profile_count
from parda.bench.workload import Timing, profile_problem, time_iterations
from parda.covariance.scales import Scales
from parda.examples.globe import global_mesh
from parda.examples.levitus import levitus_state
from parda.formats.gridded.domain import Domain
from parda.formats.models.recognition import read_background, read_domain
from parda.formats.results.fields import write_increment, write_state
from parda.grid.fields import Fields, State
from parda.grid.mesh import Mesh
from parda.parallel.communicator import Communicator
from parda.settings.inputs import BackgroundSettings
from parda.workflow.memory import peak_bytes

T = TypeVar("T")
_COUNTED = ("messages", "bytes", "points swept", "reductions")


def run(comm: Communicator, scratch: Path, resolution: float, levels: int, iterations: int) -> dict[str, Any]:
    """Times are means over the ranks, and leave out the set-up. All ranks must see `scratch`. Collective."""
    mesh, background = global_mesh(comm, resolution, levels), scratch / "background.nc"
    made = Domain.from_mesh(mesh, comm)
    write_state(background, made, levitus_state(made.grid), None, None, np.float32)

    def read() -> tuple[Domain, State]:
        settings = BackgroundSettings.model_construct(files=[background])
        domain = read_domain(comm, None, settings)
        return domain, read_background(domain, settings).state(0)

    (domain, state), reading = _timed(comm, read)
    problem = profile_problem(made.grid, Scales.from_cells(made.grid, LENGTH_CELLS), profile_count(mesh))
    timings = comm.gather_all(time_iterations(problem, iterations))
    # Any fields of the controls' size take as long to write as the real increment.
    fields = problem.G.adjoint(problem.innovation.copy())
    assert isinstance(fields, Fields)
    _, writing = _timed(comm, lambda: write_increment(scratch / "increment.nc", domain, fields, state, None))

    def spent(section: str) -> float:
        return iterations * float(np.mean([timing.sections.get(section, 0.0) for timing in timings]))

    waiting = {section: spent(section) for section in ("halos", "reductions")}
    computing = iterations * timings[0].seconds - sum(waiting.values())
    return {
        "ranks": comm.size,
        "oversubscribed": _oversubscribed(comm),
        "shape": list(mesh.shape),
        "observations": comm.count(problem.innovation.values.size),
        "seconds": {"computing": computing, **waiting, "I/O": reading + writing},
        "peak_memory_bytes": peak_bytes(comm),
        **comm.on_root(lambda: compare_counts(mesh, timings)),
    }


def compare_counts(mesh: Mesh, timings: list[Timing]) -> dict[str, Any]:
    """Each rank's counts for an iteration, and the model's worst miss on any rank, as a share of the count."""
    model = predict(mesh, len(timings))
    counted = np.array([[timing.counts.get(name, 0.0) for timing in timings] for name in _COUNTED])
    predicted = np.stack([model.messages, model.bytes, model.swept, np.full(len(timings), REDUCTIONS)])
    return {
        "counted": dict(zip(_COUNTED, counted.tolist(), strict=True)),
        "predicted": dict(zip(_COUNTED, predicted.tolist(), strict=True)),
        "model_error": float(np.max(np.abs(predicted - counted) / np.maximum(counted, 1))),
        "redundancy": float(counted[_COUNTED.index("points swept")].sum() / model.useful_sweeps),
        "wet_imbalance": imbalance(model.wet_cells),
    }


def _timed(comm: Communicator, action: Callable[[], T]) -> tuple[T, float]:
    comm.barrier()
    start = time.perf_counter()
    result = action()
    return result, comm.largest(time.perf_counter() - start)


def _oversubscribed(comm: Communicator) -> bool:
    """Whether any node has more ranks than processors that they may use."""
    own = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))
    allowed = comm.gather_on_node(own)
    return comm.any(len(allowed) > len(set().union(*allowed)))
