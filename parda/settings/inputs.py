"""Keys that say where the grid and the background are, and when the window is."""

from datetime import UTC, date, datetime
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from parda.settings.base import CasePath, CasePaths, Positive, Section

DAY = 86_400


def _a_date(value: Any) -> Any:
    if not isinstance(value, str | date):
        raise ValueError("should be a date, such as 2013-10-01T00:00:00Z")
    return value


def _in_utc(time: datetime) -> datetime:
    return time.replace(tzinfo=UTC) if time.tzinfo is None else time


Instant = Annotated[datetime, BeforeValidator(_a_date), AfterValidator(_in_utc)]


class GridSettings(Section):
    file: CasePath | None = None
    """A NEMO `mesh_mask` or `domain_cfg`. Omit it and the background's axes and missing values give the grid."""


class BackgroundSettings(Section):
    files: CasePaths
    """Temperature and salinity at least; absent sea level and currents are 0. Several times give FGAT."""
    temperature: Literal["potential", "conservative", "in-situ"] | None = None
    """The kind of temperature. Default: what the file says, else potential."""
    salinity: Literal["practical", "absolute"] | None = None
    """The kind of salinity. Default: what the file says, else absolute if temperature is conservative."""
    names: dict[Literal["temperature", "salinity", "ssh", "u", "v", "mixing"], str] = Field(default_factory=dict)
    """The files' names for variables that parda does not recognise, as in `{ temperature = "theta" }`."""
    epoch: Instant | None = None
    """The date of the model's time 0, for files that only count seconds, days or steps."""
    calendar: Literal["proleptic_gregorian", "julian", "noleap", "all_leap", "360_day"] | None = None
    """The model's calendar, for files that do not name it."""


class Window(Section):
    start: Instant
    """The first instant, included; UTC unless it has an offset. The increment is valid at this time."""
    days: Annotated[Positive, Field(le=36_525)]
    """The length. The end is excluded."""

    @property
    def seconds(self) -> tuple[int, int]:
        """Start and end, since 1970."""
        start = round(self.start.timestamp())
        return start, start + round(self.days * DAY)
