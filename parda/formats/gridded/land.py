"""Telling land from water in a file that has no mask."""

import numpy as np


def is_filler(values: np.ndarray) -> np.ndarray:
    """True for NaN and for the undeclared stand-ins that files have on land, such as 1e20 and -999."""
    return ~((values > -99) & (values < 999))


def is_land(temperature: np.ndarray, salinity: np.ndarray) -> np.ndarray:
    """True where both variables, in the file's units, are fillers or exactly zero."""
    no_temperature = is_filler(temperature) | (temperature == 0) | (temperature == temperature.dtype.type(273.15))
    return no_temperature & (is_filler(salinity) | (salinity == 0))
