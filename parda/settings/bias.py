"""Keys for variational bias correction."""

from typing import Annotated

from pydantic import Field

from parda.settings.base import CasePath, NonNegative, Number, Section


class BiasSettings(Section):
    previous: CasePath | None = None
    """The output folder of the analysis before, whose [biases](bias.md) are the first guess. A cycle needs none."""
    length_km: Annotated[Number, Field(ge=1, le=20_000)] = 1000.0
    """L in exp(-r²/2L²) of the biases of SST and surface salinity."""
    sst: Annotated[NonNegative, Field(le=100)] = 0.2
    """The standard deviation in K by which an SST bias may change in one analysis."""
    salinity: Annotated[NonNegative, Field(le=100)] = 0.1
    """The same for surface salinity."""
    ssh: Annotated[NonNegative, Field(le=100)] = 0.002
    """The same in metres for an altimeter's offset."""
