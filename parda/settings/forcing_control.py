"""Keys for 4D-Var on the surface forcing."""

from typing import Annotated, Self

from pydantic import Field, StrictBool, model_validator

from parda.settings.base import CasePaths, NonNegative, Number, Section
from parda.settings.covariance import FieldFile, Kilometres, one_of

LARGEST_SIGMA = {"stress": 1.0, "heat": 1000.0, "fresh_water": 0.01}
_FIRST_THAT_FITS = Field(union_mode="left_to_right")
Length = Annotated[
    Kilometres | tuple[Kilometres, Kilometres] | FieldFile,
    _FIRST_THAT_FITS,
    one_of("a length from 0.001 to 20000 km, [zonal, meridional] or a NetCDF file"),
]
StressSigma = Annotated[
    Annotated[NonNegative, Field(le=LARGEST_SIGMA["stress"])] | FieldFile,
    _FIRST_THAT_FITS,
    one_of("a stress from 0 to 1 N/m² or a NetCDF file"),
]
HeatSigma = Annotated[
    Annotated[NonNegative, Field(le=LARGEST_SIGMA["heat"])] | FieldFile,
    _FIRST_THAT_FITS,
    one_of("a flux from 0 to 1000 W/m² or a NetCDF file"),
]
FreshWaterSigma = Annotated[
    Annotated[NonNegative, Field(le=LARGEST_SIGMA["fresh_water"])] | FieldFile,
    _FIRST_THAT_FITS,
    one_of("a flux from 0 to 0.01 kg/m²/s (1 mm a day is 1.16e-5) or a NetCDF file"),
]


class StressControl(Section):
    sigma: StressSigma | None = None
    """Each component's standard deviation in N/m²: a number (0: no control) or a file. Default: `series`, or 0.01."""
    length_km: Length | None = None
    """L in exp(-r²/2L²): a number, `[zonal, meridional]` or a file. Default: `series`, or `[1500, 750]`."""
    series: CasePaths | None = None
    """Winds over some years, from which the keys that are not given are estimated (Bonekamp 2001, section 3.2)."""

    @model_validator(mode="after")
    def _series_is_used(self) -> Self:
        if self.series and self.sigma is not None and self.sigma != 0 and self.length_km is not None:
            raise ValueError("has sigma and length_km, which leave nothing to estimate from series. Remove one")
        return self


class HeatControl(Section):
    sigma: HeatSigma = 0.0
    """Standard deviation of the heat flux's error in W/m²: a number (0: no control) or a file."""
    length_km: Length | None = None
    """L in exp(-r²/2L²): a number, `[zonal, meridional]` or a file. Default: `[1500, 750]`."""


class FreshWaterControl(Section):
    sigma: FreshWaterSigma = 0.0
    """Standard deviation of the fresh-water flux's error in kg/m²/s: a number (0: no control) or a file."""
    length_km: Length | None = None
    """L in exp(-r²/2L²): a number, `[zonal, meridional]` or a file. Default: `[1500, 750]`."""


class ForcingControlSettings(Section):
    knot_days: Annotated[Number, Field(ge=0.25, le=36_525)] = 14.0
    """Days between the times at which the forcing is corrected; the correction is linear between them."""
    initial_state: StrictBool = False
    """Correct the initial state too, with the covariances and the balance of 4D-Var."""
    stress: StressControl = StressControl()
    heat: HeatControl = HeatControl()
    fresh_water: FreshWaterControl = FreshWaterControl()

    @model_validator(mode="after")
    def _corrects_something(self) -> Self:
        for key in ("heat", "fresh_water"):
            if getattr(self, key).model_fields_set == {"length_km"}:
                raise ValueError(f"has {key}.length_km, but without {key}.sigma that flux is not corrected. Give one")
        if self.stress.sigma == 0 and self.heat.sigma == 0 and self.fresh_water.sigma == 0:
            raise ValueError('corrects no flux. Give one a sigma above 0, or use scheme = "4dvar"')
        return self
