"""Cycling real Argo profiles of the Indian Ocean: does assimilating ten days improve the forecast of the next ten?"""

import json
from pathlib import Path
from typing import Any

import numpy as np

from parda.cycling.run import cycle
from parda.errors import InputError
from parda.examples.axes import even_centres, stretched_depths
from parda.examples.datasets import dataset_path
from parda.examples.folder import CASE, replacing
from parda.examples.levitus import levitus_state
from parda.examples.relief import etopo_levels, largest_sea
from parda.formats.gridded.domain import Domain
from parda.formats.results.cycles import cycle_folder
from parda.formats.results.departures import read_departures
from parda.formats.results.fields import write_state
from parda.formats.store import writing
from parda.grid.lonlat import lonlat_mesh
from parda.grid.mesh import Mesh
from parda.observations.records import Variable
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.settings.loading import read_case

_CASE_TEXT = """\
# The Indian Ocean from 1 to 20 October 2013, with ETOPO5 relief and the COADS climatology at the surface.
# Argo data are made freely available by the international Argo programme (doi:10.17882/42182).
defaults = "classic"

[background]
files = ["background.nc"]  # the Levitus (1982) annual climatology, at rest

[window]
start = 2013-10-01T00:00:00Z
days = 10

[[observations]]
files = {argo}

[solver]
iterations = 20

[model]
wind = {coads}
drag_coefficient = 1.6e-3
restoring = {{ files = {coads}, temperature_days = 60, salinity_days = 60 }}
sponge = {{ width_km = 600 }}

[cycle]
count = 2
"""
_RUNS: dict[str, dict[str, Any]] = {
    "no_assimilation": {"observations.0.role": "verify"},
    "3dvar": {},
    "4dvar": {"scheme": "4dvar", "solver.outer_loops": 2, "solver.iterations": 10},
}


def run(comm: Communicator, windows: tuple[Path, Path], folder: Path, progress: Progress) -> dict[str, Any]:
    """Write the case in `folder`, cycle it in each of the three ways, and compare their forecasts. Collective."""
    with replacing(folder, comm) as draft:
        domain = Domain.from_mesh(_mesh(comm), comm)
        write_state(draft / "background.nc", domain, levitus_state(domain.grid), None, dtype=np.float32)
        comm.on_root(lambda: _write_case(draft, windows))
    for name, keys in _RUNS.items():
        progress.note(f"Run: {name.replace('_', ' ')}")
        overrides = keys | {"output.directory": name}
        cycle(comm.on_root(lambda: read_case(folder / CASE, overrides)), comm, progress)  # noqa: B023
    return comm.on_root(lambda: _forecast_errors(folder))


def _forecast_errors(folder: Path) -> dict[str, Any]:
    """RMS of the second window's observations minus its background run, which has seen none of them.

    All runs are judged on the same values, those that a background check rejected included.
    """
    runs = {name: read_departures(cycle_folder(folder / name, 2) / "departures.nc") for name in _RUNS}
    compared = np.all([np.isfinite(rows["background"]) for rows in runs.values()], axis=0)
    figures = {}
    for variable in (Variable.TEMPERATURE, Variable.SALINITY):
        chosen = compared & (runs["3dvar"]["variable"] == variable)
        if not chosen.any():
            raise InputError(f"No {variable.name.lower()} of 11-20 October 2013 is in the grid. Name those profiles.")
        errors = {f"RMS_{n}": np.sqrt(np.mean((r["value"] - r["background"])[chosen] ** 2)) for n, r in runs.items()}
        figures[variable.name.lower()] = {"values": int(chosen.sum()), **errors}
    return figures


def _mesh(comm: Communicator) -> Mesh:
    """30°E to 120°E and 44°S to 26°N at 2°, without the seas that the grid cuts off."""
    longitude, latitude = even_centres(30, 120, 2.0), even_centres(-44, 26, 2.0)
    depth = stretched_depths(20)
    wet = comm.on_root(lambda: etopo_levels(longitude, latitude, depth))
    return lonlat_mesh(longitude, latitude, depth, largest_sea(wet))


def _write_case(folder: Path, windows: tuple[Path, Path]) -> None:
    paths = {"argo": [path.absolute() / "*.nc" for path in windows], "coads": [dataset_path("coads_climatology.cdf")]}
    lists = {key: json.dumps([str(path.absolute()) for path in paths[key]], ensure_ascii=False) for key in paths}
    with writing(folder.parent):
        (folder / CASE).write_text(_CASE_TEXT.format(**lists), encoding="utf-8")
