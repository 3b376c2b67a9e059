"""Draw the tutorial's pictures, beside this file, from its results: python docs/pictures/draw.py globe [FOLDER]"""

import io
import sys
from pathlib import Path

import matplotlib.style
import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from PIL import Image

from parda.report.drawing import LAND, degree_ticks, depth_axis

WEST = 20  # the maps' edge, which cuts through Africa


def fields(path):
    found = xr.load_dataset(path)
    return found.assign_coords(longitude=(found.longitude - WEST) % 360 + WEST).sortby("longitude")


def departures(folder):
    """Of the SST, with the profiles' places."""
    found = xr.load_dataset(folder / "departures.nc")
    names = found["variable"].flag_meanings.split()
    is_sst = found["variable"].values == found["variable"].flag_values[names.index("sst")]
    table = found[["longitude", "latitude", "value", "background", "analysis"]].to_dataframe()
    table["longitude"] = (table.longitude - WEST) % 360 + WEST
    return table[is_sst], table[~is_sst]


def panels(count, height=2.7):
    figure = Figure((9.6, height), layout="constrained")
    return figure, figure.subplots(1, count)


def shade(panel, field, title, limit=None, **style):
    """A map, or a section if the field has depth."""
    y, x = field.dims
    style = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit} if limit else style
    drawn = panel.pcolormesh(field[x], field[y], field, **style)
    panel.set(title=title, facecolor=LAND)
    degree_ticks(panel.xaxis, x == "longitude")
    if y == "depth":
        depth_axis(panel, 1200)
    else:
        degree_ticks(panel.yaxis, False)
    if limit is not None or "vmin" not in style:
        panel.figure.colorbar(drawn, ax=panel, pad=0.02, aspect=30)


def dots(panel, sea, table, model, title):
    shade(panel, 0 * sea, "", cmap="Greys", vmin=0, vmax=1)
    miss = table.value - table[model]
    drawn = panel.scatter(table.longitude, table.latitude, 5, miss, cmap="RdBu_r", vmin=-4, vmax=4, linewidths=0)
    panel.figure.colorbar(drawn, ax=panel, pad=0.02, aspect=30)
    panel.set_title(title.format(rms=np.sqrt(np.mean(miss**2))))


def inputs(folder):
    figure, (left, right) = panels(2)
    surface, (sst, profiles) = fields(folder / "background.nc").temperature[0], departures(folder / "out")
    shade(left, surface, "Background at the surface (°C), and the profiles", cmap="RdYlBu_r")
    left.plot(profiles.longitude, profiles.latitude, "k.", markersize=1.5)
    dots(right, surface, sst, "background", "SST less the background (K)")
    return figure


def increments(folder):
    figure = Figure((9.6, 4.7), layout="constrained")
    axes = figure.subplot_mosaic("ab;cc", height_ratios=[3, 2])
    found = fields(folder / "out/increment.nc")
    shade(axes["a"], found.temperature[0], "Temperature at the surface (K)", 4)
    shade(axes["b"], found.ssh, "Sea level (m)", 0.12)
    shade(axes["c"], found.temperature.sel(longitude=190, method="nearest"), "Temperature along 170°W (K)", 3)
    return figure


def withheld(folder):
    figure, axes = panels(2)
    sea, (sst, _) = fields(folder / "background.nc").temperature[0], departures(folder / "withheld")
    for panel, model in zip(axes, ("background", "analysis"), strict=True):
        dots(panel, sea, sst, model, f"Withheld SST less the {model}: {{rms:.2f}} K RMS")
    return figure


def one(folder):
    figure, axes = panels(3, 2.6)
    found = fields(folder / "one/increment.nc").sel(longitude=slice(152, 178), latitude=slice(20, 42))
    section = found.sel(latitude=31, method="nearest")
    for panel, field, title in zip(
        axes,
        (section.temperature, section.salinity, found.ssh),
        ("Temperature along 31°N (K)", "Salinity along 31°N", "Sea level (m) and currents"),
        strict=True,
    ):
        shade(panel, field, title, float(abs(field).max()))
    u, v = found.u.values[0], found.v.values[0]  # on the east and north faces
    u, v = (u[1:, 1:] + u[1:, :-1]) / 2, (v[1:, 1:] + v[:-1, 1:]) / 2
    axes[2].quiver(found.longitude[1:], found.latitude[1:], u, v, scale=9 * np.hypot(u, v).max(), pivot="middle")
    return figure


def save(figure, path):
    """With a palette, which takes a third of the bytes."""
    content = io.BytesIO()
    figure.savefig(content, dpi=100)
    Image.open(content).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def draw(results, folder=Path(__file__).parent):
    with matplotlib.style.context(["default", {"font.size": 8, "axes.titlesize": 9, "axes.titlelocation": "left"}]):
        for picture in (inputs, increments, withheld, one):
            save(picture(results), folder / f"tutorial-{picture.__name__}.png")


if __name__ == "__main__":
    draw(*map(Path, sys.argv[1:]))
