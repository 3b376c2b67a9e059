"""What the page shows of analysis_error.nc, and its figures."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from parda.report.chart import sample
from parda.report.drawing import AFTER, BEFORE, colour_bar, depth_axis, map_panels, panels
from parda.report.increments import LABELS, Increments, Labels, level_title
from parda.report.planes import Planes, open_planes


class Deviations(NamedTuple):
    """Of one variable. Each array holds the background's, then the analysis's."""

    names: tuple[str, str]  # its title and units
    depth: np.ndarray  # of the levels that have water; empty for sea level
    profiles: np.ndarray  # RMS on those levels
    title: str
    maps: np.ndarray  # on the level whose variance fell most


def read_deviations(path: Path, increments: Increments, labels: Labels = LABELS) -> list[Deviations]:
    """Those of the variables that have any error."""
    with open_planes(path, increments.shape) as file:
        return [found for name in labels if (found := _read(file, name, increments.cells, labels))]


def _read(file: Planes, name: str, cells: np.ndarray, labels: Labels) -> Deviations | None:
    keys = [f"{name}_{estimate}_error" for estimate in ("background", "analysis")]
    levels = file.levels(keys[0])
    squares, counts = np.zeros((2, len(levels))), np.zeros(len(levels))
    for level in levels:
        planes = np.array([file.plane(key, level) for key in keys], float)
        squares[:, level], counts[level] = np.nansum(planes**2, axis=(1, 2)), np.isfinite(planes[0]).sum()
    if not squares.any():
        return None
    level, wet = int(np.argmax(squares[0] - squares[1])), np.flatnonzero(counts * file.has_depth(keys[0]))
    maps = np.array([sample(file.plane(key, level), cells) for key in keys])
    profiles = np.sqrt(squares[:, wet] / counts[wet])
    return Deviations(
        labels[name], file.depth[wet], profiles, level_title(file, name, level, labels, file.has_depth(keys[0])), maps
    )


def deviation_maps(deviations: list[Deviations], increments: Increments) -> Figure:
    """The analysis's deviation, beside how far it is below the background's."""
    figure, axes = map_panels(2 * len(deviations), increments.extent)
    placing = {"extent": increments.extent, "aspect": "auto", "vmin": 0}
    for left, right, variable in zip(axes[::2], axes[1::2], deviations, strict=True):
        before, after = variable.maps
        limit = np.percentile(before[before > 0], 99) if (before > 0).any() else 1.0
        colour_bar(left, left.imshow(after, cmap="YlOrBr", vmax=limit, **placing), "max")  # type: ignore[arg-type]
        left.set_title(f"{variable.title} ({variable.names[1]})")
        fall = 100 * (before - after) / np.where(before > 0, before, 1)
        colour_bar(right, right.imshow(fall, cmap="Blues", vmax=100, **placing))  # type: ignore[arg-type]
        right.set_title("Fall from the background's (%)")
    return figure


def deviation_profiles(deviations: list[Deviations], increments: Increments) -> Figure:
    figure, axes = panels(len(deviations), 4, 2.6, right=0.25)
    for panel, variable in zip(axes, deviations, strict=True):
        for profile, when, colour in zip(variable.profiles, ("Background", "Analysis"), (BEFORE, AFTER), strict=True):
            panel.plot(profile, variable.depth, ".-", color=colour, label=when, markersize=4, linewidth=1.3)
        depth_axis(panel, increments.faces[variable.depth.size])
        panel.set(title="{} ({})".format(*variable.names), xlim=(0, None))
        panel.xaxis.set_major_locator(MaxNLocator(4))
        panel.grid()
    axes[0].legend(loc="lower right")
    return figure
