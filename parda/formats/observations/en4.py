"""The Met Office's EN3 and EN4 profile files."""

from collections.abc import Iterator

import numpy as np

from parda.formats.observations.conventions import ADJUSTED, QUANTITIES
from parda.formats.observations.coordinates import positions
from parda.formats.observations.flags import refused_by, refused_by_source
from parda.formats.observations.netcdf_file import ObservationFile
from parda.formats.observations.periods import mark_daily_moorings
from parda.formats.observations.platforms import platforms
from parda.formats.observations.points import in_units, present_values
from parda.observations.records import Status, Variable, new_records, reject

# TEMP is left out: it is the same measurement as POTM.
_PARAMETERS = {"POTM": Variable.POTENTIAL_TEMPERATURE, "PSAL": Variable.SALINITY}
_USABLE = (0, 1, 2)


def recognises(file: ObservationFile) -> bool:
    return all(
        file.find(*names) is not None for names in (["DEPH_CORRECTED"], [f"{name}_CORRECTED" for name in _PARAMETERS])
    )


def read(file: ObservationFile) -> Iterator[np.ndarray]:
    reading = file.reading
    reading.format = "EN3 or EN4 profiles"
    depth, time = file.require("DEPH_CORRECTED"), file.require("JULD", "JULD_LOCATION")
    platform, instrument = file.find("PLATFORM_NUMBER"), file.find("WMO_INST_TYPE")
    for name, variable in _PARAMETERS.items():
        if (data := file.find(f"{name}_CORRECTED")) is None or not data.may_be(variable):
            continue
        flags = [f"{name}_CORRECTED_QC", f"PROFILE_{name}_QC", "POSITION_QC", "JULD_QC"]
        flags += ["DEPH_CORRECTED_QC", "PROFILE_DEPH_QC"]
        for points, values in present_values(data, in_units(QUANTITIES[variable])):
            for each, meaning in ((data, variable), (time, "time"), (depth, "depth")):
                reading.take(each.name, meaning, each.units)
            records = new_records(
                points.size,
                variable=variable,
                value=values,
                time=points.times(time),
                depth=points.take(depth, in_units("length")),
                platform=platforms(file, points, [platform]),
                priority=ADJUSTED,
                **positions(data, points),
            )
            if instrument is not None:
                reading.take(instrument.name, "instrument type")
                mark_daily_moorings(records, points.labels(instrument))
            refused = refused_by(file, points, flags, _USABLE) | refused_by_source(data, points)
            reject(records, refused, Status.QUALITY_FLAG)
            yield records
