"""Figures 2 to 4 of Weaver et al. (2005), from whole fields with NaN on land."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from parda.experiments.plots import contour, contour_levels, section_axes
from parda.grid.mesh import Mesh
from parda.report.chart import Extent
from parda.report.drawing import GREEN, INK, MUTED, map_panels, panels

TEMPERATURE_LONGITUDE, DEPTH = 200.0, 100.0
SEA_LEVEL_LONGITUDE = 250.0
_DEEPEST = 300.0


def temperature_maps(mesh: Mesh, increment: dict[str, np.ndarray]) -> Figure:
    k = int(np.argmin(np.abs(mesh.depth - DEPTH)))
    x, y = mesh.longitude[0], mesh.latitude[:, 0]
    maps = [
        (f"a) Temperature at {mesh.depth[k]:.0f} m, K", x, y, increment["temperature"][k]),
        (f"b) Salinity at {mesh.depth[k]:.0f} m", x, y, increment["salinity"][k]),
        ("c) Eastward current at the surface, cm/s", (x[1:] + x[:-1]) / 2, y, 100 * increment["u"][0, :, :-1]),
        ("d) Northward current at the surface, cm/s", x, (y[1:] + y[:-1]) / 2, 100 * increment["v"][0, :-1]),
        ("e) Sea level, cm", x, y, 100 * increment["ssh"]),
    ]
    figure, axes = map_panels(len(maps), Extent(170, 230, -12, 12))
    for panel, (title, east, north, field) in zip(axes, maps, strict=True):
        contour(panel, east, north, field, contour_levels(field), title)
        _mark_observation(panel)
    return figure


def sea_level_sections(mesh: Mesh, increment: dict[str, np.ndarray], ocean: dict[str, np.ndarray]) -> Figure:
    x, equator = mesh.longitude[0], mesh.shape[1] // 2
    figure, axes = panels(2, 2, 3.0, right=0.9)
    titles = {"temperature": "a) Temperature on the equator, K", "salinity": "b) Salinity"}
    for panel, (name, title) in zip(axes, titles.items(), strict=True):
        field = increment[name][:, equator]
        levels = contour_levels(field)
        if name == "salinity":  # the lower lobe may be weaker than one interval of the upper
            fresh, salty = contour_levels(np.minimum(field, 0)), contour_levels(np.maximum(field, 0))
            levels = np.r_[fresh[fresh < 0], salty[salty > 0]]
            title += f": contours {fresh[1] - fresh[0]:.2g} apart below 0, and {salty[1] - salty[0]:.2g} above"
        contour(panel, x, mesh.depth, field, levels, title)
        section_axes(panel, True, (SEA_LEVEL_LONGITUDE - 25, SEA_LEVEL_LONGITUDE + 25), _DEEPEST)
        panel.axvline(SEA_LEVEL_LONGITUDE, color=MUTED, linewidth=0.6)
    upper = mesh.depth < _DEEPEST
    temperature, salinity = (np.nan_to_num(ocean[name][upper, equator]) for name in titles)
    lines = {
        "Background's steepest gradient": np.argmin(np.gradient(temperature, mesh.depth[upper], axis=0), axis=0),
        "Background's salinity maximum": np.argmax(salinity, axis=0),
    }
    for panel, (label, levels) in zip(axes, lines.items(), strict=True):
        panel.plot(x, mesh.depth[levels], ".", color=GREEN, markersize=4, label=label)
        panel.legend(loc="lower left", frameon=True, framealpha=0.9, edgecolor="none")
    return figure


def evolved_maps(mesh: Mesh, static: np.ndarray, evolved: dict[str, np.ndarray]) -> Figure:
    maps = {
        "a) Sea level on day 10, cm: 4D-Var without the balance": 100 * evolved["univariate"],
        "b) 4D-Var with the balance": 100 * evolved["balanced"],
        "c) 3D-Var with the balance": 100 * static,
    }
    levels = contour_levels(*maps.values())
    figure, axes = map_panels(len(maps), Extent(150, 240, -15, 15))
    for panel, (title, field) in zip(axes, maps.items(), strict=True):
        contour(panel, mesh.longitude[0], mesh.latitude[:, 0], field, levels, title)
        _mark_observation(panel)
    return figure


def _mark_observation(panel: Axes) -> None:
    panel.plot(TEMPERATURE_LONGITUDE, 0, "+", color=INK)
