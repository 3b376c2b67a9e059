"""A projection of the default iteration to many ranks, from real ranks on a sector of the globe.

The sector is as large a part of the globe as the ranks are of those projected, so its tiles are like theirs. Each
rank's own processor time is measured, which holds even where many share a core, and its messages are priced.
"""

import time
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from parda.bench.operational import write_observations
from parda.bench.projection import Network
from parda.errors import InputError
from parda.examples.axes import even_centres, mercator_latitudes, stretched_depths
from parda.examples.levitus import levitus_state
from parda.examples.relief import etopo_levels
from parda.formats.gridded.domain import Domain
from parda.formats.results.fields import write_state
from parda.grid.lonlat import lonlat_mesh
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.schemes.outer_loops import minimise
from parda.settings.case import Case
from parda.workflow.inputs import load_background
from parda.workflow.problem import pose

_WARM_UP, _TIMED = 1, 5  # iterations
_WAITS, _SERIAL = ("halos", "reductions"), "coarse solves"
_LEAST_COLUMNS = 8


def run(
    comm: Communicator, scratch: Path, resolution: float, levels: int, projected: int, network: Network
) -> dict[str, Any]:
    """For the observing system of `bench operational`. All ranks must see `scratch`. Collective."""
    case, sectors = _sector_case(comm, scratch, resolution, levels, comm.size / projected)
    ranks = comm.gather_all(_iteration(case, comm))
    alone = _iteration(case, Communicator.alone()) if comm.is_root else Counter()
    comm.rest()
    alone = comm.broadcast(alone)
    sending = [float(network.seconds(each["messages"], each["bytes"])) for each in ranks]
    slowest = int(np.argmax([each["computing"] + sent for each, sent in zip(ranks, sending, strict=True)]))
    reducing = alone["reductions"] * network.reduction(projected) + 2 * alone["reduced bytes"] / network.bandwidth
    parts = {
        "computing": ranks[slowest]["computing"],
        "messages": sending[slowest],
        "coarse_solves": max(each[_SERIAL] for each in ranks),
        "reductions": reducing,
    }
    on_one_core = sectors * alone["computing"] + alone[_SERIAL]
    return {
        "real_ranks": comm.size,
        "sectors_in_the_globe": sectors,
        "counted_on_the_slowest_rank": {name: ranks[slowest][name] for name in ("messages", "bytes", "reductions")},
        "projected_ranks": projected,
        "projected_ms": {name: 1e3 * seconds for name, seconds in (parts | {"total": sum(parts.values())}).items()},
        "projected_ms_on_one_core": 1e3 * on_one_core,
        "projected_efficiency": on_one_core / (projected * sum(parts.values())),
        "wall_ms_here": 1e3 * max(each["wall"] for each in ranks),
    }


def _sector_case(comm: Communicator, folder: Path, resolution: float, levels: int, share: float) -> tuple[Case, float]:
    """On the longitudes whose water is nearest to that share of the globe's; and how many such make the globe."""
    longitude, depth = even_centres(0, 360, resolution), stretched_depths(levels)
    latitude, width = mercator_latitudes(-78, 80, 360 / longitude.size), round(share * longitude.size)
    if share > 1 or width < _LEAST_COLUMNS:
        least = int(np.ceil(_LEAST_COLUMNS * comm.size / share / longitude.size))
        raise InputError.shared(f"Start from {least} to {round(comm.size / share)} ranks for this projection.")

    def choose() -> tuple[slice, np.ndarray]:
        wet = etopo_levels(longitude, latitude, depth)
        water = np.convolve(wet.sum(axis=0), np.ones(width), "valid")
        first = int(np.argmin(np.abs(water - share * wet.sum())))
        return (part := slice(first, first + width)), wet[:, part].copy()

    part, wet = comm.on_root(choose)
    domain = Domain.from_mesh(lonlat_mesh(longitude[part], latitude, depth, wet), comm)
    write_state(folder / "background.nc", domain, state := levitus_state(domain.grid), None, None, np.float32)
    write_observations(folder / "observations.csv", state, 360 / longitude.size)
    keys = {
        "background": {"files": [folder / "background.nc"]},
        "observations": [{"files": [folder / "observations.csv"]}],
        "covariance": {"cache": folder},
        "solver": {"method": "psas", "precision": "single", "iterations": _WARM_UP + _TIMED, "cost_tolerance": 0},
    }
    return Case.model_validate(keys), longitude.size / width


def _iteration(case: Case, comm: Communicator) -> Counter[str]:
    """This rank's counts and processor seconds, for the mean iteration. Collective."""
    problem, clock = pose(case, load_background(case, comm, Progress()), Progress()).problem, comm.clock
    marks: list[dict[str, float]] = []

    def mark() -> None:
        waiting, serial = sum(clock.own_seconds[name] for name in _WAITS), clock.own_seconds[_SERIAL]
        times = {"computing": clock.now() - waiting - serial, _SERIAL: serial, "wall": time.perf_counter()}
        marks.append({**clock.counts, **times})

    clock.now = time.thread_time
    try:
        minimise(problem, case.solver, after_iteration=mark)
    finally:
        clock.now = time.perf_counter
    first, last, count = marks[_WARM_UP], marks[-1], len(marks) - 1 - _WARM_UP
    return Counter({name: (value - first.get(name, 0)) / count for name, value in last.items()})
