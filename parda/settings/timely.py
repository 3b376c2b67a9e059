"""Keys for Timely Optimal Interpolation."""

import math
from typing import Annotated, Any

from pydantic import (
    Field,
    PlainSerializer,
    StrictBool,
    ValidationError,
    ValidatorFunctionWrapHandler,
    field_validator,
)

from parda.settings.base import FALSE_IS_OFF, CasePath, NonNegative, Positive, Section

# JSON has no infinity, so a summary holds the word.
_Unbounded = Annotated[
    float,
    Field(allow_inf_nan=True, strict=True),
    PlainSerializer(lambda days: "inf" if math.isinf(days) else days, when_used="json"),
]
_Days = Annotated[_Unbounded, Field(gt=0)]
_TimeScales = Annotated[
    tuple[tuple[_Days, Annotated[Positive, Field(le=1000)]], ...], Field(min_length=1, max_length=10)
]


class TimelySettings(Section):
    retain_days: Annotated[_Unbounded, Field(ge=0)] = 10.0
    """An observation stays on until it is older than this; `inf`: for ever."""
    error_growth_days: _Days | _TimeScales = 20.0
    """The time in which an observation's error grows by the background's, τc of Bell et al. (2003); `inf`: never.
    For several, `[[days, share of the variance], ...]`."""
    correlated_growth: Annotated[Annotated[NonNegative, Field(le=1)] | None, FALSE_IS_OFF] = None
    """γ of their eq. 14, from 0 to 1. Giving it correlates the grown errors as B is. Default: uncorrelated."""
    advect: StrictBool = True
    """Move observations of temperature and salinity with the currents."""
    evolve: StrictBool = False
    """Carry the window's own observations back to its start, and compare them there (their eq. 11)."""
    variational: StrictBool = False
    """Retain observations under any other scheme too."""
    previous: CasePath | None = None
    """The `retained.nc` of the analysis before. Default: none, as on the first day."""

    @field_validator("error_growth_days", mode="wrap")
    @classmethod
    def _one_complaint(cls, value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        try:
            return handler(value)
        except ValidationError:
            raise ValueError(
                "should be a number above 0, inf, or [days, share] pairs such as [[2, 0.3], [40, 0.7]]"
            ) from None

    @property
    def time_scales(self) -> list[tuple[float, float]]:
        """Each finite one in days, with its share of the background's variance."""
        given = self.error_growth_days
        pairs = given if isinstance(given, tuple) else ((given, 1.0),)
        total = sum(share for _, share in pairs)
        return [(days, share / total) for days, share in pairs if math.isfinite(days)]
