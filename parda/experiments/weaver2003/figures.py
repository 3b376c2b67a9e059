"""Figures 1 to 5 of Weaver (2003), and the errors that only a twin can show."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from parda.experiments.plots import contour, contour_levels, section_axes
from parda.experiments.weaver2003.linear_models import DEEPEST, LinearDiagnosis
from parda.experiments.weaver2003.scores import SERIES_LATITUDES, Scores
from parda.grid.mesh import Mesh
from parda.report.drawing import AFTER, BEFORE, INK, MUTED, panels

_SECTION_LONGITUDE = 250.0
_SMOOTHING_DAYS = 5
_LINES: dict[str, dict[str, Any]] = {
    "truth": {"color": INK, "linestyle": ":", "label": "Truth"},
    "control": {"color": MUTED, "linestyle": "--", "label": "Control"},
    "3dvar": {"color": BEFORE, "linestyle": "-.", "label": "3D-Var"},
    "4dvar": {"color": AFTER, "linestyle": "-", "label": "4D-Var"},
}
_SCHEMES = ("3dvar", "4dvar")


def perturbations(mesh: Mesh, linear: LinearDiagnosis) -> Figure:
    i = int(np.argmin(np.abs(mesh.longitude[0] - _SECTION_LONGITUDE)))
    sections = {
        "a) A perturbation of temperature at 110°W, K": linear.initial[..., i],
        f"b) After {linear.short_days} days in the model": linear.short[..., i],
        f"c) After {linear.long_days} days in the model": linear.long[..., i],
        f"d) After {linear.long_days} days in the tangent model": linear.tangent[..., i],
    }
    levels = contour_levels(*sections.values())
    figure, axes = panels(4, 2, 2.3, right=0.9)
    for panel, (title, section) in zip(axes, sections.items(), strict=True):
        contour(panel, mesh.latitude[:, 0], mesh.depth, section, levels, title)
        section_axes(panel, False, (-15, 15), DEEPEST)
    return figure


def deviations(linear: LinearDiagnosis) -> Figure:
    figure, (left, right) = panels(2, 2, 3.6)
    left.plot(linear.prior, linear.depth, **_line("3dvar", label="As given, and throughout 3D-Var"))
    left.plot(linear.evolved, linear.depth, **_line("4dvar", label=f"4D-Var, after {linear.long_days} days"))
    left.legend()
    right.plot(10 * linear.gradient, linear.depth, color=INK)
    _profile_axes(left, "a) Standard deviation of the background's error on the equator at 140°W", "K", DEEPEST)
    _profile_axes(right, "b) The background's mean |∂T/∂z|", "K in 10 m", DEEPEST)
    for panel in (left, right):
        panel.set_xlim(0, 1.05 * max(linear.prior.max(), linear.evolved.max(), 10 * linear.gradient.max()))
    return figure


def departures(scores: Scores) -> Figure:
    figure, (left, right) = panels(2, 2, 3.6)
    depth = scores.mooring_depths
    left.plot(scores.misfits("control"), depth, **_line("control"))
    for scheme in _SCHEMES:
        name = _LINES[scheme]["label"]
        for panel, readings, width, label in (
            (left, f"{scheme} background", 0.9, "background"),
            (left, scheme, 2.2, "analysis"),
            (right, scheme, 0.9, "analysis"),
            (right, f"{scheme} linear", 2.2, "last inner loop"),
        ):
            panel.plot(scores.misfits(readings), depth, **_line(scheme, linewidth=width, label=f"{name}, {label}"))
    titles = "a) Background and analysis minus the moorings", "b) The analysed run, and the minimisation's residual"
    for panel, title in zip((left, right), titles, strict=True):
        panel.axvline(scores.sites["error"][0], color=INK, linewidth=0.5, label="Error in R")
        _profile_axes(panel, title, "RMS, K", depth[-1])
        panel.set_xlim(0, 1.05 * scores.misfits("control").max())
        panel.legend(loc="lower right")
    return figure


def mean_increments(scores: Scores) -> Figure:
    figure, (left, right) = panels(2, 2, 3.6)
    for run in _LINES:
        left.plot(scores.nino3_temperature(run), scores.depths, **_line(run))
    for scheme in _SCHEMES:
        right.plot(scores.nino3_increment(scheme), scores.depths, **_line(scheme))
    right.axvline(0, color=INK, linewidth=0.5)
    left.legend(loc="lower right")
    _profile_axes(left, "a) Mean temperature in Niño 3", "°C", DEEPEST)
    _profile_axes(right, "b) Mean increment", "K in 30 days", DEEPEST)
    return figure


def isotherm_series(scores: Scores) -> Figure:
    figure, axes = panels(len(SERIES_LATITUDES), 1, 2.2)
    mean = np.full(_SMOOTHING_DAYS, 1 / _SMOOTHING_DAYS)
    days = np.convolve(np.arange(len(scores.readings["observed"])) + 0.5, mean, "valid")
    lines = {
        "observed": {"color": INK, "linewidth": 2.5, "label": "Mooring"},
        **{run: _LINES[run] for run in ("control", *_SCHEMES)},
        "3dvar linear": _line("3dvar", linestyle="", marker="x", markersize=3, label="3D-Var, static"),
    }
    for panel, latitude in zip(axes, SERIES_LATITUDES, strict=True):
        for name, style in lines.items():
            panel.plot(days, np.convolve(scores.isotherm_depths(name, latitude), mean, "valid"), **style)
        panel.axvspan(0, scores.first_day, color=MUTED, alpha=0.12, linewidth=0)
        panel.set(xlim=(0, len(scores.readings["observed"])), ylabel="m", xlabel="Day (shaded: not scored)")
        panel.set_title(f"Depth of 20°C at 140°W, {f'{latitude}°N' if latitude else 'on the equator'}")
        panel.invert_yaxis()
    axes[0].legend(ncols=len(lines), loc="lower right", bbox_to_anchor=(1, 0.98))
    return figure


def true_errors(scores: Scores) -> Figure:
    variables = {"temperature": ("a) Temperature", "K"), "salinity": ("b) Salinity", ""), "u": ("c) u", "m/s")}
    figure, axes = panels(len(variables), 3, 3.6)
    for panel, (variable, (title, unit)) in zip(axes, variables.items(), strict=True):
        for run in ("control", *_SCHEMES):
            panel.plot(scores.errors(run, variable), scores.depths, **_line(run))
        _profile_axes(panel, f"{title} minus the truth, TAO region", f"RMS, {unit}" if unit else "RMS", DEEPEST)
        panel.set_xlim(left=0)
        panel.locator_params(axis="x", nbins=5)
    axes[0].legend(loc="lower right")
    return figure


def _line(run: str, **changes: Any) -> dict[str, Any]:
    return _LINES[run] | changes


def _profile_axes(panel: Axes, title: str, unit: str, deepest: float) -> None:
    panel.set(xlabel=unit, ylabel="Depth, m", ylim=(deepest, 0))
    panel.set_title(title)
