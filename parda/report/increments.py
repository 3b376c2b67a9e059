"""What the page shows of increment.nc, which is read one level at a time."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from parda.errors import InputError
from parda.report.chart import Chart, Extent, sample
from parda.report.planes import LayeredPlanes, Planes, open_planes

Labels = dict[str, tuple[str, str]]  # by variable, its title and units
LABELS = {
    "temperature": ("Temperature", "K"),
    "salinity": ("Salinity", "psu"),
    "ssh": ("Sea level", "m"),
    "u": ("Current along x", "m/s"),
    "v": ("Current along y", "m/s"),
}
FLUX_LABELS = {
    "eastward_stress": ("Eastward stress", "N/m²"),
    "northward_stress": ("Northward stress", "N/m²"),
    "heat": ("Heat flux", "W/m²"),
    "fresh_water": ("Fresh-water flux", "kg/m²/s"),
}
PIXELS = 720  # along a map's longer side
_SURFACE_LAYER = 75.0  # m; a level within it looks much like the top one
POLAR_EDGE = 55.0  # degrees north


class Range(NamedTuple):
    least: float
    greatest: float
    rms: float  # over wet cells, unweighted
    squares: np.ndarray  # their sum on each level


class Image(NamedTuple):
    """Values with NaN on land."""

    quantity: str  # a key of the increments' labels or of FLUX_LABELS, or "speed"
    title: str
    values: np.ndarray


class Section(NamedTuple):
    image: Image  # (level, position)
    zonal: bool


@dataclass(frozen=True)
class Increments:
    shape: tuple[int, ...]
    faces: np.ndarray  # depths of the levels' tops and bottoms
    extent: Extent
    cells: np.ndarray  # the cell at each pixel of a map, for `sample`
    land: np.ndarray  # a map, true on land and outside the grid
    ranges: dict[str, Range]
    maps: list[Image]
    polar_maps: list[Image]  # azimuthal, with POLAR_EDGE on the inscribed circle and 0°E downwards
    sections: list[Section]
    labels: Labels


def title_of(name: str) -> str:
    """For one of a case's own variables. Like its units, it goes into figures, so only plain characters pass."""
    return re.sub(r"[^a-z0-9]", " ", name[:40]).capitalize()


def units_of(units: str) -> str:
    return re.sub(r"[^\w/%.µ -]", "", units[:30]) or "1"


def label(name: str, labels: Labels = LABELS) -> str:
    """A variable or a flux, with its units."""
    return "{} ({})".format(*known) if (known := (labels | FLUX_LABELS).get(name)) else name


def level_title(file: Planes, name: str, level: int, labels: Labels = LABELS, has_depth: bool = True) -> str:
    return labels[name][0] + f" at {file.depth[level]:.0f} m" * has_depth


def read_increments(path: Path) -> Increments:
    with open_planes(path) as file:
        wet = np.isfinite(file.plane("temperature"))
        if not wet.any():
            raise InputError(f"{path} has no values at its top level. Run the analysis again.")
        chart = Chart(file.longitude, file.latitude, wet)
        labels = LABELS | {name: (title_of(name), units_of(units)) for name, units in file.declared().items()}
        ranges = {name: _range(file, name) for name in labels}
        cells = chart.cells(*chart.extent.pixels(*_map_size(chart.extent)))
        planes = _chosen_planes(file, ranges, labels)
        polar = _polar_cells(chart) if chart.extent.north > 87 else None
        return Increments(
            shape=file.shape,
            faces=file.faces,
            extent=chart.extent,
            cells=cells,
            land=sample(wet, cells) != 1,
            ranges=ranges,
            maps=[image._replace(values=sample(image.values, cells)) for image in planes],
            polar_maps=[] if polar is None else [i._replace(values=sample(i.values, polar)) for i in planes[:3]],
            sections=_sections(file, chart, ranges),
            labels=labels,
        )


def _range(file: Planes, name: str) -> Range:
    rows = []
    for plane in file.stored(name):
        values = plane[np.isfinite(plane)]
        rows.append((values.min(initial=np.inf), values.max(initial=-np.inf), values @ values, values.size))
    least, greatest, squares, counts = np.array(rows).T
    rms = np.sqrt(squares.sum() / max(counts.sum(), 1))
    if isinstance(file, LayeredPlanes):
        squares = np.array([np.nansum(file.plane(name, level) ** 2) for level in file.levels(name)])
    return Range(least.min(), greatest.max(), rms, squares)


def _chosen_planes(file: Planes, ranges: dict[str, Range], labels: Labels) -> list[Image]:
    """Ice; each tracer at the top and where it changes most below it; then sea level and speed."""
    images = []
    for name in sorted(("temperature", "salinity", *file.declared()), key=file.has_depth):
        for level in dict.fromkeys(
            [0, int(np.argmax(ranges[name].squares * (file.depth > _SURFACE_LAYER))) * file.has_depth(name)]
        ):
            images.append(
                Image(name, level_title(file, name, level, labels, file.has_depth(name)), file.plane(name, level))
            )
    ssh = file.plane("ssh")
    # The file's u and v follow the grid's axes, which may turn; their magnitude does not.
    speed = np.hypot(np.nan_to_num(file.plane("u")), np.nan_to_num(file.plane("v"))) + 0 * ssh
    images += [Image("ssh", "Sea level", ssh), Image("speed", f"Size of the current at {file.depth[0]:.0f} m", speed)]
    return [image for image in images if np.nan_to_num(image.values).any()]


def _sections(file: Planes, chart: Chart, ranges: dict[str, Range]) -> list[Section]:
    """Along the parallel and the meridian through the peak of the first variable that changed."""
    names = [name for name in ("temperature", "salinity") if ranges[name].rms > 0]
    if not names:
        return []
    peak = np.nanargmax(np.abs(file.plane(names[0], int(ranges[names[0]].squares.argmax()))))
    longitude, latitude = file.longitude.flat[peak], file.latitude.flat[peak]
    eastward, northward = chart.extent.pixels(PIXELS, PIXELS)
    lines = np.stack([chart.cells(eastward, latitude), chart.cells(longitude, northward[:, 0])])
    places = latitude_text(round(latitude, 1)), longitude_text(round(longitude, 1))
    sections = []
    for name in names:
        both = np.stack([sample(file.plane(name, level), lines) for level in range(file.depth.size)], axis=1)
        for values, place, zonal in zip(both, places, (True, False), strict=True):
            sections.append(Section(Image(name, f"{LABELS[name][0]} along {place}", values), zonal))
    return sections


def _map_size(extent: Extent) -> tuple[int, int]:
    width, height = extent.east - extent.west, extent.north - extent.south
    columns, rows = (max(round(PIXELS * side / max(width, height)), PIXELS // 4) for side in (width, height))
    return columns, rows


def _polar_cells(chart: Chart) -> np.ndarray:
    x, y = Extent(-1, 1, -1, 1).pixels(PIXELS // 2, PIXELS // 2)
    return chart.cells(np.degrees(np.arctan2(x, -y)), 90 - (90 - POLAR_EDGE) * np.hypot(x, y))


def longitude_text(degrees: float) -> str:
    east = round((degrees + 180) % 360 - 180, 6)
    return f"{abs(east):g}°" + ("" if east in (0, -180) else "E" if east > 0 else "W")


def latitude_text(degrees: float) -> str:
    north = round(degrees, 6)
    return f"{abs(north):g}°" + ("" if north == 0 else "N" if north > 0 else "S")
