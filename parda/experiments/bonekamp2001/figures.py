"""The figures of the two forcing twins, after figures 4 to 10 of Bonekamp et al. (2001)."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from parda.experiments.bonekamp2001.forcing_twin import ForcingTwin, Run
from parda.experiments.plots import save
from parda.grid.mesh import Mesh
from parda.report.chart import Extent
from parda.report.drawing import AFTER, BEFORE, INK, colour_bar, degree_ticks, map_panels, panels

_COLOURS = AFTER, BEFORE
_BAND = 3.0  # degrees of latitude


def save_figures(experiment: ForcingTwin, free: Run, runs: Sequence[Run]) -> None:
    """Collective."""
    setup, mesh = experiment.setup, experiment.grid.mesh
    save(setup, "cost", lambda: _costs(free, runs, experiment.design.iterations))

    winds = {}
    for n, way in enumerate(("Eastward", "Northward")):
        needed = -free.stress_error[n]
        if np.nan_to_num(needed).any():
            winds[f"{way} stress: truth less first guess"] = needed
        winds |= {f"{way} stress: correction by {run.label.lower()}": run.stress_error[n] + needed for run in runs}
    save(setup, "wind", lambda: _maps(mesh, winds, "N/m²"))

    k = int(np.argmin(np.abs(mesh.depth - 100)))
    errors = {f"{run.label}: final error at {mesh.depth[k]:.0f} m": run.temperature_error[k] for run in (free, *runs)}
    save(setup, "temperature", lambda: _maps(mesh, errors, "K"))


def _costs(free: Run, runs: Sequence[Run], iterations: int) -> Figure:
    figure, (by_iteration, by_cycle, by_latitude) = panels(3, 3, 2.8, left=0.7)
    cycles = np.arange(len(free.costs))
    for run, colour in zip((free, *runs), (INK, *_COLOURS), strict=False):
        line = "--" if run is free else ".-"
        for number, costs in enumerate(run.costs):
            shown = costs * (iterations + 1) if run is free else costs
            by_iteration.plot(number * (iterations + 1) + np.arange(len(shown)), shown, line, color=colour)
        by_cycle.plot(cycles + 1, [costs[-1] for costs in run.costs], line, color=colour, label=run.label)
        bands, members = np.unique(np.round(run.latitudes / _BAND), return_inverse=True)
        by_latitude.plot(bands * _BAND, np.bincount(members, run.misfits) / run.misfits.size, line, color=colour)
    by_iteration.set_xticks(cycles * (iterations + 1) + iterations / 2, [f"cycle {n + 1}" for n in cycles])
    by_iteration.set(title="J / N by iteration", yscale="log")
    by_cycle.set(title="Final J / N by cycle", xticks=cycles + 1, ylim=(0, None))
    by_latitude.legend(handles=by_cycle.lines, loc="lower center")
    by_latitude.set(title=f"The last cycle's Jo / N, in bands of {_BAND:g}°", yscale="log")
    degree_ticks(by_latitude.xaxis, zonal=False)
    return figure


def _maps(mesh: Mesh, fields: dict[str, np.ndarray], units: str) -> Figure:
    """All on one scale."""
    longitude, latitude = mesh.longitude[0], mesh.latitude[:, 0]
    figure, axes = map_panels(len(fields), Extent(longitude[0], longitude[-1], latitude[0], latitude[-1]))
    limit = max(np.nanpercentile(np.abs(field), 99) for field in fields.values())
    for panel, (title, field) in zip(axes, fields.items(), strict=True):
        colour_bar(panel, panel.pcolormesh(longitude, latitude, field, cmap="RdBu_r", vmin=-limit, vmax=limit), "both")
        panel.set_title(f"{title} ({units})")
    return figure
