"""Keys for a hybrid B."""

from typing import Annotated, Literal

from pydantic import Field

from parda.settings.base import CasePaths, Number, PositiveOrOff, Section


class EnsembleSettings(Section):
    files: CasePaths | None = None
    """The members of [a hybrid B](ensemble.md): states or differences, on the grid or on a coarser one."""
    weight: Annotated[Number, Field(ge=0, le=1)] = 0.5
    """The ensemble's share of B. 1: no static part."""
    localisation_km: Annotated[Number, Field(ge=1, le=20_000)] = 500.0
    """L in exp(-r²/2L²), the function that multiplies the sample covariance."""
    vertical_m: PositiveOrOff = None
    """The same in the vertical. Default: none, which is much cheaper."""
    inflation: Annotated[Number, Field(gt=0, le=100)] = 1.0
    """A factor on the members' departures from their mean."""
    use: Literal["covariance", "variances"] = "covariance"
    """`"variances"`: keep the static correlations, and take only the size of the errors from the members."""

    @property
    def is_used(self) -> bool:
        return bool(self.files and self.weight)
