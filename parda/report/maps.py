"""Figures in longitude, latitude and depth."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from parda.observations.records import Status
from parda.report.departures import Departures, Sample
from parda.report.drawing import AFTER, GREEN, LAND, colour_bar, degree_ticks, depth_axis, map_panels, panels
from parda.report.increments import FLUX_LABELS, Image, Increments

_BOXES = 60  # across a map of departures
_MODELS = ("background", "analysis")


def increment_maps(increments: Increments, images: list[Image] | None = None) -> Figure:
    """Of the increments themselves, or of other `images` on their grid."""
    images = images or increments.maps
    figure, axes = map_panels(len(images), increments.extent)
    for panel, image in zip(axes, images, strict=True):
        _label(
            panel,
            image,
            increments,
            panel.imshow(image.values, extent=increments.extent, aspect="auto", **_colours(image)),
        )
    return figure


def polar_maps(increments: Increments) -> Figure:
    figure, axes = panels(len(increments.polar_maps), 3, 2.7, left=0.1, right=0.87)
    for panel, image, whole in zip(axes, increments.polar_maps, increments.maps, strict=False):
        panel.set(xticks=[], yticks=[], facecolor=LAND)
        panel.spines[:].set_visible(False)
        _label(panel, image, increments, panel.imshow(image.values, aspect="auto", **_colours(whole)))
    return figure


def increment_sections(increments: Increments) -> Figure:
    figure, axes = panels(len(increments.sections), 2, 2.0, right=0.9)
    for panel, (image, zonal) in zip(axes, increments.sections, strict=True):
        ends = increments.extent[:2] if zonal else increments.extent[2:]
        edges = np.linspace(ends[0], ends[1], image.values.shape[1] + 1)
        _label(panel, image, increments, panel.pcolormesh(edges, increments.faces, image.values, **_colours(image)))
        panel.set_facecolor(LAND)
        degree_ticks(panel.xaxis, zonal)
        depth_axis(panel, increments.faces[-1])
    return figure


def coverage_maps(departures: Departures, increments: Increments) -> Figure:
    """Where values were used, kept for verification, and rejected."""
    status, extent = departures.columns["status"], increments.extent
    kinds = [
        ("Assimilated", status == Status.USED, AFTER),
        ("Verify only", status == Status.VERIFY_ONLY, GREEN),
        ("Rejected", status > Status.VERIFY_ONLY, "#b8352c"),
    ]
    kinds = [kind for kind in kinds if kind[1].any()]
    figure, axes = map_panels(len(kinds), extent)
    for panel, (title, rows, colour) in zip(axes, kinds, strict=True):
        longitude, latitude = (departures.columns[name][rows] for name in ("longitude", "latitude"))
        known = (np.abs(longitude) < 1e6) & (np.abs(latitude) <= 90)
        # One dot for each pixel, however many values lie there.
        counts, x, y = np.histogram2d(extent.wrap(longitude[known]), latitude[known], 560, [extent[:2], extent[2:]])
        i, j = np.nonzero(counts)
        _land(panel, increments)
        size = float(np.clip(110 / np.sqrt(i.size + 1), 0.6, 3.5))
        panel.plot((x[i] + x[i + 1]) / 2, (y[j] + y[j + 1]) / 2, "o", color=colour, markersize=size, markeredgewidth=0)
        hidden = rows.sum() - int(counts.sum())
        panel.set_title(f"{title}: {rows.sum():,}" + (f" ({hidden:,} off the map)" if hidden else ""))
    return figure


def departure_maps(samples: list[Sample], increments: Increments) -> Figure:
    """Mean departures in boxes over all depths, before beside after on one scale."""
    extent = increments.extent
    figure, axes = map_panels(2 * len(samples), extent)
    for pair, sample in zip(zip(axes[::2], axes[1::2], strict=True), samples, strict=True):
        across = int(np.clip(np.sqrt(sample.rows.size), _BOXES // 3, _BOXES))
        rows = round(across * increments.land.shape[0] / max(increments.land.shape))
        columns = round(across * increments.land.shape[1] / max(increments.land.shape))
        place = sample["latitude"], extent.wrap(sample["longitude"]), (rows, columns), [extent[2:], extent[:2]]
        counts = np.histogram2d(*place)[0]
        counts[counts == 0] = np.nan
        means = [np.histogram2d(*place, weights=sample["value"] - sample[name])[0] / counts for name in _MODELS]
        colours = _colours(Image("departure", "", means[0]))
        for panel, mean, when in zip(pair, means, ("before", "after"), strict=True):
            colour_bar(panel, panel.imshow(mean, extent=extent, aspect="auto", **colours), "both")
            _land(panel, increments)
            panel.set_title(f"{sample.label}, {when}")
    return figure


def _land(panel: Axes, increments: Increments) -> None:
    """Land over what is already drawn, and white sea beneath it."""
    panel.set_facecolor("white")
    colours = ListedColormap(["none", LAND])
    panel.imshow(increments.land, extent=increments.extent, aspect="auto", cmap=colours, vmin=0, vmax=1)


def _colours(image: Image) -> dict[str, Any]:
    """A scale that a few extreme cells do not bleach, and that a lone observation's increment does not flood."""
    sizes = np.abs(image.values[np.isfinite(image.values)])
    largest = sizes.max(initial=0)
    limit = np.percentile(sizes[sizes > largest / 100], 99) if largest > 0 else 1.0
    if image.quantity == "speed":
        return {"cmap": "GnBu", "vmin": 0, "vmax": limit}
    return {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}


def _label(panel: Axes, image: Image, increments: Increments, drawn: Any) -> None:
    is_speed = image.quantity == "speed"
    panel.set_title(f"{image.title} ({(increments.labels | FLUX_LABELS)['u' if is_speed else image.quantity][1]})")
    colour_bar(panel, drawn, "max" if is_speed else "both")
