"""The case file as a whole."""

from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from parda.settings.balance import BalanceSettings
from parda.settings.base import CasePath, Count, NonNegative, PositiveOrOff, Section, as_list
from parda.settings.bias import BiasSettings
from parda.settings.classic import with_classic
from parda.settings.covariance import CovarianceSettings
from parda.settings.cycle import CycleSettings
from parda.settings.ensemble import EnsembleSettings
from parda.settings.forcing_control import ForcingControlSettings
from parda.settings.inputs import BackgroundSettings, GridSettings, Window
from parda.settings.model import ModelSettings
from parda.settings.observations import Meaning, Measured, OperatorSource, Screening, Source
from parda.settings.timely import TimelySettings
from parda.settings.variables import Declarations

Side = Literal["west", "east", "south", "north"]


class Scheme(NamedTuple):
    """What a scheme is made of. All other code asks for these, and never for a scheme's name."""

    title: str
    evolves: bool = False  # M is the tangent-linear model
    controls_forcing: bool = False
    retains: bool = False  # used observations stay in the cost


SCHEMES = {
    "3dvar": Scheme("3D-Var"),
    "4dvar": Scheme("4D-Var", evolves=True),
    "wind-4dvar": Scheme("4D-Var on the forcing", evolves=True, controls_forcing=True),
    "toi": Scheme("Timely OI", retains=True),
}


class SolverSettings(Section):
    method: Literal["auto", "psas", "dual-cg", "cg", "lbfgs"] = "auto"
    """[The minimiser](methods.md#minimisers). `"auto"` is `"psas"` for a large 3D-Var, and else `"dual-cg"`."""
    precision: Literal["auto", "single", "double"] = "auto"
    """Of H B Hᵀ in the iterations of 3D-Var. `"auto"` is single wherever `method = "auto"` would be `"psas"`."""
    iterations: Annotated[Count, Field(ge=1, le=100_000)] = 100
    """At most so many in each outer loop."""
    tolerance: Annotated[NonNegative, Field(lt=1)] = 1e-3
    """Stop when the gradient's norm has fallen by this factor; 0: run all iterations."""
    cost_tolerance: Annotated[NonNegative, Field(lt=1)] | None = None
    """Also stop when J is within this share of its minimum. Default: 0.01; 0 beside `tolerance`."""
    outer_loops: Annotated[Count, Field(ge=1, le=1000)] = 1
    """Each relinearises the balance and the variances, and in 4D-Var runs the model again."""
    checkpoint_every: Count = 10
    """Iterations between checkpoints; 0: only on SIGTERM or SIGUSR1."""

    @property
    def has_tolerance(self) -> bool:
        return "tolerance" in self.model_fields_set

    @property
    def cost_share(self) -> float:
        return 0.01 * (not self.has_tolerance) if self.cost_tolerance is None else self.cost_tolerance


class OutputSettings(Section):
    directory: CasePath = Path("out")
    """The output folder."""
    analysis: bool = True
    """Write `analysis.nc`."""
    precision: Literal["double", "single"] = "double"
    """Of the fields in `increment.nc` and `analysis.nc`."""
    compress: bool = False
    """Deflate those fields, which loses nothing."""
    restart: bool = False
    """Write [a corrected copy](models.md#a-corrected-restart) of the model's own restart in `restart/`."""
    feedback: bool = False
    """Write NEMO feedback files."""
    limit_increments: bool = False
    """Mend increments that would make new density inversions, water below freezing or negative salinity."""
    limiter: Literal["mix", "shrink"] = "mix"
    """[How](balance.md#unstable-or-unphysical-water): move heat and salt within the column, or reduce increments."""
    keep_volume: bool = True
    """Take each sea's mean out of the sea level increment, unless absolute sea level is observed in it."""
    taper_km: PositiveOrOff = None
    """[Fade increments](balance.md#open-boundaries) to 0 over this distance from open boundaries. Default: off."""
    taper_sides: Annotated[list[Side], BeforeValidator(as_list), Field(min_length=1)] | None = None
    """The sides of the grid that are open, as in `["west", "south"]`. Default: all that the sea reaches."""
    nondivergent: bool | None = None
    """Take [the divergence](models.md#gravity-waves) out of the increment's depth-integrated flow. Default: only for a
    corrected restart of ROMS or CROCO."""
    error_members: Annotated[Count, Field(le=1000)] = 0
    """Write `analysis_error.nc`, from so many more minimisations; 20 are good to 16% at a point. 0: do not."""


class Case(Section):
    """The settings of one run. Make one with `parda.load_case`."""

    format: Literal[1] = 1
    """The version of the case file's format."""
    defaults: Literal["current", "classic"] = "current"
    """`"classic"`: keys that are not given take the values that give parda 0.1's results, not those listed here."""
    scheme: Literal["3dvar", "4dvar", "wind-4dvar", "toi"] = "3dvar"
    """3D-Var FGAT, incremental 4D-Var, 4D-Var on the surface forcing, or Timely Optimal Interpolation."""
    grid: GridSettings = GridSettings()
    background: BackgroundSettings
    variables: Declarations = Field(default_factory=dict)
    window: Window | None = None
    observations: Annotated[list[Source], BeforeValidator(as_list), Field(max_length=1000, default_factory=list)]
    operators: Annotated[list[OperatorSource], BeforeValidator(as_list), Field(default_factory=list)]
    screening: Screening = Screening()
    covariance: CovarianceSettings = CovarianceSettings()
    ensemble: EnsembleSettings = EnsembleSettings()
    bias: BiasSettings = BiasSettings()
    balance: BalanceSettings = BalanceSettings()
    solver: SolverSettings = SolverSettings()
    model: ModelSettings = ModelSettings()
    cycle: CycleSettings = CycleSettings()
    forcing_control: ForcingControlSettings = ForcingControlSettings()
    toi: TimelySettings = TimelySettings()
    output: OutputSettings = Field(default_factory=dict)  # type: ignore[assignment]  # validated, to resolve its path

    @model_validator(mode="after")
    def _apply_defaults(self) -> Self:
        if self.defaults == "classic":
            vars(self).update(vars(with_classic(self)))
            if keys := self.covariance.beyond_classic:
                raise ValueError(f'has covariance.{keys[0]}, which defaults = "classic" cannot heed. Remove either')
            if name := next(iter(self.variables), None):
                raise ValueError(f'has variables.{name}, which defaults = "classic" cannot heed. Remove either')
            if self.ensemble.is_used or self.ensemble.members:
                key = "members" if self.ensemble.members else "files"
                raise ValueError(f'has ensemble.{key}, which defaults = "classic" cannot heed. Remove either')
        return self

    @model_validator(mode="after")
    def _parts_fit(self) -> Self:
        ensemble = self.ensemble
        if not ensemble.members and (keys := ensemble.keys_for_members):
            raise ValueError(f"has ensemble.{keys[0]}, which is for a cycle's own members. Give ensemble.members")
        if ensemble != EnsembleSettings() and ensemble.weight and not (ensemble.files or ensemble.members):
            raise ValueError("has an [ensemble] without files. Name its members in ensemble.files")
        if ensemble.members and (self.retains_observations or self.controls_forcing):
            what = "retained observations" if self.retains_observations else "a control of the forcing"
            raise ValueError(f"has ensemble.members, which cannot be combined with {what}. Remove either")
        if self.estimates_biases and self.retains_observations:
            raise ValueError("has a source with bias = true, which retained observations cannot have. Remove either")
        if self.operators and (self.is_4dvar or self.retains_observations):
            raise ValueError('has operators, which only "3dvar" without retained observations takes. Remove either')
        return self

    @model_validator(mode="after")
    def _sources_name_known_variables(self) -> Self:
        for number, source in enumerate(self.observations):
            for key, words, own in (
                ("variables", source.variables.values(), Meaning),
                ("errors", source.errors, Measured),
            ):
                known = (*get_args(own), *self.variables)
                if unknown := [word[:40] for word in words if word not in known]:
                    raise ValueError(
                        f"has {unknown[0]!r} in observations.{number}.{key}. Use one of {', '.join(known)}, "
                        "or declare it in a table [variables.NAME]"
                    )
        return self

    @property
    def estimates_biases(self) -> bool:
        return any(source.bias for source in self.observations)

    @model_validator(mode="after")
    def _error_is_of_the_state(self) -> Self:
        if self.controls_forcing and self.output.error_members:
            raise ValueError('asks for output.error_members, which "wind-4dvar" cannot estimate. Set it to 0')
        return self

    @property
    def is_4dvar(self) -> bool:
        return SCHEMES[self.scheme].evolves

    @property
    def controls_forcing(self) -> bool:
        return SCHEMES[self.scheme].controls_forcing

    @property
    def controls_state(self) -> bool:
        return not self.controls_forcing or self.forcing_control.initial_state

    @property
    def retains_observations(self) -> bool:
        return SCHEMES[self.scheme].retains or self.toi.variational

    @property
    def has_linear_model(self) -> bool:
        """Whether increments evolve through the window. Under persistence, 4D-Var is 3D-Var."""
        return self.is_4dvar and self.model.kind != "persistence"
