"""Keys for cycling."""

from typing import Annotated, Literal

from pydantic import Field

from parda.settings.base import Count, Number, Section


class CycleSettings(Section):
    count: Annotated[Count, Field(ge=1, le=100_000)] = 3
    """The number of analyses."""
    step_days: Annotated[Number, Field(ge=1e-4, le=36_525)] | None = None
    """From one window's start to the next. Default: the window's length."""
    update: Literal["iau", "direct"] | None = None
    """Add the increment gradually, or at once. Default: `"iau"` in 3D-Var and `"direct"` in 4D-Var."""
