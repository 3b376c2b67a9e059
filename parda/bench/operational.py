"""A global analysis with a forecasting centre's observing system, default settings and a cold cache."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

from parda.bench import case as whole_case
from parda.examples.catalogue import write_example
from parda.examples.folder import CASE
from parda.formats.observations import write_table
from parda.formats.store import writing
from parda.grid.fields import State
from parda.observations.records import Variable, new_records
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.settings.loading import read_case
from parda.workflow.inputs import load_background

_TABLE, _TIME = "operational.csv", int(np.datetime64("2000-10-15", "s").astype(np.int64))
_CASE = f"""\
[background]
files = ["background.nc"]

[[observations]]
files = ["{_TABLE}"]

[output]
analysis = false
"""
# At 1/4°, 4,000 profiles and a million values of each satellite variable.
_COLUMNS_PER_PROFILE, _COLUMNS_PER_SATELLITE_VALUE = 387, 1.548
_ICE_EDGE, _PROFILE_METRES, _FADING_METRES = 66, 2000, 700
_ANOMALY_CELLS = (2, 12)


def run(
    folder: Path, resolution: float, levels: int, with_classic: bool, comm: Communicator, progress: Progress
) -> dict[str, Any]:
    """Collective. The classic defaults do the arithmetic of parda 0.1."""
    write_case(folder, resolution, levels, comm, progress)

    def timed(more: dict[str, str]) -> dict[str, Any]:
        forget_peak()
        comm.clock.reset()
        return whole_case.run(comm.on_root(lambda: read_case(folder / CASE, more)), comm, progress)

    figures = timed({})
    if with_classic:
        classic = timed({"defaults": "classic", "output.directory": "classic"})
        figures["classic"] = {name: classic[name] for name in ("iterations", "converged", "peak_memory_gb", "seconds")}
        figures["times_faster_than_classic"] = classic["seconds"]["total"] / figures["seconds"]["total"]
    return figures


def write_case(folder: Path, resolution: float, levels: int, comm: Communicator, progress: Progress) -> None:
    """The global example's background, with these observations and none of its settings. Collective."""
    progress.stage("Writing the case")
    write_example("global", folder, comm, resolution, levels)
    state = load_background(comm.on_root(lambda: read_case(folder / CASE)), comm, progress).state
    write_observations(folder / _TABLE, state, 360 / state.grid.topology.nx)

    def write() -> None:
        with writing(folder / CASE):
            (folder / CASE).write_text(_CASE)

    comm.on_root(write)


def forget_peak() -> None:
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")  # Linux then forgets the peak memory so far


def write_observations(path: Path, state: State, degrees: float) -> None:
    """For a grid of so many degrees to a column. Collective."""
    records = _observations(state, degrees)

    def write() -> None:
        with writing(path):
            write_table(path, records)

    state.grid.comm.on_root(write)


def _observations(state: State, degrees: float) -> np.ndarray:
    """Made up: the background, plus anomalies of two sizes that fade with depth, plus noise. The same on all ranks."""
    grid, random = state.grid, np.random.default_rng(0)
    mesh, parts = grid.mesh, []
    sea = np.flatnonzero((mesh.levels > 0) & (np.abs(mesh.latitude) < _ICE_EDGE))

    def anomaly() -> np.ndarray:
        smooth = (gaussian_filter(random.normal(size=mesh.levels.shape), n, mode="wrap") for n in _ANOMALY_CELLS)
        return np.sum([each / each.std() for each in smooth], axis=0).ravel() / np.sqrt(len(_ANOMALY_CELLS))

    def background(name: str, level: int, cells: np.ndarray) -> np.ndarray:
        return grid.whole(state[name][level]).ravel()[cells]

    def observe(variable: Variable, cells: np.ndarray, depth: float, values: np.ndarray, error: float) -> None:
        east = random.uniform(-0.4, 0.4, cells.size) * degrees
        place = {"longitude": mesh.longitude.flat[cells] + east, "latitude": mesh.latitude.flat[cells]}
        columns = place | {"value": random.normal(values, error), "depth": np.array(depth)}
        rounded = {name: column.round(4) for name, column in columns.items()}
        parts.append(new_records(cells.size, time=_TIME, variable=variable, error=error, **rounded))

    warm, salty = anomaly(), anomaly()
    floats = random.choice(sea, int(mesh.levels.size / _COLUMNS_PER_PROFILE))
    for level, depth in enumerate(grid.depth[grid.depth < _PROFILE_METRES]):
        cells, share = floats[level < mesh.levels.flat[floats]], np.exp(-depth / _FADING_METRES)
        heat, salt = 0.7 * share * warm[cells], 0.1 * share * salty[cells]
        observe(Variable.POTENTIAL_TEMPERATURE, cells, depth, background("temperature", level, cells) + heat, 0.3)
        observe(Variable.SALINITY, cells, depth, background("salinity", level, cells) + salt, 0.05)
    pixels, tracks = random.choice(sea, (2, int(mesh.levels.size / _COLUMNS_PER_SATELLITE_VALUE)))
    observe(Variable.SST, pixels, 0.0, background("temperature", 0, pixels) + 0.7 * warm[pixels], 0.4)
    observe(Variable.SSH, tracks, 0.0, 0.06 * warm[tracks], 0.03)
    return np.concatenate(parts)
