"""The periods over which values are means."""

import re

import numpy as np

from parda.formats.observations.instants import read_instants, stated_time
from parda.formats.observations.netcdf_file import FileVariable, ObservationFile
from parda.formats.observations.points import Points
from parda.observations.records import NO_TIME
from parda.settings.inputs import DAY

_DURATION = re.compile("P{}{}{}{}(?:T{}{}{})?".format(*(rf"(?:(\d{{1,12}}){unit})?" for unit in "YMWDHMS")))
MONTH = 2_629_746  # the mean Gregorian month
_LONGEST_PERIOD = np.iinfo(np.int32).max
MOORED_BUOY = b"820"  # the WMO instrument type that NEMO usually takes for a daily mean


def stated_period(file: ObservationFile) -> int:
    """The time step that the file declares as an ISO 8601 duration, in seconds; else 0."""
    match = _DURATION.fullmatch(file.text("time_coverage_resolution").upper())
    lengths = (12 * MONTH, MONTH, 7 * DAY, DAY, 3600, 60, 1)
    counts = match.groups("0") if match else "0" * len(lengths)
    return min(sum(int(n) * length for n, length in zip(counts, lengths, strict=True)), _LONGEST_PERIOD)


def covered_period(file: ObservationFile) -> int:
    """The seconds from the declared start to the declared end; else 0."""
    start, end = (stated_time(file, f"time_coverage_{edge}") for edge in ("start", "end"))
    return 0 if NO_TIME in (start, end) else min(max(end - start, 0), _LONGEST_PERIOD)


def times_of_means(time: FileVariable, points: Points, period: int) -> dict[str, np.ndarray]:
    """The time and period columns for means: from the time's bounds, else centred with the given period."""
    middle, periods = points.times(time), np.full(points.size, period)
    bounds = time.file.find(time.text("bounds"))
    if bounds is not None and bounds.shape == (*time.shape, 2):
        time.file.reading.take(bounds.name, "time bounds")

        def edge(side: int) -> np.ndarray:
            return points.take(time, lambda _, box: read_instants(bounds, box, like=time)[..., side], NO_TIME)

        start, end = edge(0), edge(1)
        known = (start != NO_TIME) & (end != NO_TIME)
        middle = np.where(known, (start + end) // 2, middle)
        periods[known] = np.minimum(np.abs(end - start), _LONGEST_PERIOD)[known]
    return {"time": middle, "period": periods}


def mark_daily_moorings(records: np.ndarray, instrument_type: np.ndarray) -> None:
    """In EN4 and feedback files a moored buoy's values are means over the day of their time."""
    daily = (instrument_type == MOORED_BUOY) & (records["time"] != NO_TIME)
    records["time"][daily] = records["time"][daily] // DAY * DAY + DAY // 2
    records["period"][daily] = DAY
