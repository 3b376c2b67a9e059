"""Surface currents from high-frequency radar: maps of total vectors."""

import re
from collections.abc import Iterator

import numpy as np

from parda.errors import InputError
from parda.formats.observations.coordinates import has_levels
from parda.formats.observations.discrete_sampling import read_variables
from parda.formats.observations.measured import measured
from parda.formats.observations.netcdf_file import FileVariable, ObservationFile

_RADAR = re.compile(r"\bhf[ _-]?r|radar|codar|\bwera\b|seasonde")
_GEOMETRY = ("gdop", "hdop", "dopx", "number_of_radials")


def _currents(file: ObservationFile) -> dict[FileVariable, str]:
    return {variable: meaning for variable, meaning in measured(file).items() if meaning in ("u", "v")}


def recognises(file: ObservationFile) -> bool:
    is_in_situ = re.search(r"time-?series|profile|trajectory", file.feature_type)
    if not (file.find(*_GEOMETRY) or (_RADAR.search(file.description) and not is_in_situ)):
        return False
    # These hold eastward and northward components too, but only of the radial part of the current.
    if any(each.text("standard_name").startswith("radial_sea_water_velocity") for each in file.variables.values()):
        raise InputError(f"{file.path} holds one radar's radial currents. Name the network's total vectors.")
    found = measured(file)
    return bool(found) and found == _currents(file) and not has_levels(file)


def read(file: ObservationFile) -> Iterator[np.ndarray]:
    file.reading.format = "HF radar totals"
    return read_variables(file, _currents(file), at_surface=True)
