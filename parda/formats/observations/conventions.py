"""What records hold in any format: each variable's quantity, data modes, depths in metres and practical salinity."""

import gsw
import numpy as np

from parda.formats.units import Physical
from parda.observations.records import Variable

QUANTITIES: dict[Variable, Physical] = {
    Variable.TEMPERATURE: "temperature",
    Variable.POTENTIAL_TEMPERATURE: "temperature",
    Variable.SST: "temperature",
    Variable.SALINITY: "salinity",
    Variable.SSH: "length",
    Variable.SLA: "length",
    Variable.U: "speed",
    Variable.V: "speed",
}
REAL_TIME, ADJUSTED, DELAYED_MODE = 0, 1, 2


def depth_from_pressure(pressure: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """Metres below the surface from sea pressure in dbar (TEOS-10)."""
    with np.errstate(all="ignore"):
        return -gsw.z_from_p(pressure, latitude)


def practical_salinity(records: np.ndarray) -> np.ndarray:
    """The practical salinity of records whose value is absolute salinity."""
    with np.errstate(all="ignore"):
        # gsw looks positions up in an atlas; impossible ones are rejected later.
        latitude = np.clip(np.nan_to_num(records["latitude"]), -86, 90)
        longitude = np.nan_to_num(records["longitude"] % 360)
        pressure = gsw.p_from_z(-np.clip(np.nan_to_num(records["depth"]), 0, 11_000), latitude)
        return gsw.SP_from_SA(records["value"], pressure, longitude, latitude)
