"""Where the water ends: land in a file that has no mask, and partial steps."""

import dataclasses

import numpy as np

from parda.grid.mesh import Mesh

FLOOR = "floor_depth"  # the variable in which parda's own files keep partial steps
CELL_DEPTH, CELL_THICKNESS = "cell_depth", "cell_thickness"  # likewise, for levels that differ by column


def is_filler(values: np.ndarray) -> np.ndarray:
    """True for NaN and for the undeclared stand-ins that files have on land, such as 1e20 and -999."""
    return ~((values > -99) & (values < 999))


def is_land(temperature: np.ndarray, salinity: np.ndarray) -> np.ndarray:
    """True where both variables, in the file's units, are fillers or exactly zero."""
    no_temperature = is_filler(temperature) | (temperature == 0) | (temperature == temperature.dtype.type(273.15))
    return no_temperature & (is_filler(salinity) | (salinity == 0))


def with_floor(mesh: Mesh, floor: np.ndarray) -> Mesh:
    """A mesh of full cells, with a partial step wherever `floor` lies inside a column's deepest cell."""
    partial = (floor > mesh.faces[np.maximum(mesh.levels - 1, 0)]) & (floor < mesh.floor)
    return dataclasses.replace(mesh, floor=np.where(partial, floor, mesh.floor))
