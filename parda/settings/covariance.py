"""Keys for the background-error covariances."""

from difflib import get_close_matches
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    StrictBool,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from parda.settings.base import CasePath, NonNegative, Number, Section


def _a_netcdf_name(value: Any) -> Any:
    if isinstance(value, str) and not Path(value).suffix:
        raise ValueError("not a file name")
    return value


def one_of(choices: str) -> WrapValidator:
    """One complaint for a key that takes several kinds of value, instead of one for each kind."""

    def validate(value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        try:
            return handler(value)
        except ValidationError:
            raise ValueError(f"should be {choices}") from None

    return WrapValidator(validate)


FieldFile = Annotated[CasePath, BeforeValidator(_a_netcdf_name)]
Kilometres = Annotated[Number, Field(ge=0.001, le=20_000)]
Cells = Annotated[Number, Field(ge=0.01, le=100)]
Deviation = Annotated[NonNegative, Field(le=1000)]
Mixture = Annotated[
    tuple[tuple[Annotated[Number, Field(ge=0.05, le=1)], Annotated[Number, Field(ge=1e-6, le=1e6)]], ...],
    Field(min_length=1, max_length=10),
    one_of("a list such as [[1, 0.5], [0.3, 0.5]]: fractions of L from 0.05 to 1, each with a share from 1e-6 to 1e6"),
]
Length = Annotated[
    Kilometres | tuple[Kilometres, Kilometres] | Literal["tropical"] | FieldFile,
    Field(union_mode="left_to_right"),
    one_of('a length from 0.001 to 20000 km, [zonal, meridional], "tropical" or a NetCDF file'),
]
Sigma = Annotated[
    Deviation | Literal["auto"] | FieldFile,
    Field(union_mode="left_to_right"),
    one_of('a number from 0 to 1000, "auto" or a NetCDF file'),
]
TemperatureSigma = Annotated[
    Deviation | Literal["auto", "gradient"] | FieldFile,
    Field(union_mode="left_to_right"),
    one_of('a number from 0 to 1000, "auto", "gradient" or a NetCDF file'),
]


def _deepening(profile: list[tuple[float, float]]) -> list[tuple[float, float]]:
    if any(upper[0] >= lower[0] for upper, lower in pairwise(profile)):
        raise ValueError("should have increasing depths")
    return profile


ByDepth = Annotated[
    list[tuple[NonNegative, Annotated[Number, Field(ge=0.01, le=100)]]],
    Field(min_length=1, max_length=200),
    AfterValidator(_deepening),
    one_of("a list such as [[0, 1], [1000, 0.5]]: increasing depths in metres, each with a factor from 0.01 to 100"),
]
VerticalLength = Annotated[
    Annotated[NonNegative, Field(le=20_000)] | Literal["stratification"],
    one_of('a length from 0 to 20000 m, or "stratification"'),
]
FACTORS = (
    *(f"{key}{scale}" for key in ("temperature", "salinity", "ssh") for scale in ("", "_eddy", "_broad", "_basin")),
    *(f"{key}{part}_error" for key in ("temperature", "salinity", "sst", "ssh") for part in ("", "_shared")),
    "displacement", "velocity", "velocity_error", "temperature_by_depth", "salinity_by_depth",
)  # fmt: skip


def _known_factors(factors: dict[str, Any]) -> dict[str, Any]:
    for name, value in factors.items():
        if name.rstrip("0123456789").rstrip("_") not in FACTORS:
            raise ValueError(
                f"has no factor {name[:40]}. Did you mean {get_close_matches(name[:40], FACTORS, 1, 0)[0]}?"
            )
        if name.endswith("_by_depth") != isinstance(value, list):
            raise ValueError(
                f"should give {name} as {'[depth, factor] pairs' if name.endswith('_by_depth') else 'a number'}"
            )
    return factors


class Lengths(Section):
    length_km: Length | None = None
    """L in exp(-r²/2L²): a number, `[zonal, meridional]`, `"tropical"` (Ricci 2005) or a file."""
    length_cells: Cells | None = None
    """L in local grid cells, instead of `length_km`."""
    length_rossby: Annotated[Number, Field(ge=0.01, le=100)] | None = None
    """L in first baroclinic Rossby radii of the background, but at least one cell, instead of `length_km`."""
    length_by_depth: ByDepth | None = None
    """Factors on L, as `[[depth, factor], ...]`, linear in between."""
    mixture: Mixture | None = None
    """A sum of Gaussians, as `[[fraction of L, share of the variance], ...]`."""
    matern: Annotated[Number, Field(ge=0.5, le=100)] | None = None
    """Matérn functions of this smoothness ν in place of Gaussians: 0.5 is exp(-r/L), and a large ν is Gaussian."""
    vertical_m: VerticalLength | None = None
    """Vertical L in metres, or `"stratification"`: long in the mixed layer and short below it. That is the default."""
    vertical_levels: Annotated[NonNegative, Field(le=100)] | None = None
    """Vertical L in local layer thicknesses, instead of `vertical_m`; 0: no vertical correlation."""

    @property
    def lengths_given(self) -> list[str]:
        return [key for key in ("length_km", "length_cells", "length_rossby") if getattr(self, key) is not None]

    @property
    def vertical_given(self) -> list[str]:
        return [key for key in ("vertical_m", "vertical_levels") if getattr(self, key) is not None]

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        for given in (self.lengths_given, self.vertical_given):
            if len(given) > 1:
                raise ValueError(f"takes {given[0]} or {given[1]}, not both")
        return self


class Scale(Lengths):
    sigma: Annotated[
        Deviation | FieldFile, Field(union_mode="left_to_right"), one_of("a number from 0 to 1000 or a NetCDF file")
    ]
    """This scale's standard deviation: a number or a file."""

    @model_validator(mode="after")
    def _has_a_length(self) -> Self:
        if not self.lengths_given:
            raise ValueError("needs length_km, length_cells or length_rossby")
        return self


class Control(Lengths):
    sigma: Sigma = "auto"
    """Standard deviation of the unbalanced part: a number (0: no such control), a file, or `"auto"`. Lengths that are
    not given are temperature's."""
    scales: Annotated[list[Scale], Field(min_length=1, max_length=10)] | None = None

    @model_validator(mode="after")
    def _whole_or_by_scale(self) -> Self:
        own = [*self.lengths_given, *(key for key in ("mixture", "matern") if getattr(self, key))]
        if self.scales and (own := own + ["sigma"] * (self.sigma != "auto")):
            raise ValueError(f"takes scales or {own[0]}, not both. Give {own[0]} in each of the scales")
        return self


class TemperatureControl(Control):
    sigma: TemperatureSigma = "auto"  # type: ignore[assignment]
    """Standard deviation in K: a number, a file, `"gradient"` (Weaver 2005, eqs. 26-27) or `"auto"`. Without a length
    it is shared by [three scales](covariances.md)."""


class CovarianceSettings(Section):
    temperature: TemperatureControl = TemperatureControl()
    salinity: Control = Control()
    ssh: Control = Control()
    velocity: Control = Control()
    adapt: StrictBool = True
    """[Fit](adaptive-errors.md) the default standard deviations of B and R to the departures. It never alters a
    value that the case or a file gives."""
    factors: Annotated[
        dict[str, Annotated[Deviation | ByDepth, one_of("a number from 0 to 1000, or [depth, factor] pairs")]],
        AfterValidator(_known_factors),
    ] = Field(default_factory=dict)
    """Factors on the default standard deviations, as `parda tune` writes them: `{ temperature_eddy = 0.5 }`."""
    max_cells: Cells | None = None
    """Cap on L in local cells. Default: none for the state; for the forcing, 1.5 times the median and at least 12."""
    cache: CasePath | None = None
    """Folder for normalisation factors. Default: `$PARDA_CACHE`, else `parda` in the user's cache folder."""

    @property
    def beyond_classic(self) -> list[str]:
        """The keys that are given and that the classic B cannot heed."""
        controls = [(name, getattr(self, name)) for name in ("temperature", "salinity", "ssh", "velocity")]
        keys = [
            f"{name}.{key}"
            for name, each in controls
            for key in ("vertical_m", "length_by_depth", "scales")
            if getattr(each, key) is not None
        ]
        return keys + [key for key in ("adapt", "factors") if getattr(self, key)]
