"""What the experiments' figures share: contours, sections and saving."""

import io
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image

from parda.experiments.outcome import Setup
from parda.formats.store import writing
from parda.report.drawing import INK, colour_bar, degree_ticks, house_style

_DOTS_PER_INCH, _COLOURS = 100, 128


def save(setup: Setup, name: str, draw: Callable[[], Figure]) -> None:
    """Write NAME.png. Collective, but only the first rank calls `draw`, so gather its arrays beforehand."""

    def write() -> None:
        path = setup.figures / f"{name}.png"
        with house_style(), writing(path):
            write_png(draw(), path)

    setup.comm.on_root(write)


def write_png(figure: Figure, path: Path) -> None:
    """With a palette, which makes the file small enough for the manual."""
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=_DOTS_PER_INCH)
    picture = (
        Image.open(content).convert("RGB").quantize(_COLOURS, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    )
    picture.save(path, optimize=True)


def symmetric_levels(count: int, *fields: np.ndarray) -> np.ndarray:
    """One scale of at most `count` intervals for these fields, even about zero."""
    peak = max(float(np.nanmax(np.abs(field))) for field in fields) or 1.0
    return np.asarray(MaxNLocator(count, steps=[1, 2, 5, 10], symmetric=True).tick_values(-peak, peak))


def contour_levels(*fields: np.ndarray) -> np.ndarray:
    """For lines. Zero is left out, since round-off would draw it."""
    levels = symmetric_levels(30, *fields)
    return levels[np.abs(levels) > 1e-6 * levels[-1]]


def contour(panel: Axes, x: np.ndarray, y: np.ndarray, field: np.ndarray, levels: np.ndarray, title: str) -> None:
    """As Weaver et al. draw them: solid above zero, dashed below."""
    colours = TwoSlopeNorm(0.0, levels[0], levels[-1])
    colour_bar(panel, panel.contourf(x, y, field, levels, cmap="RdBu_r", norm=colours))
    panel.contour(x, y, field, levels, colors=INK, linewidths=0.4)
    panel.set_title(title)


def section_axes(panel: Axes, zonal: bool, limits: tuple[float, float], deepest: float) -> None:
    panel.set(xlim=limits, ylim=(deepest, 0), ylabel="Depth, m")
    degree_ticks(panel.xaxis, zonal)
