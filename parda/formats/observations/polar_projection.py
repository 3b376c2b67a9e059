"""The positions of a map that gives only x and y in a polar stereographic projection, as NSIDC's do."""

import re

import numpy as np

from parda.errors import InputError
from parda.formats.observations.netcdf_file import FileVariable
from parda.formats.observations.points import Points, in_units

_ATTRIBUTES = {
    "lat_0": "latitude_of_projection_origin",
    "lat_ts": "standard_parallel",
    "lon_0": "straight_vertical_longitude_from_pole",
    "a": "semi_major_axis",
    "b": "semi_minor_axis",
    "rf": "inverse_flattening",
    "x_0": "false_easting",
    "y_0": "false_northing",
}
_WGS84 = {"a": 6378137.0, "rf": 298.257223563}


def projected_positions(data: FileVariable, points: Points) -> dict[str, np.ndarray]:
    """The longitude and latitude columns of the data's records."""
    file, terms, metres = data.file, _WGS84 | _terms(data), []
    for axis in "xy":
        standard = (v for v in file.variables.values() if v.text("standard_name") == f"projection_{axis}_coordinate")
        found = next(standard, None) or file.find(axis, f"{axis}grid", f"{axis}c")
        if found is None or not {"lat_0", "lat_ts", "lon_0"} <= terms.keys() or abs(terms["lat_0"]) != 90:
            raise InputError(
                f"{data.where} has neither longitudes and latitudes, nor x and y in a polar stereographic "
                "grid_mapping with a standard parallel. Add the variables longitude and latitude."
            )
        file.reading.take(found.name, f"polar stereographic {axis}", found.units)
        metres.append(points.take(found, in_units("length")) - terms.get(f"{axis}_0", 0.0))
    flattening = 1 - terms["b"] / terms["a"] if "b" in terms else 1 / (terms["rf"] or np.inf)
    pole, eccentricity = terms["lat_0"] / 90, np.sqrt(flattening * (2 - flattening))
    latitude = _latitude(np.hypot(*metres) / terms["a"], np.radians(abs(terms["lat_ts"])), eccentricity)
    longitude = terms["lon_0"] + np.degrees(np.arctan2(metres[0], -pole * metres[1]))
    return {"longitude": (longitude + 180) % 360 - 180, "latitude": pole * np.degrees(latitude)}


def _terms(data: FileVariable) -> dict[str, float]:
    """By PROJ's names. Its own text comes first, being unambiguous. ERDDAP moves the attributes to the file."""
    mapping = data.file.find(data.text("grid_mapping"), "crs", "projection")

    def stated(name: str) -> str:
        return mapping.text(name) if mapping else data.file.text(f"grid_mapping_{name.removeprefix('grid_mapping_')}")

    proj = stated("proj4text") or stated("proj4_string") or stated("proj4")
    if "+proj=stere" in proj:
        texts = dict(re.findall(r"\+(\w+)=(\S+)", proj))
    elif stated("grid_mapping_name") == "polar_stereographic":
        texts = {term: stated(name) for term, name in _ATTRIBUTES.items()}
    else:
        return {}
    return {term: float(text) for term, text in texts.items() if re.fullmatch(r"-?\d+\.?\d*(e\+?\d)?", text)}


def _latitude(radius: np.ndarray, true_at: float, e: float) -> np.ndarray:
    """Snyder (1987), eqs. 7-9, 14-15, 15-9 and 21-40, for a radius in semi-major axes."""

    def ellipticity(latitude: np.ndarray | float) -> np.ndarray:
        return ((1 - e * np.sin(latitude)) / (1 + e * np.sin(latitude))) ** (e / 2)

    # t_c / m_c, in a form that holds at the pole too.
    t = radius * np.sqrt(1 - (e * np.sin(true_at)) ** 2) / ((1 + np.sin(true_at)) * ellipticity(true_at))
    latitude = np.pi / 2 - 2 * np.arctan(t)
    for _ in range(4):
        latitude = np.pi / 2 - 2 * np.arctan(t * ellipticity(latitude))
    return latitude
