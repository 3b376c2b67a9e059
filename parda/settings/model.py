"""Keys for the ocean model."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from parda.settings.base import CasePaths, Count, NonNegative, Number, Positive, PositiveOrOff, Section
from parda.settings.inputs import DAY

LateralMixing = Annotated[NonNegative, Field(le=1e7)]
VerticalMixing = Annotated[NonNegative, Field(le=1)]
Longitude = Annotated[Number, Field(ge=-720, le=720)]
Latitude = Annotated[Number, Field(ge=-90, le=90)]


class Restoring(Section):
    temperature_days: PositiveOrOff = None
    """Restore surface temperature so fast that a layer of 50 m would follow in this time. Default: off."""
    salinity_days: PositiveOrOff = None
    """Likewise surface salinity."""
    files: CasePaths | None = None
    """The surface temperature or salinity to restore to. What they lack comes from the background."""

    @model_validator(mode="after")
    def _files_are_used(self) -> Self:
        if self.files and not (self.temperature_days or self.salinity_days):
            raise ValueError("has files, so it needs temperature_days or salinity_days")
        return self


class Sponge(Section):
    width_km: Annotated[Positive, Field(le=20_000)]
    """Restore temperature and salinity to the background within this distance of the grid's edges in open sea."""
    days: Positive = 10.0
    """The restoring time at the edge."""


class Region(Section):
    longitude: tuple[Longitude, Longitude] | None = None
    """`[west, east]`. Default: all."""
    latitude: tuple[Latitude, Latitude] | None = None
    """`[south, north]`. Default: all."""
    depth_m: tuple[NonNegative, NonNegative] | None = None
    """`[top, bottom]`. Default: all."""

    @field_validator("latitude", "depth_m")
    @classmethod
    def _in_order(cls, limits: tuple[float, float] | None) -> tuple[float, float] | None:
        if limits and limits[0] >= limits[1]:
            raise ValueError("should have the smaller number first")
        return limits


class ModelSettings(Section):
    kind: Literal["primitive-equation"] = "primitive-equation"
    """The model."""
    wind: CasePaths | None = None
    """Eastward and northward wind stress, or wind speed. Default: no wind."""
    drag_coefficient: Annotated[Positive, Field(le=0.01)] = 1.3e-3
    """Turns wind speed into stress."""
    heat: CasePaths | None = None
    """Net heat flux at the surface. Default: none."""
    fresh_water: CasePaths | None = None
    """Net flux of fresh water at the surface. Default: none."""
    restoring: Restoring = Restoring()
    sponge: Sponge | None = None
    viscosity: LateralMixing | None = None
    """Lateral viscosity in m²/s. Default: 0.04 m/s times the spacing, or enough to resolve boundary currents."""
    diffusivity: LateralMixing | None = None
    """Lateral diffusivity in m²/s. Default: 0.015 m/s times the spacing."""
    vertical_viscosity: VerticalMixing = 1e-4
    """Background vertical viscosity in m²/s."""
    vertical_diffusivity: VerticalMixing = 1e-5
    """Background vertical diffusivity of moving water in m²/s."""
    bottom_drag: Annotated[NonNegative, Field(le=1)] = 4e-4
    """Linear bottom drag in m/s."""
    steps_per_day: Annotated[Count, Field(ge=1, le=DAY)] | None = None
    """Default: the fewest that are stable."""
    memory_gb: Positive = 6.0
    """Memory for the trajectory of the linear model, over all ranks. What does not fit is recomputed."""
    budget: Region | None = None
    """The region whose volume, heat and salt budgets are kept. Default: none."""

    @field_validator("steps_per_day")
    @classmethod
    def _whole_seconds(cls, steps: int | None) -> int | None:
        if steps and DAY % steps:
            raise ValueError(
                f"should divide {DAY} seconds, as {next(n for n in range(steps, DAY + 1) if DAY % n == 0)} does"
            )
        return steps
