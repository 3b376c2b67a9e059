"""Keys for observations and their screening."""

from itertools import pairwise
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, Field, JsonValue, StrictBool, StrictStr

from parda.settings.base import (
    FALSE_IS_OFF,
    CasePath,
    CasePaths,
    NonNegative,
    Number,
    Positive,
    PositiveOrOff,
    Section,
    as_list,
)

SMALLEST_ERROR, LARGEST_ERROR = 1e-10, 1e10


def _as_profile(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        return [(0.0, value)]
    if not value or not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in value):
        raise ValueError("should be a number, or [depth, error] pairs such as [[0, 0.5], [1000, 0.1]]")
    return value


def _deepening(profile: list[tuple[float, float]]) -> list[tuple[float, float]]:
    if any(upper[0] >= lower[0] for upper, lower in pairwise(profile)):
        raise ValueError("should have increasing depths")
    return profile


_ErrorProfile = Annotated[
    list[tuple[NonNegative, Annotated[Number, Field(ge=SMALLEST_ERROR, le=LARGEST_ERROR)]]],
    BeforeValidator(_as_profile),
    AfterValidator(_deepening),
]
Measured = Literal["temperature", "salinity", "sst", "ssh", "velocity"]
Meaning = Literal[
    "temperature", "potential_temperature", "salinity", "absolute_salinity", "sst", "sss", "ssh", "sla", "u", "v",
    "time", "longitude", "latitude", "depth", "pressure", "platform", "skip",
]  # fmt: skip


def _as_flag(value: Any) -> Any:
    return value if isinstance(value, dict | Flag) else {"good": [] if value is False else value}


class Flag(BaseModel):
    model_config = Section.model_config

    good: Annotated[list[StrictStr | Number], BeforeValidator(as_list)]
    """The values that let an observation through. None at all: the flag is ignored."""
    of: Annotated[list[StrictStr], BeforeValidator(as_list)] = Field(default_factory=list)
    """The variables or columns that it judges. Default: all."""


class Source(Section):
    files: CasePaths
    """The format of each is recognised from its content."""
    variables: dict[str, StrictStr] = Field(default_factory=dict)
    """What the files' variables or columns hold, where parda does not know or is wrong: `{ T1 = "temperature",
    T2 = "skip" }`. See [naming your own](observations.md#naming-your-own-variables-and-flags)."""
    units: dict[str, StrictStr] = Field(default_factory=dict)
    """Units that replace those of the files' variables or columns: `{ T1 = "degF" }`."""
    flags: dict[str, Annotated[Flag, BeforeValidator(_as_flag)]] = Field(default_factory=dict)
    """The good values of quality flags: `{ QF = [0, 1] }` for all variables, `{ QT = { good = ["A"], of = "T1" } }`
    for some, or `{ QF = false }` to ignore a flag."""
    role: Literal["assimilate", "verify"] = "assimilate"
    """A source to verify is compared with the background and the analysis, but not used."""
    errors: dict[str, _ErrorProfile] = Field(default_factory=dict)
    """Standard deviations that replace the files' and the defaults. For each of `temperature`, `salinity`, `sst`,
    `ssh`, `velocity` and [the case's own variables](variables.md), a number or `[depth, error]` pairs:
    `{ temperature = [[0, 0.5], [1000, 0.1]] }`."""
    thin_km: Annotated[Number, Field(ge=0.001, le=20_000)] | None = None
    """Keep one value in each box of this size, for each variable, level and time slot."""
    mean_topography: CasePath | None = None
    """A NetCDF map of mean dynamic topography, added to sea level anomalies whose files have none."""
    remove_offset: StrictBool | None = None
    """Remove the mean difference between this source's sea level and the background's. Default: for altimetry."""
    bias: StrictBool = False
    """[Estimate the bias](bias.md) of this source's SST, surface salinity or sea level, against those with none."""


class OperatorSource(Section):
    file: CasePath
    """Python source with [an observation operator of your own](operators.md). parda runs it."""
    name: StrictStr
    """The class or function in that file that makes the operator."""
    options: dict[str, JsonValue] = Field(default_factory=dict)
    """Its keyword arguments: `{ depth = 400 }`."""


def _as_name(value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, str | int) or not str(value).strip():
        raise ValueError("should be a platform's name or number")
    return str(value)


class Screening(Section):
    background_check: PositiveOrOff = 5.0
    """Reject a value this many expected deviations from the background; `false`: off."""
    support: bool = True
    """Keep a value that fails the background check if its neighbours or its own profile bear it out, and allow more
    on shelves and in brackish water."""
    salinity_limit: PositiveOrOff = 2.5
    """In the open ocean a salinity this far from the background fails the background check, whatever B says."""
    buddy_check: PositiveOrOff = 5.0
    """Reject a value this many standard deviations from its neighbours' departures; `false`: off."""
    spike_check: bool = True
    """Reject spikes in profiles of temperature and salinity."""
    stuck_check: bool = True
    """Reject a value that repeats through hundreds of metres of stratified water."""
    stability_check: PositiveOrOff = 0.1
    """Reject the levels that make a profile statically unstable by this many kg/m³; `false`: off."""
    series_check: bool = True
    """Reject the layers of a cast that stand out from the same platform's casts just before and after it."""
    profile_check: Annotated[Annotated[Number, Field(gt=0, le=1)] | None, FALSE_IS_OFF] = 0.5
    """Reject a whole profile if more than this share of it fails, or if its sensor is offset, and otherwise the
    levels that share a failed level's departure; `false`: off."""
    exclude_platforms: Annotated[list[Annotated[str, BeforeValidator(_as_name)]], BeforeValidator(as_list)] = Field(
        default_factory=list
    )
    """Platforms whose values are rejected: `[1901234, "Sagar Kanya"]`."""
    exclude_file: CasePath | None = None
    """A file of more: a name on each line, or a table with variables and dates, such as Argo's grey list."""
    robust_offsets: bool = True
    """Leave outliers out of a sea level offset."""
    platform_offsets: bool = True
    """Give each platform of a source its own sea level offset."""
    superob: bool = True
    """Merge the observations of a variable that share a cell and a time slot."""
    slot_hours: Annotated[Positive, Field(ge=0.001, le=1e6)] = 24.0
    """The length of a time slot, for merging and thinning. Slots are counted from 1970-01-01 00:00 UTC."""
    huber: PositiveOrOff = None
    """Beyond this many errors a residual's cost grows linearly instead of quadratically; 1.5 is usual. Default: off."""

    @property
    def slot_seconds(self) -> int:
        return round(self.slot_hours * 3600)
