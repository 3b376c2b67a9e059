"""Keys for a hybrid B, and for an ensemble of analyses."""

from typing import Annotated, Literal

from pydantic import Field

from parda.settings.base import CasePaths, Count, NonNegative, Number, PositiveOrOff, Section
from parda.settings.forcing_control import LARGEST_SIGMA

MOST_MEMBERS = 1000


class ForcingNoise(Section):
    stress: Annotated[NonNegative, Field(le=LARGEST_SIGMA["stress"])] = 0.02
    """The standard deviation in N/m² of what is added to each component of a member's wind stress."""
    heat: Annotated[NonNegative, Field(le=LARGEST_SIGMA["heat"])] = 20.0
    """The same in W/m² for its heat flux."""
    fresh_water: Annotated[NonNegative, Field(le=LARGEST_SIGMA["fresh_water"])] = 1e-5
    """The same in kg/m²/s for its flux of fresh water."""
    length_km: Annotated[Number, Field(ge=1, le=20_000)] = 1000.0
    """L in exp(-r²/2L²) of all three."""
    days: Annotated[Number, Field(ge=0.25, le=36_525)] = 10.0
    """The time between independent draws, which are joined by straight lines."""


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
    """A factor on the members' departures from their mean, in B."""
    use: Literal["covariance", "variances"] = "covariance"
    """`"variances"`: keep the static correlations, and take only the size of the errors from the members."""
    members: Annotated[Count, Field(ge=3, le=MOST_MEMBERS)] | None = None
    """`parda cycle` carries so many [perturbed analyses](ensemble.md#an-ensemble-of-analyses), which then make B."""
    groups: Annotated[Count, Field(ge=1)] = 1
    """The ranks form so many groups, which take members side by side."""
    seed: Annotated[Count, Field(le=2**63 - 1)] = 0
    """Of all the members' perturbations."""
    additive_inflation: Annotated[Number, Field(ge=0, le=1)] = 0.1
    """The share of a member's error variance that each cycle replaces by a draw from the static B."""
    forcing: ForcingNoise = ForcingNoise()

    @property
    def is_used(self) -> bool:
        """Whether the files are."""
        return bool(self.files and self.weight)

    @property
    def keys_for_members(self) -> list[str]:
        """Those that are given, and that mean nothing without `members`."""
        keys = ("groups", "seed", "additive_inflation", "forcing")
        return [key for key in keys if getattr(self, key) != type(self).model_fields[key].default]
