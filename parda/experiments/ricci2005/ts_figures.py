"""The figures of `ts_cycling`, after those of Ricci et al. (2005)."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from parda.cycling.schedule import Schedule
from parda.experiments.outcome import Setup
from parda.experiments.plots import save, section_axes, symmetric_levels
from parda.experiments.ricci2005.ts_history import ADVECTION, CENTRAL_PACIFIC, Box, History
from parda.grid.mesh import EARTH_RADIUS, Mesh
from parda.model.forcing import YEAR
from parda.report.drawing import AFTER, BEFORE, INK, LAND, MUTED, colour_bar, degree_ticks, depth_axis, panels
from parda.settings.inputs import DAY

_Runs = dict[str, History]
_COLOURS = {"Truth": INK, "CTL": MUTED, "NOTS": BEFORE, "TS": AFTER}
_MOORINGS = {"165°E": 165, "140°W": 220, "110°W": 250}
_TERMS = {
    "advection": ADVECTION,
    "lateral diffusion": ("lateral_diffusion",),
    "surface": ("surface_flux", "surface_restoring"),
    "vertical diffusion": ("vertical_diffusion",),
    "increment": ("increment",),
}


def draw(setup: Setup, mesh: Mesh, schedule: Schedule, truth: History, runs: _Runs) -> None:
    """Collective."""
    box, everything = truth.box, {"Truth": truth} | runs
    years = 1970 + (schedule.first + schedule.step * np.arange(schedule.count + 1)) / YEAR
    save(setup, "salinity-sections", lambda: _salinity_sections(box, everything))
    save(setup, "salinity-errors", lambda: _salinity_errors(box, years, truth, runs))
    save(setup, "currents", lambda: _currents(box, everything))
    save(setup, "circulation", lambda: _circulation(box, mesh, everything))
    save(setup, "increments", lambda: _increments(box, runs))
    save(setup, "budgets", lambda: _budgets(years, runs))


def _salinity_sections(box: Box, runs: _Runs) -> Figure:
    """Figure 4."""
    figure, axes = panels(4, 2, 2.2, right=0.9)
    for panel, (name, run) in zip(axes, runs.items(), strict=True):
        section, levels = run.mean("salinity")[:, box.equator], np.linspace(34.2, 35.8, 17)
        _section(panel, box, section, levels, f"{name}: mean salinity on the equator", "viridis")
    return figure


def _salinity_errors(box: Box, years: np.ndarray, truth: History, runs: _Runs) -> Figure:
    """Figures 5 to 8."""
    figure, (content, growth, bias, spread) = panels(4, 2, 2.6)
    content.plot(years, truth.salt_content, color=INK, label="Truth")
    for name, run in runs.items():
        content.plot(years, run.salt_content, color=_COLOURS[name], label=name)
        growth.plot(years[1:], np.sqrt(run.squared_errors["salinity"]), color=_COLOURS[name])
        bias.plot(box.profile(run.mean("salinity") - truth.mean("salinity")), box.depth, color=_COLOURS[name])
        spread.plot(np.sqrt(box.profile(run.mean("squared salinity error"))), box.depth, color=_COLOURS[name])
    content.set(title="Mean salinity in the TAO region's upper 300 m")
    content.legend()
    growth.set(title="RMS error there", ylim=(0, None))
    bias.set(title="Mean error in the TAO region")
    bias.axvline(0, color=INK, linewidth=0.6)
    spread.set(title="RMS error in the TAO region", xlim=(0, None))
    for panel in (content, growth):
        _year_axis(panel)
    for panel in (bias, spread):
        depth_axis(panel, 2000)
    return figure


def _currents(box: Box, runs: _Runs) -> Figure:
    """Figures 10 and 12."""
    figure, axes = panels(6, 3, 2.4, right=0.75)
    for panel, (place, east) in zip(axes, _MOORINGS.items(), strict=False):
        for name, run in runs.items():
            profile = run.mean("u")[:, box.equator, np.abs(box.longitude - east).argmin()]
            panel.plot(profile, box.depth, color=_COLOURS[name], label=name)
        panel.set(title=f"Mean eastward current at {place}, m/s", ylim=(400, 0))
    axes[0].set(ylabel="depth, m")
    axes[1].legend(loc="lower right")
    titles = {"temperature": "T, K", "salinity": "S", "u": "u, m/s"}
    for panel, (name, title) in zip(axes[3:], titles.items(), strict=True):
        difference = box.zonal_mean(runs["TS"].mean(name) - runs["NOTS"].mean(name), CENTRAL_PACIFIC)
        levels = symmetric_levels(14, difference[:, np.abs(box.latitude) <= 10])
        _section(panel, box, difference, levels, f"TS minus NOTS, 170°W-120°W: {title}", zonal=False)
    return figure


def _circulation(box: Box, mesh: Mesh, runs: _Runs) -> Figure:
    """Figures 3, 9 and 11."""
    figure, axes = panels(8, 2, 1.7, right=0.9)
    for surface, section, (name, run) in zip(axes[::2], axes[1::2], runs.items(), strict=True):
        levels = np.linspace(-0.6, 0.6, 13)
        image = surface.contourf(box.longitude, box.latitude, run.mean("u")[0], levels, cmap="RdBu_r", extend="both")
        surface.set(title=f"{name}: mean eastward current at the surface, m/s", ylim=(-12, 12), facecolor=LAND)
        degree_ticks(surface.xaxis, zonal=True)
        degree_ticks(surface.yaxis, zonal=False)
        colour_bar(surface, image)
        upwelling = DAY * _upwelling(box, np.diff(mesh.faces), run.mean("u"), run.mean("v"))
        _section(section, box, upwelling, np.linspace(-2, 2, 17), f"{name}: mean upwelling on the equator, m/day")
    return figure


def _upwelling(box: Box, thickness: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """m/s at the equator's T points, from continuity under a surface that does not move in the mean."""
    j, metres = box.equator, EARTH_RADIUS * np.pi / 180
    dx, dy = metres * (box.longitude[1] - box.longitude[0]), metres * (box.latitude[j + 1] - box.latitude[j - 1]) / 2
    east, north, south = np.nan_to_num([u[:, j], v[:, j], v[:, j - 1]])
    outflow = thickness[:, None] * (np.diff(east, prepend=0.0) / dx + (north - south) / dy)
    return np.where(np.isfinite(u[:, j]), np.cumsum(outflow, axis=0) - outflow / 2, np.nan)


def _increments(box: Box, runs: _Runs) -> Figure:
    """The increments' panels of figures 13 and 14."""
    figure, axes = panels(3, 3, 2.4, right=0.75)
    shown = [("NOTS", "temperature", "T, K"), ("TS", "temperature", "T, K"), ("TS", "salinity", "S")]
    sections = [runs[name].monthly_increment(tracer)[:, box.equator] for name, tracer, _ in shown]
    scales = [symmetric_levels(14, *sections[:2])] * 2 + [symmetric_levels(14, sections[2])]
    for panel, section, levels, (name, _, title) in zip(axes, sections, scales, shown, strict=True):
        _section(panel, box, section, levels, f"{name}: equatorial increment a month: {title}")
    return figure


def _budgets(years: np.ndarray, runs: _Runs) -> Figure:
    """Figure 15, and its like for heat."""
    figure, axes = panels(6, 3, 2.4)
    for row, content, title in [(axes[:3], "salt", "salinity"), (axes[3:], "heat", "temperature, K")]:
        for panel, (name, run) in zip(row, runs.items(), strict=True):
            terms = run.accumulated(content)
            for label, parts in _TERMS.items():
                panel.plot(years, sum(terms[part] for part in parts), label=label)
            panel.plot(years, sum(terms.values()), color=INK, linestyle=":", label="sum")
            panel.set(title=f"{name}: TAO region's {title}, by term")
            _year_axis(panel)
        for panel in row[1:]:
            panel.sharey(row[0])
        row[0].autoscale()
    axes[0].legend(fontsize=8)
    return figure


def _section(
    panel: Axes, box: Box, values: np.ndarray, levels: np.ndarray, title: str, cmap: str = "RdBu_r", zonal: bool = True
) -> None:
    across = box.longitude if zonal else box.latitude
    image = panel.contourf(across, box.depth, values, levels, cmap=cmap, extend="both")
    panel.set(title=title, facecolor=LAND)
    section_axes(panel, zonal, (140, 280) if zonal else (-10, 10), 400)
    panel.set_ylim(top=box.depth[0])
    if panel.get_position().width < 0.25:
        panel.locator_params(axis="x", nbins=4)
    colour_bar(panel, image)


def _year_axis(panel: Axes) -> None:
    panel.locator_params(axis="x", nbins=5, steps=[1, 2.5, 5, 10])
    panel.ticklabel_format(useOffset=False)
