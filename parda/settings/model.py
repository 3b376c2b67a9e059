"""Keys for the ocean model."""

import re
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from parda.settings.base import CasePath, CasePaths, Count, NonNegative, Number, Positive, PositiveOrOff, Section
from parda.settings.inputs import DAY

LateralMixing = Annotated[NonNegative, Field(le=1e7)]
VerticalMixing = Annotated[NonNegative, Field(le=1)]
Longitude = Annotated[Number, Field(ge=-720, le=720)]
Latitude = Annotated[Number, Field(ge=-90, le=90)]
PLACEHOLDERS = (
    *("analysis", "increment", "model_increment", "restart", "background", "output"),
    *("start", "end", "seconds", "cycle", "steps", "first_step", "last_step"),
    *("member", "perturbations"),
)
# In an argument, {{name}} stands for the text {name}, and a shell's ${name} is left alone.
PLACEHOLDER = re.compile(r"\{(\{\w+\})\}|(?<!\$)\{(\w+)\}")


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
    kind: Literal["primitive-equation", "persistence", "external"] = "primitive-equation"
    """What carries a cycle forward: parda's own model, nothing, or `command`."""
    command: list[str] | None = None
    """The external model: a program and its arguments, with placeholders such as `{analysis}` and `{output}`."""
    directory: CasePath | None = None
    """The folder in which `command` runs. Default: the case file's."""
    timeout_minutes: PositiveOrOff = None
    """Stop `command`, and the cycle, if one run of it takes longer. Default: no limit."""
    step_seconds: Positive | None = None
    """The external model's time step, for `{steps}` and its like. Default: what its restart says."""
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
    richardson: Literal["smooth", "local"] = "smooth"
    """The Richardson number takes N² filtered in depth, or each face's own, which makes noise at the grid's scale."""
    state_mixing: bool = True
    """The model's states carry their vertical diffusivity, from which the next analysis finds the mixed layer."""
    bottom_drag: Annotated[NonNegative, Field(le=1)] = 4e-4
    """Linear bottom drag in m/s."""
    steps_per_day: Annotated[Count, Field(ge=1, le=DAY)] | None = None
    """Default: the fewest that are stable."""
    memory_gb: Annotated[Positive, Field(le=1e9)] = 6.0
    """Memory for the trajectory of the linear model, over all ranks. What does not fit is recomputed."""
    budget: Region | None = None
    """The region whose volume, heat and salt budgets are kept. Default: none."""

    def uses(self, placeholder: str) -> bool:
        """Whether a command is run that has it."""
        words = self.command if self.command and self.kind == "external" else []
        return any(match[2] == placeholder for word in words for match in PLACEHOLDER.finditer(word))

    @model_validator(mode="before")
    @classmethod
    def _runs_beside_the_case(cls, keys: object) -> object:
        return {"directory": Path()} | keys if isinstance(keys, dict) and "command" in keys else keys

    @field_validator("command", mode="before")
    @classmethod
    def _an_argument_list(cls, words: object) -> object:
        if words is None:
            return None
        if not (isinstance(words, list) and words and all(isinstance(w, str) and "\0" not in w for w in words)):
            raise ValueError('should be a list of words in quotes, such as ["./run-model", "{analysis}", "{output}"]')
        for name in (match[2] for word in words for match in PLACEHOLDER.finditer(word)):
            if name and name not in PLACEHOLDERS:
                known = ", ".join(f"{{{name}}}" for name in PLACEHOLDERS)
                raise ValueError(f"has {{{name}}}, which is none of {known}; for that text itself, double the braces")
        return words

    @model_validator(mode="after")
    def _external_has_a_command(self) -> Self:
        if self.kind == "external" and not self.command:
            raise ValueError('has kind = "external", so it needs a command')
        return self

    @field_validator("steps_per_day")
    @classmethod
    def _whole_seconds(cls, steps: int | None) -> int | None:
        if steps and DAY % steps:
            raise ValueError(
                f"should divide {DAY} seconds, as {next(n for n in range(steps, DAY + 1) if DAY % n == 0)} does"
            )
        return steps
