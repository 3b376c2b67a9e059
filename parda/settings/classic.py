"""`defaults = "classic"`: the defaults of parda 0.1, with which its unfinished runs also resume."""

from typing import Any

# Each key whose default has changed since, or that turns on by default what 0.1 did not do, with the value that
# gives 0.1's result.
CLASSIC: dict[str, Any] = {
    "screening.support": False,
    "screening.salinity_limit": False,
    "screening.buddy_check": False,
    "screening.spike_check": False,
    "screening.stuck_check": False,
    "screening.stability_check": False,
    "screening.series_check": False,
    "screening.profile_check": False,
    "screening.robust_offsets": False,
    "screening.platform_offsets": False,
}
