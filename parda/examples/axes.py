"""Axes for the examples' grids."""

import numpy as np


def stretched_depths(count: int, bottom: float = 5500.0) -> np.ndarray:
    """Level centres in metres: nearly even through the thermocline, 310 / count apart, then ever thicker."""
    s = (np.arange(count) + 0.5) / count
    return np.round(310 * s + (bottom - 310) * s**4, 2)


def even_centres(first_face: float, last_face: float, step: float) -> np.ndarray:
    """Centres of the whole number of cells, each as near to `step` as can be, that fill an interval."""
    count = round((last_face - first_face) / step)
    return first_face + (np.arange(count) + 0.5) * ((last_face - first_face) / count)


def mercator_latitudes(south: float, north: float, step: float) -> np.ndarray:
    """Rows between two latitudes that make cells `step` degrees wide square. One lies on the equator."""
    first, last = np.arcsinh(np.tan(np.radians([south, north]))) / np.radians(step)
    return np.degrees(np.arctan(np.sinh(np.arange(np.ceil(first), np.floor(last) + 1) * np.radians(step))))
