"""The position of each sample in a discrete sampling file."""

import numpy as np

from parda.formats.observations.coordinates import degrees
from parda.formats.observations.flags import DescribedFlags
from parda.formats.observations.netcdf_file import FileVariable
from parda.formats.observations.points import Points
from parda.formats.observations.tracks import Track, between

# Fixes are joined across a glider's dive, but not across a ship's passage.
_LONGEST_GAP, _WIDEST_GAP = 12 * 3600, 0.2  # seconds, degrees of arc
_REACH = 600  # seconds from a lone fix


def sample_positions(
    longitude: FileVariable, latitude: FileVariable, points: Points, flags: DescribedFlags, track: Track | None
) -> tuple[np.ndarray, np.ndarray]:
    """Degrees east and north as two rows, and where they are flagged."""

    def stated(points: Points) -> tuple[np.ndarray, np.ndarray]:
        place = np.stack([degrees(longitude, "longitude", points), degrees(latitude, "latitude", points)])
        return place, flags.refuse(longitude, "position", points) | flags.refuse(latitude, "position", points)

    def good_fixes(points: Points) -> np.ndarray:
        place, refused = stated(points)
        return np.where(refused | ~(np.abs(place) <= [[720], [90]]).all(0), np.nan, place)

    place, refused = stated(points)
    missing = np.isnan(place).any(0)
    if missing.any() and track and track.has_rows_of(longitude) and track.has_rows_of(latitude):
        earlier, later, since, until = track.neighbours(points, good_fixes)
        step = (later - earlier + 180) % 360 - 180
        distance = np.hypot(step[0] * np.cos(np.radians(earlier[1])), step[1])
        bridged = (since + until <= _LONGEST_GAP) & (distance <= _WIDEST_GAP)
        found = between(earlier, np.where(bridged, earlier + step, later), since, until, bridged, _REACH)
        if (placed := missing & ~np.isnan(found).any(0)).any():
            place[:, placed], refused[placed] = found[:, placed], False
            longitude.file.reading.warn(
                f"Values on rows without {longitude.name} and {latitude.name} are placed from the rows next in time."
            )
    return place, refused
