"""Two years of the Pacific example, and whether the second looks like the real equatorial ocean."""

import time
from pathlib import Path
from typing import Any

import numpy as np

from parda.examples.catalogue import write_example
from parda.examples.folder import CASE
from parda.formats.results.fields import write_state
from parda.formats.store import writing
from parda.grid.fields import State
from parda.grid.geometry import Grid
from parda.grid.mesh import Mesh
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.settings.inputs import DAY
from parda.settings.loading import read_case
from parda.workflow.forecast import build_model
from parda.workflow.inputs import load_background

_SAMPLE_DAYS = 5
_SHOWN = ("temperature", "u")


def run(
    comm: Communicator,
    folder: Path,
    progress: Progress,
    resolution: float | None = None,
    levels: int | None = None,
    days: int = 730,
) -> dict[str, Any]:
    """Write the example into `folder`, with the last state and a figure of the second half's mean. Collective."""
    write_example("pacific", folder, comm, resolution, levels)
    case = comm.on_root(lambda: read_case(folder / CASE))
    assert case.window
    start = case.window.seconds[0]
    end = start + days * DAY
    background = load_background(case, comm, progress)
    model, grid = build_model(case, background, start, end, progress), background.domain.grid
    steps = model.steps(start, end)
    samples = range(steps, 0, -_SAMPLE_DAYS * DAY // model.step)
    averaged = [n for n in samples if 2 * n > steps]
    mean, fastest = {name: np.zeros(grid.shape) for name in _SHOWN}, [0.0]

    def visit(n: int, state: State) -> None:
        progress.advance(n / steps)
        fastest.append(max(np.abs(state["u"]).max(), np.abs(state["v"]).max()))
        for name in mean if n in averaged else ():
            mean[name] += state[name] / len(averaged)

    progress.stage(f"Running {steps:,} steps of {model.step} s")
    began = time.perf_counter()
    last = model.run(background.state, start, end, at=samples, visit=visit)
    figures = {"seconds": time.perf_counter() - began, "fastest_current": comm.largest(fastest)}
    write_state(folder / "spinup.nc", background.domain, last, end)
    temperature, u = (_upper_ocean(grid, mean[name]) for name in _SHOWN)
    comm.on_root(lambda: _draw(folder / "spinup.png", grid.mesh, temperature, u))
    return figures | _measures(grid.mesh, temperature, u)


def _upper_ocean(grid: Grid, field: np.ndarray) -> np.ndarray:
    """The upper 500 m of this regional grid on every rank, NaN on land."""
    levels = int(np.searchsorted(grid.depth, 500)) + 1
    return grid.whole(np.where(grid.mask(), field, np.nan)[:levels])


def _measures(mesh: Mesh, temperature: np.ndarray, u: np.ndarray) -> dict[str, float]:
    longitude, latitude, depth = mesh.longitude[0], mesh.latitude[:, 0], mesh.depth[: len(u)]

    def column(field: np.ndarray, east: float, north: float = 0.0) -> np.ndarray:
        return field[:, np.abs(latitude - north).argmin(), np.abs(longitude - east).argmin()]

    def isotherm(east: float) -> float:
        return float(np.interp(-20, -column(temperature, east), depth))

    equator = u[:, np.abs(latitude).argmin()] * ((longitude > 160) & (longitude < 265))
    k, i = np.unravel_index(np.nanargmax(equator), equator.shape)
    return {
        "depth_of_20C_at_165E": isotherm(165),
        "depth_of_20C_at_140W": isotherm(220),
        "depth_of_20C_at_95W": isotherm(265),
        "sst_at_165E": column(temperature, 165)[0],
        "sst_at_110W": column(temperature, 250)[0],
        "sst_at_110W_8N": column(temperature, 250, 8)[0],
        "sst_at_110W_8S": column(temperature, 250, -8)[0],
        "undercurrent": equator[k, i],
        "undercurrent_depth": depth[k],
        "undercurrent_degrees_west": 360 - longitude[i],
        "surface_current_at_140W": column(u, 220)[0],
    }


def _draw(path: Path, mesh: Mesh, temperature: np.ndarray, u: np.ndarray) -> None:
    from matplotlib.figure import Figure

    longitude, latitude, depth = mesh.longitude[0], mesh.latitude[:, 0], mesh.depth[: len(u)]
    j, i = np.abs(latitude).argmin(), np.abs(longitude - 220).argmin()
    speeds = "RdBu_r", np.linspace(-1, 1, 21)
    panels = [
        ("Surface temperature, °C", longitude, latitude, temperature[0], "inferno", np.arange(18, 31)),
        (
            "Temperature on the equator, °C",
            longitude,
            depth,
            temperature[:, j],
            "inferno",
            np.arange(10, 31, 2),
        ),
        ("Eastward current on the equator, m/s", longitude, depth, u[:, j], *speeds),
        ("Eastward current at 140°W, m/s", latitude, depth, u[:, :, i], *speeds),
    ]
    figure = Figure(figsize=(13, 7), layout="constrained")
    for axes, (title, x, y, values, colours, contours) in zip(figure.subplots(2, 2).flat, panels, strict=True):
        figure.colorbar(axes.contourf(x, y, values, contours, cmap=colours, extend="both"))
        axes.set(title=title, xlabel="°E" if x is longitude else "°N", ylabel="°N", facecolor="0.7")
        if y is depth:
            axes.set(ylim=(350, depth[0]), ylabel="depth, m")
        if x is latitude:
            axes.set(xlim=(-12, 12))
    with writing(path):
        figure.savefig(path, dpi=100)
